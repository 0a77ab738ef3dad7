"""Reactive limits as the plants show them, which need not be the case's.

A plant that regulates answers a falling voltage with more output: Q, or field current where its OEL is known.
So a plant is limited when its voltage has sunk and its output has not answered. Its limit is then its output,
and its set point is the voltage from before. Both are remembered, until it regulates above that limit.

An operator who lowers a set point lowers the voltage too, but also the output, and mostly far from any limit.
A stabiliser holds the voltage down for as long as the frequency is falling, so a dip calls for a deeper sag.
A unit that trips takes its share of the plant's active power at once, and that share of the limit with it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import AT_Q_MAX, OperatingPoint
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of
from nosepoint.measurements.disturbance import Disturbance
from nosepoint.measurements.readings import smoothing_share
from nosepoint.saved import Stateful
from nosepoint_kernels import Backend
from nosepoint_kernels.frame.plant_limits import SHOW_LIMITS, Ratings, Shown

SMOOTHING_S, SET_POINT_S = 0.5, 60.0
SETTLING_S = 40.0  # after a step, for a regulator's gain to build up
CONFIRMING_S = 2.0  # longer than half a swing
CLEAR_SAG_PU = 0.015  # away from the limit that the data give
STABILISER_PU_PER_HZ, MOST_STABILISER_PU = 1.0, 0.1
LEAST_UNIT = 0.15  # of a plant's power


class _Plants(NamedTuple):
    """One entry per plant."""

    network: Network
    regulated_bus: IntArray
    has_units: BoolArray  # the case knows of more than one
    ratings: Ratings
    show_limits: Callable[..., Shown]


@dataclass
class PlantMemory:
    """One entry per plant."""

    voltage_pu: FloatArray  # smoothed, as are the next two
    output_pu: FloatArray
    active_pu: FloatArray
    held_pu: FloatArray  # see `Shown` for these six
    held_output_pu: FloatArray
    reference_pu: FloatArray
    sunk_s: FloatArray
    shown_pu: FloatArray
    running: FloatArray
    before_step_pu: FloatArray  # active power
    whole_pu: FloatArray  # and that before a unit tripped


@dataclass
class LimitMemory:
    plants: PlantMemory | None = None
    judges_units: bool = False  # a step has yet to be looked at for tripped units


class PlantLimits(Stateful):
    """On a `long_term` network, outputs and limits are those of the long-term model."""

    memory: LimitMemory

    def __init__(self, case: Network, backend: Backend) -> None:
        self._buses, self._backend = np.unique(case.generators.bus), backend
        self._case = self._plants_of(case)
        self.memory = LimitMemory()

    def applied_to(
        self, point: OperatingPoint, seen: BoolArray, disturbance: Disturbance, interval_s: float
    ) -> OperatingPoint:
        """The point with the limits that its plants have shown, and with the set points of those at one."""
        network, buses, output_pu = point.network, self._buses, point.generation_pu.imag
        if network is not self._case.network:
            self._case = self._plants_of(network)
        case, droop = self._case, self._case.ratings.droop
        if network.long_term:
            output_pu = plant_controls_of(network).output_pu(point.generation_pu, np.abs(point.voltage_pu))
        now = np.abs(point.voltage_pu[case.regulated_bus]), output_pu[buses], point.generation_pu.real[buses]
        plants = self.memory.plants = self.memory.plants or _at_first_sight(
            *now, point.setpoint_pu[buses], droop
        )
        self._smooth(plants, now, disturbance, interval_s)
        self._count_units(plants, disturbance)
        self._judge(plants, seen[buses], disturbance, interval_s)

        presumed = case.has_units & (plants.running < 1)
        if not (network.long_term or presumed.any() or np.isfinite(plants.shown_pu).any()):
            return point
        setpoint_pu, limit, most_pu = point.setpoint_pu.copy(), point.limit.copy(), np.full(len(seen), np.nan)
        limited = plants.sunk_s >= CONFIRMING_S
        # With no droop, a plant that regulates shows its set point on every frame.
        held_pu = np.where(limited, np.fmax(plants.held_pu, setpoint_pu[buses]), setpoint_pu[buses])
        setpoint_pu[buses] = np.where(droop > 0, plants.reference_pu, held_pu)
        limit[buses[limited]] = AT_Q_MAX
        left_pu = np.where(presumed, plants.running * case.ratings.most_pu, np.nan)
        most_pu[buses] = np.where(np.isnan(plants.shown_pu), left_pu, plants.shown_pu)
        return replace(point, setpoint_pu=setpoint_pu, limit=limit, most_output_pu=most_pu)

    def _smooth(
        self, plants: PlantMemory, now: tuple[FloatArray, ...], disturbance: Disturbance, interval_s: float
    ) -> None:
        if disturbance.since_step_s < SMOOTHING_S and not self.memory.judges_units:
            self.memory.judges_units, plants.before_step_pu = True, plants.active_pu
        before = np.array([plants.voltage_pu, plants.output_pu, plants.active_pu])
        after = before + smoothing_share(interval_s, SMOOTHING_S) * (now - before)
        plants.voltage_pu, plants.output_pu, plants.active_pu = after

    def _count_units(self, plants: PlantMemory, disturbance: Disturbance) -> None:
        """Rotors swing after a step, so its effect on each plant's power is read when that is over."""
        if self.memory.judges_units and disturbance.since_step_s > CONFIRMING_S and disturbance.is_quiet:
            self.memory.judges_units = False
            before_pu = plants.before_step_pu
            kept = np.divide(plants.active_pu, before_pu, out=np.ones(len(before_pu)), where=before_pu > 0.1)
            tripped = (kept < 1 - LEAST_UNIT) & (kept > LEAST_UNIT)
            plants.whole_pu = np.where(plants.running < 1, plants.whole_pu, before_pu)
            plants.running = plants.running * np.where(tripped, kept, 1)

    def _judge(
        self, plants: PlantMemory, seen: BoolArray, disturbance: Disturbance, interval_s: float
    ) -> None:
        at_rest = disturbance.lasting or (disturbance.is_quiet and disturbance.since_step_s > SETTLING_S)
        stabiliser_pu = min(STABILISER_PU_PER_HZ * disturbance.frequency_dip_hz, MOST_STABILISER_PU)
        shown = self._case.show_limits(
            *(seen, plants.voltage_pu, plants.output_pu, plants.active_pu, plants.whole_pu),
            *(getattr(plants, name) for name in Shown._fields),
            CLEAR_SAG_PU * (1 if at_rest else 2) + stabiliser_pu,
            interval_s * disturbance.is_quiet,
            smoothing_share(interval_s, 10 * SMOOTHING_S),
            smoothing_share(interval_s, SET_POINT_S) * at_rest,
        )
        vars(plants).update(shown._asdict())

    def _plants_of(self, network: Network) -> _Plants:
        plants, units, controls = plants_of(network), network.generators, plant_controls_of(network)
        buses, most_pu = self._buses, controls.most_output_pu if network.long_term else plants.q_max_pu
        has_limit = plants.regulates & ~islands_of(network).slack & (most_pu > 0) & (most_pu < np.inf)
        ratings = Ratings(
            most_pu=np.where(has_limit, most_pu, np.nan)[buses],
            droop=controls.droop[buses] * network.long_term,
            confirming_s=CONFIRMING_S,
            sag_pu=0.005,
            most_droop=0.5,
            kept_share=1 - LEAST_UNIT / 2,
            answer=0.02,
            least_limit=0.6,
            near_limit=0.96,
            most_limit=1.15,
        )
        has_units = np.bincount(units.bus, units.in_service & (units.power_pu.real > 0))[buses] > 1
        show_limits = self._backend.bind(SHOW_LIMITS, ratings)
        return _Plants(network, plants.regulated_bus[buses], has_units, ratings, show_limits)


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
