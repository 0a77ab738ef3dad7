"""How often `nosepoint check` names the right channel, over seeded sites with one wiring error each.

    python tools/campaigns/wiring.py [--trials 40] [--seed 1]

Each site has its own PMU buses, and its own operating point with every load up to 20 % from the case's.
An error counts as detectable when a plain least-squares fit of one frame with 0.1 % noise would see it at
5 σ, or when it is plain from the one channel. That fit shares nothing with the check.
"""

import argparse
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np

from nosepoint.commissioning.check import check_site
from nosepoint.commissioning.placement import place_pmus
from nosepoint.errors import NoSolutionError
from nosepoint.grid.admittance import branch_currents_pu, bus_admittance
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.plants import plants_of
from nosepoint.simulation.pmus import SimulatedPmus, true_phasors_pu
from nosepoint.site.channels import ChannelKind
from nosepoint.site.generate import generate_site
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.solver import MarginSolver

NOISE = 0.001
FRAMES = 45
ROUGH_TOLERANCE_PERCENT = 1.5  # 1 % and 0.5° together make 1.3 %
ERRORS = (
    "line-to-line",
    "secondary",
    "reversed",
    "ratio",
    "30° shift",
    "120° shift",
    "swapped",
    "clock offset",
    "frozen",
    "impedance",
)


@cache
def _case(name):
    network = load_case(name)
    return network, MarginSolver(network, choose_backend(), q_limits=False), place_pmus(network).buses


def nodal_matrix(network, channels):
    """The channels, and the balance at buses with no load or plant, by the voltages and plants' currents."""
    count, plants = len(network.buses), plants_of(network).present
    voltage = np.eye(count, 2 * count)
    supplied, branches = np.eye(count, 2 * count, count) * plants[:, None], network.branches
    drawn = supplied - bus_admittance(network) @ voltage
    at_from, at_to = np.transpose([branch_currents_pu(branches, column) for column in voltage.T], (1, 2, 0))
    bus, row = channels.bus, channels.branch
    into_branch = np.where((branches.from_bus[row] == bus)[:, None], at_from[row], at_to[row])
    rows = np.choose(channels.kind[:, None], [voltage[bus], into_branch, drawn[bus], supplied[bus]])
    return np.vstack([rows, drawn[network.buses.load_pu == 0]])


class Rig:
    """A sound site, to which `spoil` does one wrong thing."""

    def __init__(self, case, seed):
        self.random = random = np.random.default_rng(seed)
        self.network, solver, needed = _case(case)
        numbers = self.network.buses.number
        extra = random.choice(numbers, random.integers(len(numbers) // 3), replace=False)
        self.buses = sorted({*needed, *extra.tolist()})
        self.pmus = SimulatedPmus(self.network, self.buses, noise=NOISE, seed=seed, frequency_hz=59.98)
        self.channels = self.pmus.channels
        self.point = self._random_point(solver)
        self.model = self.network  # as the site's engineer has it
        self.gain = np.ones(len(self.channels), complex)
        self.order = np.arange(len(self.channels))
        self.frozen = []

    def _random_point(self, solver):
        stored = stored_point(self.network)
        while True:
            load = stored.load_pu * self.random.uniform(0.8, 1.2, len(stored.load_pu))
            share = load.real.sum() / stored.load_pu.real.sum()
            generation = stored.generation_pu * share * self.random.uniform(0.9, 1.1, len(load))
            try:
                return solver.power_flow(replace(stored, load_pu=load, generation_pu=generation))
            except NoSolutionError:
                continue

    def add_instrument_errors(self, rough=False):
        """Class 0.3 voltage and 0.6 current transformers, and impedances to 3 %. Or 1 %, 0.5° and 10 %."""
        limit = np.where(self.channels.kind == ChannelKind.VOLTAGE, 0.003, 0.006)
        ratio, angle = self.random.uniform(-1, 1, (2, len(limit))) * (
            [[0.01], [np.radians(0.5)]] if rough else limit
        )
        self.gain *= (1 + ratio) * np.exp(1j * angle)
        share = 0.1 if rough else 0.03
        self._misstate_impedances(self.random.uniform(1 - share, 1 + share, len(self.network.branches)))

    def _misstate_impedances(self, factor):
        branches = self.model.branches
        self.model = replace(
            self.model, branches=replace(branches, impedance_pu=branches.impedance_pu * factor)
        )

    def spoil(self, error):
        """Returns the (station, channel) pairs that a right answer may name."""
        random, channels = self.random, self.channels
        is_voltage = channels.kind == ChannelKind.VOLTAGE
        among = {
            "line-to-line": is_voltage,
            "reversed": ~is_voltage,
            "swapped": ~is_voltage & (np.bincount(channels.station)[channels.station] > 2),
            "impedance": channels.kind == ChannelKind.BRANCH,
        }.get(error, True)
        one = random.choice(np.flatnonzero(among & (np.abs(true_phasors_pu(self.point, channels)) > 1e-6)))
        sign, wrong = random.choice([-1, 1]), [one]
        beside = channels.station == channels.station[one]
        if error == "clock offset":
            self.gain[beside] *= np.exp(2j * np.pi * 60 * sign * 10 ** random.uniform(-4, -2.2))
            return {(channels.stations[channels.station[one]], None)}
        if error == "swapped":
            wrong.append(random.choice(np.setdiff1d(np.flatnonzero(beside & ~is_voltage), one)))
            self.order[wrong] = wrong[::-1]
        elif error == "frozen":
            self.frozen = wrong
        elif error == "impedance":
            factor = np.ones(len(self.network.branches))
            factor[channels.branch[one]] = random.choice([1.3, 1.5, 2, 3]) ** sign
            self._misstate_impedances(factor)
            wrong = np.flatnonzero(channels.branch == channels.branch[one])
        else:
            self.gain[one] *= {
                "line-to-line": np.sqrt(3),
                "secondary": 1 / random.choice([120, 240, 400, 600, 1200, 3000]),
                "reversed": -1,
                "ratio": random.choice([1.05, 1.1, 1.2, 1.25, 1.5, 2]) ** sign,
                "30° shift": np.exp(1j * sign * np.pi / 6),
                "120° shift": np.exp(2j * sign * np.pi / 3),
            }[error]
        return {(channels.stations[channels.station[row]], channels.name[row]) for row in wrong}

    def samples(self):
        first = None
        for time_ns in map(self.pmus.time_ns, range(FRAMES)):
            readings = self.pmus.read_pu(self.point, time_ns)[self.order] * self.gain
            first = readings if first is None else first
            readings[self.frozen] = first[self.frozen]
            yield from self.pmus.pack(readings, time_ns)

    def is_detectable(self):
        readings = true_phasors_pu(self.point, self.channels)[self.order] * self.gain
        voltages = np.abs(readings[self.channels.kind == ChannelKind.VOLTAGE])
        if self.frozen or voltages.max() > 1.4 or voltages.min() < 0.6:
            return True
        matrix = nodal_matrix(self.model, self.channels)
        readings = np.pad(readings, (0, len(matrix) - len(readings)))
        deviation = np.maximum(NOISE * np.abs(readings), 1e-4)
        matrix, readings = matrix / deviation[:, None], readings / deviation
        return np.linalg.norm(readings - matrix @ np.linalg.lstsq(matrix, readings)[0]) > 5

    def check(self, tolerance_percent=1.0):
        return check_site(generate_site(self.model, self.buses), self.samples(), tolerance_percent)


def outcome(case, seed, error, instrument_errors=False):
    """Right means that something is found, and that nothing but the spoilt channels is named."""
    rig = Rig(case, seed)
    truth = rig.spoil(error)
    if not rig.is_detectable():
        return "undetectable"
    if instrument_errors:
        rig.add_instrument_errors()
    named = {(finding.station, finding.channel) for finding in rig.check().findings}
    return "missed" if not named else "right" if named <= truth else "wrong"


def passes_clean(case, seed, instrument_errors=False):
    rig = Rig(case, seed)
    if instrument_errors:
        rig.add_instrument_errors()
    return rig.check().ok


def passes_rough(case, seed, tolerance_percent=ROUGH_TOLERANCE_PERCENT):
    rig = Rig(case, seed)
    rig.add_instrument_errors(rough=True)
    return rig.check(tolerance_percent).ok


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=40, help="for each case and kind of error")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--instrument-errors", action="store_true", help="also on every sound channel and line"
    )
    options = parser.parse_args()
    seeds = iter(range(options.seed * 10**6, 10**12))
    columns = ("right", "wrong", "missed", "undetectable")
    for case in ("case39", "case118"):
        print(f"{case:14}", *(f"{column:>12}" for column in columns))
        total = Counter()
        for error in ERRORS:
            counts = Counter(
                outcome(case, next(seeds), error, options.instrument_errors) for _ in range(options.trials)
            )
            print(f"{error:14}", *(f"{counts[column]:12}" for column in columns), flush=True)
            total += counts
        detectable = total.total() - total["undetectable"]
        print(
            f"right for {total['right']} of {detectable} detectable errors: {total['right'] / detectable:.1%}"
        )
        passed = sum(
            passes_clean(case, next(seeds), options.instrument_errors) for _ in range(2 * options.trials)
        )
        print(f"{passed} of {2 * options.trials} clean sites pass", flush=True)
        passed = sum(passes_rough(case, next(seeds)) for _ in range(2 * options.trials))
        print(f"{passed} of {2 * options.trials} pass with errors of 1 %, 0.5° and 10 %\n", flush=True)


if __name__ == "__main__":
    main()
