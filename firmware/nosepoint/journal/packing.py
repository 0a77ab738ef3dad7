"""Nested JSON values and arrays as bytes, exactly, and with no pickle.

The bytes are one line of JSON, then the arrays in NumPy's `.npy` format. In the JSON, `{"$array": n}` stands
for the nth array. Equal values give equal bytes, so the bytes can be hashed.
"""

import io
import json
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nosepoint.arrays import SavedState

_ARRAY = "$array"
_read_array: Callable[..., NDArray[Any]] = np.lib.format.read_array  # `np.load` would open ZIP files too


def pack(tree: SavedState) -> bytes:
    arrays: list[NDArray[Any]] = []

    def set_aside(value: object) -> object:
        if isinstance(value, np.ndarray):
            arrays.append(value)
            return {_ARRAY: len(arrays) - 1}
        if isinstance(value, np.generic):
            return value.item()
        raise TypeError(f"a {type(value).__name__} cannot be stored")

    packed = io.BytesIO()
    packed.write(json.dumps(tree, default=set_aside).encode() + b"\n")
    for array in arrays:
        np.save(packed, array, allow_pickle=False)
    return packed.getvalue()


def unpack(packed: bytes) -> SavedState:
    source = io.BytesIO(packed)
    text = source.readline()
    arrays = []
    while source.tell() < len(packed):
        arrays.append(_read_array(source, allow_pickle=False))

    def put_back(entry: dict[str, Any]) -> object:
        return arrays[entry[_ARRAY]] if _ARRAY in entry else entry

    tree: SavedState = json.loads(text, object_hook=put_back)
    return tree
