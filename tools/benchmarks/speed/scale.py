"""The largest cases, on one core: the analysis, a nose, and an even sample of the single outages."""

import time
from functools import partial

from nosepoint.grid.outage import single_outages
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from tools.benchmarks.speed.common import best_seconds, print_heading, print_row
from tools.cases import case_named

CASES = ("case_ACTIVSg2000", "case_ACTIVSg10k", "case_ACTIVSg25k", "case_ACTIVSg70k")
SAMPLE = 16


def run(backend):
    print_heading("case", "limits", "analysis, s", "nose, ms", "outage, ms", "unknown outages")
    for name in CASES:
        network = case_named(name)
        outages = single_outages(network)[:: len(single_outages(network)) // SAMPLE][:SAMPLE]
        for limits in (False, True):
            timed = partial(best_seconds, repeats=1, clock=time.thread_time)
            analysis_s, case = timed(partial(CaseStudy, network, backend, MarginSettings(q_limits=limits)))
            nose_s, _ = timed(partial(case.solver.margin, case.point), repeats=2)
            study = case.outage_study()
            study.solve(outages[-1:] + outages[:1])  # which also prepares what every outage shares
            sample_s, results = timed(partial(study.solve, outages))
            unknown = sum(result.lambda_max is None for result in results)
            in_ms = f"{1000 * nose_s:.1f}", f"{1000 * sample_s / SAMPLE:.1f}"
            print_row(name, "on" if limits else "off", f"{analysis_s:.2f}", *in_ms, f"{unknown} of {SAMPLE}")
