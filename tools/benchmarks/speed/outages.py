"""Every branch outage of one case: the whole `nosepoint contingencies` process, on all cores."""

import json
import subprocess
import sys
from functools import partial

from tools.benchmarks.speed import peer
from tools.benchmarks.speed.common import WITH_BYTECODE, best_seconds, print_heading, print_row
from tools.cases import matpower_path

CASE = "case_ACTIVSg2000"


def run(backend):
    command = [sys.executable, "-m", "nosepoint", "contingencies", matpower_path(CASE), "--only", "branches"]
    command += ["--backend", backend.name, "--json"]
    theirs = peer.nose_seconds(CASE)
    ratios = ("times faster than the peer's best", "than its step 0.2")
    print_heading(CASE, "outages", "unknown", "process, s", "per outage, ms", *ratios)
    for label, flags, repeats in (("no limits", ["--no-q-limits"], 3), ("limits", [], 1)):
        process = partial(subprocess.run, command + flags, check=True, capture_output=True, env=WITH_BYTECODE)
        seconds, finished = best_seconds(process, repeats)
        results = json.loads(finished.stdout)["contingencies"]
        unknown, each_s = sum(result["lambda_max"] is None for result in results), seconds / len(results)
        faster = (f"{peer_s / each_s:.0f}" for peer_s in (theirs.best_s, theirs.usual_s))
        print_row(label, len(results), unknown, f"{seconds:.2f}", f"{1000 * each_s:.2f}", *faster)
