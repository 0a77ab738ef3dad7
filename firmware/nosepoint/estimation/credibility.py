"""Refusing a fit that no working site would give: with enough left out, nearly any readings can be fitted."""

from dataclasses import dataclass

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.estimation.common_ratio import common_ratio
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.problem import ErrorSizes
from nosepoint.saved import Stateful

CONFLICT = "the PMUs disagree with each other or with the model"
_VAGUEST_LOAD_LEVEL = 0.25
_LEAST_PEAK_VOLTAGE_PU = 0.8  # even in a collapse, some plant holds its voltage
# Of a channel, for which the standard allows 1 %, and of an impedance.
_WORST_ERRORS, _WORST_ERRORS_AFTER_DROPPING = (0.025, 0.15), (0.015, 0.08)


@dataclass
class CredibilityMemory:
    # A wrong ratio is there from the start, so plants that sink later never cost the state.
    ratio_confirmed: bool = False


class Credibility(Stateful):
    def __init__(self) -> None:
        self.memory: CredibilityMemory = CredibilityMemory()

    def require(self, fit: Fit, errors: ErrorSizes) -> None:
        problem, energised = fit.problem, fit.problem.circuit.energised
        channel, impedance = _WORST_ERRORS_AFTER_DROPPING if problem.assumed.dropped.any() else _WORST_ERRORS
        channel = max(channel, 1.5 * problem.site.settings.noise_percent / 100)
        if problem.disbelieves_most or errors.channel > channel or errors.impedance > impedance:
            raise NoSolutionError(CONFLICT)
        if fit.at.magnitude_pu[: len(energised)].max(where=energised, initial=0) < _LEAST_PEAK_VOLTAGE_PU:
            raise NoSolutionError("every voltage is far below nominal, as in a fault or with a wrong base")
        if fit.linearisation.spread.load_level_sigma > _VAGUEST_LOAD_LEVEL:
            raise NoSolutionError("too few PMUs report to tell how heavily the grid is loaded")
        if not self.memory.ratio_confirmed and (ratio := _ratio_shown(fit)) is not None:
            if ratio != 1:
                raise NoSolutionError("the plants are all far from their set points, as with a wrong ratio")
            self.memory.ratio_confirmed = True


def _ratio_shown(fit: Fit) -> float | None:
    problem, pseudo = fit.problem, fit.problem.planned
    plants = np.flatnonzero(pseudo.regulates & problem.observed[problem.model.terminals.bus])
    reserve_pu = pseudo.q_max_pu[plants] - fit.at.power_pu.imag[plants]
    has_reserve = reserve_pu > 6 * fit.linearisation.spread.reactive_sigma_pu[plants]
    return common_ratio(fit.at.magnitude_pu[plants] / pseudo.voltage_pu[plants], has_reserve)
