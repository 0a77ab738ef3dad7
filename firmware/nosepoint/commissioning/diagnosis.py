"""Takes faults out one at a time, the likeliest first, until the rest of the data agree with the network."""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.commissioning.equations import FREE_PU, SteadyEquations, SteadyFit
from nosepoint.commissioning.explanations import Explanation, weigh
from nosepoint.commissioning.hypotheses import Defect
from nosepoint.commissioning.plausibility import CorrectedReadings, exchanged

MOST_FAULTS = 50
_ALTERNATIVE_COST = 2.5  # an explanation that is a twelfth as likely is still worth naming
_ROUGH_VOLTAGE_PU = 0.05


@dataclass(frozen=True, eq=False)
class Diagnosis:
    faults: list[Explanation]
    fit: SteadyFit  # with them undone
    complete: bool


def diagnose(equations: SteadyEquations, readings: CorrectedReadings) -> Diagnosis:
    diagnosis = _search([], equations, readings)
    places = dict.fromkeys(_place_of(found, equations) for found in diagnosis.faults)
    if len(places) > 1 and diagnosis.complete:
        # The first were judged amid the others' errors. Each place gets a second search, with those gone.
        for place in places:
            others = [found for found in diagnosis.faults if _place_of(found, equations) != place]
            again = _search(others, equations, readings)
            if len(again.faults) <= len(diagnosis.faults):
                diagnosis = again
    return diagnosis


def _search(known: list[Explanation], equations: SteadyEquations, readings: CorrectedReadings) -> Diagnosis:
    faults = list(known)
    while True:
        fit = _fit_without(faults, equations, readings)
        explanations = weigh(fit, readings.scale)
        if not explanations or len(faults) == MOST_FAULTS:
            return Diagnosis(faults, fit, complete=not explanations)
        best, *others = explanations
        alternatives = tuple(other for other in others if other.cost < best.cost + _ALTERNATIVE_COST)
        faults.append(replace(best, alternatives=alternatives))


def _place_of(found: Explanation, equations: SteadyEquations) -> frozenset[int]:
    """Its stations; or, for a fault of the case, its rows, negated to keep them apart."""
    station = equations.channels.station
    return frozenset(int(station[row]) if row < len(station) else -row for row in found.rows)


def _fit_without(
    faults: list[Explanation], equations: SteadyEquations, readings: CorrectedReadings
) -> SteadyFit:
    phasors, error, maybe_open = readings.phasors_pu.copy(), readings.error_pu.copy(), readings.maybe_open()
    free = [*equations.series_rows[maybe_open], *equations.charging_rows[maybe_open]]
    for explanation in faults:
        rows = explanation.rows
        if explanation.fault is Defect.SWAP:
            phasors[rows] = exchanged(phasors[rows], readings.scale[rows])
        elif explanation.fault not in (Defect.GAIN, Defect.CLOCK):
            free += rows
        elif len(rows) > 1 or explanation.exact:
            phasors[rows] *= explanation.value
            error[rows] *= abs(explanation.value)
        else:
            phasors[rows] = np.nan
    error[[row for row, known in readings.corrections.items() if known.rough]] = _ROUGH_VOLTAGE_PU

    def fit_with(series_pu: FloatArray) -> SteadyFit:
        deviations = equations.deviations(phasors, series_pu)
        deviations[: len(error)] = np.hypot(deviations[: len(error)], error)
        deviations[free] = FREE_PU
        return SteadyFit(equations, phasors, deviations)

    first = fit_with(np.ones(len(equations.series_rows)))
    # An error inflates the estimated currents, and must not thereby excuse itself.
    currents = np.abs(phasors[np.isfinite(phasors)])
    ceiling = 2 * np.quantile(currents, 0.9) if len(currents) else 1
    return fit_with(np.minimum(np.abs(first.series_pu), ceiling))
