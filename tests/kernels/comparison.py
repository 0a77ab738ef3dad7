"""Holds a compiled back end to the NumPy one. As a program, it does so for a sanitized library."""

import importlib
import pkgutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage, single_outages
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.long_term import long_term_point
from nosepoint.stability.outages import apply_outage
from nosepoint_kernels import BusKernel, bus, load_backend
from nosepoint_kernels.compiled.cuda import CudaBackend
from nosepoint_kernels.compiled.native import NativeBackend
from nosepoint_kernels.known_answers import check_known_answers
from nosepoint_kernels.problem import Goal
from tests.kernels.cupy_double import CupyDouble
from tests.stability.cases import with_remote_control, with_slow_controls, with_zip_loads

NUMPY = load_backend("numpy")
BUS_KERNELS = {
    kernel.name: kernel
    for module in pkgutil.iter_modules(bus.__path__)
    for kernel in vars(importlib.import_module(f"{bus.__name__}.{module.name}")).values()
    if isinstance(kernel, BusKernel)
}


def compare_bus_kernel(backend, kernel):
    random = np.random.default_rng(0)
    for count in (0, 1, 131):  # the last ends partway through a block
        inputs = []
        for kind in kernel.inputs:
            real, imaginary = random.uniform(0.5, 1.5, (2, count))
            inputs.append(real + 1j * imaginary if kind is complex else real)
        for found, expected in zip(backend.map(kernel, *inputs), NUMPY.map(kernel, *inputs), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10, err_msg=kernel.name)


def compare_outage_batch(backend):
    network = load_case("case14")
    outages = single_outages(network)
    outages += [replace(outage, branches=(*outage.branches, 20)) for outage in outages[:10]]  # past one warp
    found, expected = (CaseStudy(network, each).outage_study().solve(outages) for each in (backend, NUMPY))
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours.lambda_max, ours.limit) == (pytest.approx(theirs.lambda_max, abs=1e-6), theirs.limit)
        assert ours.impedance_margin == pytest.approx(theirs.impedance_margin, abs=1e-4)


def compare_every_goal(backend):
    network = with_zip_loads(with_remote_control(load_case("case39"), {30: 2, 35: 22, 36: 22}))
    ours, theirs = (CaseStudy(network, each, MarginSettings(grow="odd")) for each in (backend, NUMPY))
    problem = replace(ours.solver.nose_problem(ours.point, ours.growth), wants_impedances=True)
    nose = theirs.solver.solve(problem).nose
    problems = [replace(problem, goal=goal) for goal in (Goal.IMPEDANCES, Goal.POWER_FLOW, Goal.NOSE)]
    tracked = replace(problem, goal=Goal.TRACK, start=nose.position, mode=nose.mode)
    problems += [replace(tracked, load=problem.load * 1.001), replace(problem, load=problem.load * 9)]
    traces = (study.solver.plan.trace(problems) for study in (ours, theirs))
    for found, expected in zip(*traces, strict=True):
        assert found.ending is expected.ending
        if expected.nose:
            assert found.nose.position.loading == pytest.approx(expected.nose.position.loading, abs=1e-6)
            assert found.nose.multipliers == pytest.approx(expected.nose.multipliers, abs=1e-3)
        elif expected.start:
            assert found.start.voltage == pytest.approx(expected.start.voltage, abs=1e-9)
            assert found.impedances == pytest.approx(expected.impedances, abs=1e-9)


def compare_slow_controls(backend):
    """In one batch, so that members with every mix of controls run in lock step."""
    network = with_slow_controls(with_remote_control(load_case("case39"), {30: 2, 35: 22, 36: 22}))
    ours, theirs = (CaseStudy(network, each) for each in (backend, NUMPY))
    point = long_term_point(theirs.solved)
    points = [point, theirs.solved, *(apply_outage(point, Outage(generators=(row,))) for row in (2, 5))]
    problems = [ours.solver.nose_problem(each, proportional_growth(each)) for each in points]
    converters = ours.solver.formulation.pattern.idle_controls
    share = converters.droop + 0.5
    problems.append(
        replace(problems[1], controls=replace(converters, current_share=share, impedance_share=share))
    )
    for found, expected in zip(*(each.solver.plan.trace(problems) for each in (ours, theirs)), strict=True):
        assert found.ending is expected.ending
        assert found.nose.position.loading == pytest.approx(expected.nose.position.loading, abs=1e-6)
        assert found.nose.position.balance == pytest.approx(expected.nose.position.balance, abs=1e-3)
        assert found.nose.multipliers == pytest.approx(expected.nose.multipliers, abs=1e-3)
        assert found.nose.by_magnitude == pytest.approx(expected.nose.by_magnitude, abs=2e-2)


def compare_symmetric_solver(backend):
    random = np.random.default_rng(0)
    for size, columns in ((1, ()), (40, ()), (41, (3,))):
        root = random.normal(size=(size, size)) * (random.uniform(size=(size, size)) < 0.1)
        matrix, right_sides = root @ root.T + np.eye(size), random.normal(size=(size, *columns))
        factors = splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        expected = np.linalg.solve(matrix, right_sides)
        assert backend.symmetric_solver(factors)(right_sides) == pytest.approx(expected)


def compare_all(backend):
    compare_symmetric_solver(backend)
    check_known_answers(backend)
    compare_outage_batch(backend)
    compare_every_goal(backend)
    compare_slow_controls(backend)
    for kernel in BUS_KERNELS.values():
        compare_bus_kernel(backend, kernel)


if __name__ == "__main__":
    kind, library = sys.argv[1:]
    compare_all(NativeBackend(library) if kind == "native" else CudaBackend(NUMPY, CupyDouble(library)))
    print("all the same")
