"""Reactive limits as the plants show them, which need not be the case's.

A plant that regulates answers a falling voltage with more output: Q, or field current where its OEL is known.
So a plant is limited when its voltage has sunk and its output has not answered. Its limit is then its output,
and its set point is the voltage from before. Both are remembered, until it regulates above that limit.

An operator who lowers a set point lowers the voltage too, but also the output, and mostly far from any limit.
A stabiliser holds the voltage down for as long as the frequency is falling, so a dip calls for a deeper sag.
A unit that trips takes its share of the plant's active power at once, and that share of the limit with it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.operating_point import AT_Q_MAX, OperatingPoint
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of
from nosepoint.measurements.disturbance import Disturbance
from nosepoint.measurements.readings import smoothing_share
from nosepoint.saved import Stateful

SMOOTHING_S, SET_POINT_S = 0.5, 60.0
SETTLING_S = 40.0  # after a step, for a regulator's gain to build up
CONFIRMING_S = 2.0  # longer than half a swing
SAG_PU, CLEAR_SAG_PU = 0.005, 0.015  # at the limit that the data give, and anywhere else
STABILISER_PU_PER_HZ, MOST_STABILISER_PU = 1.0, 0.1
ANSWER = 0.02  # of the limit: a change in output that counts as one
MOST_DROOP = 0.5  # of the voltage, over the whole of that limit
LEAST_LIMIT, NEAR_LIMIT, MOST_LIMIT = 0.6, 0.96, 1.15  # as shares of the case's
LEAST_UNIT = 0.15  # of a plant's power


class _Ratings(NamedTuple):
    """One entry per plant. The limit is NaN where it has none, or does not regulate."""

    regulated_bus: IntArray
    most_pu: FloatArray
    droop: FloatArray
    has_units: BoolArray  # the case knows of more than one


@dataclass
class PlantMemory:
    """One entry per plant."""

    voltage_pu: FloatArray  # smoothed, as are the next two
    output_pu: FloatArray
    active_pu: FloatArray
    held_pu: FloatArray  # the voltage when the plant last regulated, and the output then
    held_output_pu: FloatArray
    reference_pu: FloatArray  # the regulator's own set point, which is above the voltage by its droop
    sunk_s: FloatArray
    shown_pu: FloatArray  # NaN until a plant has shown its limit
    before_step_pu: FloatArray  # active power
    running: FloatArray  # the share of the plant that has not tripped
    whole_pu: FloatArray  # its active power before that


@dataclass
class LimitMemory:
    plants: PlantMemory | None = None
    judges_units: bool = False  # a step has yet to be looked at for tripped units


class PlantLimits(Stateful):
    """On a `long_term` network, outputs and limits are those of the long-term model."""

    memory: LimitMemory

    def __init__(self, case: Network) -> None:
        self._buses = np.unique(case.generators.bus)
        self.memory = LimitMemory()

    def applied_to(
        self, point: OperatingPoint, seen: BoolArray, disturbance: Disturbance, interval_s: float
    ) -> OperatingPoint:
        """The point with the limits that its plants have shown, and with the set points of those at one."""
        network, buses, magnitude_pu = point.network, self._buses, np.abs(point.voltage_pu)
        case = _ratings(network)
        output_pu = point.generation_pu.imag
        if network.long_term:
            output_pu = plant_controls_of(network).output_pu(point.generation_pu, magnitude_pu)
        now = magnitude_pu[case.regulated_bus], output_pu[buses], point.generation_pu.real[buses]
        plants = self.memory.plants or _at_first_sight(*now, point.setpoint_pu[buses], case.droop)
        plants = self._with_units_counted(
            _smoothed(plants, now, disturbance, interval_s, self.memory), disturbance
        )
        plants = self.memory.plants = _judged(plants, case, seen[buses], disturbance, interval_s)

        limited, presumed = plants.sunk_s >= CONFIRMING_S, case.has_units & (plants.running < 1)
        if not (network.long_term or presumed.any() or np.isfinite(plants.shown_pu).any()):
            return point
        setpoint_pu, limit, most_pu = point.setpoint_pu.copy(), point.limit.copy(), np.full(len(seen), np.nan)
        # With no droop, a plant that regulates shows its set point on every frame.
        held_pu = np.where(limited, np.fmax(plants.held_pu, setpoint_pu[buses]), setpoint_pu[buses])
        setpoint_pu[buses] = np.where(case.droop > 0, plants.reference_pu, held_pu)
        limit[buses[limited]] = AT_Q_MAX
        left_pu = np.where(presumed, plants.running * case.most_pu, np.nan)
        most_pu[buses] = np.where(np.isnan(plants.shown_pu), left_pu, plants.shown_pu)
        return replace(point, setpoint_pu=setpoint_pu, limit=limit, most_output_pu=most_pu)

    def _with_units_counted(self, plants: PlantMemory, disturbance: Disturbance) -> PlantMemory:
        """Rotors swing after a step, so its effect on each plant's power is read when that is over."""
        if self.memory.judges_units and disturbance.since_step_s > CONFIRMING_S and disturbance.is_quiet:
            self.memory.judges_units = False
            before_pu = plants.before_step_pu
            kept = np.divide(plants.active_pu, before_pu, out=np.ones(len(before_pu)), where=before_pu > 0.1)
            tripped = (kept < 1 - LEAST_UNIT) & (kept > LEAST_UNIT)
            whole_pu = np.where(plants.running < 1, plants.whole_pu, before_pu)
            return replace(plants, running=plants.running * np.where(tripped, kept, 1), whole_pu=whole_pu)
        return plants


@once_per_network
def _ratings(network: Network) -> _Ratings:
    plants, units, controls = plants_of(network), network.generators, plant_controls_of(network)
    buses = np.unique(units.bus)
    most_pu = controls.most_output_pu if network.long_term else plants.q_max_pu
    has_limit = plants.regulates & ~islands_of(network).slack & (most_pu > 0) & (most_pu < np.inf)
    unit_count = np.bincount(units.bus, units.in_service & (units.power_pu.real > 0))
    return _Ratings(
        plants.regulated_bus[buses],
        np.where(has_limit, most_pu, np.nan)[buses],
        controls.droop[buses] * network.long_term,
        unit_count[buses] > 1,
    )


def _at_first_sight(
    voltage_pu: FloatArray,
    output_pu: FloatArray,
    active_pu: FloatArray,
    setpoint_pu: FloatArray,
    droop: FloatArray,
) -> PlantMemory:
    held_pu, zeros = np.where(np.isnan(setpoint_pu), voltage_pu, setpoint_pu), np.zeros(len(droop))
    return PlantMemory(
        *(voltage_pu, output_pu, active_pu, voltage_pu, output_pu),
        reference_pu=held_pu + droop * output_pu,
        sunk_s=zeros,
        shown_pu=zeros + np.nan,
        before_step_pu=active_pu,
        running=zeros + 1,
        whole_pu=active_pu,
    )


def _smoothed(
    was: PlantMemory,
    now: tuple[FloatArray, ...],
    disturbance: Disturbance,
    interval_s: float,
    memory: LimitMemory,
) -> PlantMemory:
    if disturbance.since_step_s < SMOOTHING_S and not memory.judges_units:
        memory.judges_units, was = True, replace(was, before_step_pu=was.active_pu)
    share = smoothing_share(interval_s, SMOOTHING_S)
    before = was.voltage_pu, was.output_pu, was.active_pu
    voltage_pu, output_pu, active_pu = (
        old + share * (new - old) for old, new in zip(before, now, strict=True)
    )
    return replace(was, voltage_pu=voltage_pu, output_pu=output_pu, active_pu=active_pu)


def _judged(
    was: PlantMemory, case: _Ratings, seen: BoolArray, disturbance: Disturbance, interval_s: float
) -> PlantMemory:
    """A comparison with NaN is false, so a plant with no limit always regulates."""
    voltage_pu, output_pu, most_pu = was.voltage_pu, was.output_pu, case.most_pu * was.running
    limited, sag_pu = was.sunk_s >= CONFIRMING_S, was.held_pu - voltage_pu
    answer = (output_pu - was.held_output_pu) / most_pu
    drooped = (answer > ANSWER) & (sag_pu < MOST_DROOP * answer)
    near = output_pu > NEAR_LIMIT * np.fmin(most_pu, was.shown_pu)
    lowered = (answer < -ANSWER) & ~limited & (~near | (sag_pu < SAG_PU / 2))
    at_rest = disturbance.lasting or (disturbance.is_quiet and disturbance.since_step_s > SETTLING_S)
    stabiliser_pu = min(STABILISER_PU_PER_HZ * disturbance.frequency_dip_hz, MOST_STABILISER_PU)
    least_pu = np.where(near, SAG_PU, CLEAR_SAG_PU * (1 if at_rest else 2) + stabiliser_pu) / (1 + limited)
    sunk = seen & (sag_pu > least_pu) & (output_pu > LEAST_LIMIT * most_pu) & ~drooped & ~lowered
    sunk &= (case.droop == 0) | (voltage_pu + case.droop * output_pu < was.reference_pu - least_pu)
    sunk_s = (was.sunk_s + interval_s * disturbance.is_quiet) * sunk

    slowly = smoothing_share(interval_s, SET_POINT_S)
    regulates = drooped | lowered | ~seen | ~(output_pu > LEAST_LIMIT * most_pu)
    follows = np.where(regulates, 1.0, smoothing_share(interval_s, 10 * SMOOTHING_S) * (sag_pu < 0))
    held_pu, held_output_pu = (
        was.held_pu - follows * sag_pu,
        was.held_output_pu + follows * (output_pu - was.held_output_pu),
    )
    # An overloaded machine's set point is not taken, for its OEL may act at any moment.
    settles = at_rest * slowly * ~near

    exceeds = ~sunk & (output_pu > was.shown_pu + ANSWER * most_pu)
    shown_pu = np.where(exceeds | np.isnan(most_pu), np.nan, was.shown_pu)
    at_limit = (sunk_s >= CONFIRMING_S) & (output_pu < MOST_LIMIT * case.most_pu)
    return replace(
        was,
        held_pu=held_pu,
        held_output_pu=held_output_pu,
        reference_pu=was.reference_pu + settles * (held_pu + case.droop * held_output_pu - was.reference_pu),
        sunk_s=sunk_s,
        shown_pu=np.where(at_limit, output_pu, shown_pu),
        running=np.where(
            (was.active_pu > (1 - LEAST_UNIT / 2) * was.whole_pu) | (output_pu > MOST_LIMIT * most_pu),
            1.0,
            was.running,
        ),
    )
