"""The demand behind tap changers: what each load will draw with its voltage back in the dead band.

    P = P_now (V_band/V)^α        Q = Q_now (V_band/V)^β

A PMU on the high side sees a load's power, but not its voltage, since it does not see the tap. A step of the
tap shows in that power though, at once, where demand drifts. So the steps are counted. One that is overdue by
its delays is counted too: either it was missed in the noise, or the tap is stuck and restores nothing.

Where no PMU sees the load, it is the delays alone that count.

The exponents start as the long-term model's, and are measured at each outage from how seen loads give way.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint, drawn_load_pu
from nosepoint.measurements.disturbance import Condition, Disturbance
from nosepoint.measurements.readings import smoothing_share
from nosepoint.saved import Stateful
from nosepoint.stability.controls import modelled_taps

FAST_S, SLOW_S = 0.25, 3.0
STEP_SEEN, LEAST_SIGMAS, LARGEST_STEP = 0.55, 5.0, 1.8  # the first and last as shares of a tap's step
USUAL_FIRST_S, USUAL_NEXT_S = 30.0, 10.0
OUT_OF_BAND_PU = 0.002
LEARNING_S, LEAST_SAG = 8.0, 0.01


@dataclass
class TapLoadMemory:
    """One entry for each load behind a tap changer."""

    output: FloatArray  # how far its tap has raised its voltage, unseen by the estimator
    fast: FloatArray  # the logarithm of its demand, smoothed
    slow: FloatArray
    variance: FloatArray  # of `fast`
    out_of_band_s: FloatArray  # signed, and positive below it
    steps_due: BoolArray  # the first delay is over


@dataclass
class DemandMemory:
    loads: TapLoadMemory | None = None
    exponents: tuple[float, float] = (1.0, 2.0)
    at_rest: FloatArray | None = None  # logarithms of P, Q and V, before the last disturbance
    learning_s: float = 0.0


class Demand(Stateful):
    memory: DemandMemory

    def __init__(self, network: Network, measured: BoolArray) -> None:
        """`measured` is where a PMU has the voltage. There, as in a mesh, the estimator follows the tap."""
        taps, branches, count = network.tap_changers, network.branches, len(network.buses)
        assert taps is not None
        rows = modelled_taps(network)
        self.buses, first = np.unique(taps.controlled_bus[rows], return_index=True)
        branch, rows = taps.branch[rows], rows[first]
        ends = np.bincount(np.concatenate([branches.from_bus, branches.to_bus]), minlength=count)
        transformers = np.bincount(taps.controlled_bus[modelled_taps(network)], minlength=count)
        self._hidden = ((ends == transformers) & ~measured)[self.buses]
        admittance = np.zeros(count, complex)
        np.add.at(admittance, taps.controlled_bus[modelled_taps(network)], 1 / branches.impedance_pu[branch])
        at_to_end, ratio = ~taps.raises_with_ratio[rows], np.abs(branches.tap[taps.branch[rows]])
        self._branch, self._ratio, self._side = taps.branch[rows], ratio, 2 * at_to_end - 1
        self._impedance_pu = at_to_end / admittance[self.buses]
        self._band_pu = taps.v_min_pu[rows], taps.v_max_pu[rows]
        self._step = taps.ratio_step[rows] / ratio
        self._range = np.sort(
            [(ratio / edge[rows] - 1) * self._side for edge in (taps.ratio_min, taps.ratio_max)], axis=0
        )
        self._first_s = np.where(np.isnan(taps.first_delay_s), USUAL_FIRST_S, taps.first_delay_s)[rows]
        self._next_s = np.where(np.isnan(taps.next_delay_s), USUAL_NEXT_S, taps.next_delay_s)[rows]
        self.memory = DemandMemory()

    def update(
        self,
        point: OperatingPoint,
        observed: BoolArray,
        disturbance: Disturbance,
        switched: bool,
        interval_s: float,
    ) -> tuple[ComplexArray, FloatArray, FloatArray]:
        """For each of `buses`: the restored load, its voltage then, and how far down its tap may go."""
        memory, drawn_pu, estimated_pu = (
            self.memory,
            drawn_load_pu(point)[self.buses],
            point.voltage_pu[self.buses],
        )
        live = estimated_pu != 0
        estimated_pu = np.where(live, estimated_pu, 1)
        if memory.loads is None:  # at rest the loads are in their bands, wherever the case has its taps
            magnitude_pu, zeros = np.abs(estimated_pu), np.zeros(len(self.buses))
            output = (
                np.clip(np.clip(magnitude_pu, *self._band_pu) / magnitude_pu - 1, *self._range) * self._hidden
            )
            memory.loads = TapLoadMemory(output, zeros + np.nan, zeros + np.nan, zeros, zeros, zeros > 0)
        counted = memory.loads.output
        power_pu, voltage_pu = self._at_the_load(drawn_pu, estimated_pu, counted)
        logarithms = np.log(np.maximum(np.abs([power_pu.real, power_pu.imag, voltage_pu]), 1e-9))
        observed = observed[self.buses]
        self._learn_exponents(logarithms, observed, disturbance, switched, interval_s)
        likely = self._count_taps(
            logarithms[0] - memory.exponents[0] * logarithms[2], voltage_pu, observed, disturbance, interval_s
        )
        if (likely != counted).any():
            power_pu, voltage_pu = self._at_the_load(drawn_pu, estimated_pu, likely)
        restored_pu = np.clip(voltage_pu, *self._band_pu)
        active, reactive = ((restored_pu / voltage_pu) ** exponent for exponent in memory.exponents)
        # What a tap has done for a sagging voltage is undone in a lighter grid, back to the case's ratio.
        found = self._side * (self._ratio / np.abs(point.network.branches.tap[self._branch]) - 1)
        lowest = np.minimum(memory.loads.output + found, 0) - found
        return (power_pu.real * active + 1j * power_pu.imag * reactive) * live, restored_pu, lowest

    def _at_the_load(
        self, drawn_pu: ComplexArray, estimated_pu: ComplexArray, output: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        """The estimate has the high side right. The rest follows from the tap as counted."""
        ratio, current_pu = 1 + output, (drawn_pu / estimated_pu).conj()
        drop_pu = self._impedance_pu * current_pu
        voltage_pu = (estimated_pu + drop_pu) * ratio - drop_pu / ratio
        return voltage_pu * current_pu.conj() / ratio, np.abs(voltage_pu)

    def _learn_exponents(
        self,
        now: FloatArray,
        observed: BoolArray,
        disturbance: Disturbance,
        switched: bool,
        interval_s: float,
    ) -> None:
        memory = self.memory
        memory.learning_s = LEARNING_S if switched else memory.learning_s - interval_s
        if memory.at_rest is None:
            memory.at_rest = now
        if memory.learning_s > 0 and disturbance.condition is not Condition.FAULT:
            change = now - memory.at_rest
            if (sagged := (np.abs(change[2]) > LEAST_SAG) & (now[0] > -20) & observed).any():
                shown = np.clip(np.median(change[:2, sagged] / change[2, sagged], axis=1), 0, (2, 4))
                known = np.array(memory.exponents)
                active, reactive = known + smoothing_share(interval_s, SLOW_S / 2) * (shown - known)
                memory.exponents = float(active), float(reactive)
        elif disturbance.since_step_s > FAST_S:
            memory.at_rest = memory.at_rest + smoothing_share(interval_s, SLOW_S) * (now - memory.at_rest)

    def _count_taps(
        self,
        demand: FloatArray,
        voltage_pu: FloatArray,
        observed: BoolArray,
        disturbance: Disturbance,
        interval_s: float,
    ) -> FloatArray:
        """Returns the taps' outputs, with any step that is too fresh to have been counted."""
        was, (low_pu, high_pu) = self.memory.loads, self._band_pu
        assert was is not None
        # Not at every step, for taps that move together make one.
        just_switched = self.memory.learning_s > LEARNING_S - 2 * FAST_S
        afresh = np.isnan(was.fast) | (just_switched or disturbance.condition is Condition.FAULT)
        fast = np.where(afresh, demand, was.fast + smoothing_share(interval_s, FAST_S) * (demand - was.fast))
        slow = np.where(afresh, demand, was.slow + smoothing_share(interval_s, SLOW_S) * (fast - was.slow))
        size = self._step * (1 + was.output) ** 2
        shown = self.memory.exponents[0] * size / (1 + was.output)
        rise = fast - slow
        side = np.sign(rise)
        # A tap moves only towards its band, but the count may be a step out.
        towards = np.where(side > 0, voltage_pu < high_pu - size / 4, voltage_pu > low_pu + size / 4)
        # While the exponents are measured, only a tap that was already on its way can step.
        towards &= observed & ((self.memory.learning_s <= 0) | was.steps_due)
        stands_out = (np.abs(rise) > STEP_SEEN * shown) & (rise**2 > LEAST_SIGMAS**2 * was.variance)
        seen = stands_out & towards & (np.abs(demand - slow) < LARGEST_STEP * shown) & (shown > size / 3)

        outside = (voltage_pu < low_pu - OUT_OF_BAND_PU) * 1.0 - (voltage_pu > high_pu + OUT_OF_BAND_PU)
        waited_s = np.where(
            outside * was.out_of_band_s < 0, 0.0, was.out_of_band_s + interval_s * outside
        ) * (outside != 0)
        due_s = np.where(was.steps_due, self._next_s, self._first_s)
        grace_s = np.where(was.steps_due, 0.5, 1.5) * self._next_s * observed  # for a step to be seen
        overdue = np.abs(waited_s) > due_s + grace_s
        steps = np.where(seen, side, outside * overdue) * self._hidden
        output = np.clip(was.output + steps * size, *self._range)
        # After a step the demand seems less by that step, and after any clear change the filters start again.
        level = demand - (output - was.output) / size * shown
        restarted = stands_out | (steps != 0)
        scatter = np.minimum(rise**2, 4 * was.variance + (shown / 20) ** 2)
        self.memory.loads = TapLoadMemory(
            output=output,
            fast=np.where(restarted, level, fast),
            slow=np.where(restarted, level, slow),
            variance=was.variance + smoothing_share(interval_s, 5 * SLOW_S) * (scatter - was.variance),
            out_of_band_s=np.where(seen, 0.0, waited_s - steps * due_s),
            steps_due=np.where(overdue, True, was.steps_due & (outside != 0) | seen),
        )
        fresh = towards & ~restarted & (side * (demand - was.fast) > STEP_SEEN * shown / 2)
        fresh &= (np.abs(demand - slow) > STEP_SEEN * shown) & (np.abs(demand - slow) < LARGEST_STEP * shown)
        likely: FloatArray = np.clip(output + side * size * (fresh & self._hidden), *self._range)
        return likely
