"""Sites as a utility has them: python -m tools.campaigns.real_sites [--seed N] [--sites 200]

Each has PMUs on its backbone only, or on its weak area too, with biased instruments and a filter. The grid
differs from the planning case in its loads, dispatch, commitment and impedances, and has up to three outages,
mostly among those that cost the margin most. The load is steady and then rises. It exits with status 1 unless
the stated uncertainty covers 90 % of the trusted frames, and no trusted frame is off by twice as much.
"""

import argparse
import sys
from collections import deque
from dataclasses import replace
from functools import cache

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.estimation.base_case_matching import matched
from nosepoint.grid.admittance import branch_currents_pu
from nosepoint.grid.islands import bridges_of, islands_of
from nosepoint.grid.operating_point import stored_point
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.pipeline import Pipeline
from nosepoint.simulation.pmus import SimulatedPmus, true_phasors_pu
from nosepoint.site.generate import generate_site
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.solver import MarginSolver
from tools.campaigns.estimation import heading, row
from tools.cases import case_named

# Each with the share of its buses that have a PMU on the backbone.
NETWORKS = {"case118": 0.1, "case_ACTIVSg500": 0.04, "case1354pegase": 0.03, "case_ACTIVSg2000": 0.025}
NO_BASE_CASE, NEW, LATE, IN_A_GAP, IN_SIGHT = KINDS = (
    "none",
    "new",
    "5 min old on arrival, outage since",
    "5 min in force, outage in a data gap",
    "5 min in force, outage now",
)
FRAMES, SETTLING_FRAMES, STEADY_FRAMES, FILTER_FRAMES = 45, 10, 20, 4
FIVE_MINUTES = 9000  # frames
RAMP = 0.0005  # a frame


@cache
def grid(name):
    network = case_named(name)
    return network, MarginSolver(network, choose_backend())


def changed(network, table, **columns):
    return replace(network, **{table: replace(getattr(network, table), **columns)})


def with_loads(network, factors, running=None, dispatch=1.0):
    """Generation follows the load."""
    units, load_pu = network.generators, network.buses.load_pu * factors
    running = units.in_service if running is None else running
    power_pu = units.power_pu.real * dispatch
    wanted_pu = (
        units.power_pu.real[units.in_service].sum() * load_pu.real.sum() / network.buses.load_pu.real.sum()
    )
    power_pu = power_pu * wanted_pu / power_pu[running].sum() + 1j * units.power_pu.imag
    return changed(
        changed(network, "buses", load_pu=load_pu), "generators", power_pu=power_pu, in_service=running
    )


def todays_grid(planned, random):
    buses, branches, units = planned.buses, planned.branches, planned.generators
    by_area = random.uniform(0.97, 1.03, buses.area.max() + 1)[buses.area]
    factors = random.uniform(0.9, 1.0) * by_area * random.normal(1, 0.05, len(buses))
    small = (
        units.in_service & (units.power_pu.real < 0.01 * buses.load_pu.real.sum()) & (units.power_pu.real > 0)
    )
    stopped = small & ~islands_of(planned).slack[units.bus] & (random.random(len(units)) < 0.015)
    network = with_loads(planned, factors, units.in_service & ~stopped, random.normal(1, 0.05, len(units)))
    by_r, by_x, by_b = random.uniform(0.97, 1.03, (3, len(branches)))
    impedance_pu = branches.impedance_pu.real * by_r + 1j * branches.impedance_pu.imag * by_x
    network = changed(network, "branches", impedance_pu=impedance_pu, charging_pu=branches.charging_pu * by_b)
    setpoint_pu = units.setpoint_pu + random.normal(0, 0.003, len(buses))[units.bus]
    return changed(network, "generators", setpoint_pu=setpoint_pu)


def with_outage(network, solver, random):
    """Three in four are among the thirty branches that are worth most at the nose."""
    branches, margin = network.branches, solver.margin(stored_point(network))
    worth = np.zeros(len(branches))
    for bus, current in zip(
        (branches.from_bus, branches.to_bus),
        branch_currents_pu(branches, margin.nose_voltage_pu),
        strict=True,
    ):
        worth += (margin.sensitivity.load[bus].conj() * margin.nose_voltage_pu[bus] * current.conj()).real
    rows = np.flatnonzero(branches.in_service & ~bridges_of(network))
    rows = rows[np.argsort(-np.abs(worth[rows]))[: 30 if random.random() < 0.75 else None]]
    return changed(
        network,
        "branches",
        in_service=branches.in_service & (np.arange(len(branches)) != random.choice(rows)),
    )


def export_of(network, planned, solver, random):
    """The control centre's estimate: the right switching, on the planning impedances."""
    count, units = len(network.buses), network.generators
    network = with_loads(network, random.normal(1, 0.02, count), dispatch=random.normal(1, 0.01, len(units)))
    network = changed(
        network, "generators", setpoint_pu=units.setpoint_pu + random.normal(0, 0.002, count)[units.bus]
    )
    network = replace(network, branches=replace(planned.branches, in_service=network.branches.in_service))
    point = solver.power_flow(stored_point(network))
    share = 1 / np.maximum(np.bincount(units.bus, units.in_service, count), 1)
    power_pu = network.generators.power_pu.real + 1j * (point.generation_pu.imag * share)[units.bus]
    return changed(changed(network, "buses", voltage_pu=point.voltage_pu), "generators", power_pu=power_pu)


def five_minutes_before(network, random):
    buses = network.buses
    factors = random.normal(1, 0.005, buses.area.max() + 1)[buses.area] * random.normal(1, 0.015, len(buses))
    return with_loads(
        network, factors * random.normal(1, 0.005), dispatch=random.normal(1, 0.02, len(network.generators))
    )


def pmu_buses(planned, solver, share, in_weak_area, random):
    buses, branches = planned.buses, planned.branches
    degree = np.bincount(np.concatenate([branches.from_bus, branches.to_bus]))
    count = round(share * len(buses))
    chosen = list(np.lexsort((-degree * random.uniform(0.7, 1, len(buses)), -buses.base_kv))[:count])
    if in_weak_area:
        weakness = np.abs(solver.margin(stored_point(planned)).sensitivity.load.imag)
        weak = np.argsort(-weakness)[: max(len(buses) // 15, 12)]
        weak = weak[np.argsort(-degree[weak] * random.uniform(0.5, 1, len(weak)))]
        chosen += [bus for bus in weak if bus not in chosen][: min(max(count // 3, 4), 10)]
    return buses.number[chosen].tolist()


def draw(name, kind, random):
    """The grid when the base case was solved, and before and after the last outage."""
    planned, solver = grid(name)
    before = todays_grid(planned, random)
    for _ in range(random.integers(3)):
        before = with_outage(before, solver, random)
    after = with_outage(before, solver, random) if kind != NO_BASE_CASE or random.random() < 0.75 else before
    # Heavy enough for the margin to matter.
    loading = min(solver.margin(stored_point(after)).lambda_max / random.uniform(1.05, 1.25), 1.6)
    if loading < 0.8:
        raise NoSolutionError("too weak")
    before, after = with_loads(before, loading), with_loads(after, loading)
    return (after if kind == NEW else five_minutes_before(before, random)), before, after


def course(kind, then, before, after):
    """Each frame's number, grid and loading, and whether it is judged."""
    if kind in (IN_A_GAP, IN_SIGHT):
        yield from ((frame, then, 1.0, False) for frame in range(SETTLING_FRAMES))
    first = FIVE_MINUTES * (kind in (IN_A_GAP, IN_SIGHT))
    for frame in range(FRAMES):
        network = before if kind == IN_SIGHT and frame < STEADY_FRAMES else after
        # While its filter settles, a PMU reports a grid that never was.
        is_smeared = kind == IN_SIGHT and 0 <= frame - STEADY_FRAMES < FILTER_FRAMES - 1
        yield (
            first + frame,
            network,
            1 + RAMP * max(frame - STEADY_FRAMES, 0),
            frame >= SETTLING_FRAMES and not is_smeared,
        )


def run_site(number, seed, watch=None):
    """Its network, kind and PMUs, and each judged frame's error, stated uncertainty and trust."""
    name, kind = list(NETWORKS)[number % len(NETWORKS)], KINDS[number % len(KINDS)]
    in_weak_area = bool(number // (len(NETWORKS) * len(KINDS)) % 2)
    for attempt in range(100):
        try:
            return (
                name,
                kind,
                in_weak_area,
                _played(name, kind, in_weak_area, np.random.default_rng([seed, number, attempt]), watch),
            )
        except NoSolutionError:
            continue
    raise RuntimeError(f"no draw for site {number} has a solution")


def _played(name, kind, in_weak_area, random, watch):
    planned, solver = grid(name)
    then, before, after = draw(name, kind, random)
    noses = {id(each): solver.margin(stored_point(each)).lambda_max for each in (before, after)}
    buses = pmu_buses(planned, solver, NETWORKS[name], in_weak_area, random)
    pmus = SimulatedPmus(planned, buses)
    count = len(pmus.channels)
    gain = 1 + random.uniform(-0.003, 0.003, count) * np.where(pmus.channels.kind == 0, 1, 2)
    gain = gain * np.exp(1j * random.uniform(-0.003, 0.003, count))
    frames = [
        (frame, true_phasors_pu(_solved(network, loading, solver), pmus.channels), network, loading, judged)
        for frame, network, loading, judged in course(kind, then, before, after)
    ]

    pipeline = Pipeline(generate_site(planned, buses, methods={"enabled": False}), solver.backend)
    if kind != NO_BASE_CASE:
        pipeline.estimator.offer(matched(export_of(then, planned, solver, random), planned, "export"))
    results, window = [], deque(maxlen=FILTER_FRAMES)
    for frame, phasor_pu, network, loading, judged in frames:
        if frame == FIVE_MINUTES:
            window.clear()
        window.append(phasor_pu)
        noise = random.normal(0, 0.0005 / np.sqrt(2), 2 * count).view(complex)
        time_ns = pmus.time_ns(frame)
        instant = pipeline.step(
            Snapshot(time_ns, pmus.pack(np.mean(window, axis=0) * gain * (1 + noise), time_ns))
        )
        true_percent = 100 * (noses.get(id(network), np.nan) / loading - 1)
        if watch:
            watch(frame, instant, true_percent, network)
        if judged:
            error = instant.margin.margin_percent - true_percent if instant.margin else np.nan
            results.append(
                (abs(error), instant.assessment.uncertainty_percent or np.nan, instant.margin_trusted)
            )
    return np.array(results)


@cache
def _solved(network, loading, solver):
    return solver.power_flow(stored_point(with_loads(network, loading)), persist=False)


def summary(results):
    errors, stated, trusted = np.concatenate(results).T
    errors, stated = errors[trusted == 1], stated[trusted == 1]
    if not len(errors):
        return len(results), "0%", "", "", "", ""
    covered, worst = np.mean(errors <= stated), (errors / stated).max()
    return len(results), f"{trusted.mean():.0%}", f"{covered:.1%}", worst, np.median(stated), errors.max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--sites", type=int, default=200)
    options = parser.parse_args()
    sites = []
    for number in range(options.sites):
        sites.append(run_site(number, options.seed))
        _solved.cache_clear()
        errors, stated, trusted = sites[-1][-1].T
        if ((errors > 2 * stated) & (trusted == 1)).any():
            print(f"Site {number} ({sites[-1][0]}, {sites[-1][1]}) is off by more than twice what it states.")
    heading(
        "base case",
        "PMUs in the weak area",
        "sites",
        "trusted",
        "covered",
        "worst over stated",
        "median stated",
        "worst",
    )
    for kind in KINDS:
        for in_weak_area in (False, True):
            if chosen := [results for _, its, has, results in sites if (its, has) == (kind, in_weak_area)]:
                row(kind, "yes" if in_weak_area else "no", *summary(chosen))
    for name in NETWORKS:
        row(name, "", *summary([results for its, *_, results in sites if its == name]))
    errors, stated, trusted = np.concatenate([results for *_, results in sites]).T
    row("all", "", *summary([results for *_, results in sites]))
    errors, stated = errors[trusted == 1], stated[trusted == 1]
    return int(np.mean(errors <= stated) < 0.9 or (errors > 2 * stated).any())


if __name__ == "__main__":
    sys.exit(main())
