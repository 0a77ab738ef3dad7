"""Holds a compiled back end to the NumPy one. As a program, it does so for a sanitized library."""

import importlib
import pkgutil
import sys
from dataclasses import replace

import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage, single_outages
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.long_term import long_term_point
from nosepoint.stability.outages import apply_outage
from nosepoint_kernels import BusKernel, bus, load_backend
from nosepoint_kernels.compiled import cuda
from nosepoint_kernels.compiled.native import NativeBackend
from nosepoint_kernels.known_answers import check_known_answers
from nosepoint_kernels.least_squares import Sparsity
from nosepoint_kernels.problem import Goal
from tests.kernels.cupy_double import CupyDouble, all_on
from tests.stability.cases import with_remote_control, with_zip_loads
from tools.cases import with_slow_controls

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


def compare_outages(backend, network, outages):
    found, expected = (
        CaseStudy(network, each, with_long_term=True).outage_study().solve(outages)
        for each in (backend, NUMPY)
    )
    for ours, theirs in zip(found, expected, strict=True):
        assert_same_outage(ours, theirs)
        assert_same_outage(ours.long_term, theirs.long_term)


def assert_same_outage(ours, theirs):
    """In every field, so that a new one cannot be left out of either way. Two buses may tie for critical."""
    tolerances = {"impedance_margin": 1e-4, "lowest_voltage_pu": 1e-4, "governor_headroom_mw": 0.01}
    for name in vars(theirs).keys() - {"long_term", "critical_bus"}:
        expected = pytest.approx(getattr(theirs, name), abs=tolerances.get(name, 1e-6))
        assert getattr(ours, name) == expected, (theirs.outage, name)


def compare_outage_batch(backend, every=1):
    network = load_case("case14")
    outages = single_outages(network)
    outages += [replace(outage, branches=(*outage.branches, 20)) for outage in outages[:10]]
    compare_outages(backend, network, outages[::every])
    network = with_slow_controls(load_case("case39"))
    compare_outages(backend, network, [Outage((5,)), Outage(generators=(4,))])


def compare_responses(backend):
    network = with_slow_controls(with_remote_control(load_case("case39"), {30: 2, 35: 22, 36: 22}))
    ours, theirs = (CaseStudy(network, each) for each in (backend, NUMPY))
    for point in (theirs.solved, long_term_point(theirs.solved)):
        problem = theirs.solver.formulation.problem(Goal.POWER_FLOW, point)
        problem = replace(problem, start=theirs.solver.solution(problem))
        found, expected = (each.solver.plan.responses(problem) for each in (ours, theirs))
        assert found == pytest.approx(expected, abs=1e-8)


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
    """In one batch, so that members with every mix of controls follow each other in one memory."""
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


def compare_least_squares(backend):
    """Against a dense solution. No row touches the first unknown."""
    random = np.random.default_rng(0)

    def pairs(*shape):
        return random.normal(size=(*shape, 2)) @ [1, 1j]

    def reals(values):
        return np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])

    for count, sides in ((2, ()), (40, ()), (41, (11,))):
        touched = (random.uniform(size=(2 * count, count)) < 0.06) | np.eye(2 * count, count, dtype=bool)
        touched[:, 0], touched[:, -1] = False, True
        row, column = random.permutation(np.argwhere(touched)).T
        entries, rows, gradient = pairs(len(row), 2), pairs(2 * count, *sides), pairs(count, *sides)
        blocks = np.zeros((*touched.shape, 2), complex)
        blocks[row, column] = entries
        jacobian = reals(blocks.reshape(2 * count, -1))
        inverse = np.linalg.pinv(jacobian)
        for each in (backend, NUMPY):
            factors = each.least_squares(Sparsity(row, column, touched.shape, 1)).factorise(entries)
            step, left = factors.fit(rows)
            assert reals(step) == pytest.approx(inverse @ reals(rows))
            assert reals(left) == pytest.approx(reals(rows) - jacobian @ reals(step))
            assert reals(factors.influence(gradient)) == pytest.approx(inverse.T @ reals(gradient))


def compare_all(backend, every=1):
    compare_least_squares(backend)
    check_known_answers(backend)
    compare_outage_batch(backend, every)
    compare_every_goal(backend)
    compare_slow_controls(backend)
    compare_responses(backend)
    for kernel in BUS_KERNELS.values():
        compare_bus_kernel(backend, kernel)


if __name__ == "__main__":
    library, threads = sys.argv[1], int(sys.argv[2])
    backend = all_on(CupyDouble(library), threads) if threads else NativeBackend(library)
    compare_all(backend, every=6)
    cuda.BYTES_PER_LAUNCH = 1  # one block then takes them all, and keeps the intact factors
    compare_outages(backend, load_case("case9"), [Outage((row,)) for row in (2, 3, 6, 8)])
    print("all the same")
