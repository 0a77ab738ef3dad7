"""The options --report and --csv."""

import codecs
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from nosepoint.cli._output import note
from nosepoint.errors import InputError
from nosepoint.reports.page import Page
from nosepoint.reports.table import Column, CsvWriter, Row, Table
from nosepoint.site.margin import MarginSettings
from nosepoint.writing import replacing, require_folder_of

ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Write a self-contained page with plots.")
]
CsvOption = Annotated[Path | None, typer.Option("--csv", metavar="FILE.csv", help="Write the table as CSV.")]

_LONGEST_HEADING_BYTES = 4096


class Exports:
    """Make it before the work: it refuses a path that cannot be written, or that holds something else."""

    def __init__(self, report: Path | None, csv: Path | None, columns: Sequence[Column]) -> None:
        self._report, self._csv, self._columns = report, csv, columns
        if report and csv and report.resolve() == csv.resolve():
            raise InputError(f"--report and --csv both name {report}. Give each a file of its own.")
        if report:
            _check_path("--report", report, lambda line: line.startswith(b"<!doctype html>"))
        if csv:
            _check_path("--csv", csv, self._is_own_heading)

    def _is_own_heading(self, line: bytes) -> bool:
        """Which of the columns a table has depends on the flags, and on the release."""
        cells = set(line.rstrip().split(b","))
        return len(cells) > len(self._columns) / 2 and cells <= {
            b'"%b"' % each.key.encode() for each in self._columns
        }

    def write(self, page: Callable[[], Page] | None, table: Callable[[], Table] | None = None) -> None:
        if self._csv and table:
            _write(self._csv, table().csv())
        if self._report and page:
            _write(self._report, page().html().encode(errors="replace"))

    @contextmanager
    def csv_rows(self) -> Iterator[Callable[[Row], None] | None]:
        """For a table too long to hold. The file appears once the block has ended well."""
        if self._csv is None:
            yield None
            return
        with replacing(self._csv) as file:
            yield CsvWriter(codecs.getwriter("utf-8")(file, "replace"), self._columns).write
        note(f"Wrote {self._csv}")


def assumptions(grow: str, settings: MarginSettings) -> dict[str, str]:
    """What a reader needs in order to repeat a study of a case."""
    limits, shares = settings.q_limits, settings.zip
    where = f"at buses {', '.join(map(str, limits))}" if isinstance(limits, list) else "everywhere"
    model = shares and f"{shares.impedance:g} impedance, {shares.current:g} current"
    return {
        "loads that grow": grow,
        "reactive limits": where if limits else "ignored",
        "load model": model or "as in the case",
    }


def _check_path(option: str, path: Path, is_own_first_line: Callable[[bytes], bool]) -> None:
    """A forgotten file name puts a recording in its place, so only files of our own are replaced."""
    require_folder_of(path)
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{option}: {path} is not a file. Give a file's name.")
    with path.open("rb") as file:
        start = file.readline(_LONGEST_HEADING_BYTES).removeprefix(codecs.BOM_UTF8)
    if start and not is_own_first_line(start):
        raise InputError(f"{option}: {path} holds something else. Choose another name, or delete it.")


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
    note(f"Wrote {path}")
