"""Takes faults out one at a time, the likeliest first, until the rest of the data agree with the network."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.commissioning.equations import FREE_PU, Equations, Fit
from nosepoint.commissioning.plausibility import exchanged
from nosepoint.commissioning.suspects import Fault
from nosepoint.commissioning.verdicts import Verdict, weigh

MOST_FAULTS = 50
_RIVAL_COST = 2.5  # an explanation that is a twelfth as likely is still worth naming
_ROUGH_VOLTAGE_PU = 0.05


@dataclass(frozen=True, eq=False)
class Evidence:
    """Per channel, but for `maybe_open`, which is per branch."""

    phasors_pu: ComplexArray
    error_pu: FloatArray
    scale: ComplexArray  # per unit over reported
    rough: BoolArray  # a voltage that was scaled to 1 pu for want of its true ratio
    maybe_open: BoolArray
    case_power_pu: ComplexArray


@dataclass(frozen=True, eq=False)
class Culprit:
    verdict: Verdict
    rivals: list[Verdict]


@dataclass(frozen=True, eq=False)
class Diagnosis:
    culprits: list[Culprit]
    fit: Fit  # with their faults undone
    complete: bool


def diagnose(equations: Equations, evidence: Evidence) -> Diagnosis:
    diagnosis = _pursue([], equations, evidence)
    places = dict.fromkeys(_place_of(culprit, equations) for culprit in diagnosis.culprits)
    if len(places) > 1 and diagnosis.complete:
        # The first were judged amid the others' errors. Each place gets a second hearing, with those gone.
        for place in places:
            others = [culprit for culprit in diagnosis.culprits if _place_of(culprit, equations) != place]
            again = _pursue(others, equations, evidence)
            if len(again.culprits) <= len(diagnosis.culprits):
                diagnosis = again
    return diagnosis


def _pursue(known: list[Culprit], equations: Equations, evidence: Evidence) -> Diagnosis:
    culprits = list(known)
    while True:
        fit = _fit_without(culprits, equations, evidence)
        verdicts = weigh(fit, evidence.scale, evidence.case_power_pu)
        if not verdicts or len(culprits) == MOST_FAULTS:
            return Diagnosis(culprits, fit, complete=not verdicts)
        rivals = [rival for rival in verdicts[1:] if rival.cost < verdicts[0].cost + _RIVAL_COST]
        culprits.append(Culprit(verdicts[0], rivals))


def _place_of(culprit: Culprit, equations: Equations) -> frozenset[int]:
    """Its stations; or, for a fault of the case, its rows, negated to keep them apart."""
    station = equations.channels.station
    return frozenset(int(station[row]) if row < len(station) else -row for row in culprit.verdict.rows)


def _fit_without(culprits: list[Culprit], equations: Equations, evidence: Evidence) -> Fit:
    phasors, error = evidence.phasors_pu.copy(), evidence.error_pu.copy()
    free = [*equations.series_rows[evidence.maybe_open], *equations.charging_rows[evidence.maybe_open]]
    for verdict in (culprit.verdict for culprit in culprits):
        rows = verdict.rows
        if verdict.fault is Fault.SWAP:
            phasors[rows] = exchanged(phasors[rows], evidence.scale[rows])
        elif verdict.fault not in (Fault.GAIN, Fault.CLOCK):
            free += rows
        elif len(rows) > 1 or verdict.exact:
            phasors[rows] *= verdict.value
            error[rows] *= abs(verdict.value)
        else:
            phasors[rows] = np.nan
    error[evidence.rough] = _ROUGH_VOLTAGE_PU

    def fit_with(series_pu: FloatArray) -> Fit:
        deviations = equations.deviations(phasors, series_pu)
        deviations[: len(error)] = np.hypot(deviations[: len(error)], error)
        deviations[free] = FREE_PU
        return Fit(equations, phasors, deviations)

    first = fit_with(np.ones(len(equations.series_rows)))
    # An error inflates the estimated currents, and must not thereby excuse itself.
    currents = np.abs(phasors[np.isfinite(phasors)])
    ceiling = 2 * np.quantile(currents, 0.9) if len(currents) else 1
    return fit_with(np.minimum(np.abs(equations.series_currents(first.state)), ceiling))
