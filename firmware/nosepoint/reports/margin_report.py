"""The report of `margin`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.grid.outage import NO_OUTAGE
from nosepoint.methods.indices import multi_node_indices
from nosepoint.reports.curves import boundary_figure, pq_boundary, pv_curve, pv_figure
from nosepoint.reports.diagram import diagram_figure
from nosepoint.reports.drawing import PAPER
from nosepoint.reports.grid_tables import bus_table, equipment_of, reserve_table
from nosepoint.reports.layout import lay_out
from nosepoint.reports.page import Page
from nosepoint.reports.table import Table
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.results import Basis, Margin


def case_bus_table(study: CaseStudy, margin: Margin) -> Table:
    """Where the present load has no solution, only the nose is known."""
    with suppress(NoSolutionError):
        if margin.lambda_max >= 1:
            thevenin = study.thevenin()
            indices = multi_node_indices(study.solver.backend, thevenin)
            return bus_table(study.solved, margin, thevenin, indices)
    try:
        point = study.point
    except NoSolutionError:  # only governors make up for this outage
        point = study.long_term.point
    unsolved = replace(point, voltage_pu=np.full(len(point.voltage_pu), np.nan + 0j))
    return bus_table(unsolved, margin, None, None)


def margin_report(
    study: CaseStudy, margin: Margin | None, long_term: Margin | None, verdict: str, facts: dict[str, str]
) -> Page:
    """The long-term margin leads, where it is given."""
    network, lead = study.network, long_term or margin
    assert lead
    verdict = verdict[0].upper() + verdict[1:]
    severity = "critical" if lead.margin_percent < 0 else None
    page = Page(f"Margin to collapse: {network.name}", verdict, severity)
    if study.outage != NO_OUTAGE:
        facts = facts | {"outage": f"{study.outage} ({equipment_of(study.outage, network)})"}
    page.facts(facts)
    page.notes("Notes on the case", study.notes)
    if long_term and long_term is not margin:
        _add_curve(page, "Long-term P-V curve", study, study.long_term, long_term)
    if margin:
        basis, is_solved = Basis(study.point, study.growth), False
        with suppress(NoSolutionError):
            if margin.lambda_max >= 1:
                basis, is_solved = Basis(study.solved, study.growth), True
        _add_curve(page, "P-V curve", study, basis, margin)
        if is_solved:
            _add_solved_state(page, study, basis, margin)
    page.table("Buses", case_bus_table(study, lead))
    return page


def _add_curve(page: Page, title: str, study: CaseStudy, basis: Basis, margin: Margin) -> None:
    with suppress(NoSolutionError):
        caption = "The voltages of the critical buses as the load grows. Triangles mark plants at a limit."
        page.figure(title, pv_figure(pv_curve(study.solver, basis, margin), PAPER), caption)


def _add_solved_state(page: Page, study: CaseStudy, basis: Basis, margin: Margin) -> None:
    with suppress(NoSolutionError):
        caption = "Each point is the exact nose in one direction, from active load alone to reactive alone."
        page.figure("P-Q boundary", boundary_figure(pq_boundary(study.solver, basis), PAPER), caption)
    caption = "Weakness is how far a voltage moves on the way to the nose, against the most."
    caption += " Squares are plants."
    page.figure("Network", diagram_figure(basis.point, margin, lay_out(basis.point.network), PAPER), caption)
    page.table("Reactive reserves", reserve_table(basis.point, margin))
