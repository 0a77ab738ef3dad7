"""Every table, curve and figure that the console serves, each with the time of the frame that it shows.

A view of the grid raises NoSolutionError, with the reason, rather than show an old state. It carries the
trust in the margin that it was derived from.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from nosepoint.arrays import ComplexArray
from nosepoint.console import site_tables
from nosepoint.console.bus_view import neighbour_table, support_table
from nosepoint.console.history_view import HistorySpan, read_span
from nosepoint.console.live import Live
from nosepoint.console.messages import SiteFacts
from nosepoint.console.solver_process import SolverProcess
from nosepoint.console.what_if import Question, what_if
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.methods.boundary import Boundary
from nosepoint.reports.bars import reserve_figure
from nosepoint.reports.curves import PvCurve, boundary_figure, pq_boundary, pv_curve, pv_figure
from nosepoint.reports.diagram import diagram_figure
from nosepoint.reports.drawing import SCREEN, Figure, Palette
from nosepoint.reports.grid_tables import live_bus_table, outage_table, reserve_table
from nosepoint.reports.history import HISTORY_COLUMNS, history_figure, history_row
from nosepoint.reports.layout import lay_out
from nosepoint.reports.table import Table
from nosepoint.reports.transfer_history import headroom_figure, live_transfer_table
from nosepoint.stability.long_term import has_slow_controls
from nosepoint.stability.shedding import SheddingPlan, advise_for_both, advise_shedding
from nosepoint.stability.solver import MarginSolver

Content = TypeVar("Content")
Other = TypeVar("Other")

_LISTED_OUTAGES = 200
_TRUST_KEYS = ("margin_trusted", "distrust_reasons", "sps_blocks")


@dataclass(frozen=True)
class Query:
    """What a request may narrow a view to."""

    bus: int | None = None
    seconds: int = 600  # of history, up to `until_s`, unless `since_s` is given
    since_s: int | None = None
    until_s: int | None = None
    is_whole: bool = False  # for a CSV file, which leaves out no row

    @property
    def required_bus(self) -> int:
        if self.bus is None:
            raise InputError("Name the bus, as in `?bus=7`.")
        return self.bus


@dataclass(frozen=True)
class View(Generic[Content]):
    time: float | None
    content: Content
    more: dict[str, Any] = field(default_factory=dict)  # further keys for its JSON

    def of(self, content: Other, **more: object) -> "View[Other]":
        """Other content, about the same frame."""
        return View(self.time, content, self.more | more)


class Views:
    def __init__(self, live: Live, solver: SolverProcess, journal: Path) -> None:
        self._live, self._solver, self._journal = live, solver, journal
        self._places: tuple[SiteFacts, ComplexArray] | None = None
        self.tables: dict[str, Callable[[Query], Awaitable[View[Table]]]] = {
            "buses": self._buses,
            "neighbours": self._neighbours,
            "support": self._support,
            "reserves": self._reserves,
            "contingencies": self._contingencies,
            "transfers": self._transfers,
            "shedding": self._shedding,
            "estimates": self._estimates,
            "pmus": self._pmus,
            "streams": self._streams,
            "events": self._events,
        }
        self.csv_tables = self.tables | {"history": self._history_table}
        self.curves: dict[str, Callable[[Query], Awaitable[View[Any]]]] = {
            "curve": self._curve,
            "boundary": self._boundary,
        }
        self.figures: dict[str, Callable[[Query], Awaitable[View[Figure]]]] = {
            "curve": lambda query: _drawn(self._curve(query), pv_figure),
            "boundary": lambda query: _drawn(self._boundary(query), boundary_figure),
            "reserves": lambda query: _drawn(self._reserves(query), reserve_figure),
            "network": self._network,
            "history": self._history_figure,
            "headroom": self._headroom_figure,
        }

    async def history(self, query: Query) -> View[HistorySpan]:
        frame, recent = self._frame(), list(self._live.recent)
        until_s = query.until_s or (recent[-1].end_s if recent else time.time())
        since_s = until_s - query.seconds if query.since_s is None else query.since_s
        if since_s >= until_s:
            raise InputError("The period must start before it ends, and before the latest frame.")
        return frame.of(await asyncio.to_thread(read_span, self._journal, since_s, until_s, recent))

    async def what_if(self, question: Question) -> View[dict[str, Any]]:
        (basis, margin), frame = self._live.solved(), self._derived()
        return frame.of(await self._solver.ask(self._live.site, what_if, basis, margin, question))

    async def bundle(self, event_id: int) -> Path | None:
        return await asyncio.to_thread(site_tables.find_bundle, self._journal, event_id)

    def _frame(self) -> View[None]:
        return View(self._live.update.instant.time_s if self._live.update else None, None)

    def _derived(self) -> View[None]:
        line = self._live.fresh().line
        return View(line["time"], None, {key: line[key] for key in _TRUST_KEYS})

    async def _history_table(self, query: Query) -> View[Table]:
        view = await self.history(query)
        return view.of(Table(HISTORY_COLUMNS, list(map(history_row, view.content.intervals))))

    async def _history_figure(self, query: Query) -> View[Figure]:
        view, site = await self.history(query), self._live.site
        intervals, marks = view.content.intervals, view.content.marks
        if not any(interval.decided_s for interval in intervals):
            raise NoSolutionError("no frame was decided in this period")
        return view.of(history_figure(intervals, site.sps, SCREEN, marks, site.network is not None))

    async def _headroom_figure(self, query: Query) -> View[Figure]:
        view = await self.history(query)
        return view.of(headroom_figure(view.content.intervals, SCREEN))

    async def _transfers(self, _: Query) -> View[Table]:
        return self._derived().of(live_transfer_table(self._live.fresh().line["transfers"]))

    async def _buses(self, _: Query) -> View[Table]:
        basis, margin = self._live.solved()
        return self._derived().of(live_bus_table(self._live.fresh().instant, basis.point, margin))

    async def _neighbours(self, query: Query) -> View[Table]:
        basis, margin = self._live.solved()
        return self._derived().of(neighbour_table(basis.point, margin, query.required_bus))

    async def _support(self, query: Query) -> View[Table]:
        basis, margin = self._live.solved()
        return self._derived().of(support_table(basis.point, margin, query.required_bus))

    async def _reserves(self, _: Query) -> View[Table]:
        basis, margin = self._live.solved()
        return self._derived().of(reserve_table(basis.point, margin))

    async def _contingencies(self, query: Query) -> View[Table]:
        (basis, _), live = self._live.solved(), self._live
        if (sweep := live.fresh().instant.sweep) is None:
            raise NoSolutionError("the sweep is off (`contingencies.enabled`)")
        solved = list(live.ranking.values())
        if query.is_whole and len(solved) < live.outages_solved:
            raise NoSolutionError("the console has just started, and is still receiving the ranking")
        listed = [
            result
            for place, result in enumerate(solved)
            if query.is_whole or place < _LISTED_OUTAGES or not result.is_answered
        ]
        table = outage_table(listed, basis.point.network, live.site.sps.n1_alarm_below_percent)
        remark = f"{live.outages_solved:,} of {sweep.outage_count:,} outages solved."
        if len(listed) < live.outages_solved:
            remark += " The worst are listed, and any with no answer. The CSV has all."
        counts = {"outages_solved": live.outages_solved, "outages": sweep.outage_count}
        return self._derived().of(replace(table, remark=remark), **counts)

    async def _shedding(self, _: Query) -> View[Table]:
        (basis, margin), frame, site = self._live.solved(), self._derived(), self._live.site
        target = site.sps.alarm_percent + site.sps.hysteresis_percent  # where the alarm clears
        later, has_both = self._live.fresh().instant.long_term, has_slow_controls(basis.point.network)
        if later is None:
            raise NoSolutionError("the long-term margin is unknown")
        advice = SheddingPlan(target, {}, min(margin.margin_percent, later.margin.margin_percent))
        if not advice.reaches_target and has_both:
            advice = await self._solver.ask(
                site, advise_for_both, (basis, margin), (later.basis, later.margin), target
            )
        elif not advice.reaches_target:
            advice = await self._solver.ask(
                site, advise_shedding, basis.point, target, basis.growth, present=margin
            )
        table = site_tables.shedding_table(advice, basis.point, "lower margin" if has_both else "margin")
        return frame.of(
            table, target_percent=target, margin_percent=advice.margin_percent, shed_mw=advice.total_mw
        )

    async def _estimates(self, _: Query) -> View[Table]:
        return self._frame().of(site_tables.estimate_table(self._live.fresh().instant.indicators))

    async def _pmus(self, _: Query) -> View[Table]:
        live = self._live
        return self._frame().of(site_tables.pmu_table(live.latest(), live.health, live.site.stations))

    async def _streams(self, _: Query) -> View[Table]:
        return self._frame().of(site_tables.stream_table(self._live.latest(), self._live.health))

    async def _events(self, query: Query) -> View[Table]:
        frame = self._frame()
        return frame.of(await asyncio.to_thread(site_tables.event_table, self._journal, query.is_whole))

    async def _curve(self, query: Query) -> View[PvCurve]:
        (basis, margin), frame = self._live.solved(), self._derived()
        return frame.of(await self._solver.ask(self._live.site, pv_curve, basis, margin, query.bus))

    async def _boundary(self, _: Query) -> View[Boundary]:
        (basis, _margin), frame = self._live.solved(), self._derived()
        return frame.of(await self._solver.ask(self._live.site, pq_boundary, basis))

    async def _network(self, _: Query) -> View[Figure]:
        (basis, margin), frame, site = self._live.solved(), self._derived(), self._live.site
        network = basis.point.network
        if site.network is None or len(network.buses) != len(site.network.buses):
            raise NoSolutionError("the site has just been reloaded")
        if self._places is None or self._places[0] is not site:
            self._places = site, await self._solver.ask(site, _lay_out, site.network, site.coordinates)
        return frame.of(
            diagram_figure(basis.point, margin, self._places[1], SCREEN, site.coordinates is not None)
        )


async def _drawn(
    pending: Awaitable[View[Content]], draw: Callable[[Content, Palette], Figure]
) -> View[Figure]:
    view = await pending
    return view.of(draw(view.content, SCREEN))


def _lay_out(_: MarginSolver, network: Network, coordinates: ComplexArray | None) -> ComplexArray:
    return lay_out(network, coordinates)
