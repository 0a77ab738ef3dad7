"""The secure limit of a transfer over every outage, beside `contingencies`: whole processes, on all cores."""

import os
import subprocess
import sys
import time

from tools.benchmarks.speed.common import print_heading, print_row
from tools.cases import matpower_path

CASE = "case_ACTIVSg2000"
COMMANDS = (
    "contingencies",
    "transfer --source area:6,area:7 --sink area:4 --outages all",
    "transfer --source area:4,area:5,area:6 --sink area:7 --outages all",
)


def run(backend):
    print_heading(CASE, "process, s", "CPU, s", "CPU over that of contingencies", "peak memory, MB")
    first_s = None
    for text in COMMANDS:
        command = [
            sys.executable,
            "-m",
            "nosepoint",
            *text.split(),
            matpower_path(CASE),
            "--backend",
            backend.name,
        ]
        started_s = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{text} failed")
        seconds, cpu_s = time.perf_counter() - started_s, usage.ru_utime + usage.ru_stime
        first_s = first_s or cpu_s
        print_row(text, f"{seconds:.1f}", f"{cpu_s:.1f}", f"{cpu_s / first_s:.2f}", usage.ru_maxrss // 1000)
