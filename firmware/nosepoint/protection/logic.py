"""The trip equation, and the latch behind it. It sees elements and frame intervals, never phasors.

    DEFICIT  = timer(the long-term margin is below zero by more than its uncertainty, delay_s) & SETTLED
    IMMINENT = timer(it is below trip_below_percent, and at its rate gone within horizon_s, delay_s)
    TRIP     = (DEFICIT | IMMINENT) & TRUSTED & CONFIRMED | timer(BACKSTOP, backstop_s) & !RISING

A block stops the two margin timers, and a new disturbance starts them again. Neither touches the backstop.
A rate takes time to fit, so IMMINENT's delay runs from the threshold, if that was crossed only just before.
With no horizon, any margin below trip_below_percent counts as a deficit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from nosepoint.protection.decision import Element
from nosepoint.protection.elements.timer import ROUNDING_S, Timer
from nosepoint.saved import Stateful
from nosepoint.site.sps import SpsSettings

IMMINENT_DROPOUT_S = 0.5
FITTING_S = 4.0  # the longest that a fast fall takes to show
CONFIRMATION_S = 0.1  # one noisy frame confirms nothing


@dataclass(frozen=True)
class Inputs:
    interval_s: float  # the time that this frame vouches for
    margin_percent: float | None = None  # None while blocked
    uncertainty_percent: float = 0.0
    trusted: bool = True  # if not, it may still act where its whole uncertainty allows
    falling_per_s: float = 0.0  # in points
    stepped: bool = False
    switched: bool = False  # equipment has gone out of service, or come back
    restraint: str | None = None  # why it is not SETTLED
    doubt: str | None = None  # why it is not TRUSTED and CONFIRMED
    backstop: bool = False
    voltage_rising: bool = False


@dataclass(frozen=True)
class Outcome:
    elements: tuple[Element, ...]
    operating: tuple[str, ...] = ()  # the elements that call for a stage on this frame
    stages: tuple[int, ...] = ()


@dataclass
class LogicMemory:
    latch: list[int] = field(default_factory=list)
    settling_s: float = 0.0
    restoring: bool = False  # a stage has operated, and the margin has yet to reach the dropout
    imminent_s: float = 0.0  # until it drops out
    falling_s: float = 0.0  # for which the fall has shown since it picked up
    deficit: Timer = field(default_factory=Timer)
    low: Timer = field(default_factory=Timer)
    confirmed: Timer = field(default_factory=Timer)
    backstop: Timer = field(default_factory=Timer)


class TripLogic(Stateful):
    memory: LogicMemory

    def __init__(self, settings: SpsSettings) -> None:
        self._settings = settings
        self.memory = LogicMemory()

    def step(self, given: Inputs, choose: Callable[[Sequence[int], Sequence[str]], Sequence[int]]) -> Outcome:
        """`choose` picks from the stages that are left, given the elements that operate."""
        settings, memory, interval_s = self._settings, self.memory, given.interval_s
        memory.settling_s = max(0.0, memory.settling_s - interval_s)
        ready = memory.settling_s < ROUNDING_S
        low, deficit, imminent = self._pickups(given)
        if given.switched:
            memory.low = Timer()
        if given.switched or given.stepped:
            memory.deficit = Timer()
        delay_s, backstop_s = settings.delay_s, settings.backstop_s or 0.0

        falling_s = self._time_fall(low, imminent, ready, interval_s)
        has_been_short = memory.deficit.run(deficit and ready, interval_s, delay_s)
        confirmed = memory.confirmed.run(low and not given.doubt, interval_s, min(CONFIRMATION_S, delay_s))
        backstop = given.backstop and settings.backstop_s is not None
        name = "low-margin" if settings.horizon_s is None else "deficit"
        operates = {
            name: has_been_short and not given.restraint and confirmed,
            "imminent": ready and falling_s is not None and falling_s >= delay_s - ROUNDING_S and confirmed,
            "backstop": memory.backstop.run(backstop and ready, interval_s, backstop_s)
            and not given.voltage_rising,
        }

        elements = (
            Element(name, deficit, memory.deficit.elapsed_s or 0.0, delay_s),
            Element("imminent", falling_s is not None, falling_s or 0.0, delay_s),
            Element("backstop", backstop, memory.backstop.elapsed_s or 0.0, backstop_s),
        )[: 3 if backstop_s else 2]
        operating = tuple(name for name, does in operates.items() if does)
        if not (operating and self.stages_left):
            return Outcome(elements, operating)
        stages = tuple(choose(self.stages_left, operating))
        self.latch([*memory.latch, *stages])
        self.memory.restoring = True
        return Outcome(elements, operating, stages)

    def _time_fall(self, low: bool, imminent: bool, ready: bool, interval_s: float) -> float | None:
        """How much of IMMINENT's delay has run, or None once it has dropped out."""
        memory = self.memory
        was_picked_up = memory.imminent_s > 0 and ready
        memory.falling_s = (memory.falling_s + interval_s * imminent) * was_picked_up
        memory.imminent_s = IMMINENT_DROPOUT_S if imminent else (memory.imminent_s - interval_s) * low
        has_lingered = memory.low.run(low and ready, interval_s, self._settings.delay_s + FITTING_S)
        if memory.imminent_s <= 0:
            return None
        return memory.falling_s if has_lingered else memory.low.elapsed_s or 0.0

    def _pickups(self, given: Inputs) -> tuple[bool, bool, bool]:
        """Whether the margin is low, in deficit, and about to be gone."""
        settings, memory, margin = self._settings, self.memory, given.margin_percent
        if margin is None:
            return False, False, False
        low = margin < settings.trip_percent + settings.hysteresis_percent * memory.restoring
        if settings.horizon_s is None:
            deficit, imminent = low, low and given.falling_per_s > 0
        else:
            # A collapsed voltage settles the doubt. So does shedding, which goes on to an equilibrium.
            is_beyond_doubt = given.trusted and (memory.restoring or given.backstop)
            deficit = margin < (0.0 if is_beyond_doubt else -given.uncertainty_percent)
            remaining = max(margin + given.uncertainty_percent, 0.0)
            imminent = low and remaining < given.falling_per_s * settings.horizon_s
        memory.restoring &= deficit or imminent or memory.settling_s > ROUNDING_S
        return low, deficit, imminent

    @property
    def stages_left(self) -> list[int]:
        return [stage for stage in range(1, len(self._settings.stages) + 1) if stage not in self.memory.latch]

    def latch(self, stages: Sequence[int]) -> None:
        self.memory = LogicMemory(list(stages), self._settings.settle_s if stages else 0.0)
