"""Refusing a fit that no working site would give: with enough left out, nearly any readings can be fitted."""

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.level import common_ratio
from nosepoint.estimation.tolerance import Tolerance

CONFLICT = "the PMUs disagree with each other or with the model"
_VAGUEST_LOAD_LEVEL = 0.25
_LEAST_PEAK_VOLTAGE_PU = 0.8  # even in a collapse, some plant holds its voltage


class Credibility:
    def __init__(self) -> None:
        # A wrong ratio is there from the start, so plants that sink later never cost the state.
        self.ratio_confirmed = False

    def require(self, fit: Fit, tolerance: Tolerance) -> None:
        energised = fit.problem.circuit.energised
        if fit.problem.disbelieves_most or tolerance.is_beyond_noise(fit):
            raise NoSolutionError(CONFLICT)
        if fit.at.magnitude_pu[: len(energised)].max(where=energised, initial=0) < _LEAST_PEAK_VOLTAGE_PU:
            raise NoSolutionError("every voltage is far below nominal, as in a fault or with a wrong base")
        if fit.linearisation.spread.load_level_sigma > _VAGUEST_LOAD_LEVEL:
            raise NoSolutionError("too few PMUs report to tell how heavily the grid is loaded")
        if not self.ratio_confirmed and (ratio := _ratio_shown(fit)) is not None:
            if ratio != 1:
                raise NoSolutionError("the plants are all far from their set points, as with a wrong ratio")
            self.ratio_confirmed = True


def _ratio_shown(fit: Fit) -> float | None:
    problem, prior = fit.problem, fit.problem.circuit.prior
    plants = np.flatnonzero(prior.regulates & problem.observed[problem.circuit.wiring.terminals.bus])
    reserve_pu = prior.q_max_pu[plants] - fit.at.power_pu.imag[plants]
    has_reserve = reserve_pu > 6 * fit.linearisation.spread.reactive_sigma_pu[plants]
    return common_ratio(fit.at.magnitude_pu[plants] / prior.voltage_pu[plants], has_reserve)
