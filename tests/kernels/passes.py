"""Holds each compiled pass to its reference, on every call that a troubled run makes."""

import importlib
import pkgutil
from copy import copy

import numpy as np

from nosepoint.grid.cases import load_case
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import frame, load_backend
from nosepoint_kernels.frame.passes import FramePass
from tools.campaigns.estimation_rig import RAMP39_PMUS, Rig, faulted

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
                np.testing.assert_allclose(value, right, rtol=1e-9, atol=1e-9, err_msg=name)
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


def compare_passes(backend):
    network, called = load_case("case39"), set()
    solver = MarginSolver(network, compared(backend, called))
    for buses in (RAMP39_PMUS, RAMP39_PMUS[::2]):
        rig = Rig(network, buses, solver=solver)
        before = np.full(len(rig.channels), np.nan + 0j)
        for measurements in troubled_frames(rig):
            rig.estimate(measurements)
            rig.monitor.reader.changes(before, before := rig.monitor.reader.memory.smooth)
    assert called == PASSES
