"""The commissioning check: do the data agree with the site file and the network?"""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.c37118.samples import Sample
from nosepoint.commissioning.absences import find_absences, note_gaps
from nosepoint.commissioning.corrections import finding_for
from nosepoint.commissioning.diagnosis import MOST_FAULTS, Diagnosis, diagnose
from nosepoint.commissioning.equations import SteadyEquations, Tolerances
from nosepoint.commissioning.fault_report import report_faults
from nosepoint.commissioning.findings import CheckResult, Finding, Unchecked, WeakArea
from nosepoint.commissioning.plausibility import CorrectedReadings, name_branch
from nosepoint.commissioning.redundancy import doubt_swaps, find_unchecked, judge_by_the_case
from nosepoint.commissioning.setpoints import correct_common_ratio
from nosepoint.commissioning.stamps import Stamps, watching
from nosepoint.commissioning.survey import take_survey
from nosepoint.commissioning.weak_areas import unprotected, weak_areas
from nosepoint.errors import InputError
from nosepoint.estimation.base_case import BaseCase
from nosepoint.estimation.observability import zero_injection_buses
from nosepoint.grid.network import Network
from nosepoint.pdc.alignment import align
from nosepoint.site.loader import LoadedSite
from nosepoint.stability.backends import cpu_backend
from nosepoint.wording import listed

DEFAULT_TOLERANCE_PERCENT = 1.0
_MOST_NAMED = 4
_TOO_MANY_FAULTS = (
    f"the check stopped after {MOST_FAULTS} faults. Is it the right case, and are the buses right?"
)


def check_site(
    site: LoadedSite,
    samples: Iterable[Sample],
    tolerance_percent: float = DEFAULT_TOLERANCE_PERCENT,
    base_case: BaseCase | None = None,
) -> CheckResult:
    """`samples` are in order of arrival. `tolerance_percent` is how far a sound channel may be off."""
    if not 0.1 <= tolerance_percent <= 5:
        raise InputError(f"The tolerance is {tolerance_percent:g} %. Give one from 0.1 to 5.")
    if base_case and site.network:
        site = replace(site, network=base_case.applied_to(site.network))
    stamps: dict[Hashable, Stamps] = {}
    survey = take_survey(site, align(watching(samples, stamps), site.settings.concentrator.frames_per_second))
    if not survey.frames:
        raise InputError("There is no data frame to check. Give a recording, or a stream that is sending.")
    readings, wires = CorrectedReadings(site, survey), site.wiring.wires
    readings.notes += note_gaps(site, survey)
    if site.network is None:
        readings.notes.append("With no network, no channel can be compared with another.")
        unchecked = [Unchecked(site.channels.stations[wire.station], wire.name, None) for wire in wires]
    else:
        unchecked = _compare_with(site.network, readings, Tolerances.of(tolerance_percent))
    corrections = [finding_for(site, wires[row], each) for row, each in sorted(readings.corrections.items())]
    findings = [*find_absences(site, survey, stamps.values()), *corrections, *readings.findings]
    areas: list[WeakArea] = []
    if site.network:
        # Arming vouches for what the site will have in service.
        has_sps = "sps" in site.settings.model_fields_set
        has_base_case = site.settings.base_cases is not None or (base_case is not None and not has_sps)
        areas = weak_areas(site, site.network, cpu_backend(), has_base_case)
        findings += unprotected(areas)
    notes = tuple(readings.notes)
    return CheckResult(tuple(findings), tuple(unchecked), notes, survey.frames, len(wires), tuple(areas))


def _compare_with(case: Network, readings: CorrectedReadings, tolerances: Tolerances) -> list[Unchecked]:
    channels = readings.site.channels
    if np.isnan(readings.phasors_pu).all():
        return []
    network = readings.topology(case)
    equations = SteadyEquations(network, channels, tolerances, cpu_backend())
    diagnosis = diagnose(equations, readings)
    report_faults(diagnosis, readings)
    _refine_rough_ratios(diagnosis, readings)
    if not diagnosis.complete:
        readings.findings.append(Finding(channels.stations[0], None, "model", _TOO_MANY_FAULTS))
    readings.notes += _idle_branches(network, readings.maybe_open())
    readings.notes += doubt_swaps(diagnosis.fit, readings.scale)
    unchecked = list(find_unchecked(diagnosis.fit))
    for row, _ in unchecked:
        if row is not None:
            judge_by_the_case(row, readings, diagnosis.fit)
    correct_common_ratio(diagnosis.fit, readings)
    return [one for _, one in unchecked]


def _idle_branches(network: Network, carries_nothing: BoolArray) -> list[str]:
    """The step-up transformer of a unit that is off in the case is no news."""
    branches = network.branches
    ends = np.stack([branches.from_bus, branches.to_bus])
    is_dead_end = np.bincount(ends[:, branches.in_service].ravel(), minlength=len(network.buses)) == 1
    leads_nowhere = (is_dead_end & zero_injection_buses(network))[ends].any(axis=0)
    rows = np.flatnonzero(carries_nothing & branches.in_service & ~leads_nowhere)
    names = listed([name_branch(network, row) for row in rows.tolist()], most=_MOST_NAMED)
    they = "it" if len(rows) == 1 else "they"
    return [f"No current is measured in {names}: {they} may be open."] if len(rows) else []


def _refine_rough_ratios(diagnosis: Diagnosis, readings: CorrectedReadings) -> None:
    """Where the neighbours fix a voltage, its ratio need not rest on the voltage being 1 pu."""
    fit = diagnosis.fit
    for row, correction in readings.corrections.items():
        if correction.rough and not np.isnan(fit.phasors[row]):
            correction.gain *= abs(fit.state[readings.site.channels.bus[row]] / fit.phasors[row])
            correction.rough = fit.redundancy_of(row) < 0.95
