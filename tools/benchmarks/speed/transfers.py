"""The secure limit of a transfer over every outage, beside `contingencies`: whole processes, on all cores."""

import subprocess
import sys
import time

from tools.benchmarks.speed.common import WITH_BYTECODE, print_heading, print_row
from tools.cases import matpower_path

CASE = "case_ACTIVSg2000"
COMMANDS = (
    "contingencies",
    "transfer --source area:6,area:7 --sink area:4 --outages all",
    "transfer --source area:4,area:5,area:6 --sink area:7 --outages all",
)
# A child's peak memory starts at its parent's, so a small process stands between.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000)
"""


def run(backend):
    print_heading(CASE, "process, s", "over that of contingencies", "CPU, s", "peak MB")
    first_s = None
    for text in COMMANDS:
        arguments = *text.split(), matpower_path(CASE), "--backend", backend.name
        seconds, cpu_s, peak_mb = min(measured(*arguments) for _ in range(2))
        first_s = first_s or seconds
        print_row(f"`{text}`", f"{seconds:.1f}", f"{seconds / first_s:.2f}", f"{cpu_s:.1f}", f"{peak_mb:.0f}")


def measured(*arguments):
    command = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, "-m", "nosepoint", *arguments]
    started_s = time.perf_counter()
    cpu_s, peak_mb = map(float, subprocess.check_output(command, env=WITH_BYTECODE).split())
    return time.perf_counter() - started_s, cpu_s, peak_mb
