"""The commissioning check: do the data agree with the site file and the network?"""

from collections.abc import Iterable

import numpy as np

from nosepoint.c37118.samples import Sample
from nosepoint.commissioning.corrections import finding_for
from nosepoint.commissioning.culprits import report_culprits
from nosepoint.commissioning.diagnosis import MOST_FAULTS, Diagnosis, Evidence, diagnose
from nosepoint.commissioning.equations import Equations, Tolerances
from nosepoint.commissioning.findings import CheckResult, Finding, Unchecked
from nosepoint.commissioning.likeness import case_powers_pu
from nosepoint.commissioning.plausibility import Readings, name_branch
from nosepoint.commissioning.redundancy import doubt_swaps, find_unchecked, judge_by_the_case
from nosepoint.commissioning.reporting import find_silences, note_gaps
from nosepoint.commissioning.setpoints import correct_common_ratio
from nosepoint.commissioning.stamps import StampWatch
from nosepoint.commissioning.survey import take_survey
from nosepoint.errors import InputError
from nosepoint.grid.network import Network
from nosepoint.pdc.alignment import align
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.site.channels import ChannelKind
from nosepoint.site.loader import LoadedSite

DEFAULT_TOLERANCE_PERCENT = 1.0
_IDLE_PU = 0.02
_GAVE_UP = f"the check stopped after {MOST_FAULTS} faults. Is it the right case, and are the buses right?"


def check_site(
    site: LoadedSite, samples: Iterable[Sample], tolerance_percent: float = DEFAULT_TOLERANCE_PERCENT
) -> CheckResult:
    """`samples` are in order of arrival. `tolerance_percent` is how far a sound channel may be off."""
    if not 0.1 <= tolerance_percent <= 5:
        raise InputError(f"The tolerance is {tolerance_percent:g} %. Give one from 0.1 to 5.")
    watch = StampWatch()
    snapshots: Iterable[Snapshot] = align(
        watch.watching(samples), site.settings.concentrator.frames_per_second
    )
    survey = take_survey(site, snapshots)
    if not survey.frames:
        raise InputError("There is no data frame to check. Give a recording, or a stream that is sending.")
    readings = Readings(site, survey)
    readings.notes += note_gaps(site, survey)
    if site.network is None:
        readings.notes.append("With no network, no channel can be compared with another.")
        unchecked = [
            Unchecked(site.channels.stations[wire.station], wire.name, None) for wire in site.wiring.wires
        ]
    else:
        unchecked = _compare_with(site.network, readings, Tolerances.of(tolerance_percent))
    wires = site.wiring.wires
    findings = [
        *find_silences(site, survey, watch.stamps()),
        *(
            finding_for(site, wires[row], correction)
            for row, correction in sorted(readings.corrections.items())
        ),
        *readings.findings,
    ]
    return CheckResult(tuple(findings), tuple(unchecked), tuple(readings.notes), survey.frames, len(wires))


def _compare_with(case: Network, readings: Readings, tolerances: Tolerances) -> list[Unchecked]:
    channels = readings.site.channels
    if np.isnan(readings.phasors_pu).all():
        return []
    network = readings.topology(case)
    equations = Equations(network, channels, tolerances)
    metered = (channels.kind == ChannelKind.BRANCH) & ~np.isnan(readings.phasors_pu)
    idle = readings.silent & (np.abs(readings.phasors_pu) < _IDLE_PU)
    rough = np.zeros(len(channels), bool)
    rough[[row for row, known in readings.corrections.items() if known.rough]] = True
    maybe_open = np.isin(np.arange(len(network.branches)), channels.branch[metered & idle])
    maybe_open[channels.branch[metered & ~idle]] = False
    case_power_pu = case_powers_pu(equations)
    evidence = Evidence(
        readings.phasors_pu, readings.error_pu, readings.scale, rough, maybe_open, case_power_pu
    )
    diagnosis = diagnose(equations, evidence)
    report_culprits(diagnosis, readings)
    _refine_rough_ratios(diagnosis, readings)
    if not diagnosis.complete:
        readings.findings.append(Finding(channels.stations[0], None, "model", _GAVE_UP))
    for branch in np.flatnonzero(maybe_open & network.branches.in_service).tolist():
        readings.notes.append(f"No current is measured in {name_branch(network, branch)}: it may be open.")
    readings.notes += doubt_swaps(diagnosis.fit, readings.scale, case_power_pu)
    unchecked = list(find_unchecked(diagnosis.fit))
    for row, _ in unchecked:
        if row is not None and (
            finding := judge_by_the_case(row, readings, diagnosis.fit, case_power_pu[row])
        ):
            readings.findings.append(finding)
    correct_common_ratio(diagnosis.fit, readings)
    return [one for _, one in unchecked]


def _refine_rough_ratios(diagnosis: Diagnosis, readings: Readings) -> None:
    """Where the neighbours fix a voltage, its ratio need not rest on the voltage being 1 pu."""
    fit = diagnosis.fit
    for row, correction in readings.corrections.items():
        if correction.rough and not np.isnan(fit.phasors[row]):
            correction.gain *= abs(fit.state[readings.site.channels.bus[row]] / fit.phasors[row])
            own = np.zeros((len(fit.equations), 1), complex)
            own[row] = 1
            correction.rough = bool(fit.respond(own)[0][row, 0].real < 0.95)
