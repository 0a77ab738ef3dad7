"""The options and the opening steps of the commands that study a case."""

from typing import Annotated

import typer

from nosepoint.cli._options import BackendChoice, open_backend, parse_buses
from nosepoint.cli._output import note
from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.site.margin import MarginSettings, ZipShares
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.growth import parse_growth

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
    list[int] | None, typer.Option("--outage", metavar="ROW", help="Take out this branch. Can be repeated.")
]
GeneratorOutageOption = Annotated[
    list[int] | None, typer.Option("--outage-generator", metavar="ROW", help="Take out this generator.")
]


def margin_settings(
    grow: str = "all",
    no_q_limits: bool = False,
    q_limits_at: str | None = None,
    zip_shares: str | None = None,
) -> MarginSettings:
    if no_q_limits and q_limits_at is not None:
        raise InputError("Give --no-q-limits or --q-limits-at, not both.")
    return MarginSettings(
        grow=parse_growth(grow),
        q_limits=not no_q_limits if q_limits_at is None else parse_buses(q_limits_at, "--q-limits-at"),
        zip=None if zip_shares is None else _zip_shares(zip_shares),
    )


def open_case(
    case: str,
    backend: BackendChoice,
    settings: MarginSettings,
    branches: list[int] | None = None,
    generators: list[int] | None = None,
) -> CaseStudy:
    outage = Outage(tuple(sorted(set(branches or ()))), tuple(sorted(set(generators or ()))))
    study = CaseStudy(load_case(case), open_backend(backend), settings, outage)
    for text in study.notes:
        note(f"note: {text}")
    return study


def provenance(study: CaseStudy) -> dict[str, object]:
    """The keys that every such command's JSON ends with."""
    return {"backend": study.solver.backend.name, "notes": study.notes}


def _zip_shares(text: str) -> ZipShares:
    try:
        impedance, current = map(float, text.split(","))
        return ZipShares(impedance=impedance, current=current)
    except ValueError:  # as pydantic's errors are too
        raise InputError(
            f"--zip {text!r} is not two shares that add up to 1 at most, such as 0.35,0.14."
        ) from None
