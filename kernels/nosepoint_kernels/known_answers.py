"""A self-test with closed-form answers, for a back end that is about to be trusted.

A source of 1 pu feeds bus 1 through a mesh whose impedance is Z. With a load S there, the nose is at

    λ = 1 / (2 |Z| |S| (1 + cos(arg Z − arg S)))

With Z = jX and a plant that holds bus 1 at 1 pu, Q = (1 − cos δ)/X and P = sin δ/X. If the plant's limit
comes at δ > 60°, the curve ends there.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from nosepoint_kernels.backend import Backend, BackendUnavailableError
from nosepoint_kernels.bus.thevenin import THEVENIN_EQUIVALENT
from nosepoint_kernels.problem import Ending, Goal, Pattern, Position, Problem

TOLERANCE = 1e-6
BUS_COUNT = 5
# Every pair is joined by 2.5 Z, which leaves Z between any two.
PATTERN = Pattern(np.array([*combinations(range(BUS_COUNT), 2)]), np.arange(BUS_COUNT), np.array([1]))
IMPEDANCE, REACTANCE, LIMIT_ANGLE = 0.04 + 0.03j, 0.2, np.radians(70)


def check_known_answers(backend: Backend) -> None:
    """Raises `BackendUnavailableError` at a wrong answer."""
    loads = [1 + 0.33j, 2 + 0.1j, 0.5 + 0.5j, 1.5 - 0.2j]
    problems = [_problem(IMPEDANCE, load) for load in loads]
    noses = [1 / (2 * (abs(IMPEDANCE * load) + (IMPEDANCE * load.conjugate()).real)) for load in loads]
    expected = [(Ending.SADDLE_NODE, nose, IMPEDANCE) for nose in noses]
    q_max = np.full(BUS_COUNT, (1 - np.cos(LIMIT_ANGLE)) / REACTANCE)
    problems.append(replace(_problem(1j * REACTANCE, 1), q_share=np.eye(BUS_COUNT)[1], q_max=q_max))
    expected.append((Ending.LIMIT_INDUCED, np.sin(LIMIT_ANGLE) / REACTANCE, 0))

    traces = backend.plan(PATTERN).trace(problems)
    for trace, (ending, loading, impedance) in zip(traces, expected, strict=True):
        if trace.ending is not ending or trace.nose is None or trace.impedances is None:
            raise BackendUnavailableError(f"a known answer is wrong: {trace.ending.name} for {ending.name}.")
        _compare("a nose", trace.nose.position.loading, loading)
        _compare("a Thevenin impedance", trace.impedances[1], impedance)
    margin = backend.map(THEVENIN_EQUIVALENT, np.array([0.5 + 0j]), 2 + 0j, IMPEDANCE)[2]
    _compare("an impedance margin", margin[0], 0.6)


def _compare(what: str, found: complex, expected: complex) -> None:
    if not abs(found - expected) <= TOLERANCE:
        raise BackendUnavailableError(f"a known answer is wrong: {what} is {found:.7g}, not {expected:.7g}.")


def _problem(impedance: complex, power: complex) -> Problem:
    admittance = 2 / (BUS_COUNT * impedance)
    zeros, ones, load = np.zeros(BUS_COUNT), np.ones(BUS_COUNT), np.eye(BUS_COUNT, dtype=complex)[1] * power
    return Problem(
        goal=Goal.NOSE,
        self_admittance=np.full(BUS_COUNT, (BUS_COUNT - 1) * admittance),
        mutual_admittance=np.full(PATTERN.links.shape, -admittance),
        load=load,
        load_growth=load,
        current_share=0 * load,
        impedance_share=0 * load,
        injection=0 * load,
        injection_growth=zeros,
        q_min=-np.inf * ones,
        q_max=np.inf * ones,
        q_share=zeros,
        setpoint=ones,
        is_reference=np.arange(BUS_COUNT) == 0,
        start=Position(1.0, zeros, ones, zeros, zeros),
        wants_impedances=True,
    )
