"""The options that the commands on a case share, and how they become arguments of the Python interface."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from nosepoint._api import arguments
from nosepoint._api.arguments import Case, QLimits, Shares
from nosepoint.cli._options import BackendOption, open_backend, parse_buses
from nosepoint.cli._output import print_notes
from nosepoint.errors import InputError
from nosepoint.grid.network import Network
from nosepoint.site.margin import ZipShares
from nosepoint.stability.case_study import CaseStudy

Command = Callable[..., None]
Group = Literal["grow", "controls", "zip", "outage"]

OutagesOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WHICH", help="all, branches, generators, 'branch 3 + generator 2' or a file. Repeatable."
    ),
]
_GROUPS: dict[Group, tuple[str, ...]] = {
    "grow": ("grow",),
    "controls": ("machines", "tap_changers", "long_term"),
    "zip": ("zip_text",),
    "outage": ("branches", "generators"),
}


@dataclass(frozen=True)
class CaseOptions:
    grow: Annotated[
        str,
        typer.Option(
            metavar="all|odd|even|BUS,...", help="The loads that grow. With weights: 7,8=2,area:1,zone:3=0.5"
        ),
    ] = "all"
    machines: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The machines' table, or a PSS/E .dyr.")
    ] = None
    tap_changers: Annotated[Path | None, typer.Option(metavar="FILE", help="The tap changers' table.")] = None
    long_term: Annotated[
        bool, typer.Option("--long-term", help="Go by the long-term margin, with the slow controls.")
    ] = False
    no_q_limits: Annotated[
        bool, typer.Option("--no-q-limits", help="Ignore generators' reactive limits.")
    ] = False
    q_limits_at: Annotated[
        str | None,
        typer.Option(metavar="BUS,...", help="Apply reactive limits on these generator buses alone."),
    ] = None
    zip_text: Annotated[
        str | None,
        typer.Option(
            "--zip", metavar="Z,I", help="Every load's constant-impedance and constant-current shares."
        ),
    ] = None
    branches: Annotated[
        list[str] | None,
        typer.Option(
            "--outage", metavar="WHAT", help="A branch's row, 'line 21-22' or 'unit at 39'. Repeatable."
        ),
    ] = None
    generators: Annotated[
        list[str] | None, typer.Option("--outage-generator", metavar="WHAT", help="A row, or 'unit at 39'.")
    ] = None
    backend: BackendOption = "auto"

    @property
    def q_limits(self) -> QLimits:
        if self.q_limits_at is None:
            return not self.no_q_limits
        if self.no_q_limits:
            raise InputError("Give --no-q-limits or --q-limits-at, not both.")
        return parse_buses(self.q_limits_at, "--q-limits-at")

    @property
    def zip_shares(self) -> Shares:
        if self.zip_text is None:
            return None
        try:
            impedance, current = map(float, self.zip_text.split(","))
            ZipShares(impedance=impedance, current=current)
        except ValueError:  # as pydantic's errors are too
            raise InputError(
                f"--zip {self.zip_text!r} is not two shares that add up to 1 at most, such as 0.35,0.14."
            ) from None
        return impedance, current

    @property
    def outage(self) -> str | None:
        """A bare number is a row."""
        parts = [
            f"{kind} {text}" if text.strip().isdecimal() else text or "''"
            for kind, texts in (("branch", self.branches), ("generator", self.generators))
            for text in texts or ()
        ]
        return " + ".join(parts) or None

    def load(self, case: Case) -> tuple[Network, bool]:
        """The network, and whether long-term margins are wanted."""
        return arguments.load_with_controls(case, self.machines, self.tap_changers, self.long_term)

    def open(self, case: Case, with_long_term: bool = False) -> CaseStudy:
        """As the Python interface opens it, with its warnings as notes."""
        open_backend(self.backend)
        given = self.backend, self.q_limits, self.grow, self.zip_shares, self.outage
        return arguments.open_case(
            case, *given, with_long_term=with_long_term, tell=lambda _, notes: print_notes(notes)
        )


def with_case_options(*groups: Group) -> Callable[[Command], Command]:
    """Typer has no groups of options, so this spells out a command's parameter `options` in its signature.

    Every such command has the reactive limits and the back end. The groups not named keep their defaults.
    """
    left_out = {name for group, names in _GROUPS.items() if group not in groups for name in names}
    shared = [
        each for each in inspect.signature(CaseOptions).parameters.values() if each.name not in left_out
    ]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**given: Any) -> None:
            options = CaseOptions(**{each.name: given.pop(each.name) for each in shared})
            command(options=options, **given)

        own = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
        run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        return run

    return decorate


def provenance(study: CaseStudy, *more_notes: str) -> dict[str, object]:
    """The keys that every such command's JSON ends with."""
    return {"backend": study.solver.backend.name, "notes": [*study.notes, *more_notes]}
