import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import Annotated

import typer

from nosepoint.cli._journal import SinceOption, journal_of, unix_time
from nosepoint.cli._options import JsonOption, SiteArgument
from nosepoint.cli._output import note, print_json, print_table, printable
from nosepoint.cli._reports import CsvOption, Exports
from nosepoint.errors import InputError
from nosepoint.journal.event_spans import EventMark, event_extent, event_marks
from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.journal.history.reader import DAY_S, END_OF_TIME_S, History, round_step_s
from nosepoint.journal.stretch import export_stretch
from nosepoint.reports.history import HISTORY_COLUMNS, history_row, with_gaps
from nosepoint.reports.season_report import season_report
from nosepoint.wording import duration_text, utc_text

_LINES_FOR_A_PERSON, _LINES_FOR_A_PROGRAM = 60, 10_000

Step = tuple[HistoryInterval, list[EventMark]]


def command(
    site_path: SiteArgument,
    since: SinceOption = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time.")] = None,
    step: Annotated[
        int | None,
        typer.Option(
            metavar="SECONDS", min=1, max=10**9, help="The least step. By default it fits the span."
        ),
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the span's frames from the ring: .zip, .cfg or .c37."),
    ] = None,
    report_path: Annotated[
        Path | None, typer.Option("--report", metavar="FILE.html", help="Write the season's report.")
    ] = None,
    csv_path: CsvOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the margin over any span, write a season's report, or export a stretch of frames.

    SITE may also be the journal's folder. The appliance may be running or stopped.
    """
    journal, exports = journal_of(site_path), Exports(report_path, csv_path, HISTORY_COLUMNS)
    since_s = max(unix_time(since, "--since"), 0) if since else 0
    until_s = min(unix_time(until, "--until"), END_OF_TIME_S) if until else END_OF_TIME_S
    if since_s >= until_s:
        raise InputError("--since must be before --until.")
    if export:
        if step or report_path or csv_path:
            raise InputError("--export saves frames, and takes no --step, --report or --csv. Run it apart.")
        _export(journal, since_s, until_s, export, as_json)
        return
    lines = _LINES_FOR_A_PROGRAM if as_json or csv_path else _LINES_FOR_A_PERSON
    with exports.csv_rows() as write_row:
        steps = []
        for interval, marks in _steps(journal, since_s, until_s, step, lines):
            if write_row:
                write_row(history_row(interval))
            if as_json:
                print_json(interval.line() | {"events": [mark._asdict() for mark in marks]})
            elif not (csv_path or report_path):
                steps.append((interval, marks))
    _print_table(steps)
    span = (since_s if since else None, until_s if until else None)
    exports.write(lambda: season_report(journal, site_path.absolute().stem, *_season(journal, *span)))


def _steps(journal: Path, since_s: float, until_s: float, step_s: int | None, lines: int) -> Iterator[Step]:
    """An event in a gap goes with the step after it."""
    history = History(journal)
    first_s, end_s = history.extent() or (0, 0)
    since_s, until_s = max(since_s, first_s), min(until_s, end_s)
    decided_s = sum(day.decided_s for day in history.intervals(since_s, until_s, DAY_S))
    if not decided_s:
        kept = (
            f"It runs from {utc_text(first_s)[:19]} to {utc_text(end_s)[:19]} UTC."
            if end_s
            else "It is empty."
        )
        note(f"{journal} has no history of that time. {kept}")
        return
    step_s = round_step_s(step_s or decided_s / lines)
    marks = deque(event_marks(journal, since_s, until_s, step_s))
    for interval in history.intervals(since_s, until_s, step_s):
        due = len(list(takewhile(lambda mark: mark.time < interval.end_s, marks)))  # noqa: B023
        yield interval, [marks.popleft() for _ in range(due)]


def _print_table(steps: list[Step]) -> None:
    if not steps:
        return
    marks_at = {interval.time_s: marks for interval, marks in steps}
    intervals = with_gaps((interval for interval, _ in steps), steps[0][0].time_s, steps[-1][0].end_s)
    headings = ["from (UTC)", "step", "lowest margin, %", "trusted", "scheme", "no frames for", "events"]
    print_table(headings, (_row(interval, marks_at.get(interval.time_s, ())) for interval in intervals))


def _row(interval: HistoryInterval, marks: Iterable[EventMark]) -> list[object]:
    start, line = utc_text(interval.time_s)[:19], interval.line()
    gap = duration_text(interval.gap_s) if interval.gap_s else ""
    if not interval.decided_s:
        return [start, "", "", "", "", gap, ""]
    margin = interval.lowest and f"{interval.lowest.percent:.2f}"
    trusted = "no" if not interval.trusted else "in part" if "unavailable" in interval.seconds else "yes"
    kinds = ", ".join(dict.fromkeys(mark.kind for mark in marks))
    return [start, duration_text(interval.span_s), margin, trusted, line["sps"], gap, kinds]


def _season(journal: Path, since_s: float | None, until_s: float | None) -> tuple[float, float]:
    """By default all that was recorded. The future is no time out of service."""
    extents = [extent for extent in (History(journal).extent(), event_extent(journal)) if extent]
    if not extents:
        raise InputError(f"{journal} has no history and no events to report on. Is it the right journal?")
    first_s, end_s = min(first for first, _ in extents), max(end for _, end in extents)
    since_s = first_s if since_s is None else since_s
    until_s = end_s if until_s is None else min(until_s, max(end_s, time.time()))
    if since_s >= until_s:
        span = f"{utc_text(first_s)[:19]} to {utc_text(end_s)[:19]} UTC"
        raise InputError(f"The journal runs from {span}. Report on a span within that.")
    return math.floor(since_s), math.ceil(until_s)


def _export(journal: Path, since_s: float, until_s: float, target: Path, as_json: bool) -> None:
    stretches = export_stretch(journal, since_s, until_s, target)
    if as_json:
        files = [str(file) for stretch in stretches for file in stretch.files]
        print_json({"files": files, "since": stretches[0].since_s, "until": stretches[-1].until_s})
        return
    for stretch in stretches:
        span = f"{utc_text(stretch.since_s)} to {utc_text(stretch.until_s)} UTC"
        print(printable(f"Wrote {', '.join(map(str, stretch.files))}, with the frames from {span}."))
