"""Results for notebooks: they print briefly, and `pandas.DataFrame` makes plain columns of them."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

from nosepoint.grid.network import Network
from nosepoint.grid.outage import Outage, describe_outage, outage_name
from nosepoint.stability import results
from nosepoint.stability.results import LimitKind

Record = TypeVar("Record")

_SHOWN_ROWS, _SHOWN_WIDTH = 10, 100


class Records(list[Record]):
    """A list that prints as its first rows and columns."""

    def __repr__(self) -> str:
        if not self:
            return "[]"
        rows = [vars(record) for record in self[:_SHOWN_ROWS]]
        lines = [""] * (1 + len(rows))
        for name in rows[0]:
            values = [row[name] for row in rows]
            if any(isinstance(value, tuple | list | dict) for value in values) or set(values) == {None}:
                continue
            cells = [
                name,
                *(f"{value:.5g}" if isinstance(value, float | complex) else str(value) for value in values),
            ]
            width = max(map(len, cells)) + 2
            if lines[0] and len(lines[0]) + width > _SHOWN_WIDTH:
                break
            lines = [line + cell.ljust(width) for line, cell in zip(lines, cells, strict=True)]
        count = f"[{len(self):,} {type(self[0]).__name__} records of {len(rows[0])} fields]"
        return "\n".join([*map(str.rstrip, lines), count])


class OutageText(str):
    """Such as `branch 3 + generator 2`, with the rows as attributes."""

    branches: tuple[int, ...]
    generators: tuple[int, ...]


@dataclass(frozen=True)
class AfterOutage:
    outage: OutageText  # "none" for the intact grid
    equipment: str  # by bus numbers
    name: str | None  # from its list, or by bus names


@dataclass(frozen=True)
class OutageMargin(AfterOutage):
    """The margin after an outage. λ refers to the load that remains."""

    margin_percent: float | None
    margin_mw: float | None
    lambda_max: float | None
    critical_bus: int | None
    limit: LimitKind | None
    reason: str | None  # why the margin is unknown
    growing_load_mw: float
    islanding: bool
    load_lost_mw: float
    impedance_margin: float | None
    weakest_bus: int | None
    holds_present_load: bool


@dataclass(frozen=True)
class Contingency(OutageMargin):
    """With the long-term margin, where that was asked for."""

    long_term_margin_percent: float | None
    long_term_margin_mw: float | None
    long_term_critical_bus: int | None
    long_term_lowest_voltage_pu: float | None
    long_term_reason: str | None
    governor_headroom_mw: float | None


def after_outage(kind: type[Record], result: Any, network: Network, **more: object) -> Record:
    """`kind` extends `AfterOutage`, and `result` has an attribute for each field that `more` lacks."""
    outage: Outage = result.outage
    text = OutageText(str(outage) or "none")
    text.branches, text.generators = outage.branches, outage.generators
    named = {
        "outage": text,
        "equipment": describe_outage(outage, network),
        "name": outage_name(outage, network),
        **more,
    }
    names = (field.name for field in fields(kind) if field.name not in named)  # type: ignore[arg-type]
    return kind(**named, **{name: getattr(result, name) for name in names})


def contingency_record(result: results.Contingency, network: Network) -> Contingency:
    return after_outage(Contingency, result, network, **result.long_term_figures())
