"""Arguments that several commands share."""

import re
from pathlib import Path
from typing import Annotated

import typer

from nosepoint._api.names import BackendName
from nosepoint.cli._output import note
from nosepoint.errors import InputError
from nosepoint.stability.backends import choose_backend
from nosepoint.wording import quoted
from nosepoint_kernels import Backend

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or a bundled case's name.")]
SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
BackendOption = Annotated[BackendName, typer.Option("--backend", help="Where the kernels run.")]
BaseCaseOption = Annotated[
    Path | None, typer.Option("--base-case", metavar="FILE", help="A solved case of the same grid and time.")
]


def parse_buses(text: str, option: str) -> list[int]:
    """Commas or blanks separate the numbers. One that is repeated counts once."""
    if not re.fullmatch(r"[0-9]{1,18}((\s*,\s*|\s+)[0-9]{1,18})*,?", text.strip()):
        raise InputError(f"{option} {quoted(text)} is not a list of bus numbers, such as 2,6,9.")
    return list(dict.fromkeys(map(int, re.findall("[0-9]+", text))))


def open_backend(choice: BackendName) -> Backend:
    backend = choose_backend(choice)
    if backend.name == "numpy" and choice == "auto":
        note("Running on NumPy, which is slow: the kernels were not compiled. Reinstall with a C++ compiler.")
    return backend
