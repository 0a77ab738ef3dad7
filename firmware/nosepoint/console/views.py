"""Every table, curve and figure that the console serves, each with the time of the frame that it shows.

A view of the grid raises NoSolutionError, with the reason, rather than show an old state.
"""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from nosepoint.arrays import ComplexArray
from nosepoint.console import site_tables
from nosepoint.console.live import Live
from nosepoint.console.messages import SiteFacts
from nosepoint.console.solver_process import SolverProcess
from nosepoint.console.what_if import Question, what_if
from nosepoint.errors import NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.methods.boundary import Boundary
from nosepoint.reports.bars import outage_figure, reserve_figure
from nosepoint.reports.curves import PvCurve, boundary_figure, pq_boundary, pv_curve, pv_figure
from nosepoint.reports.diagram import diagram_figure
from nosepoint.reports.drawing import SCREEN, Figure, Palette
from nosepoint.reports.grid_tables import live_bus_table, outage_table, reserve_table
from nosepoint.reports.history import Moment, history_figure, thinned
from nosepoint.reports.layout import lay_out
from nosepoint.reports.table import Table
from nosepoint.stability.shedding import Advice, advise_shedding
from nosepoint.stability.solver import MarginSolver

Content = TypeVar("Content")

_MOST_MOMENTS = 400


@dataclass(frozen=True)
class View(Generic[Content]):
    time: float | None
    content: Content
    more: dict[str, Any] = field(default_factory=dict)  # further keys for its JSON


class Views:
    def __init__(self, live: Live, solver: SolverProcess, journal: Path) -> None:
        self._live, self._solver, self._journal = live, solver, journal
        self._places: tuple[SiteFacts, ComplexArray] | None = None
        self.tables: dict[str, Callable[[], Awaitable[View[Table]]]] = {
            "buses": self._buses,
            "reserves": self._reserves,
            "contingencies": self._contingencies,
            "shedding": self._shedding,
            "estimates": self._estimates,
            "pmus": self._pmus,
            "streams": self._streams,
            "events": self._events,
        }
        self.curves: dict[str, Callable[[], Awaitable[View[Any]]]] = {
            "curve": self._curve,
            "boundary": self._boundary,
        }
        self.figures: dict[str, Callable[[], Awaitable[View[Figure]]]] = {
            "curve": lambda: _drawn(self._curve(), pv_figure),
            "boundary": lambda: _drawn(self._boundary(), boundary_figure),
            "reserves": lambda: _drawn(self._reserves(), reserve_figure),
            "contingencies": lambda: _drawn(self._contingencies(), outage_figure),
            "network": self._network,
        }

    def history(self, seconds: float) -> View[list[Moment]]:
        moments = self._live.moments
        recent = [moment for moment in moments if moment.time >= moments[-1].time - seconds]
        return self._view(thinned(recent, _MOST_MOMENTS))

    def history_figure(self, seconds: float) -> View[Figure]:
        if not self._live.moments:
            raise NoSolutionError("no frame has been decided yet")
        return self._view(history_figure(self.history(seconds).content, self._live.site.sps, SCREEN))

    async def what_if(self, question: Question) -> View[dict[str, Any]]:
        basis, margin = self._live.solved()
        return View(self._time, await self._solver.ask(self._live.site, what_if, basis, margin, question))

    async def bundle(self, event_id: int) -> Path | None:
        return await asyncio.to_thread(site_tables.find_bundle, self._journal, event_id)

    @property
    def _time(self) -> float | None:
        return self._live.update.instant.time_s if self._live.update else None

    def _view(self, content: Content) -> View[Content]:
        return View(self._time, content)

    async def _buses(self) -> View[Table]:
        basis, margin = self._live.solved()
        return self._view(live_bus_table(self._live.fresh().instant, basis.point, margin))

    async def _reserves(self) -> View[Table]:
        basis, margin = self._live.solved()
        return self._view(reserve_table(basis.point, margin))

    async def _contingencies(self) -> View[Table]:
        (basis, _), update = self._live.solved(), self._live.fresh()
        sweep = update.instant.sweep
        if sweep is None:
            raise NoSolutionError("the sweep is off (`contingencies.enabled`)")
        table = outage_table(sweep.ranking, basis.point.network, self._live.site.sps.n1_alarm_below_percent)
        solved = (update.line["worst_outage"] or {}).get("outages_solved", len(sweep.ranking))
        remark = f"{solved:,} of {sweep.outage_count:,} outages solved."
        remark += " The worst are listed, and any with no answer." if solved > len(sweep.ranking) else ""
        counts = {"outages_solved": solved, "outages": sweep.outage_count}
        return View(self._time, replace(table, remark=remark), counts)

    async def _shedding(self) -> View[Table]:
        (basis, margin), time, site = self._live.solved(), self._time, self._live.site
        target = site.sps.alarm_percent + site.sps.hysteresis_percent  # where the alarm clears
        advice = Advice(target, {}, margin.margin_percent)
        if not advice.reaches_target:
            advice = await self._solver.ask(
                site, advise_shedding, basis.point, target, basis.growth, present=margin
            )
        totals = {
            "target_percent": target,
            "margin_percent": advice.margin_percent,
            "shed_mw": advice.total_mw,
        }
        return View(time, site_tables.shedding_table(advice, basis.point), totals)

    async def _estimates(self) -> View[Table]:
        return self._view(site_tables.estimate_table(self._live.fresh().instant.indicators))

    async def _pmus(self) -> View[Table]:
        live = self._live
        return self._view(site_tables.pmu_table(live.fresh(), live.health, live.site.stations))

    async def _streams(self) -> View[Table]:
        self._live.fresh()
        return self._view(site_tables.stream_table(self._live.health))

    async def _events(self) -> View[Table]:
        return self._view(await asyncio.to_thread(site_tables.event_table, self._journal))

    async def _curve(self) -> View[PvCurve]:
        return View(self._time, await self._solver.ask(self._live.site, pv_curve, *self._live.solved()))

    async def _boundary(self) -> View[Boundary]:
        basis, _ = self._live.solved()
        return View(self._time, await self._solver.ask(self._live.site, pq_boundary, basis))

    async def _network(self) -> View[Figure]:
        (basis, margin), time, site = self._live.solved(), self._time, self._live.site
        if self._places is None or self._places[0] is not site:
            self._places = site, await self._solver.ask(site, _lay_out, basis.point.network)
        return View(time, diagram_figure(basis.point, margin, self._places[1], SCREEN))


async def _drawn(
    pending: Awaitable[View[Content]], draw: Callable[[Content, Palette], Figure]
) -> View[Figure]:
    view = await pending
    return View(view.time, draw(view.content, SCREEN))


def _lay_out(_: MarginSolver, network: Network) -> ComplexArray:
    return lay_out(network)
