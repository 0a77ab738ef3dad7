"""The names of files and back ends, as arguments."""

import os
from collections.abc import Iterable
from typing import Literal

BackendName = Literal["auto", "cuda", "native", "numpy"]
FileName = str | os.PathLike[str]


def names_of(given: FileName | Iterable[FileName]) -> list[str]:
    """One name alone is a list of one, and not a list of its letters."""
    names = [given] if isinstance(given, str | os.PathLike) else given
    return [os.fspath(name) if isinstance(name, os.PathLike) else str(name) for name in names]
