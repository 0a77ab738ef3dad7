"""How fast the long-term margin is falling, and its mean through an oscillation.

Four series are kept, with the changes at steps left out: the margin, the parts of its change that the demand
and the present load account for, and the voltage of the loads that matter. A line is fitted over each of
several spans, and counts if

- its fall stands out from the noise, and is a quarter of what remains, so that little is extrapolated;
- it fits better than any one step does, and the fall has not stopped;
- it is far more than the scatter that came just before, as from a fluctuating load.

Over a span as short as a swing, the present loads too must rise, while their voltage sinks. In a swing
they follow it. The margin itself counts only over long spans, and once the grid has settled.
"""

from dataclasses import dataclass, field

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.saved import Stateful

FINE_S, COARSE_S = 0.1, 2.0  # the frames are averaged over these
FINE_SPANS, COARSE_SPANS = (4, 6, 10, 20, 40), (4, 8, 16, 32, 64, 128)
FINE_KEPT, COARSE_KEPT, SCATTER_ROWS = 100, 128, 15
LEAST_FALL_PERCENT, LEAST_SHARE, LEAST_SIGMAS = 0.5, 0.25, 5.0
LEAST_FALL_AT_NOSE_PERCENT, LEAST_SAG_AT_NOSE_PU = 0.1, 0.01
SETTLING_S = 60.0  # for governors and regulators, after a step
_TIME, _MARGIN, _BY_LOAD, _BY_PRESENT_LOAD, _VOLTAGE = range(5)


@dataclass(frozen=True, eq=False)
class TrendSample:
    margin_percent: float
    load_pu: ComplexArray  # the demand, which tap changers will restore
    present_load_pu: ComplexArray
    voltage_pu: FloatArray


@dataclass
class Means:
    """Rows of time and the four series, each the mean over a period."""

    rows: FloatArray = field(default_factory=lambda: np.zeros((0, 5)))
    pending: list[list[float]] = field(default_factory=list)
    pending_s: float = 0.0

    def add(self, row: list[float], elapsed_s: float, period_s: float, kept: int) -> bool:
        """Whether that completed a row."""
        self.pending, self.pending_s = [*self.pending, row], self.pending_s + elapsed_s
        if self.pending_s < 0.8 * period_s:
            return False
        mean = [sum(column) / len(column) for column in zip(*self.pending, strict=True)]
        self.rows = np.concatenate([self.rows[1 - kept :], [mean]])
        self.pending, self.pending_s = [], 0.0
        return True


@dataclass
class TrendMemory:
    last: TrendSample | None = None
    totals: list[float] = field(default_factory=lambda: [0.0] * 5)
    fine: Means = field(default_factory=Means)
    coarse: Means = field(default_factory=Means)
    fine_rate: float = 0.0
    coarse_rate: float = 0.0


class Trend(Stateful):
    memory: TrendMemory

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.memory = TrendMemory()

    def forget_long_spans(self) -> None:
        self.memory.coarse, self.memory.coarse_rate = Means(), 0.0

    def interrupt(self) -> None:
        """The change from the last frame to the next is no part of the trend."""
        self.memory.last = None

    def update(
        self,
        now: TrendSample,
        by_load: ComplexArray,
        elapsed_s: float,
        since_step_s: float,
        remaining_percent: float,
    ) -> float:
        """The steepest clear fall, in points a second, or else 0."""
        memory, last = self.memory, self.memory.last
        memory.last, changes = now, [elapsed_s, 0.0, 0.0, 0.0, 0.0]
        if last is not None:
            weights = np.abs(by_load * now.load_pu)
            changes[_MARGIN] = now.margin_percent - last.margin_percent
            changes[_BY_LOAD] = 100 * float(np.vdot(by_load, now.load_pu - last.load_pu).real)
            changes[_BY_PRESENT_LOAD] = 100 * float(
                np.vdot(by_load, now.present_load_pu - last.present_load_pu).real
            )
            changes[_VOLTAGE] = float(weights @ (now.voltage_pu - last.voltage_pu) / (weights.sum() or 1))
        memory.totals = [total + change for total, change in zip(memory.totals, changes, strict=True)]
        least_percent = max(LEAST_FALL_PERCENT, LEAST_SHARE * remaining_percent)
        if memory.fine.add(memory.totals, elapsed_s, FINE_S, FINE_KEPT):
            memory.fine_rate = _steepest(memory.fine.rows, _BY_LOAD, FINE_SPANS, least_percent)
        if memory.coarse.add(memory.totals, elapsed_s, COARSE_S, COARSE_KEPT):
            rows = memory.coarse.rows
            at_rest = rows[rows[:, _TIME] > memory.totals[_TIME] - since_step_s + SETTLING_S]
            by_margin = _steepest(at_rest, _MARGIN, COARSE_SPANS[2:], least_percent)
            memory.coarse_rate = max(by_margin, _steepest(rows, _BY_LOAD, COARSE_SPANS, least_percent))
        return max(memory.fine_rate, memory.coarse_rate)

    @property
    def scatter_percent(self) -> float:
        return _scatter(self.memory.fine.rows, _BY_LOAD)

    def departure_percent(self, span_s: float) -> float:
        """How far the margin is above its mean over that span, brought up to date by its trend."""
        rows, totals = self.memory.fine.rows, self.memory.totals
        recent = rows[rows[:, _TIME] > totals[_TIME] - span_s, _MARGIN]
        lag_percent = self.memory.coarse_rate * span_s / 2
        return totals[_MARGIN] - float(recent.mean()) + lag_percent if len(recent) else 0.0


def _steepest(rows: FloatArray, series: int, spans: tuple[int, ...], least_percent: float) -> float:
    values = rows[:, series]
    if len(rows) < spans[0] or values[-spans[-1] :].max() - values[-1] < LEAST_FALL_AT_NOSE_PERCENT:
        return 0.0
    # Second differences see noise and not the trend. Their median passes over steps.
    sigma = float(np.median(np.abs(np.diff(values, 2)))) / (0.6745 * np.sqrt(6))
    rates = [0.0]
    for span in {min(span, len(rows)) for span in spans}:
        centred = rows[-span:] - rows[-span:].mean(axis=0)
        times = centred[:, _TIME]
        spread = times @ times
        slopes = times @ centred / spread
        rate, fall = -slopes[series], -slopes[series] * (times[-1] - times[0])
        # At the nose the margin hardly moves, and a little more load costs much voltage instead.
        at_the_nose = (
            spans is FINE_SPANS and -slopes[_VOLTAGE] * (times[-1] - times[0]) > LEAST_SAG_AT_NOSE_PU
        )
        before = rows[:-span] if spans is FINE_SPANS else rows[:0]
        if (
            fall > (LEAST_FALL_AT_NOSE_PERCENT if at_the_nose else least_percent)
            and rate * np.sqrt(spread) > LEAST_SIGMAS * sigma
            and rate**2 * spread > _explained_by_a_step(centred[:, series])
            and _still_falls(centred[-max(span // 4, 2) :], series, rate / 3, sigma)
            and fall > LEAST_SIGMAS * _scatter(before, series)
            and (spans is not FINE_SPANS or (slopes[_VOLTAGE] < 0 and slopes[_BY_PRESENT_LOAD] < -rate / 2))
        ):
            rates.append(float(rate))
    return max(rates)


def _still_falls(rows: FloatArray, series: int, least_rate: float, sigma: float) -> bool:
    change = rows[-1] - rows[0]
    return bool(3 * sigma - change[series] > least_rate * change[_TIME])


def _scatter(rows: FloatArray, series: int) -> float:
    """The rms departure from a straight line."""
    if len(rows) < SCATTER_ROWS:
        return 0.0
    centred = rows - rows.sum(axis=0) / len(rows)
    times, values = centred[:, _TIME], centred[:, series]
    return float(np.sqrt(max(values @ values - (times @ values) ** 2 / (times @ times), 0) / len(rows)))


def _explained_by_a_step(centred: FloatArray) -> float:
    """The most of the sum of squares that two levels can account for."""
    count, earlier = len(centred), np.arange(1, len(centred))
    return float(np.max(np.cumsum(centred)[:-1] ** 2 * count / (earlier * (count - earlier))))
