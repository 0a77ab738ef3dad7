"""Calls a frame's pass, with the struct that the annotations of its reference describe."""

import ctypes
import struct
from collections.abc import Callable
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np

from nosepoint_kernels.compiled.packing import addresses

_SCALAR_CODES = {float: "d", int: "q", bool: "?"}


class _Fields(NamedTuple):
    dtypes: list[np.dtype[Any]]  # of the arrays
    entries_for: list[str]
    scalars: str  # their codes for `struct` and NumPy


class CompiledPass:
    def __init__(self, library: ctypes.CDLL, reference: Callable[..., Any], tables: Any) -> None:
        self._function = getattr(library, reference.__name__)
        of_tables, self._given, found, self._record = _signature_of(reference)
        self._tables = [*map(np.ascontiguousarray, tables, of_tables.dtypes)]  # kept, for their addresses
        length = dict(zip(of_tables.entries_for, map(len, self._tables), strict=True))
        _require(list(map(len, self._tables)), [length[kind] for kind in of_tables.entries_for])
        for kind in {*self._given.entries_for, *found.entries_for} - length.keys():
            length[kind] = getattr(tables, f"{kind}_count")
        self._given_lengths = [length[kind] for kind in self._given.entries_for]
        self._found_shapes = [(length[kind],) for kind in found.entries_for] + [()] * len(found.scalars)
        self._found_dtypes, self._found_arrays = [*found.dtypes, *found.scalars], len(found.dtypes)

        codes = "Pq" * len(self._tables) + of_tables.scalars + "P" * len(self._given.dtypes)
        self._layout = struct.Struct(codes + self._given.scalars + "P" * len(self._found_dtypes))
        spans = zip(addresses(self._tables), map(len, self._tables), strict=True)
        self._fixed = [*chain(*spans), *tables[len(self._tables) :]]

    def __call__(self, *given: Any) -> Any:
        arrays = [*map(np.ascontiguousarray, given, self._given.dtypes)]
        _require([*map(len, arrays)], self._given_lengths)
        found = [*map(np.empty, self._found_shapes, self._found_dtypes)]
        pointers, count = addresses(arrays + found), len(arrays)
        self._function(self._layout.pack(*self._fixed, *pointers[:count], *given[count:], *pointers[count:]))
        return self._record(*found[: self._found_arrays], *map(np.ndarray.item, found[self._found_arrays :]))


def _require(lengths: list[int], expected: list[int]) -> None:
    if lengths != expected:
        raise ValueError(f"a pass got arrays of the lengths {lengths}, for {expected}")


@cache
def _signature_of(reference: Callable[..., Any]) -> tuple[_Fields, _Fields, _Fields, Callable[..., Any]]:
    """Of the tables, the given values and the results; and the record for those."""
    given = get_type_hints(reference, include_extras=True)
    record, tables = given.pop("return"), given.pop(next(iter(given)))
    of_tables, found = (get_type_hints(each, include_extras=True) for each in (tables, record))
    return _fields_of(of_tables), _fields_of(given), _fields_of(found), record


def _fields_of(hints: dict[str, Any]) -> _Fields:
    arrays = [get_args(hint) for hint in hints.values() if hint not in _SCALAR_CODES]
    return _Fields(
        dtypes=[np.dtype(get_args(get_args(array)[-1])[0]) for array, _ in arrays],
        entries_for=[kind for _, kind in arrays],
        scalars="".join(_SCALAR_CODES[hint] for hint in list(hints.values())[len(arrays) :]),
    )
