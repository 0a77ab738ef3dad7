"""How near one iteration comes to what this core can do.

An iteration factorises the Jacobian and solves for two right-hand sides. Only that arithmetic is counted, and
only the bytes of the factors, but the time is a whole trace's over its iterations. The core's limits are
measured beside it: a dense matrix product, and a copy of as many bytes as the factors hold.
"""

import time
from functools import partial

import numpy as np

from nosepoint.grid.cases import load_case
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint_kernels.compiled.schedule import structure_table
from nosepoint_kernels.problem import Goal
from tools.benchmarks.speed.common import CASES, best_seconds, print_heading, print_row
from tools.cases import matpower_path

FLOPS_PER_BLOCK_PRODUCT, BYTES_PER_BLOCK = 16, 32
PASSES_OVER_THE_FACTORS = 5  # assembled, read and written by the factorisation, and read by two solves


def run(backend):
    matrix = np.ones((1200, 1200))
    peak_flops = 2 * len(matrix) ** 3 / best_seconds(lambda: matrix @ matrix, 10, time.process_time)[0]
    print(f"A dense product reaches {peak_flops / 1e9:.0f} GFLOP/s on one core.\n")
    print_heading(
        "case", "members", "iterations", "µs each, per member", "GFLOP/s", "factors, MB", "GB/s", "copy, GB/s"
    )
    for name in CASES:
        study = CaseStudy(load_case(matpower_path(name)), backend, MarginSettings(q_limits=False))
        problem = study.solver.formulation.problem(Goal.NOSE, study.point, study.growth)
        buses, _, edges, terms = structure_table(study.solver.formulation.pattern)[:4].tolist()
        flops = FLOPS_PER_BLOCK_PRODUCT * (2 * terms + 4 * edges + 2 * buses)
        for members in (1, 4):
            seconds, traces = best_seconds(partial(study.solver.plan.trace, [problem] * members), 20)
            each_s, size = seconds / traces[0].factorisations, members * BYTES_PER_BLOCK * (2 * edges + buses)
            source, target = np.ones((2, size // 8))
            copy_s, _ = best_seconds(partial(np.copyto, target, source), 20)
            rates = (
                members * flops / each_s / 1e9,
                size / 1e6,
                PASSES_OVER_THE_FACTORS * size / each_s / 1e9,
                2 * size / copy_s / 1e9,
            )
            cells = [f"{1e6 * each_s / members:.0f}", *(f"{rate:.1f}" for rate in rates)]
            print_row(name, members, traces[0].factorisations, *cells)
