"""Puts a diagnosis into words: corrections to channels, findings about clocks and the case, and notes."""

import cmath
import math

import numpy as np

from nosepoint.commissioning.corrections import describe_gain, rounded, wrapped_deg
from nosepoint.commissioning.diagnosis import Diagnosis
from nosepoint.commissioning.equations import SteadyFit
from nosepoint.commissioning.explanations import Explanation
from nosepoint.commissioning.findings import Finding
from nosepoint.commissioning.hypotheses import Defect
from nosepoint.commissioning.plausibility import CorrectedReadings, name_branch
from nosepoint.grid.network import Network
from nosepoint.site.generate import inline
from nosepoint.site.loader import LoadedSite

# The state estimator follows these by itself.
_HARMLESS = (Defect.OPEN_BRANCH, Defect.TAP, Defect.SHUNT)
_DOUBT_SIGMAS = 2.0
_MOST_ALTERNATIVES = 4
_MODEL_LEEWAY = 7  # a planning case is known this much less well than a channel


def report_faults(diagnosis: Diagnosis, readings: CorrectedReadings) -> None:
    network = diagnosis.fit.equations.network
    faults = [found for found in diagnosis.faults if not _is_tolerable(found, diagnosis.fit)]
    words = _Describer(readings, network, _impedances_line(faults, readings.site, network))
    for found in faults:
        words.report(found)


def _impedances_line(faults: list[Explanation], site: LoadedSite, network: Network) -> str:
    """A site file has one `impedances` key, so its line holds every correction, the earlier ones too."""
    rows = {row: given.model_dump(exclude_none=True) for row, given in site.settings.impedances.items()}
    for found in faults:
        if found.fault is Defect.IMPEDANCE:
            values = {"r_pu": rounded(max(found.value.real, 0), 0.01), "x_pu": rounded(found.value.imag)}
        elif found.fault is Defect.CHARGING:
            values = {"b_pu": rounded(network.branches.charging_pu[found.place] + found.value.real, 0.01)}
        else:
            continue
        rows.setdefault(found.place + 1, {}).update(values)
    return f"impedances: {inline(rows)}"


def _is_tolerable(explanation: Explanation, fit: SteadyFit) -> bool:
    """Whether it may be within the tolerance, given how well it is known."""
    least, branches = fit.equations.tolerances.least_error, fit.equations.network.branches
    doubt = _DOUBT_SIGMAS * explanation.spread
    if explanation.fault in (Defect.GAIN, Defect.CLOCK):
        return abs(explanation.value - 1) < least + min(doubt, least)
    if explanation.fault is Defect.SWAP:  # `fit` has them swapped already
        one, other = fit.phasors[explanation.rows]
        return bool(abs(one - other) < 2 * least * (abs(one) + abs(other)))
    if explanation.fault is Defect.IMPEDANCE:
        doubt /= abs(fit.series_pu[explanation.place]) + 1e-9
        leeway, factor = _MODEL_LEEWAY * least, explanation.value / branches.impedance_pu[explanation.place]
        return bool(abs(factor - 1) < leeway + min(doubt, leeway))
    if explanation.fault is Defect.CHARGING:
        charging_pu = abs(branches.charging_pu[explanation.place])
        return bool(abs(explanation.value) < least * max(_MODEL_LEEWAY * charging_pu, 1))
    return explanation.fault is Defect.STRAY_CURRENT and abs(explanation.value) < least


class _Describer:
    def __init__(self, readings: CorrectedReadings, network: Network, impedances_line: str) -> None:
        self._readings, self._network, self._impedances_line = readings, network, impedances_line
        self._site, self._channels = readings.site, readings.site.channels

    def report(self, explanation: Explanation) -> None:
        readings = self._readings
        others = tuple(dict.fromkeys(map(self._summary, explanation.alternatives)))[:_MOST_ALTERNATIVES]
        if explanation.fault in (Defect.GAIN, Defect.SWAP):
            if explanation.fault is Defect.SWAP:
                readings.swap(*explanation.rows)
            for row in explanation.rows:
                readings.corrections[row].gain *= explanation.value
                readings.corrections[row].alternatives += others
        elif explanation.fault is Defect.CLOCK:
            readings.findings.append(self._clock(explanation, others))
        elif explanation.fault in _HARMLESS and all(
            other.fault in _HARMLESS for other in explanation.alternatives
        ):
            readings.notes.append(f"Unlike in the case, {self._summary(explanation)}.")
        else:
            readings.findings += self._in_the_case(explanation, others)

    def _summary(self, explanation: Explanation) -> str:
        fault, channels = explanation.fault, self._channels
        if fault in (Defect.GAIN, Defect.CLOCK, Defect.SWAP):
            stations = {channels.stations[channels.station[row]]: None for row in explanation.rows}
            where = " and ".join(stations) if len(stations) < 3 else "every station"
            if fault is Defect.CLOCK:
                return f"the clock of {where} is off"
            names = " and ".join(f"'{channels.name[row]}'" for row in explanation.rows[:2])
            what = "swapped" if fault is Defect.SWAP else describe_gain(explanation.value)
            return f"{names}{' and more' if explanation.rows[2:] else ''} of {where}: {what}"
        if fault is Defect.SHUNT:
            bus = self._network.buses.number[explanation.place]
            return f"the shunt at bus {bus} is {explanation.value.real:+.0%}"
        if fault is Defect.STRAY_CURRENT:
            mva = abs(explanation.value) * self._network.base_mva
            return f"about {mva:.3g} MVA pass bus {self._network.buses.number[explanation.place]} unmetered"
        branch = name_branch(self._network, explanation.place)
        return {
            Defect.OPEN_BRANCH: f"{branch} is open",
            Defect.TAP: f"the tap of {branch} is {explanation.value.real:+.1%}",
            Defect.CHARGING: f"the case has a wrong line charging for {branch}",
            Defect.IMPEDANCE: f"the case has a wrong impedance for {branch}",
        }[fault]

    def _clock(self, explanation: Explanation, others: tuple[str, ...]) -> Finding:
        entry = self._channels.station[explanation.rows[0]]
        station, pmu = self._channels.stations[entry], self._site.wiring.pmus[entry]
        degrees = wrapped_deg(math.degrees(cmath.phase(explanation.value)))
        fix = f"shift_deg: {inline(wrapped_deg(pmu.shift_deg + degrees))}"
        line = self._site.file.own_line_of(("pmus", station, "shift_deg"))
        problem = f"all its angles are shifted by {-degrees:g}°"
        if explanation.exact:
            problem += ": its phases are labelled differently, or the case lacks a transformer's shift."
            return Finding(station, None, "shift", problem, fix, line, others)
        microseconds = abs(degrees) / 360 / self._readings.survey.nominal_hz * 1e6
        problem += (
            f", as by a clock offset of {microseconds:,.0f} µs (give or take whole cycles). "
            "Repair its clock: the shift hides the offset only while that stays constant."
        )
        return Finding(station, None, "clock", problem, fix, line, others)

    def _in_the_case(self, explanation: Explanation, others: tuple[str, ...]) -> list[Finding]:
        branches, channels, place = self._network.branches, self._channels, explanation.place
        at_a_bus = explanation.fault in (Defect.SHUNT, Defect.STRAY_CURRENT)
        problem, kind, fix, line = self._summary(explanation), "model", None, None
        if explanation.fault is Defect.IMPEDANCE:
            factor = abs(explanation.value / branches.impedance_pu[place])
            problem += f": the data show {factor:.3g} times as much"
        if explanation.fault in (Defect.IMPEDANCE, Defect.CHARGING):
            kind, fix, line = "impedance", self._impedances_line, self._site.file.own_line_of(["impedances"])
        problem += ". Correct the case." if fix else ". Correct the case, or the channels mapped there."
        meters = [] if at_a_bus else np.flatnonzero(channels.branch == place).tolist()
        named: list[tuple[int, str | None]] = [(channels.station[row], channels.name[row]) for row in meters]
        ends = [place] if at_a_bus else [branches.from_bus[place], branches.to_bus[place]]
        return [
            Finding(channels.stations[entry], channel, kind, problem, fix, line, others)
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
