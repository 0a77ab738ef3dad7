"""The options of the commands that study a case, as arguments of the Python interface."""

from pathlib import Path
from typing import Annotated

import typer

from nosepoint._api import arguments
from nosepoint._api.arguments import Case, QLimits, Shares
from nosepoint.cli._options import BackendChoice, open_backend, parse_buses
from nosepoint.cli._output import print_notes
from nosepoint.errors import InputError
from nosepoint.site.margin import ZipShares
from nosepoint.stability.case_study import CaseStudy

GrowOption = Annotated[
    str,
    typer.Option(
        metavar="all|odd|even|BUS,...", help="The loads that grow. With weights: 7,8=2,area:1,zone:3=0.5"
    ),
]
QLimitsAtOption = Annotated[
    str | None, typer.Option(metavar="BUS,...", help="Apply reactive limits on these generator buses alone.")
]
ZipOption = Annotated[
    str | None,
    typer.Option("--zip", metavar="Z,I", help="Every load's constant-impedance and constant-current shares."),
]
BranchOutageOption = Annotated[
    list[str] | None,
    typer.Option(
        "--outage", metavar="WHAT", help="A branch's row, 'line 21-22' or 'unit at 39'. Repeatable."
    ),
]
GeneratorOutageOption = Annotated[
    list[str] | None, typer.Option("--outage-generator", metavar="WHAT", help="A row, or 'unit at 39'.")
]
MachinesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The machines' table, or a PSS/E .dyr.")
]
TapChangersOption = Annotated[Path | None, typer.Option(metavar="FILE", help="The tap changers' table.")]
LongTermOption = Annotated[
    bool,
    typer.Option(
        "--long-term",
        help="Go by the long-term margin, with the slow controls.",
    ),
]
OutagesOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WHICH", help="all, branches, generators, 'branch 3 + generator 2' or a file. Repeatable."
    ),
]


def q_limits_of(no_q_limits: bool, q_limits_at: str | None) -> QLimits:
    if no_q_limits and q_limits_at is not None:
        raise InputError("Give --no-q-limits or --q-limits-at, not both.")
    return not no_q_limits if q_limits_at is None else parse_buses(q_limits_at, "--q-limits-at")


def outage_of(branches: list[str] | None, generators: list[str] | None) -> str | None:
    """A bare number is a row."""
    given = [
        *(("branch", text) for text in branches or ()),
        *(("generator", text) for text in generators or ()),
    ]
    return (
        " + ".join(f"{kind} {text}" if text.strip().isdecimal() else text or "''" for kind, text in given)
        or None
    )


def open_case(
    case: Case,
    backend: BackendChoice,
    q_limits: QLimits,
    grow: str = "all",
    zip_shares: str | None = None,
    outage: str | None = None,
    with_long_term: bool = False,
) -> CaseStudy:
    """As the Python interface opens it, with its warnings as notes."""
    open_backend(backend)
    return arguments.open_case(
        case,
        backend.value,
        q_limits,
        grow,
        zip_shares_of(zip_shares),
        outage,
        with_long_term=with_long_term,
        tell=lambda _, notes: print_notes(notes),
    )


def provenance(study: CaseStudy) -> dict[str, object]:
    """The keys that every such command's JSON ends with."""
    return {"backend": study.solver.backend.name, "notes": study.notes}


def zip_shares_of(text: str | None) -> Shares:
    if text is None:
        return None
    try:
        impedance, current = map(float, text.split(","))
        ZipShares(impedance=impedance, current=current)
    except ValueError:  # as pydantic's errors are too
        raise InputError(
            f"--zip {text!r} is not two shares that add up to 1 at most, such as 0.35,0.14."
        ) from None
    return impedance, current
