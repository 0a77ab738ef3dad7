"""Finding the operating solution where Newton's method fails from its guess, or lands on another one.

The cold start owes nothing to the stored voltages. Its angles are a DC flow, and its magnitudes lie between
the set points. For each link with susceptance b and ratio t∠φ:

    Σ b (θ_a − θ_b − φ) = P        Σ |b| (ln|V_a| − ln|V_b| − ln t) = 0

Any guess x₀ solves the power flow with its own mismatch injected. The homotopy takes that away:

    F(x) = s F(x₀),   s from 1 to 0

After an outage F(x₀) is what the lost equipment carried. Where the path folds, the load is lightened.
"""

from dataclasses import replace

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.grid.linear_flow import linear_flow
from nosepoint.grid.network import Network
from nosepoint_kernels.backend import Plan
from nosepoint_kernels.controls import Controls
from nosepoint_kernels.problem import Goal, Pattern, Position, Problem, net_load
from nosepoint_kernels.reference.controls import COMPLEX_STEP, LEAST_OUTPUT_SLOPE, ControlTerms
from nosepoint_kernels.reference.equations import admittance_matrix

LIGHTER_LOADINGS = (0.95, 0.9, 0.85, 0.8, 0.75, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0)
SHORTEST_STEP = 1 / 8  # of what is left of the mismatch
LONGEST_MOVE_PU = 0.25  # beyond it, a step may have jumped to another solution
SAME_STATE_PU = 0.02
LEAST_LEFT = 1e-6
OPEN_LINK_PU = 1e-9  # an outage is a subtraction of admittances, which leaves rounding behind


class Starter:
    """Serves every problem on one pattern. The network only lends its ratios: Y cannot show a 180° shift."""

    def __init__(self, plan: Plan, pattern: Pattern, network: Network) -> None:
        self.plan, self._pattern = plan, pattern
        self._first, self._second = pattern.links.T
        branches, count = network.branches, len(network.buses)
        start, end = branches.from_bus, branches.to_bus
        rows = np.flatnonzero((branches.tap != 1) & (start != end))
        rows = rows[np.argsort(branches.in_service[rows], kind="stable")]
        keys = np.minimum(start, end)[rows] * count + np.maximum(start, end)[rows]
        self._log_ratio = np.zeros(len(pattern.links), complex)
        links = np.searchsorted(self._first * count + self._second, keys)
        self._log_ratio[links] = np.log(branches.tap[rows]) * np.sign(end - start)[rows]

    def newton(self, problem: Problem, guess: Position) -> Position | None:
        plain = replace(problem, goal=Goal.POWER_FLOW, start=guess, wants_impedances=False)
        return self.plan.trace([plain])[0].start

    def operating_solution(self, problem: Problem) -> Position | None:
        """The start itself if it is all but a solution. Its loading is lighter where the present has none."""
        found = self.newton(problem, problem.start)
        if (
            found
            and moved_pu(problem.start, found) < SAME_STATE_PU
            and not self.slipped(problem, found).any()
        ):
            return found
        cold = self.from_cold(problem)
        if cold and cold.loading == problem.start.loading:
            return cold
        return found or self.by_homotopy(problem) or cold

    def from_cold(self, problem: Problem) -> Position | None:
        guess = self.cold_start(problem)
        return None if guess is None else self.by_homotopy(replace(problem, start=guess), first_step=1)

    def slipped(self, problem: Problem, at: Position) -> BoolArray:
        """The links with more than 90° across their impedance, which carry less as that angle grows."""
        return np.asarray(self._cosines(problem, at) < 0)

    def room_to_slip_rad(self, problem: Problem) -> float:
        """How far every link's angle can move from the start, and none slip that has not."""
        cosines = self._cosines(problem, problem.start)
        return float(np.arcsin(cosines.min(where=cosines >= 0, initial=1)))

    def cold_start(self, problem: Problem) -> Position | None:
        start, regulating = problem.start, problem.q_share > 0
        series = -problem.mutual_admittance[:, 0] * np.exp(-1j * self._log_ratio.imag)
        weight = np.where(np.abs(series) > OPEN_LINK_PU, np.abs(series), 0)
        held, magnitude = problem.is_reference.copy(), np.where(problem.is_reference, start.magnitude, 1.0)
        targets = self._pattern.regulated_bus[regulating]
        held[targets], magnitude[targets] = True, problem.setpoint[regulating]
        flat = replace(start, magnitude=magnitude, limit=np.zeros(len(held)), balance=0.0)
        power = -net_load(problem, flat).real
        # A DC flow has no losses. Left to the slack, they could pull its one transformer past 90°.
        drawn = np.maximum(-power, 0)
        power -= drawn * max(power.sum(), 0) / (drawn.sum() or 1)
        susceptance = np.where(series.imag > 0, -weight, weight)
        keeps_angle, reactive = problem.is_reference.copy(), np.zeros(len(held))
        if controls := problem.controls:
            plants = self._pattern.plant_buses
            keeps_angle |= np.arange(len(held)) == controls.balance_bus
            reactive[plants] = controls.output_for(
                problem.injection.real[plants], 0 * plants, magnitude[plants]
            )
        try:
            angle = linear_flow(
                self._pattern.links, susceptance, self._log_ratio.imag, power, keeps_angle, start.angle
            )
            level = linear_flow(
                self._pattern.links, weight, self._log_ratio.real, 0 * power, held, np.log(magnitude)
            )
        except RuntimeError:  # exactly singular
            return None
        reactive = np.where(regulating, np.clip(reactive, problem.q_min, problem.q_max), start.reactive)
        return replace(flat, angle=angle, magnitude=np.exp(level), reactive=reactive)

    def by_homotopy(self, problem: Problem, first_step: float = 0.5) -> Position | None:
        """The solution at the start's loading, or else at a lighter one."""
        at, mismatch, left, step = problem.start, self._mismatch(problem), 1.0, first_step
        for target in [at.loading, *(loading for loading in LIGHTER_LOADINGS if loading < at.loading)]:
            while step >= SHORTEST_STEP:
                eased = replace(problem, injection=problem.injection + left * (1 - step) * mismatch)
                found = self.newton(eased, replace(at, loading=target + (1 - step) * (at.loading - target)))
                if not (found and self._continues(problem, at, found)):
                    step /= 2
                elif step == 1:
                    return found
                else:
                    at, left, step = found, left * (1 - step), min(2 * step, 1)
                    if left < LEAST_LEFT:
                        return None
            step = 0.5
        return None

    def raised(self, problem: Problem, at: Position, loading: float) -> Position | None:
        """From a lighter load up to this one."""
        found: Position | None = at
        for share in (0.5, 0.25, 0.1, 0.0):
            found = found and self.newton(
                problem, replace(found, loading=loading - share * (loading - at.loading))
            )
        return found

    def _cosines(self, problem: Problem, at: Position) -> FloatArray:
        across = at.angle[self._first] - at.angle[self._second] - self._log_ratio.imag
        return np.where(np.abs(problem.mutual_admittance[:, 0]) > OPEN_LINK_PU, np.cos(across), 1.0)

    def _continues(self, problem: Problem, before: Position, after: Position) -> bool:
        across = (after.angle - before.angle)[self._first] - (after.angle - before.angle)[self._second]
        turned = np.abs(across) * (np.abs(problem.mutual_admittance[:, 0]) > OPEN_LINK_PU)
        return moved_pu(before, after) < LONGEST_MOVE_PU and turned.max(initial=0) < 2 * LONGEST_MOVE_PU

    def _mismatch(self, problem: Problem) -> ComplexArray:
        start, plants, admittance = (
            problem.start,
            self._pattern.plant_buses,
            admittance_matrix(self._pattern, problem),
        )
        output = np.clip(start.reactive, problem.q_min, problem.q_max)
        start = replace(start, reactive=np.where(problem.q_share > 0, output, 0))
        drawn = net_load(problem, start)
        if controls := problem.controls:
            admittance = ControlTerms(self._pattern, problem, admittance).admittance(start)
            added, output = controls.added_power(start.balance), start.reactive[plants]
            active = (problem.injection.real + (start.loading - 1) * problem.injection_growth)[plants] + added
            given = _reactive_for(controls, output, active, start.magnitude[plants])
            drawn[plants] -= added + 1j * (given * (problem.q_share[plants] > 0) - output)
        return np.asarray(start.voltage * (admittance @ start.voltage).conj() + drawn)


def _reactive_for(
    controls: Controls, output: FloatArray, active: FloatArray, magnitude: FloatArray
) -> FloatArray:
    """The inverse of `Controls.output_for`, by Newton's method from above, where it is convex."""
    rating = controls.machines.rating
    reactive = output + rating
    for _ in range(6):
        stepped = controls.output_for(active + 0j, reactive + 1j * COMPLEX_STEP, magnitude + 0j)
        step = (stepped.real - output) / np.maximum(stepped.imag / COMPLEX_STEP, LEAST_OUTPUT_SLOPE)
        # Too little field for its power has no answer, and the steps would run away.
        reactive = np.where(rating > 0, np.clip(reactive - step, -rating / 2, 2 * rating), reactive - step)
    return np.where(controls.moves_taps, 0, reactive)


def moved_pu(before: Position, after: Position) -> float:
    return float(np.abs(after.magnitude - before.magnitude).max())
