"""A process that serves the outside world for the appliance, with a GIL of its own."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from nosepoint.appliance.cores import leave_frame_cores


def start_child(module: str, descriptors: Sequence[int]) -> subprocess.Popen[bytes]:
    """It inherits the descriptors, and gets their numbers as its arguments."""
    search_path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
    process = subprocess.Popen(
        [sys.executable, "-m", module, *map(str, descriptors)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        pass_fds=descriptors,
        cwd="/",  # `-m` would import from the user's folder
        env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
    )
    leave_frame_cores(process.pid)
    return process
