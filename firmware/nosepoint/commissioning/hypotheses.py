"""Every single fault that could explain a residual, each as a direction in which it moves the rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import combinations

import numpy as np
from scipy import sparse

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.commissioning import gains
from nosepoint.commissioning.equations import SteadyFit
from nosepoint.commissioning.gains import Families
from nosepoint.site.channels import ChannelKind

_SIZE = 300.0  # then the ridge of the hypothesis test hides only what leans on the weak rows


class Defect(Enum):
    GAIN = auto()  # of one channel, or the same one of several
    CLOCK = auto()  # one gain of all a station's channels
    SWAP = auto()
    IMPEDANCE = auto()
    OPEN_BRANCH = auto()
    CHARGING = auto()
    TAP = auto()
    SHUNT = auto()
    STRAY_CURRENT = auto()


@dataclass(frozen=True, eq=False)
class WiringHypothesis:
    """Undoing the fault adds θ × `direction` to these rows, for some θ."""

    fault: Defect
    rows: list[int]
    direction: ComplexArray
    place: int = -1  # the branch or bus, for a fault of the case
    families: Families = ()


def directions_of(hypotheses: list[WiringHypothesis], fit: SteadyFit) -> tuple[sparse.csc_array, FloatArray]:
    """A column for each, all of one size once weighted, and the factor that made each so."""
    rows = np.array([row for hypothesis in hypotheses for row in hypothesis.rows], np.int64)
    values = np.concatenate([np.zeros(0), *(hypothesis.direction for hypothesis in hypotheses)])
    owner = np.array([at for at, hypothesis in enumerate(hypotheses) for _ in hypothesis.rows], np.int64)
    squares = np.bincount(owner, np.abs(values / fit.deviations[rows]) ** 2, len(hypotheses))
    factors, shape = _SIZE / np.sqrt(squares + 1e-200), (len(fit.equations), len(hypotheses))
    return sparse.csc_array((values * factors[owner], (rows, owner)), shape), factors


def single_channels(fit: SteadyFit) -> list[WiringHypothesis]:
    is_voltage = fit.equations.channels.kind == ChannelKind.VOLTAGE
    # A reading of exactly zero still needs a direction.
    directions = np.where(fit.phasors == 0, 1e-12, fit.phasors)
    families = [gains.VOLTAGE if voltage else gains.CURRENT for voltage in is_voltage]
    return [
        WiringHypothesis(Defect.GAIN, [row], directions[[row]], families=families[row])
        for row in np.flatnonzero(~np.isnan(fit.phasors)).tolist()
    ]


def clocks(fit: SteadyFit) -> list[WiringHypothesis]:
    stations = _by_station(fit)
    if len(stations) == 1:
        return []
    return [_group(Defect.CLOCK, rows, gains.STATION, fit) for rows in stations if len(rows) > 1]


def groups(fit: SteadyFit) -> Iterator[WiringHypothesis]:
    is_voltage = fit.equations.channels.kind == ChannelKind.VOLTAGE
    stations = _by_station(fit)
    for rows in stations:
        if len(currents := rows[~is_voltage[rows]]) > 1:
            yield _group(Defect.GAIN, currents, gains.STATION_CURRENTS, fit)
    if len(stations) > 1:
        live = ~np.isnan(fit.phasors)
        yield _group(Defect.GAIN, np.flatnonzero(live & ~is_voltage), gains.ALL_CURRENTS, fit)
        yield _group(Defect.GAIN, np.flatnonzero(live & is_voltage), gains.ALL_VOLTAGES, fit)


def swaps(fit: SteadyFit, scale: ComplexArray, worst: Iterable[int]) -> Iterator[WiringHypothesis]:
    """Within each station, and among the worst channels of all. `scale` is per unit over reported."""
    is_voltage = fit.equations.channels.kind == ChannelKind.VOLTAGE
    sets = [sorted(worst), *(rows.tolist() for rows in _by_station(fit))]
    reported = fit.phasors / scale
    for one, other in dict.fromkeys(pair for rows in sets for pair in combinations(rows, 2)):
        if is_voltage[one] == is_voltage[other]:
            change = reported[other] - reported[one]
            yield WiringHypothesis(Defect.SWAP, [one, other], change * scale[[one, other]] * [1, -1])


def in_the_case(fit: SteadyFit) -> Iterator[WiringHypothesis]:
    equations, voltage = fit.equations, fit.state
    branches, buses = equations.network.branches, equations.network.buses
    for branch in np.flatnonzero(branches.in_service).tolist():
        series, charging = int(equations.series_rows[branch]), int(equations.charging_rows[branch])
        inner = voltage[branches.from_bus[branch]] / branches.tap[branch]
        yield WiringHypothesis(Defect.IMPEDANCE, [series], np.ones(1, complex), branch, gains.IMPEDANCE)
        if branches.is_transformer[branch]:
            half = fit.series_pu[branch] / 2
            direction = np.array([-inner / branches.impedance_pu[branch] - half, -half])
            yield WiringHypothesis(Defect.TAP, [series, charging], direction, branch)
        else:
            mean = (inner + voltage[branches.to_bus[branch]]) / 2
            yield WiringHypothesis(Defect.CHARGING, [charging], np.array([0.5j * mean]), branch)
    for bus, row in enumerate(equations.stray_rows.tolist()):
        yield WiringHypothesis(Defect.STRAY_CURRENT, [row], np.ones(1, complex), bus)
        if buses.shunt_pu[bus] != 0:
            yield WiringHypothesis(Defect.SHUNT, [row], np.array([buses.shunt_pu[bus] * voltage[bus]]), bus)


def _by_station(fit: SteadyFit) -> list[IntArray]:
    live = np.flatnonzero(~np.isnan(fit.phasors))
    return np.split(live, np.flatnonzero(np.diff(fit.equations.channels.station[live])) + 1)


def _group(fault: Defect, rows: IntArray, families: Families, fit: SteadyFit) -> WiringHypothesis:
    return WiringHypothesis(fault, rows.tolist(), fit.phasors[rows], families=families)
