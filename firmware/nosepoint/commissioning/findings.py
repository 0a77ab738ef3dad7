"""What the commissioning check reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    station: str
    channel: str | None  # None when the whole station is meant
    kind: str  # docs/your-own-site.md lists them
    problem: str
    fix: str | None = None  # a line of the site file
    line: int | None = None  # where the entry stands that `fix` replaces; None when `fix` is to be added
    alternatives: tuple[str, ...] = ()  # other faults that would explain the data about as well


@dataclass(frozen=True)
class Unchecked:
    """A channel with too little redundancy: a large error in it would go unnoticed."""

    station: str
    channel: str | None  # None for the station's clock
    smallest_error_percent: float | None  # that the other channels would expose; None when there is none


@dataclass(frozen=True)
class WeakArea:
    """The loads that drive one way of collapsing, and what the site would make of that collapse."""

    buses: tuple[int, ...]  # the weakest first
    margin_percent: float  # in the case
    seen: bool  # bus by bus, or well enough through the flows at its edge
    uncertainty_percent: float | None  # when it is near; None where there would be no state
    trusted: bool
    confirmations: tuple[str, ...]
    helpful_buses: tuple[int, ...]  # where one or two more PMUs would help most
    uncertainty_with_them_percent: float | None
    stages: tuple[int, ...]  # that protect it


@dataclass(frozen=True)
class CheckResult:
    findings: tuple[Finding, ...]
    unchecked: tuple[Unchecked, ...]
    notes: tuple[str, ...]  # differences from the case that are no fault, such as an open line
    frames: int
    channels: int
    weak_areas: tuple[WeakArea, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.findings
