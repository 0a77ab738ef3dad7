"""Every method's margin at the end of a ramp, in percent, from the code that runs live."""

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.grid.admittance import branch_currents_pu
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.methods.indicators import IndicatorTracker
from nosepoint.methods.indices import INDEX_NAMES
from nosepoint.methods.measured.load_tracker import LoadTracker
from nosepoint.methods.power_margin import system_margin_pu
from nosepoint.pipeline import Pipeline
from nosepoint.simulation.pmus import SimulatedPmus
from nosepoint.site.generate import generate_site
from nosepoint.site.methods import MethodSettings
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.loading import walk
from tools.campaigns.methods.ramps import RATE

LOAD_BEFORE_EVENT = 0.7
MODEL_STRIDE = 10  # the model-based methods keep no window, so they are spared most frames


def estimates_of(ramp, noise):
    return {**with_a_model(ramp, noise), **without_a_model(ramp, noise), **as_a_corridor(ramp, noise)}


def with_a_model(ramp, noise):
    """The whole pipeline, with a PMU on every bus."""
    network = ramp.points[-1].network
    buses = network.buses.number.tolist()
    margin = {"grow": ramp.grow, "q_limits": ramp.name["q_limits"]}
    pipeline = Pipeline(generate_site(network, buses, margin=margin), ramp.solver.backend)
    pmus = SimulatedPmus(network, buses, noise=noise, seed=ramp.seed)
    for frame, point in enumerate(ramp.points[::MODEL_STRIDE]):
        instant = pipeline.step(pmus.snapshot(point, pmus.time_ns(frame * MODEL_STRIDE)))
    assessment, summary = instant.assessment, instant.indicators.summary()
    if assessment.margin is None:
        return {}
    indices = {name: summary["multi_node"][name]["value"] for name in INDEX_NAMES}
    spline = assessment.lambda_extrapolated
    return {
        "exact": assessment.margin.margin_percent,
        "spline": spline and 100 * (spline - 1),
        "impedance": 100 * indices["isi"],
        "mobius": 100 * float(instant.indicators.buses.indices.power_margin.min()),
        "vcpi": 100 * (1 / summary["vcpi"]["value"] - 1),
        "indices": indices | {"vcpi": summary["vcpi"]["value"]},
    }


def without_a_model(ramp, noise):
    """A PMU on every load, or on the one that sags most. The published fit gets the slack's true angle."""
    loads = np.flatnonzero(ramp.points[-1].load_pu.real > 0)
    voltage = np.array([point.voltage_pu[loads] for point in ramp.points])
    current = (np.array([point.load_pu[loads] for point in ramp.points]) / voltage).conj()
    errors = np.random.default_rng(ramp.seed).normal(0, noise / np.sqrt(2), (2, len(voltage), 2 * len(loads)))
    voltage, current = np.array([voltage, current]) * (1 + errors.view(complex))

    def track(columns, reference):
        settings = MethodSettings(angle_reference=reference)
        tracker = LoadTracker(tuple(loads[columns].tolist()), 100, ramp.solver.backend, settings)
        for frame in range(len(voltage)):
            estimates = tracker.update(frame / RATE, voltage[frame, columns], current[frame, columns], 1)
        return estimates

    found = {}
    for suffix, columns in (("", slice(None)), ("_one", loads == weakest_load(ramp))):
        if published := track(columns, "slack"):
            summary, indices = published.summary(), published.indices
            found["two_point" + suffix] = summary["margin_percent"]
            found["two_point_sum" + suffix] = 100 * system_margin_pu(indices) / indices.power_pu.real.sum()
        if ours := track(columns, None):
            summary = ours.summary()
            found["magnitude" + suffix] = summary["margin_percent"]
            found["quadratic" + suffix] = summary["nose_margin_percent"]
            found["pooled" + suffix] = summary["pooled_margin_percent"]
    return found


def as_a_corridor(ramp, noise):
    """The lines that feed the weakest load form the corridor. A step of that load is its event."""
    point, bus = ramp.points[-1], weakest_load(ramp)
    network = point.network
    numbers, branches, voltage = network.buses.number, network.branches, point.voltage_pu
    sent, _ = branch_currents_pu(branches, voltage)
    forward = (voltage[branches.from_bus] * sent.conj()).real > 0
    start, end = np.where(forward, [branches.from_bus, branches.to_bus], [branches.to_bus, branches.from_bus])
    corridor = {"sending": {}, "receiving": {}}
    rows = np.flatnonzero((end == bus) & branches.in_service)
    for row in rows:
        for side, at in (("sending", start[row]), ("receiving", bus)):
            corridor[side].setdefault(f"BUS {numbers[at]}", []).append(f"I BR{row + 1}")
    buses = sorted(set(numbers[[bus, *start[rows]]].tolist()))
    site = generate_site(
        network, buses, corridors={"feed": corridor}, methods={"angle_reference": "frequency"}
    )
    settings, channel_map = site.settings, ChannelMap(site.wiring)
    tracker = IndicatorTracker(
        site.channels, network, ramp.solver.backend, settings.methods, settings.corridors
    )
    pmus = SimulatedPmus(network, buses, noise=noise, seed=ramp.seed)
    alone = proportional_growth(point, np.arange(len(numbers)) == bus)
    try:
        (before,) = walk(ramp.solver, point, alone, [LOAD_BEFORE_EVENT])
    except NoSolutionError:
        return {}
    for frame, at in enumerate([before] * 40 + [point] * 40):
        indicators = tracker.update(channel_map.measure(pmus.snapshot(at, pmus.time_ns(frame))), None, None)
    return {"corridor": indicators.corridors[0].margin_percent}


def weakest_load(ramp):
    """The growing load whose voltage has furthest to fall."""
    point = ramp.points[-1]
    fall = np.abs(point.voltage_pu) - ramp.margin.nose_magnitude_pu
    return int(np.where(ramp.growth.load_pu.real > 0, fall, -np.inf).argmax())
