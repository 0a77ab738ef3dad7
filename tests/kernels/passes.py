"""Holds each compiled pass to its reference, on every call that a troubled run makes."""

import importlib
import pkgutil
from copy import copy
from dataclasses import replace

import numpy as np

from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.plants import plants_of
from nosepoint.measurements.disturbance import Disturbance
from nosepoint.stability.long_term import long_term_point
from nosepoint.stability.plant_limits import PlantLimits
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import frame, load_backend
from nosepoint_kernels.frame.passes import FramePass
from tools.campaigns.estimation_rig import RAMP39_PMUS, Rig, faulted
from tools.cases import with_slow_controls

PASSES = {
    work
    for module in pkgutil.iter_modules(frame.__path__)
    for work in vars(importlib.import_module(f"{frame.__name__}.{module.name}")).values()
    if isinstance(work, FramePass)
}


def compared(backend, called):
    """The same back end, with a check of each pass that it runs."""

    def bind(work, tables):
        compiled, reference = backend.bind(work, tables), load_backend("numpy").bind(work, tables)

        def both(*given):
            found, expected = compiled(*given), reference(*given)
            for name, value, right in zip(found._fields, found, expected, strict=True):
                assert np.allclose(value, right, rtol=1e-9, atol=1e-9, equal_nan=True), name
            called.add(work)
            return found

        return both

    checked = copy(backend)
    checked.bind = bind
    return checked


def troubled_frames(rig):
    """A climb through the plants' limits and back, a fault, an outage, and then ruined channels."""
    point, random = None, np.random.default_rng(0)
    for loading in (*np.linspace(0.7, 1.25, 25), *np.linspace(1.25, 1.0, 10)):
        yield rig.measure(point := rig.truth(loading, start=point))
    for each in (faulted(point, 16, -50j), rig.without(point, 3)):
        yield from (rig.measure(each) for _ in range(4))
    for factor in (np.nan, np.inf, 0, 1e-3, 1.5, 1e6, -1):
        for share in (0.05, 0, 0.6, 1, 0):
            measurements = rig.measure(point)
            with np.errstate(invalid="ignore"):
                measurements.phasor_pu[random.random(len(rig.channels)) < share] *= factor
            yield measurements


def strain_plants(point, backend):
    """Their voltages and outputs move at random about their limits, and hold for a few seconds each time."""
    limits, random, count = PlantLimits(point.network, backend), np.random.default_rng(0), len(point.load_pu)
    most_pu = plants_of(point.network).q_max_pu
    for _ in range(30):
        power_pu = point.generation_pu.real * random.choice([1, 1, 0.5], count)
        strained = replace(
            point,
            voltage_pu=point.voltage_pu * (1 - random.choice([0, 0.002, 0.01, 0.06], count)),
            generation_pu=power_pu + 1j * most_pu * random.choice([0.5, 0.9, 1, 1, 1, 1.05, 1.3], count),
        )
        seen, step_s = random.random(count) < 0.9, random.choice([0, 60])
        for time_s in range(6):
            limits.applied_to(strained, seen, Disturbance(since_step_s=step_s + time_s), 1.0)


def compare_passes(backend):
    network, called = load_case("case39"), set()
    solver = MarginSolver(network, compared(backend, called))
    for buses in (RAMP39_PMUS, RAMP39_PMUS[::2]):
        rig = Rig(network, buses, solver=solver)
        before = np.full(len(rig.channels), np.nan + 0j)
        for measurements in troubled_frames(rig):
            rig.estimate(measurements)
            rig.monitor.reader.changes(before, before := rig.monitor.reader.memory.smooth)
    strain_plants(stored_point(network), solver.backend)
    strain_plants(long_term_point(stored_point(with_slow_controls(network))), solver.backend)
    assert called == PASSES
