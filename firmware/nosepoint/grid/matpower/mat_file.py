"""Reads a MATPOWER case that was saved as a `.mat` file of version 5 to 7.

SciPy's reader can crash or hang on a damaged file, so it runs in a process of its own.
"""

import pickle
import struct
import subprocess
import sys
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.errors import InputError
from nosepoint.grid.matpower.tables import MATRIX_FIELDS, CaseTables

MAX_UNPACKED_BYTES = 256 * 2**20

_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_COMPRESSED = 15
_TIMEOUT_S = 60
_LOADMAT = """
import sys
sys.path[:] = sys.argv[1:]
import io, os, pickle, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import scipy.io
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
pickle.dump(scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read())), sys.stdout.buffer)
"""


def read_mat(content: bytes, source: str) -> CaseTables:
    try:
        _require_readable(content, source)
        command = [sys.executable, "-c", _LOADMAT, *filter(None, sys.path)]
        child = subprocess.run(command, input=content, capture_output=True, check=True, timeout=_TIMEOUT_S)
    except (struct.error, zlib.error, subprocess.SubprocessError):
        raise InputError(f"{source} is damaged or cut short. Save it again.") from None
    variables = pickle.loads(child.stdout)
    cases = [name for name, one in variables.items() if "bus" in (np.asarray(one).dtype.names or ())]
    if cases:  # otherwise the variables are the tables, as in MATPOWER's first format
        case = variables["mpc" if "mpc" in cases else cases[0]]
        if case.size != 1 or (cases[1:] and "mpc" not in cases):
            raise InputError(f"{source} holds several cases. Save the one that you want alone, as mpc.")
        variables = dict(zip(case.dtype.names, case.item(), strict=True))
    return case_tables(variables, source)


def case_tables(case: Mapping[str, Any], source: str) -> CaseTables:
    """From the fields of `mpc`, as arrays or lists."""
    fields: dict[str, FloatArray | tuple[str, ...] | None] = {k: None for k in case if str(k)[:2] != "__"}
    for name in (name for name in MATRIX_FIELDS if name in case):
        with suppress(ValueError):  # rows of unequal length
            if (matrix := np.atleast_2d(np.asarray(case[name]))).dtype.kind in "iufc" and matrix.ndim == 2:
                fields[name] = matrix.real.astype(np.float64)
    if "bus_name" in case:
        names = np.asarray(case["bus_name"], object).flat
        fields["bus_name"] = tuple("".join(map(str, np.ravel(name))) for name in names)
    return CaseTables(source, fields)


def _require_readable(content: bytes, source: str) -> None:
    if (order := _BYTE_ORDERS.get(content[124:128])) is None:
        raise InputError(f"{source} is not a .mat file of version 5 to 7. Save it again with the option -v7.")
    start, room = 128, MAX_UNPACKED_BYTES
    while start < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(content[start + 8 : start + 8 + size], room + 1))
        if room < 0:
            raise InputError(
                f"{source} unpacks past the limit of {MAX_UNPACKED_BYTES:,} bytes. Save mpc alone."
            )
        start += 8 + size
