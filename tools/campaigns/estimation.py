"""The estimator against grids whose true margins are known. It is summed up in docs/validation.md.

    python -m tools.campaigns.estimation [ramps] [large] [trips] [faults] [coverage] [channels] [taps]

Errors are in points of margin. Everything is seeded.
"""

import sys
from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np

from nosepoint.commissioning.placement import place_pmus
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.bad_data import Search
from nosepoint.grid.islands import bridges_of
from nosepoint.grid.outage import single_outages
from nosepoint.grid.plants import plants_of
from nosepoint.stability.outages import apply_outage
from tools.campaigns.estimation_rig import RAMP39_PMUS, Rig, covering_buses, faulted
from tools.cases import case_named

NOISE = 0.001
RIGHT_WITHIN = 0.5
TRIP_SEEDS = 2


def row(*cells):
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def usual_sites():
    yield "case39", case_named("case39"), RAMP39_PMUS
    network = case_named("case118")
    yield "case118", network, covering_buses(network)


def placements(network, usual):
    """From the most PMUs to the fewest. Only the last sees some buses through current balances alone."""
    return usual, place_pmus(network, zero_injection=False).buses, place_pmus(network).buses


def scattered(network, spread, seed):
    return 1 + spread * np.random.default_rng(seed).standard_normal(len(network.buses))


def ramp_errors(rig, start=0.0, loads=1.0, frames=300):
    """From that share of the way to the nose, to within 1 % of it."""
    point = rig.truth(1, loads)
    nose = rig.solver.margin(point).lambda_max
    errors = []
    for loading in np.linspace(1 + start * (nose - 1), nose / 1.01, frames):
        point = rig.truth(loading, loads, start=point)
        errors.append(rig.error_from(rig.see(point), 100 * (nose / loading - 1)))
    return np.array(errors)


def ramps():
    heading("case", "PMUs", "frames", "unknown", "worst, no noise", "99 %, 0.1 % noise", "worst")
    for name, network, usual in usual_sites():
        for buses in placements(network, usual):
            clean, noisy = (
                np.concatenate([ramp_errors(Rig(network, buses, noise), start) for start in (0, 0.6)])
                for noise in (0, NOISE)
            )
            unknown = np.isnan(clean).sum() + np.isnan(noisy).sum()
            row(name, len(buses), 2 * len(noisy), unknown, clean.max(), np.percentile(noisy, 99), noisy.max())


def large():
    heading("500 PMUs on case_ACTIVSg2000", "loads off the model", "unobserved buses", "99 %", "worst")
    network = case_named("case_ACTIVSg2000")
    ways = {
        "placed greedily": covering_buses(network)[:500],
        "placed at random": np.random.default_rng(0)
        .choice(network.buses.number, 500, replace=False)
        .tolist(),
    }
    for how, buses in ways.items():
        for spread in (0, 0.05):
            rig = Rig(network, buses)
            errors = ramp_errors(rig, loads=scattered(network, spread, 1))
            unobserved = len(Rig(network, buses, solver=rig.solver).see(rig.truth()).unobserved_buses)
            row(how, f"{spread:.0%}", unobserved, np.percentile(errors, 99), errors.max())


def trip_results(network, buses, seed):
    """Per trip that leaves a solution: its row, the last state, and six frames' errors and intervals."""
    base = Rig(network, buses)
    before = base.truth(1.1)
    for number, outage in enumerate(each for each in single_outages(network) if each.branches):
        try:
            after = base.solver.power_flow(apply_outage(before, outage))
        except NoSolutionError:
            continue
        rig = Rig(network, buses, seed=1000 * seed + number, solver=base.solver)
        rig.see(before, 5)
        true_percent, frames = base.margin(after), []
        for _ in range(6):
            state = rig.see(after)
            frames.append(rig.error_and_uncertainty(state, true_percent))
        yield outage.branches[0], state, *np.array(frames).T


def trips():
    counts = (
        "trips",
        "branch named",
        "right by frame 6",
        "unknown before it",
        "wrong on a frame",
        "not covered",
    )
    heading("case", "PMUs", *counts, "worst", "the wrong ones")
    for name, network, usual in usual_sites():
        for buses in placements(network, usual):
            totals, worst, wrong_rows = np.zeros(len(counts), int), 0.0, Counter()
            for seed in range(TRIP_SEEDS):
                for branch, state, errors, stated in trip_results(network, buses, seed):
                    named, wrong = f"branch {branch} open" in state.changes, errors >= RIGHT_WITHIN
                    right, unknown = errors[-1] < RIGHT_WITHIN, np.isnan(errors[:-1]).any()
                    totals += (1, named, right, unknown, wrong.any(), (wrong & (errors > stated)).any())
                    worst = np.nanmax([worst, *errors])
                    wrong_rows[branch] += int(wrong.any())
            listed = ", ".join(f"branch {branch} ({count})" for branch, count in (+wrong_rows).items())
            row(name, len(buses), *totals, worst, listed)


def faults():
    counts = ("faults", "unknown throughout", "searched", "right at once", "something left behind")
    heading("case", "PMUs", "reactance", *counts)
    for name in ("case39", "case57", "case118"):
        network = case_named(name)
        buses = place_pmus(network, zero_injection=False).buses
        base = Rig(network, buses)
        point = base.truth(1.1)
        for reactance_pu in (0.005, 0.06):
            results = []
            for bus in network.buses.number[~plants_of(network).present].tolist():
                rig = Rig(network, buses, seed=bus, solver=base.solver)
                rig.see(point, 3)
                shorted = faulted(point, bus, 1 / (1j * reactance_pu))
                with mock.patch.object(
                    Search, "explain", autospec=True, side_effect=Search.explain
                ) as search:
                    states = [rig.see(shorted) for _ in range(30)]
                unknown = not any(state.point for state in states)
                state = rig.see(point)
                right = rig.error(state, point) < RIGHT_WITHIN
                state = rig.see(point, 12)
                results.append((unknown, search.called, right, bool(state.changes or state.dropped_channels)))
            row(name, len(buses), reactance_pu, len(results), *np.sum(results, axis=0))


def coverage():
    heading("case", "buses seen", "off the model", "model share", "covered", "rms error", "mean stated")
    for name in ("case39", "case118"):
        network = case_named(name)
        for seen, spread, plants in ((1, 0.1, False), (0.5, 0.1, False), (0.5, 0.2, False), (0.5, 0.1, True)):
            results = [
                each for seed in range(60) for each in stated_and_true(network, seen, spread, seed, plants)
            ]
            errors, stated, share = np.array(results).T
            covered, rms = np.mean(errors <= stated), np.sqrt(np.mean(errors**2))
            what = f"loads {spread:.0%}" + ", plants 10%, set points 0.01 pu" * plants
            row(name, f"{seen:.0%}", what, share.mean(), f"{covered:.1%}", rms, stated.mean())


def redispatched(network, seed):
    units = network.generators
    by_power, by_setpoint = np.random.default_rng([seed, 1]).standard_normal((2, len(units)))
    power, setpoint = units.power_pu * (1 + 0.1 * by_power), units.setpoint_pu + 0.01 * by_setpoint
    power *= units.power_pu.real.sum() / power.real.sum()
    return replace(network, generators=replace(units, power_pu=power, setpoint_pu=setpoint))


def stated_and_true(network, seen, spread, seed, plants=False):
    """A placement, a set of loads and a loading of its own for each seed."""
    rig = Rig(network, covering_buses(network, seen, seed), seed=seed)
    loads, true = scattered(network, spread, seed), redispatched(network, seed) if plants else network
    point = rig.truth(0.8, loads, true)
    nose = rig.solver.margin(point).lambda_max * 0.8
    loading = nose * np.random.default_rng(seed).uniform(0.7, 0.97)
    for step in np.linspace(0.8, loading, 6)[1:]:
        point = rig.truth(step, loads, true, start=point)
    for _ in range(10):
        state = rig.see(point)
        margin = rig.solver.margin(state.point)
        miss = abs(margin.margin_percent - 100 * (nose / loading - 1))
        yield miss, rig.estimator.interval(margin.sensitivity).percent, state.model_share


def channels():
    heading("case", "a channel turns", "channels", "dropped alone", "margin right", "unknown", "wrong")
    failures = {"reversed": -1, "to zero": 0, "30° off": np.exp(1j * np.pi / 6), "10 % high": 1.1}
    for name, network, buses in usual_sites():
        base = Rig(network, buses)
        point = base.truth(1.1)
        true_percent = base.margin(point)
        for failure, factor in failures.items():
            results = []
            for channel in range(0, len(base.channels), 1 if name == "case39" else 3):
                rig = Rig(network, buses, seed=channel, solver=base.solver)
                rig.see(point, 3)
                for _ in range(3):
                    measurements = rig.measure(point)
                    measurements.phasor_pu[channel] *= factor
                    state = rig.estimate(measurements)
                miss = rig.error_from(state, true_percent)
                results.append(
                    (
                        state.dropped_channels == (channel,),
                        miss < RIGHT_WITHIN,
                        np.isnan(miss),
                        miss >= RIGHT_WITHIN,
                    )
                )
            row(name, failure, len(results), *np.sum(results, axis=0))


def changed_networks(network):
    branches, buses = network.branches, network.buses
    for at in np.flatnonzero(branches.is_transformer & ~bridges_of(network)):
        tap = branches.tap * np.where(np.arange(len(branches)) == at, 1.025, 1)
        yield "tap", f"branch {at + 1} tap", replace(network, branches=replace(branches, tap=tap))
    for at in np.flatnonzero(buses.shunt_pu):
        shunt = buses.shunt_pu * (np.arange(len(buses)) != at)
        yield "shunt", f"bus {buses.number[at]} shunt", replace(network, buses=replace(buses, shunt_pu=shunt))


def taps():
    heading("case", "change", "count", "named", "margin right", "worst")
    for name, network, buses in usual_sites():
        base, results = Rig(network, buses), {}
        before = base.truth(1.1)
        for seed, (kind, words, changed) in enumerate(changed_networks(network)):
            rig, after = Rig(network, buses, seed=seed, solver=base.solver), base.truth(1.1, network=changed)
            rig.see(before, 3)
            state = rig.see(after, 3)
            miss = rig.error(state, after)
            results.setdefault(kind, []).append(
                (any(words in each for each in state.changes), miss < RIGHT_WITHIN, miss)
            )
        for kind, found in results.items():
            row(name, kind, len(found), *np.sum(found, axis=0)[:2].astype(int), np.max(found, axis=0)[2])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ramps, large, trips, faults, coverage, channels, taps)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
