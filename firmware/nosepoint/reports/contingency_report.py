"""The report of `contingencies`."""

from contextlib import suppress

from nosepoint.errors import NoSolutionError
from nosepoint.reports.bars import outage_figure
from nosepoint.reports.drawing import PAPER
from nosepoint.reports.page import Page
from nosepoint.reports.table import Table
from nosepoint.stability.case_study import CaseStudy


def contingency_report(study: CaseStudy, outages: Table, facts: dict[str, str], long_term: bool) -> Page:
    margins = [row["judged_percent"] for row in outages.rows]
    collapsing, unknown = sum(margin is not None and margin < 0 for margin in margins), margins.count(None)
    worst = outages.rows[0] if outages.rows else None
    verdict, severity = "There is no outage to rank.", None
    if worst:
        outcome = f"has no answer: {worst['note']}" if margins[0] is None else f"leaves {margins[0]:.2f} %"
        when = "In the long term, the" if long_term else "The"
        verdict = f"{when} worst outage, {worst['outage']} ({worst['equipment']}), {outcome}."
        severity = worst["severity"] or ("warning" if unknown else None)
    page = Page(f"Contingency ranking: {study.point.network.name}", verdict, severity)
    intact = "unknown"
    with suppress(NoSolutionError):
        intact = f"{(study.long_term_margin().margin if long_term else study.margin()).margin_percent:.2f} %"
    counts = {"outages": len(margins), "that collapse": collapsing, "with no answer": unknown}
    totals = {name: f"{count:,}" for name, count in counts.items()}
    page.facts({f"{'long-term ' * long_term}margin with no outage": intact} | totals | facts)
    page.notes("Notes on the case", study.notes)
    if len(margins) > unknown:
        caption = "Below zero, the load that remains has no solution after the outage."
        page.figure("The worst outages", outage_figure(outages, PAPER), caption)
    page.table("Ranking", outages)
    return page
