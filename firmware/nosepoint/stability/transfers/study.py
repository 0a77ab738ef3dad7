"""The limit of a transfer after each outage, and the secure limit over many.

To find the least limit, most outages need one power flow, which shows that they hold at the limits found so
far with the stability margin added. Only the others are traced.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import NO_OUTAGE, Outage
from nosepoint.stability.contingencies import most_loaded_first
from nosepoint.stability.solver import CRITICAL_BUS_COUNT, REASONS, MarginSolver, critical_buses, limit_kind
from nosepoint.stability.transfers.criteria import Criteria, Criterion
from nosepoint.stability.transfers.definition import TransferDefinition
from nosepoint.stability.transfers.model import SourceLostError, TransferModel
from nosepoint.stability.transfers.outer_loops import OuterLoop, ShuntLoop, TapLoop
from nosepoint.stability.transfers.path import Climb, TransferPath
from nosepoint.stability.transfers.results import OutageLimit, TransferCurve
from nosepoint.stability.transfers.stability_margin import StabilityMargin, is_multiple
from nosepoint.stability.transfers.state import Result, Steps, TransferState, together
from nosepoint_kernels.backend import chunks_of
from nosepoint_kernels.problem import Ending

RESOLUTION_MW = 0.05
FLOW_POINTS, CURVE_POINTS = 8, 30
FIRST_ROUND = 16  # outages; each later round has twice as many
_LEAST_SPAN = 0.02  # of the loading, over which a sensitivity is taken


@dataclass(frozen=True, eq=False)
class Screen:
    """Intact states at a transfer, and with the stability margin of one outage, and of several, added."""

    at_limit: TransferState
    beyond: tuple[TransferState | None, TransferState | None]


class TransferStudy:
    """With `give_way` it works on the calling thread alone, and calls that between its steps."""

    def __init__(
        self,
        solver: MarginSolver,
        point: OperatingPoint,
        transfer: TransferDefinition,
        give_way: Callable[[], None] | None = None,
    ) -> None:
        self._give_way = give_way
        network, settings = point.network, transfer.settings
        self._transfer, self._backend, self._base_mva = transfer, solver.backend, network.base_mva
        self.model, self._criteria = TransferModel(solver, point, transfer), Criteria(network, settings)
        self._guess = self.model.intact()
        self._sink_mw = self._growing_mw(self._guess)
        if self._sink_mw <= 0:
            raise NoSolutionError("the sink has no load left")
        loops: list[OuterLoop] = []
        if network.tap_changers and "taps" not in settings.freeze and not network.long_term:
            loops.append(TapLoop())
        if network.switched_shunts and "shunts" not in settings.freeze:
            loops.append(ShuntLoop())
        self.path = TransferPath(loops, RESOLUTION_MW / self._sink_mw)
        self._climb = self._alone(self.path.climb(self._guess))
        if self._climb.start is None or self._climb.end is None:
            raise NoSolutionError(REASONS[self._climb.ending])
        self.start: TransferState = self._climb.start
        self._states = self._alone(self._along(self._climb.start, self._climb.end, FLOW_POINTS))
        loadings = [state.loading for state in self._states]
        flows_mw = [self._flow_for_margin_mw(state) for state in self._states]
        if not (np.diff(flows_mw) > 0).all() and settings.interface:
            raise InputError("The flow across the interface does not rise with the transfer. Is it reversed?")
        self._margin = StabilityMargin(settings.stability_margin_percent, loadings, flows_mw, self._sink_mw)

    @cached_property
    def intact(self) -> OutageLimit:
        return self._alone(self._limit(NO_OUTAGE))

    def solve(self, outages: Sequence[Outage]) -> list[OutageLimit]:
        """One batch, on the calling thread."""
        return self._together([self._limit(outage) for outage in outages])

    def worst(
        self,
        outages: Sequence[Outage],
        count: int,
        done: Callable[[int], None] = lambda _: None,
        suspects: Sequence[Outage] = (),
    ) -> list[OutageLimit]:
        """The `count` lowest limits up to the intact one, after all with no answer. `suspects` go first."""

        def is_lower(limit: OutageLimit) -> bool:
            return limit.ranking_mw < self.intact.ranking_mw - RESOLUTION_MW

        found, size = [self.intact, *filter(is_lower, self.solve(suspects))], FIRST_ROUND
        order = most_loaded_first(outages, self.model.point_at(self._states[-1]))
        waiting = [outages[place] for place in order if outages[place] not in suspects]
        while waiting:
            batch, waiting, size = waiting[:size], waiting[size:], 2 * size
            answered = sorted(each.ranking_mw for each in found if each.ranking_mw > -np.inf)
            screen = self._screen_at(min([self.intact.ranking_mw, *answered[count - 1 : count]]))
            work = partial(self._solve_below, screen)
            here = chain.from_iterable(map(work, chunks_of(batch, self._backend.batch_size)))
            for result in here if self._give_way else self._backend.in_chunks(work, batch):
                found += [result] if result and is_lower(result) else []
                done(1)
        unanswered = sum(each.ranking_mw == -np.inf for each in found)
        return sorted(found, key=lambda each: (each.ranking_mw, each.outage))[: unanswered + count]

    def state_at(self, transfer_mw: float) -> TransferState | None:
        return self._alone(self._intact_at(1 + transfer_mw / self._sink_mw))

    def states(self, limit: OutageLimit) -> list[TransferState]:
        """From no transfer to its end, crowding towards that."""
        if limit.lambda_max is None:
            return []
        climb = self._alone(self.path.climb(self.model.after(self.start, limit.outage)))
        if climb.start is None or climb.end is None:
            return []
        start = climb.start
        if limit.lambda_max < start.loading + _LEAST_SPAN:
            start = self._alone(self.path.reach(start, max(limit.lambda_max - 5 * _LEAST_SPAN, 0))) or start
        end = (
            climb.end
            if limit.limit != "source-exhausted"
            else self._alone(self.path.reach(start, limit.lambda_max))
        )
        return self._alone(self._along(start, end, CURVE_POINTS)) if end else []

    def curve(self, limit: OutageLimit) -> TransferCurve:
        states, network = self.states(limit), self.start.network
        magnitudes = {
            bus: [float(state.at.magnitude[network.bus_position(bus)]) for state in states]
            for bus in limit.critical_buses
        }
        transfers_mw = [(state.loading - 1) * limit.growing_load_mw for state in states]
        return TransferCurve(transfers_mw, list(map(self.import_mw, states)), magnitudes)

    def import_mw(self, state: TransferState) -> float:
        return self._transfer.flow_pu(*state.end_powers_pu) * self._base_mva

    def _together(self, tasks: Sequence[Steps[Result]]) -> list[Result]:
        return together(tasks, self._give_way or (lambda: None))

    def _alone(self, task: Steps[Result]) -> Result:
        return self._together([task])[0]

    def _screen_at(self, transfer_mw: float) -> Screen | None:
        loading = 1 + transfer_mw / self._sink_mw
        if not np.isfinite(loading) or (state := self._alone(self._intact_at(loading))) is None:
            return None
        levels = (self._margin.added_to(loading, multiple) for multiple in (False, True))
        single, several = self._together(list(map(self._intact_at, levels)))
        return Screen(state, (single, several))

    def _solve_below(self, screen: Screen | None, outages: Sequence[Outage]) -> list[OutageLimit | None]:
        """None for an outage that holds at the screen."""
        return self._together([self._screened(outage, screen) for outage in outages])

    def _screened(self, outage: Outage, screen: Screen | None) -> Steps[OutageLimit | None]:
        beyond = screen.beyond[is_multiple(outage)] if screen else None
        if screen is None or beyond is None:
            return (yield from self._limit(outage))
        try:
            # Whether a sink that yields still draws more is a small difference between two states.
            guess = replace(self.model.after(beyond, outage), is_rough=not beyond.sink_yields)
            state = yield from self.path.reach(guess, beyond.loading, 0)
        except NoSolutionError:
            state = None
        if state and (yield from self.path.is_rising(state)):
            if self._is_within_limits(state):
                return None
            state = yield from self.path.reach(state, screen.at_limit.loading, 0)
            if state and self._is_within_limits(state):
                return None
        return (yield from self._limit(outage))

    def _is_within_limits(self, state: TransferState) -> bool:
        passed = (self._criteria.excess(state, after_outage=True) > 0) & ~self._always_violated
        return not passed.any() and state.beyond_source <= 0

    @cached_property
    def _always_violated(self) -> BoolArray:
        """What the intact grid violates whatever the transfer. No outage is blamed for it."""
        low, high = self._states[0], self._states[len(self._states) // 2]
        below, above = (self._criteria.excess(state, after_outage=False) for state in (low, high))
        span = high.loading - low.loading
        is_aside = self._criteria.is_unrelated(below, above, span * self._sink_mw / self._base_mva)
        return np.asarray(is_aside | ((below > 0) & (below * span > (above - below) * low.loading)))

    def _limit(self, outage: Outage) -> Steps[OutageLimit]:
        result = OutageLimit(outage, None, criterion="no-solution")
        try:
            guess = self.model.after(self.start, outage)
        except SourceLostError as error:
            return replace(result, reason=str(error), criterion="source-exhausted")
        except NoSolutionError as error:
            return replace(result, reason=str(error))
        cut_off = self.start.main & ~guess.main
        lost_mw = float(self.start.problem.load.real[cut_off].sum()) * self._base_mva
        result = replace(
            result,
            growing_load_mw=self._growing_mw(guess),
            islanding=bool(cut_off.any()),
            load_lost_mw=lost_mw,
        )
        climb = self._climb if outage == NO_OUTAGE else (yield from self.path.climb(guess))
        if climb.ending is Ending.NOTHING_GROWS:
            return replace(
                result, reason="the outage cuts off the whole sink", holds_present_load=True, criterion=None
            )
        if climb.start is None or climb.end is None:
            return replace(result, reason=REASONS[climb.ending])
        low = yield from self._well_below(climb.start, climb.end.loading)
        end, exhausted, always_violated = yield from self.path.first_crossing(low, climb.end, _beyond_source)
        if always_violated.any():
            return replace(result, reason="the source cannot cover the outage", criterion="source-exhausted")
        result = self._ended(result, climb, low, end, exhausted is not None)
        stable = (
            self._margin.taken_from(climb.end.loading, is_multiple(outage)) if climb.collapses else np.inf
        )
        if stable >= end.loading:
            return (
                yield from self._secured(
                    result, low, end, "stability" if exhausted is None else "source-exhausted"
                )
            )
        if (top := (yield from self.path.reach(low, stable))) is None:
            return replace(result, reason="there is no solution at the stability margin")
        return (yield from self._secured(result, low, top, "stability"))

    def _ended(
        self, result: OutageLimit, climb: Climb, low: TransferState, end: TransferState, exhausted: bool
    ) -> OutageLimit:
        fallen = np.argsort((end.at.magnitude - low.at.magnitude) * end.main, kind="stable")[
            :CRITICAL_BUS_COUNT
        ]
        critical = tuple(end.network.buses.number[fallen].tolist())
        if climb.nose and not exhausted:
            critical = critical_buses(climb.nose, end.network)
        return replace(
            result,
            lambda_max=end.loading,
            limit="source-exhausted" if exhausted else limit_kind(climb.ending),
            holds_present_load=end.loading >= 1,
            import_mw=self.import_mw(end),
            critical_buses=critical,
            critical_bus=next(iter(critical), None),
        )

    def _secured(
        self, result: OutageLimit, start: TransferState, top: TransferState, criterion: Criterion
    ) -> Steps[OutageLimit]:
        """`top` is as far as stability and the source allow."""
        criteria, after_outage = self._criteria, result.outage != NO_OUTAGE
        low = yield from self._well_below(start, top.loading)
        transfer_pu = (top.loading - low.loading) * result.growing_load_mw / self._base_mva
        below, above = (criteria.excess(state, after_outage) for state in (low, top))
        aside = criteria.is_unrelated(below, above, transfer_pu) | self._always_violated

        def excess(state: TransferState) -> FloatArray:
            return np.where(aside, -1.0, criteria.excess(state, after_outage))

        state, first, always_violated = yield from self.path.first_crossing(low, top, excess)
        unrelated = (aside | always_violated) & (criteria.excess(state, after_outage) > 0)
        before = (yield from self._intact_at(state.loading)) if after_outage else state
        return replace(
            result,
            secure_transfer_mw=(state.loading - 1) * self._sink_mw,
            secure_import_mw=self.import_mw(before) if before else None,
            criterion=criterion if first is None else criteria.criterion(first),
            element=None if first is None else criteria.element(first),
            unrelated_violations=tuple(map(criteria.element, np.flatnonzero(unrelated).tolist())),
        )

    def _well_below(self, state: TransferState, loading: float) -> Steps[TransferState]:
        if state.loading < loading - _LEAST_SPAN:
            return state
        return (yield from self.path.reach(state, loading - 2 * _LEAST_SPAN)) or state

    def _along(self, start: TransferState, end: TransferState, count: int) -> Steps[list[TransferState]]:
        states = [(yield from self._well_below(start, end.loading))]
        span = end.loading - states[0].loading
        for share in np.linspace(1, 0, count)[1:-1]:
            state = yield from self.path.reach(states[-1], end.loading - span * share**2)
            states += [state] if state else []
        return [*states, end]

    def _intact_at(self, loading: float) -> Steps[TransferState | None]:
        if loading > self._states[-1].loading + self.path.resolution:
            return None
        if loading > self._states[-1].loading - self.path.resolution:
            loading = self._states[-1].loading - self.path.resolution / 2
        below = [state for state in self._states if state.loading <= loading]
        return (yield from self.path.reach(below[-1] if below else self._states[0], loading))

    def _flow_for_margin_mw(self, state: TransferState) -> float:
        """A sink with no ties has its load."""
        has_ties = self._transfer.into_from_end.any() or self._transfer.into_to_end.any()
        return self.import_mw(state) if has_ties else state.loading * self._sink_mw

    def _growing_mw(self, state: TransferState) -> float:
        return float(state.problem.load_growth.real.sum()) * self._base_mva


def _beyond_source(state: TransferState) -> FloatArray:
    return np.array([state.beyond_source])
