"""Text files in whichever encoding an editor or a spreadsheet chose."""

import os
from collections.abc import Iterator
from functools import partial
from io import BytesIO, TextIOWrapper
from pathlib import Path
from typing import BinaryIO

import chardet

from nosepoint.errors import InputError

MAX_LINE_CHARACTERS = 4_000_000
_PROBE_BYTES = 2**16
_ENCODINGS = ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


def path_in(folder: Path, name: str) -> Path:
    """The file that a settings file in `folder` names, perhaps with the backslashes of Windows."""
    name = os.path.expanduser(name)  # noqa: PTH111, as Path raises where there is no such user
    path = folder / name
    return path if path.exists() else folder / name.replace("\\", "/")


def require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file in it.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Check its name and folder.")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save what it gives to a file first.")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    require_file(path)
    size = path.stat().st_size
    if size > max_bytes:
        raise InputError(
            f"{path} holds {size:,} bytes, past the limit of {max_bytes:,}. Is it the right file?"
        )
    return path.read_bytes()


def decode_text(content: bytes) -> str:
    """The text, with every kind of line end as a newline."""
    return TextIOWrapper(BytesIO(content), _encoding(BytesIO(content)), "replace").read()


def text_lines(path: Path) -> Iterator[str]:
    """Decodes as `decode_text` does, a line at a time. Lines keep their newline."""
    with path.open("rb") as binary, path.open(encoding=_encoding(binary), errors="replace") as text:
        for number, line in enumerate(iter(partial(text.readline, MAX_LINE_CHARACTERS + 1), ""), 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}: longer than the limit of {MAX_LINE_CHARACTERS:,} characters."
                    " Is it the right file?"
                )
            yield line


def _encoding(file: BinaryIO) -> str:
    """Judged from the first block that is not plain ASCII, since a long file's first accent may come late."""
    blocks = iter(partial(file.read, _PROBE_BYTES), b"")
    telling = next((block for block in blocks if not block.isascii() or 0 in block), b"") + file.read(4)
    return chardet.detect(telling, include_encodings=_ENCODINGS)["encoding"] or "utf-8"
