"""Takes faults out one at a time, the likeliest first, until the rest of the data agree with the network."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.commissioning.equations import FREE_PU, SteadyEquations, SteadyFit
from nosepoint.commissioning.explanations import Explanation, weigh
from nosepoint.commissioning.hypotheses import Defect
from nosepoint.commissioning.plausibility import exchanged

MOST_FAULTS = 50
_RIVAL_COST = 2.5  # an explanation that is a twelfth as likely is still worth naming
_ROUGH_VOLTAGE_PU = 0.05


@dataclass(frozen=True, eq=False)
class SteadyReadings:
    """Per channel, but for `maybe_open`, which is per branch."""

    phasors_pu: ComplexArray
    error_pu: FloatArray
    scale: ComplexArray  # per unit over reported
    rough: BoolArray  # a voltage that was scaled to 1 pu for want of its true ratio
    maybe_open: BoolArray
    case_power_pu: ComplexArray


@dataclass(frozen=True, eq=False)
class FoundFault:
    explanation: Explanation
    rivals: list[Explanation]


@dataclass(frozen=True, eq=False)
class Diagnosis:
    faults: list[FoundFault]
    fit: SteadyFit  # with their faults undone
    complete: bool


def diagnose(equations: SteadyEquations, evidence: SteadyReadings) -> Diagnosis:
    diagnosis = _pursue([], equations, evidence)
    places = dict.fromkeys(_place_of(found, equations) for found in diagnosis.faults)
    if len(places) > 1 and diagnosis.complete:
        # The first were judged amid the others' errors. Each place gets a second search, with those gone.
        for place in places:
            others = [found for found in diagnosis.faults if _place_of(found, equations) != place]
            again = _pursue(others, equations, evidence)
            if len(again.faults) <= len(diagnosis.faults):
                diagnosis = again
    return diagnosis


def _pursue(known: list[FoundFault], equations: SteadyEquations, evidence: SteadyReadings) -> Diagnosis:
    faults = list(known)
    while True:
        fit = _fit_without(faults, equations, evidence)
        explanations = weigh(fit, evidence.scale, evidence.case_power_pu)
        if not explanations or len(faults) == MOST_FAULTS:
            return Diagnosis(faults, fit, complete=not explanations)
        rivals = [rival for rival in explanations[1:] if rival.cost < explanations[0].cost + _RIVAL_COST]
        faults.append(FoundFault(explanations[0], rivals))


def _place_of(found: FoundFault, equations: SteadyEquations) -> frozenset[int]:
    """Its stations; or, for a fault of the case, its rows, negated to keep them apart."""
    station = equations.channels.station
    return frozenset(int(station[row]) if row < len(station) else -row for row in found.explanation.rows)


def _fit_without(faults: list[FoundFault], equations: SteadyEquations, evidence: SteadyReadings) -> SteadyFit:
    phasors, error = evidence.phasors_pu.copy(), evidence.error_pu.copy()
    free = [*equations.series_rows[evidence.maybe_open], *equations.charging_rows[evidence.maybe_open]]
    for explanation in (found.explanation for found in faults):
        rows = explanation.rows
        if explanation.fault is Defect.SWAP:
            phasors[rows] = exchanged(phasors[rows], evidence.scale[rows])
        elif explanation.fault not in (Defect.GAIN, Defect.CLOCK):
            free += rows
        elif len(rows) > 1 or explanation.exact:
            phasors[rows] *= explanation.value
            error[rows] *= abs(explanation.value)
        else:
            phasors[rows] = np.nan
    error[evidence.rough] = _ROUGH_VOLTAGE_PU

    def fit_with(series_pu: FloatArray) -> SteadyFit:
        deviations = equations.deviations(phasors, series_pu)
        deviations[: len(error)] = np.hypot(deviations[: len(error)], error)
        deviations[free] = FREE_PU
        return SteadyFit(equations, phasors, deviations)

    first = fit_with(np.ones(len(equations.series_rows)))
    # An error inflates the estimated currents, and must not thereby excuse itself.
    currents = np.abs(phasors[np.isfinite(phasors)])
    ceiling = 2 * np.quantile(currents, 0.9) if len(currents) else 1
    return fit_with(np.minimum(np.abs(equations.series_currents(first.state)), ceiling))
