"""One nose, from the stored voltages, with the network already read and analysed."""

from functools import partial

from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from tools.benchmarks.speed import peer
from tools.benchmarks.speed.common import CASES, best_seconds, print_heading, print_row
from tools.cases import matpower_path


def run(backend):
    peer_columns = ("peer at step 0.2, ms", "peer's best, ms", "its step, nose_tol")
    print_heading("case", *peer_columns, "no limits, ms", "times faster", "limits, ms", "times faster")
    for name in CASES:
        network, theirs = load_case(matpower_path(name)), peer.nose_seconds(name)
        cells = [f"{1000 * theirs.usual_s:.0f}", f"{1000 * theirs.best_s:.0f}", theirs.best_settings]
        for limits in (False, True):
            study = CaseStudy(network, backend, MarginSettings(q_limits=limits))
            seconds, _ = best_seconds(partial(study.solver.margin, stored_point(network)), 20)
            cells += [f"{1000 * seconds:.1f}", f"{theirs.best_s / seconds:.0f}"]
        print_row(name, *cells)
