"""A study's rows, and the CSV table of them."""

import codecs
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from nosepoint.errors import InputError
from nosepoint.reports.table import Column, CsvWriter
from nosepoint.stability.results import Contingency, LimitKind, ranking_percent
from nosepoint.writing import replacing, require_folder_of


@dataclass(frozen=True)
class StudyRow:
    """The margin of one case, in one direction, after one outage. What is unknown is None."""

    case: str
    direction: str
    outage: str  # "none" for the intact case
    lambda_max: float | None
    margin_percent: float | None
    margin_mw: float | None
    limit: Literal[LimitKind, "source-exhausted"] | None
    critical_bus: int | None
    impedance_margin: float | None
    islanding: bool
    load_lost_mw: float
    reason: str | None  # why the margin is unknown
    backend: str
    holds_present_load: bool
    # For a transfer, whose name is its `direction` and whose end is its `margin_mw`:
    import_mw: float | None = None
    secure_transfer_mw: float | None = None
    secure_import_mw: float | None = None
    criterion: str | None = None
    element: str | None = None
    # Where the long-term margin was asked for:
    long_term_margin_percent: float | None = None
    long_term_margin_mw: float | None = None
    long_term_critical_bus: int | None = None
    long_term_lowest_voltage_pu: float | None = None
    long_term_reason: str | None = None
    governor_headroom_mw: float | None = None

    def rank(self, long_term: bool) -> float:
        """Among the rows of one case and direction, the least is the worst."""
        if self.secure_transfer_mw is not None:
            return self.secure_transfer_mw
        if long_term and not self.criterion and self.long_term_margin_percent is not None:
            return self.long_term_margin_percent
        if long_term and self.long_term_reason not in (None, self.reason):
            return -math.inf
        return ranking_percent(
            None if self.criterion else self.lambda_max, self.holds_present_load and not self.criterion
        )


_COLUMNS = [Column(column.name, column.name) for column in fields(StudyRow)]
_FIRST_BYTES = codecs.BOM_UTF8 + b'"case","direction","outage","lambda_max",'


def study_row(case: str, direction: str, result: Contingency, backend: str) -> StudyRow:
    """A result that is not a transfer's lacks those columns."""
    cells: dict[str, Any] = {column.key: getattr(result, column.key, None) for column in _COLUMNS}
    cells |= {
        "case": case,
        "direction": direction,
        "outage": str(result.outage) or "none",
        "backend": backend,
    }
    return StudyRow(**cells | result.long_term_figures())


def check_destination(path: Path, force: bool) -> None:
    """An earlier study's table may be replaced, since the store holds its results. Nothing else may."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the table, such as {path / 'study.csv'}.")
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the table is CSV. End its name in .csv.")
    require_folder_of(path)
    if path.exists() and not force and not _is_study_table(path):
        raise InputError(
            f"{path} exists, and is not a table as a study wrote it. Choose another name, or add --force."
        )


def _is_study_table(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_FIRST_BYTES)) == _FIRST_BYTES


def write_table(path: Path, rows: Iterable[StudyRow]) -> None:
    """The byte order mark tells Excel that the text is UTF-8."""
    with replacing(path) as file:
        table = CsvWriter(codecs.getwriter("utf-8-sig")(file, "replace"), _COLUMNS)
        for row in rows:
            table.write(vars(row))
