"""Transfer studies of a case, and two transfers together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import NO_OUTAGE, Outage
from nosepoint.site.transfers import TransferSettings
from nosepoint.stability.long_term import long_term_point
from nosepoint.stability.outages import surviving
from nosepoint.stability.post_contingency import post_contingency_of
from nosepoint.stability.solver import MarginSolver
from nosepoint.stability.transfers.definition import define_transfer
from nosepoint.stability.transfers.model import with_frozen_svcs
from nosepoint.stability.transfers.results import NomogramPoint
from nosepoint.stability.transfers.study import TransferStudy


def open_transfer(
    solver: MarginSolver,
    solved: OperatingPoint,
    settings: TransferSettings,
    outage: Outage = NO_OUTAGE,
    long_term: bool = False,
    give_way: Callable[[], None] | None = None,
) -> TransferStudy:
    """`outage` is out from the start, so that the study's own outages come on top of it."""
    transfer, point = define_transfer(solved.network, settings), solved
    if "svcs" in settings.freeze:
        point = with_frozen_svcs(point)
    if long_term and "taps" in settings.freeze:
        point = replace(point, network=replace(point.network, tap_changers=None))
        solver = solver.for_rows_of(point.network)
    if long_term:
        point = long_term_point(point)
    if outage != NO_OUTAGE:
        point = surviving(point, post_contingency_of(point.network, outage))
    return TransferStudy(solver.serving(point.network), point, transfer, give_way)


def nomogram(
    first: TransferStudy, reach_mw: float, second: TransferSettings, outages: Sequence[Outage], count: int
) -> Iterator[NomogramPoint]:
    """The secure limit of the second transfer, at levels of the first from none to `reach_mw`."""
    for level_mw in np.linspace(0, reach_mw, count).tolist():
        if (state := first.state_at(level_mw)) is None:
            continue
        point = first.model.point_at(state)
        try:
            study = TransferStudy(state.solver, point, define_transfer(point.network, second))
        except NoSolutionError:  # as where the first has used up a source that they share
            continue
        yield NomogramPoint(level_mw, first.import_mw(state), study.worst(outages, 1)[0])
