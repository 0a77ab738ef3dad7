"""Every table, curve and figure that the console serves, each with the time of the frame that it shows.

A view of the grid raises NoSolutionError, with the reason, rather than show an old state. It carries the
trust in the margin that it was derived from.
"""

import asyncio
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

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
from nosepoint.journal.bundle import saved_bundle
from nosepoint.journal.events import read_events
from nosepoint.methods.boundary import Boundary
from nosepoint.reports.bars import reserve_figure
from nosepoint.reports.curves import PvCurve, boundary_figure, pq_boundary, pv_curve, pv_figure
from nosepoint.reports.diagram import diagram_figure
from nosepoint.reports.drawing import SCREEN, Figure
from nosepoint.reports.grid_tables import live_bus_table, outage_table, reserve_table
from nosepoint.reports.history import HISTORY_COLUMNS, history_figure, history_row
from nosepoint.reports.layout import lay_out
from nosepoint.reports.table import Column, Table
from nosepoint.reports.transfer_history import headroom_figure, live_transfer_table
from nosepoint.stability.long_term import has_slow_controls
from nosepoint.stability.results import Basis, Margin
from nosepoint.stability.shedding import SheddingPlan, advise_for_both, advise_shedding
from nosepoint.stability.solver import MarginSolver

SITE_TABLES = ("estimates", "pmus", "streams", "events", "history")  # these do not rest on the margin
GRID_TABLES = ("buses", "neighbours", "support", "reserves", "contingencies", "transfers", "shedding")
CURVES = ("curve", "boundary")
FIGURES = (*CURVES, "reserves", "network", "history", "headroom")

_LISTED_OUTAGES = 200


@dataclass(frozen=True)
class Query:
    """What a request may narrow a view to."""

    bus: int | None = None
    seconds: int = 600  # of history, up to `until_s`, unless `since_s` is given
    since_s: int | None = None
    until_s: int | None = None
    limit: int | None = None  # of a table's rows
    is_whole: bool = False  # for a CSV file, which leaves out no row

    @property
    def required_bus(self) -> int:
        if self.bus is None:
            raise InputError("Name the bus, as in `?bus=7`.")
        return self.bus


class Views:
    def __init__(self, live: Live, solver: SolverProcess, journal: Path) -> None:
        self._live, self._solver, self._journal = live, solver, journal
        self._places: tuple[SiteFacts, ComplexArray] | None = None

    async def json(self, name: str, query: Query) -> dict[str, Any]:
        frame = self._frame(name)
        if name == "history":
            return frame | (await self._history(query)).json()
        if name in CURVES:
            return frame | asdict(await (self._curve(query) if name == "curve" else self._boundary()))
        table = await self._table(name, query)
        content = {"remark": table.remark, "columns": list(map(asdict, table.columns))}
        return frame | table.totals | content | {"rows": table.rows[: query.limit]}

    async def csv(self, name: str, query: Query) -> bytes:
        """A file is read far from the page, so every row says whether it can be trusted."""
        frame, table = self._frame(name), await self._table(name, replace(query, is_whole=True))
        if name in GRID_TABLES:
            trust = {"margin_trusted": frame["margin_trusted"] and not frame["sps_blocks"]}
            columns = [*table.columns, Column("margin_trusted", "Trusted")]
            table = Table(columns, [row | trust for row in table.rows])
        return await asyncio.to_thread(table.csv)

    async def figure(self, name: str, query: Query) -> Figure:
        frame = self._frame(name)
        match name:
            case "curve":
                return frame | pv_figure(await self._curve(query), SCREEN)
            case "boundary":
                return frame | boundary_figure(await self._boundary(), SCREEN)
            case "reserves":
                return frame | reserve_figure(await self._table(name, query), SCREEN)
            case "network":
                return frame | await self._diagram()
        span, site = await self._history(query), self._live.site
        if name == "headroom":
            return frame | headroom_figure(span.intervals, SCREEN)
        if not any(interval.decided_s for interval in span.intervals):
            raise NoSolutionError("no frame was decided in this period")
        return frame | history_figure(span.intervals, site.sps, SCREEN, span.marks, site.network is not None)

    async def what_if(self, question: Question) -> dict[str, Any]:
        (basis, margin), frame = self._live.solved(), self._frame("what-if")
        return frame | await self._solver.ask(self._live.site, what_if, basis, margin, question)

    async def bundle(self, event_id: int) -> Path | None:
        events = await asyncio.to_thread(read_events, self._journal, event_id=event_id)
        return saved_bundle(self._journal, events[0]) if events else None

    def _frame(self, name: str) -> dict[str, Any]:
        """Taken before anything is awaited, so that it is of the frame that the view shows."""
        if name in (*SITE_TABLES, "headroom"):
            return {"time": self._live.update and self._live.update.instant.time_s}
        line = self._live.fresh().line
        return {key: line[key] for key in ("time", "margin_trusted", "distrust_reasons", "sps_blocks")}

    async def _history(self, query: Query) -> HistorySpan:
        recent = list(self._live.recent)
        until_s = query.until_s or (recent[-1].end_s if recent else time.time())
        since_s = until_s - query.seconds if query.since_s is None else query.since_s
        if since_s >= until_s:
            raise InputError("The period must start before it ends, and before the latest frame.")
        return await asyncio.to_thread(read_span, self._journal, since_s, until_s, recent)

    async def _table(self, name: str, query: Query) -> Table:
        live = self._live
        match name:
            case "history":
                return Table(HISTORY_COLUMNS, list(map(history_row, (await self._history(query)).intervals)))
            case "events":
                return await asyncio.to_thread(site_tables.event_table, self._journal, query.is_whole)
            case "pmus":
                return site_tables.pmu_table(live.latest(), live.health, live.site.stations)
            case "streams":
                return site_tables.stream_table(live.latest(), live.health)
            case "estimates":
                return site_tables.estimate_table(live.fresh().instant.indicators)
            case "transfers":
                return live_transfer_table(live.fresh().line["transfers"])
        return await self._solved_table(name, query, *live.solved())

    async def _solved_table(self, name: str, query: Query, basis: Basis, margin: Margin) -> Table:
        match name:
            case "buses":
                return live_bus_table(self._live.fresh().instant, basis.point, margin)
            case "neighbours":
                return neighbour_table(basis.point, margin, query.required_bus)
            case "support":
                return support_table(basis.point, margin, query.required_bus)
            case "reserves":
                return reserve_table(basis.point, margin)
            case "contingencies":
                return self._contingencies(basis.point.network, query)
        return await self._shedding(basis, margin)

    def _contingencies(self, network: Network, query: Query) -> Table:
        live = self._live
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
        table = outage_table(listed, network, live.site.sps.n1_alarm_below_percent)
        remark = f"{live.outages_solved:,} of {sweep.outage_count:,} outages solved."
        if len(listed) < live.outages_solved:
            remark += " The worst are listed, and any with no answer. The CSV has all."
        counts: dict[str, float] = {"outages_solved": live.outages_solved, "outages": sweep.outage_count}
        return replace(table, remark=remark, totals=counts)

    async def _shedding(self, basis: Basis, margin: Margin) -> Table:
        site = self._live.site
        target = site.sps.alarm_percent + site.sps.hysteresis_percent  # where the alarm clears
        later, has_both = self._live.fresh().instant.long_term, has_slow_controls(basis.point.network)
        if later is None:
            raise NoSolutionError("the long-term margin is unknown")
        advice = SheddingPlan(target, {}, min(margin.margin_percent, later.margin.margin_percent))
        if not advice.reaches_target:
            both = (basis, margin), (later.basis, later.margin)
            advice = await (
                self._solver.ask(site, advise_for_both, *both, target)
                if has_both
                else self._solver.ask(
                    site, advise_shedding, basis.point, target, basis.growth, present=margin
                )
            )
        return site_tables.shedding_table(advice, basis.point, "lower margin" if has_both else "margin")

    async def _curve(self, query: Query) -> PvCurve:
        return await self._solver.ask(self._live.site, pv_curve, *self._live.solved(), query.bus)

    async def _boundary(self) -> Boundary:
        return await self._solver.ask(self._live.site, pq_boundary, self._live.solved()[0])

    async def _diagram(self) -> Figure:
        (basis, margin), site = self._live.solved(), self._live.site
        network = basis.point.network
        if site.network is None or len(network.buses) != len(site.network.buses):
            raise NoSolutionError("the site has just been reloaded")
        if self._places is None or self._places[0] is not site:
            self._places = site, await self._solver.ask(site, _lay_out, site.network, site.coordinates)
        return diagram_figure(basis.point, margin, self._places[1], SCREEN, site.coordinates is not None)


def _lay_out(_: MarginSolver, network: Network, coordinates: ComplexArray | None) -> ComplexArray:
    return lay_out(network, coordinates)
