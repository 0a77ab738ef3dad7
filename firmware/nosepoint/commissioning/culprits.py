"""Puts a diagnosis into words: corrections to channels, findings about clocks and the case, and notes."""

import cmath
import math

import numpy as np

from nosepoint.commissioning.corrections import describe_gain, rounded, wrapped_deg
from nosepoint.commissioning.diagnosis import Culprit, Diagnosis
from nosepoint.commissioning.equations import Equations
from nosepoint.commissioning.findings import Finding
from nosepoint.commissioning.plausibility import Readings, name_branch
from nosepoint.commissioning.suspects import Fault
from nosepoint.commissioning.verdicts import Verdict
from nosepoint.grid.network import Network
from nosepoint.site.generate import inline
from nosepoint.site.loader import LoadedSite

# The state estimator follows these by itself.
_HARMLESS = (Fault.OPEN_BRANCH, Fault.TAP, Fault.SHUNT)
_MOST_RIVALS = 4
_MODEL_LEEWAY = 7  # a planning case is known this much less well than a channel


def report_culprits(diagnosis: Diagnosis, readings: Readings) -> None:
    equations = diagnosis.fit.equations
    culprits = [culprit for culprit in diagnosis.culprits if not _is_tolerable(culprit.verdict, equations)]
    words = _Words(readings, equations.network, _impedances_line(culprits, readings.site, equations.network))
    for culprit in culprits:
        words.report(culprit)


def _impedances_line(culprits: list[Culprit], site: LoadedSite, network: Network) -> str:
    """A site file has one `impedances` key, so its line holds every correction, the earlier ones too."""
    rows = {row: given.model_dump(exclude_none=True) for row, given in site.settings.impedances.items()}
    for verdict in (culprit.verdict for culprit in culprits):
        if verdict.fault is Fault.IMPEDANCE:
            values = {"r_pu": rounded(max(verdict.value.real, 0), 0.01), "x_pu": rounded(verdict.value.imag)}
        elif verdict.fault is Fault.CHARGING:
            values = {"b_pu": rounded(network.branches.charging_pu[verdict.place] + verdict.value.real, 0.01)}
        else:
            continue
        rows.setdefault(verdict.place + 1, {}).update(values)
    return f"impedances: {inline(rows)}"


def _is_tolerable(verdict: Verdict, equations: Equations) -> bool:
    least, branches = equations.tolerances.least_error, equations.network.branches
    if verdict.fault in (Fault.GAIN, Fault.CLOCK):
        return abs(verdict.value - 1) < least
    if verdict.fault is Fault.IMPEDANCE:
        return bool(abs(verdict.value / branches.impedance_pu[verdict.place] - 1) < _MODEL_LEEWAY * least)
    if verdict.fault is Fault.CHARGING:
        charging_pu = abs(branches.charging_pu[verdict.place])
        return bool(abs(verdict.value) < least * max(_MODEL_LEEWAY * charging_pu, 1))
    return verdict.fault is Fault.STRAY_CURRENT and abs(verdict.value) < least


class _Words:
    def __init__(self, readings: Readings, network: Network, impedances_line: str) -> None:
        self._readings, self._network, self._impedances_line = readings, network, impedances_line
        self._site, self._channels = readings.site, readings.site.channels

    def report(self, culprit: Culprit) -> None:
        verdict, readings = culprit.verdict, self._readings
        rivals = tuple(dict.fromkeys(map(self._summary, culprit.rivals)))[:_MOST_RIVALS]
        if verdict.fault in (Fault.GAIN, Fault.SWAP):
            if verdict.fault is Fault.SWAP:
                readings.swap(*verdict.rows)
            for row in verdict.rows:
                readings.corrections[row].gain *= verdict.value
                readings.corrections[row].alternatives += rivals
        elif verdict.fault is Fault.CLOCK:
            readings.findings.append(self._clock(verdict, rivals))
        elif verdict.fault in _HARMLESS and all(rival.fault in _HARMLESS for rival in culprit.rivals):
            readings.notes.append(f"Unlike in the case, {self._summary(verdict)}.")
        else:
            readings.findings += self._in_the_case(verdict, rivals)

    def _summary(self, verdict: Verdict) -> str:
        fault, channels = verdict.fault, self._channels
        if fault in (Fault.GAIN, Fault.CLOCK, Fault.SWAP):
            stations = {channels.stations[channels.station[row]]: None for row in verdict.rows}
            where = " and ".join(stations) if len(stations) < 3 else "every station"
            if fault is Fault.CLOCK:
                return f"the clock of {where} is off"
            names = " and ".join(f"'{channels.name[row]}'" for row in verdict.rows[:2])
            what = "swapped" if fault is Fault.SWAP else describe_gain(verdict.value)
            return f"{names}{' and more' if verdict.rows[2:] else ''} of {where}: {what}"
        if fault is Fault.SHUNT:
            bus = self._network.buses.number[verdict.place]
            return f"the shunt at bus {bus} is {verdict.value.real:+.0%}"
        if fault is Fault.STRAY_CURRENT:
            mva = abs(verdict.value) * self._network.base_mva
            return f"about {mva:.3g} MVA pass bus {self._network.buses.number[verdict.place]} unmetered"
        branch = name_branch(self._network, verdict.place)
        return {
            Fault.OPEN_BRANCH: f"{branch} is open",
            Fault.TAP: f"the tap of {branch} is {verdict.value.real:+.1%}",
            Fault.CHARGING: f"the case has a wrong line charging for {branch}",
            Fault.IMPEDANCE: f"the case has a wrong impedance for {branch}",
        }[fault]

    def _clock(self, verdict: Verdict, rivals: tuple[str, ...]) -> Finding:
        entry = self._channels.station[verdict.rows[0]]
        station, pmu = self._channels.stations[entry], self._site.wiring.pmus[entry]
        degrees = wrapped_deg(math.degrees(cmath.phase(verdict.value)))
        fix = f"shift_deg: {inline(wrapped_deg(pmu.shift_deg + degrees))}"
        line = self._site.file.own_line_of(("pmus", station, "shift_deg"))
        problem = f"all its angles are shifted by {-degrees:g}°"
        if verdict.exact:
            problem += ": its phases are labelled differently, or the case lacks a transformer's shift."
            return Finding(station, None, "shift", problem, fix, line, rivals)
        microseconds = abs(degrees) / 360 / self._readings.survey.nominal_hz * 1e6
        problem += (
            f", as by a clock offset of {microseconds:,.0f} µs (give or take whole cycles). "
            "Repair its clock: the shift hides the offset only while that stays constant."
        )
        return Finding(station, None, "clock", problem, fix, line, rivals)

    def _in_the_case(self, verdict: Verdict, rivals: tuple[str, ...]) -> list[Finding]:
        branches, channels, place = self._network.branches, self._channels, verdict.place
        at_a_bus = verdict.fault in (Fault.SHUNT, Fault.STRAY_CURRENT)
        problem, kind, fix, line = self._summary(verdict), "model", None, None
        if verdict.fault is Fault.IMPEDANCE:
            factor = abs(verdict.value / branches.impedance_pu[place])
            problem += f": the data show {factor:.3g} times as much"
        if verdict.fault in (Fault.IMPEDANCE, Fault.CHARGING):
            kind, fix, line = "impedance", self._impedances_line, self._site.file.own_line_of(["impedances"])
        problem += ". Correct the case." if fix else ". Correct the case, or the channels mapped there."
        meters = [] if at_a_bus else np.flatnonzero(channels.branch == place).tolist()
        named: list[tuple[int, str | None]] = [(channels.station[row], channels.name[row]) for row in meters]
        ends = [place] if at_a_bus else [branches.from_bus[place], branches.to_bus[place]]
        return [
            Finding(channels.stations[entry], channel, kind, problem, fix, line, rivals)
            for entry, channel in named or [(self._nearest_station(ends), None)]
        ]

    def _nearest_station(self, buses: list[int]) -> int:
        branches = self._network.branches
        reached = np.isin(np.arange(len(self._network.buses)), buses)
        for _ in range(len(reached)):
            if reached[self._channels.station_bus].any():
                break
            touched = reached[branches.from_bus] | reached[branches.to_bus]
            reached[branches.from_bus[touched]] = reached[branches.to_bus[touched]] = True
        return int(np.argmax(reached[self._channels.station_bus]))
