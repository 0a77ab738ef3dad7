"""The soak's memory check, on a process that leaks while the kernel takes its file pages back."""

import subprocess
import sys

import pytest

from tools.campaigns.soak.tally import Tally

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

PROCESS = """
import mmap, sys
with open(sys.argv[1], "rb") as file:
    pages, kept = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ), []
pages[::4096]
for quarter in range(4):
    pages.madvise(mmap.MADV_DONTNEED, quarter * 2**23, 2**23)
    kept.append(b"x" * (int(sys.argv[2]) * 2**20))
    input("ready\\n")
"""


@pytest.mark.parametrize("leak_mb", [0, 3])
def test_reclaimed_pages_do_not_hide_a_leak(tmp_path, leak_mb):
    (tmp_path / "library").write_bytes(bytes(2**25))
    tally, command = Tally(), [sys.executable, "-c", PROCESS, tmp_path / "library", str(leak_mb)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        for quarter in range(4):
            process.stdout.readline()
            tally.gauge(process.pid, quarter)
            print(file=process.stdin, flush=True)
    report = tally.report(relay_trips=0)
    _, second, _, last = report["megabytes_by_quarter"]
    assert last - second == pytest.approx(2 * leak_mb, abs=0.5)
    assert report["checks"]["memory is flat"] == (leak_mb == 0)
