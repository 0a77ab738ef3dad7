"""One scenario, drawn from its number and the seed, and played through the real pipeline."""

from collections import Counter
from dataclasses import replace

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.pipeline import Pipeline
from nosepoint.protection.elements.backstop import PICKUP_PU
from nosepoint.simulation.playback import Simulation
from nosepoint.simulation.pmus import SimulatedPmus
from nosepoint.simulation.scenario import Scenario
from nosepoint.site.generate import generate_site
from nosepoint.stability.thevenin import TheveninReducer
from tools.campaigns.protection import collapses, dynamics, secure
from tools.campaigns.protection.draw import TRIP_PERCENT, Draw
from tools.campaigns.protection.grids import UnsuitableError, grid_of
from tools.campaigns.protection.relays import Relay, low_impedance, undervoltage

# The larger networks cost more a frame, and come less often. The length shares no factor with the families'.
NETWORKS = (
    *("case14", "case39", "case_ieee30", "case118", "case57", "case39") * 2,
    *("case300", "case14", "case39", "case_ieee30", "case9", "case14", "case39"),
)
KINDS = ("secure", "dynamic", "collapse")
_MOST_DRAWS = 100


def run_trial(kind, number, seed, watch=None):
    """A record of what happened. `watch` is shown every instant that Nosepoint decides."""
    for attempt in range(_MOST_DRAWS):
        random = np.random.default_rng([seed, KINDS.index(kind), number, attempt])
        try:
            family, network, draw, outcome = _PLAYERS[kind](number, random, watch or (lambda instant: None))
        except (UnsuitableError, NoSolutionError):
            continue
        return {
            "kind": kind,
            "number": number,
            "seed": seed,
            "family": family.replace("_", " "),
            "network": network,
            "coverage": draw.coverage,
            "delay_s": draw.delay_s,
            "frames_per_second": draw.pmus["frames_per_second"],
            "noise_percent": draw.pmus["noise_percent"],
            **outcome,
        }
    raise RuntimeError(f"no suitable draw for {kind} trial {number}")


def _site(draw):
    return generate_site(draw.grid.network, draw.pmu_buses, sps=draw.sps, methods={"enabled": False})


def _simulation(draw, scenario):
    network = draw.grid.network
    return Simulation(Scenario(network=network.name, **scenario), network, draw.grid.solver)


def _secure(number, random, watch):
    family, network = secure.FAMILIES[number % len(secure.FAMILIES)], NETWORKS[number % len(NETWORKS)]
    draw = Draw(grid_of(network), random)
    scenario = family(draw)
    step_at_s, step_s = scenario.pop("time_step", (0, 0))
    settled_pu = secure.check_secure(draw.grid, scenario)
    simulation = _simulation(draw, scenario)
    snapshots = [_shifted(frame.snapshot, step_s * (frame.time_s >= step_at_s)) for frame in simulation]
    if simulation.collapsed_at_s is not None:
        raise UnsuitableError
    at_pmus_pu = settled_pu[[draw.grid.network.bus_position(bus) for bus in draw.pmu_buses]]
    outcome = _false_trips(draw, snapshots, watch, stays_low=at_pmus_pu[at_pmus_pu > 0].min() < PICKUP_PU)
    return family.__name__, network, draw, outcome


def _shifted(snapshot, by_s):
    time_ns = snapshot.time_ns + by_s * 10**9
    return Snapshot(time_ns, tuple(replace(sample, time_ns=time_ns) for sample in snapshot.samples))


def _dynamic(number, random, watch):
    network = list(dynamics.CASES)[number % len(dynamics.CASES)]
    draw = Draw(dynamics.dynamic_grid(network), random)
    model = {key: value for key, value in draw.pmus.items() if key != "noise_percent"}
    pmus = SimulatedPmus(draw.grid.network, noise=draw.pmus["noise_percent"] / 100, seed=number, **model)
    points = dynamics.transient(network, draw)
    snapshots = [pmus.snapshot(point, pmus.time_ns(frame)) for frame, point in enumerate(points)]
    return "fault and swing, from ANDES", network, draw, _false_trips(draw, snapshots, watch)


def _false_trips(draw, snapshots, watch, stays_low=False):
    """`unsupervised` is the exact margin and the delay alone: what the supervision has to stop.

    Where a PMU's voltage stays low for good, the backstop is meant to act, so its trips are counted apart.
    """
    site = _site(draw)
    pipeline, raw = Pipeline(site, draw.grid.backend), ChannelMap(site.wiring)
    names = ("undervoltage", "impedance", "unsupervised")
    relays = {name: Relay(site.settings.sps, draw.pmus["frames_per_second"]) for name in names}
    tripped, blocks = dict.fromkeys(("nosepoint", "backstop", *names), False), Counter()
    for snapshot in snapshots:
        instant = pipeline.step(snapshot)
        watch(instant)
        pickups = (
            undervoltage(raw.measure(snapshot)),
            low_impedance(instant.assessment.thevenin),
            instant.margin is not None and instant.margin.margin_percent < TRIP_PERCENT,
        )
        for name, picked_up in zip(names, pickups, strict=True):
            tripped[name] |= bool(relays[name].trips(picked_up))
        if instant.decision.trips and not tripped["backstop"]:
            by_backstop = instant.decision.operating == ("backstop",)
            tripped["backstop" if by_backstop and stays_low else "nosepoint"] = True
        blocks.update(block.value for block in instant.decision.blocks)
    return {"frames": len(snapshots), "tripped": tripped, "blocked_frames": dict(blocks)}


def _collapse(number, random, watch):
    family, network = collapses.FAMILIES[number % len(collapses.FAMILIES)], NETWORKS[number % len(NETWORKS)]
    draw = Draw(grid_of(network), random)
    scenario = family(draw)
    low_s, collapse_s = collapses.course_unprotected(draw.grid, scenario, draw.delay_s)
    site, reasons = _site(draw), []
    pipeline = Pipeline(site, draw.grid.backend)

    def nosepoint(frame):
        instant = pipeline.step(frame.snapshot)
        watch(instant)
        if len(instant.decision.tripped_stages) == len(instant.decision.trips):
            reasons.append(instant.decision.reason)
        return instant.decision.trips

    schemes = {"nosepoint": nosepoint, **_plain_schemes(draw, site)}
    outcomes = {name: _closed_loop(_simulation(draw, scenario), scheme) for name, scheme in schemes.items()}
    course = {"low_s": low_s, "collapse_s": collapse_s, "reason": reasons[-1]}
    return family.__name__, network, draw, course | outcomes


def _plain_schemes(draw, site):
    """The impedance relay is given the true state, which favours it."""
    rate, channel_map = draw.pmus["frames_per_second"], ChannelMap(site.wiring)
    by_voltage, by_impedance = Relay(site.settings.sps, rate), Relay(site.settings.sps, rate)
    reducer = TheveninReducer(draw.grid.network, draw.grid.backend)
    return {
        "undervoltage": lambda frame: by_voltage.trips(undervoltage(channel_map.measure(frame.snapshot))),
        "impedance": lambda frame: by_impedance.trips(low_impedance(reducer.reduce(frame.point))),
    }


def _closed_loop(simulation, scheme):
    """Each stage sheds 5 % of every load."""
    grid, trip_s, margin_percent = simulation.grid, None, None
    load_mw = grid.point.load_pu.real.sum() * simulation.network.base_mva
    for frame in simulation:
        for trip in scheme(frame):
            if trip_s is None:
                margin = grid.true_margin()
                trip_s, margin_percent = frame.time_s, margin and margin.margin_percent
            grid.obey(trip)
    return {
        "trip_s": trip_s,
        "margin_percent": margin_percent,
        "shed_percent": 100 * grid.shed_mw / load_mw,
        "saved": simulation.collapsed_at_s is None,
    }


_PLAYERS = {"secure": _secure, "dynamic": _dynamic, "collapse": _collapse}
