"""What a station's readings show by themselves, before any is compared with a neighbour's."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.commissioning.corrections import Correction
from nosepoint.commissioning.findings import Finding
from nosepoint.commissioning.survey import Survey
from nosepoint.grid.network import Network
from nosepoint.site.channels import ChannelKind
from nosepoint.site.generate import inline
from nosepoint.site.loader import LoadedSite
from nosepoint.site.pmus import turn

_ROOT_3 = 3**0.5
_POSSIBLE_PU = (0.66, 1.3)
_USUAL_PU = (0.85, 1.14)
_MOST_VOLTAGE_IMBALANCE, _MOST_CURRENT_IMBALANCE = 0.1, 0.4
_IDLE_PU, _FLOWING_PU = 0.02, 0.03
_MOST_ERROR = 0.03  # of the mean over a calm stretch


class CorrectedReadings:
    """The steady phasors, corrected as far as their faults are found."""

    def __init__(self, site: LoadedSite, survey: Survey) -> None:
        self.site, self.survey = site, survey
        self.findings: list[Finding] = []
        self.notes: list[str] = []
        self.corrections: defaultdict[int, Correction] = defaultdict(Correction)
        self._first_slot = first = np.searchsorted(survey.slot_channel, np.arange(len(site.channels)))
        self.phasors_pu: ComplexArray = np.add.reduceat(survey.steady.mean * survey.slot_to_pu, first)
        self.phasors_pu[survey.slot_channel[survey.frozen_s > 0]] = np.nan
        variances = np.abs(survey.steady.error * survey.slot_to_pu) ** 2
        self.error_pu: FloatArray = np.sqrt(np.add.reduceat(variances, first))  # the standard error
        phases = np.bincount(survey.slot_channel, minlength=len(site.channels))
        self.scale = survey.slot_to_pu[self._first_slot] * phases
        self._is_voltage = site.channels.kind == ChannelKind.VOLTAGE
        for channel in np.flatnonzero((phases == 3) & ~np.isnan(self.phasors_pu)).tolist():
            self._check_phases(channel)
        self._drop_erratic()
        for channel in np.flatnonzero(self._is_voltage & ~np.isnan(self.phasors_pu)).tolist():
            self._check_level(channel)

    @property
    def silent(self) -> BoolArray:
        """Per channel: nothing but noise. A small current that keeps its angle is a scaled-down real one."""
        return np.asarray(np.abs(self.phasors_pu) <= 4 * self.error_pu)

    def maybe_open(self) -> BoolArray:
        """Per branch: it is metered, and no channel sees a current in it."""
        channels = self.site.channels
        metered = (channels.kind == ChannelKind.BRANCH) & ~np.isnan(self.phasors_pu)
        idle = self.silent & (np.abs(self.phasors_pu) < _IDLE_PU)
        branches = np.setdiff1d(channels.branch[metered], channels.branch[metered & ~idle])
        return np.isin(np.arange(self.site.wiring.branch_count), branches)

    def report(self, channel: int, kind: str, problem: str, phase: str | None = None) -> None:
        channels = self.site.channels
        station = channels.stations[channels.station[channel]]
        self.findings.append(Finding(station, phase or channels.name[channel], kind, problem))

    def swap(self, one: int, other: int) -> None:
        """What is known of a phasor moves with it, so that swaps add up, as when three are rotated."""
        wires = self.site.wiring.wires
        moves = (one, other, self.corrections[one]), (other, one, self.corrections[other])
        for source, target, correction in moves:
            origin = correction.swapped_with or wires[source]
            correction.swapped_with = None if origin is wires[target] else origin
            self.corrections[target] = correction

    def topology(self, network: Network) -> Network:
        """The case with its branches as the breaker bits and the metered currents show them."""
        channels = self.site.channels
        carries = ~self.silent & (np.abs(self.phasors_pu) > _FLOWING_PU)
        metered = carries & (channels.kind == ChannelKind.BRANCH)
        flowing = np.isin(np.arange(len(network.branches)), channels.branch[metered])
        bits = self.survey.branch_closed
        for contact in self.site.wiring.contacts:
            if bits[contact.branch] == 0 and flowing[contact.branch]:
                self._report_breaker(contact.station, contact.name)
        closed = flowing | np.where(np.isnan(bits), network.branches.in_service, bits == 1)
        closed &= network.branches.impedance_pu != 0
        for branch in np.flatnonzero(closed != network.branches.in_service).tolist():
            state = "closed" if closed[branch] else "open"
            self.notes.append(f"{name_branch(network, branch).capitalize()} is {state}, unlike in the case.")
        return replace(network, branches=replace(network.branches, in_service=closed))

    def _report_breaker(self, entry: int, name: str) -> None:
        station = self.site.channels.stations[entry]
        breaker = self.site.wiring.pmus[entry].breakers[name]
        given = breaker.model_dump(exclude_none=True) | {"closed_when": 1 - breaker.closed_when}
        line = self.site.file.line_of(("pmus", station, "breakers", name)) or None
        problem = "its branch's bits say open while current flows. One is inverted, or misplaced."
        fix = f"{inline(name)}: {inline(given)}"
        self.findings.append(Finding(station, name, "breaker", problem, fix, line))

    def _drop_erratic(self) -> None:
        """Such a channel would agree with anything, within its scatter."""
        erratic = self.error_pu > _MOST_ERROR * np.abs(self.phasors_pu)
        for channel in np.flatnonzero(erratic & (self._is_voltage | (self.error_pu > _FLOWING_PU))).tolist():
            problem = "it jumps about from frame to frame. Check its input, and whether its bus is live."
            self.report(channel, "erratic", problem)
            self.phasors_pu[channel] = np.nan

    def _check_phases(self, channel: int) -> None:
        slots = self._first_slot[channel] + np.arange(3)
        to_pu, reported = 3 * self.survey.slot_to_pu[slots], self.survey.steady.mean[slots]
        aligned = reported * to_pu  # all alike, when the phases are balanced
        size = np.median(np.abs(aligned))
        limit = size * (_MOST_VOLTAGE_IMBALANCE if self._is_voltage[channel] else _MOST_CURRENT_IMBALANCE)
        is_idle = not self._is_voltage[channel] and np.abs(aligned).max() < _FLOWING_PU
        if is_idle or np.abs(aligned - np.roll(aligned, 1)).max() <= limit:
            return
        backwards = aligned * [1, turn(120), turn(-120)]
        if np.abs(backwards - np.roll(backwards, 1)).max() <= limit:
            self.corrections[channel].phases_reversed = True
            self.phasors_pu[channel] = backwards.mean()
            return
        odd = int(np.argmin(np.abs(np.roll(aligned, 1) - np.roll(aligned, -1))))
        relative = aligned[odd] / (np.delete(aligned, odd).mean() or np.inf)
        problem = (
            f"this phase reads {abs(relative):.2f} times the other two, "
            f"{np.angle(relative, deg=True):.0f}° from its place. Check its polarity and its circuit."
        )
        self.report(channel, "phases", problem, self.site.wiring.wires[channel].phasor_names[odd])
        self.phasors_pu[channel] = np.nan

    def _check_level(self, channel: int) -> None:
        size = abs(self.phasors_pu[channel])
        if _POSSIBLE_PU[0] < size < _POSSIBLE_PU[1] or size == 0:
            return
        channels = self.site.channels
        as_voltage = np.abs(self.phasors_pu / self.scale * self.scale[channel])
        (partners,) = np.nonzero((channels.station == channels.station[channel]) & _usual(as_voltage))
        if len(partners):
            pair = [channel, int(partners[0])]
            self.swap(*pair)
            self.phasors_pu[pair] = exchanged(self.phasors_pu[pair], self.scale[pair])
            self.error_pu[pair] = np.abs(exchanged(self.error_pu[pair], self.scale[pair]))
            return
        line_to_line = getattr(self.site.wiring.wires[channel].signal, "line_to_line", False)
        gain = _ROOT_3 if line_to_line else 1 / _ROOT_3
        correction = self.corrections[channel]
        correction.rough = not _usual(np.array(size * gain))
        correction.gain = 1 / size if correction.rough else gain
        self.phasors_pu[channel] *= correction.gain
        self.error_pu[channel] *= abs(correction.gain)


def exchanged(pair_pu: ComplexArray | FloatArray, scale: ComplexArray) -> ComplexArray:
    """Two channels' values with their wires swapped. `scale` is per unit over reported."""
    return np.asarray((pair_pu / scale)[::-1] * scale)


def name_branch(network: Network, branch: int) -> str:
    start, end = network.buses.number[[network.branches.from_bus[branch], network.branches.to_bus[branch]]]
    return f"branch {branch + 1} (bus {start} to {end})"


def _usual(voltage_pu: FloatArray) -> BoolArray:
    return (voltage_pu > _USUAL_PU[0]) & (voltage_pu < _USUAL_PU[1])
