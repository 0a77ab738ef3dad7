"""How near one iteration comes to what this core can do.

An iteration assembles the Jacobian, factorises it in single precision, and solves for two right-hand sides.
Only the arithmetic of the last two is counted, and only the bytes of the factors, but the time is a whole
trace's over its iterations. The core's limits are measured beside it: a dense matrix product, and a copy of
as many bytes as the factors hold.
"""

import time
from functools import partial

import numpy as np

from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint_kernels.compiled.schedule import structure_table
from nosepoint_kernels.problem import Goal
from tools.benchmarks.speed.common import CASES, best_seconds, print_heading, print_row
from tools.cases import case_named

FLOPS_PER_BLOCK_PRODUCT, BYTES_PER_BLOCK = 16, 16
PASSES_OVER_THE_FACTORS = 4  # assembled, read and written by the factorisation, and read by the solve


def run(backend):
    matrix = np.ones((1200, 1200), np.float32)
    peak_flops = 2 * len(matrix) ** 3 / best_seconds(lambda: matrix @ matrix, 10, time.process_time)[0]
    arithmetic, traffic = ("GFLOP/s", "dense product, GFLOP/s"), ("factors, MB", "GB/s", "copy, GB/s")
    print_heading("case", "levels", "iterations", "µs each", *arithmetic, *traffic)
    for name in CASES:
        study = CaseStudy(case_named(name), backend, MarginSettings(q_limits=False))
        problem = study.solver.formulation.problem(Goal.NOSE, study.point, study.growth)
        buses, _, edges, terms, levels = structure_table(study.solver.formulation.pattern)[:5].tolist()
        flops = FLOPS_PER_BLOCK_PRODUCT * (2 * terms + 5 * edges + 2 * buses)
        seconds, (trace,) = best_seconds(partial(study.solver.plan.trace, [problem]), 20)
        each_s, size = seconds / trace.factorisations, BYTES_PER_BLOCK * (2 * edges + buses)
        source, target = np.ones((2, size // 8))
        copy_s, _ = best_seconds(partial(np.copyto, target, source), 20)
        rates = f"{flops / each_s / 1e9:.1f}", f"{peak_flops / 1e9:.0f}", f"{size / 1e6:.2f}"
        moved = f"{PASSES_OVER_THE_FACTORS * size / each_s / 1e9:.1f}", f"{2 * size / copy_s / 1e9:.0f}"
        print_row(name, levels, trace.factorisations, f"{1e6 * each_s:.0f}", *rates, *moved)
