from pathlib import Path
from typing import Annotated

import typer

from nosepoint._api.replaying import open_replay, replay_line
from nosepoint.cli import EXIT_CHECK_FAILED
from nosepoint.cli._instants import InstantTable
from nosepoint.cli._options import BackendChoice, BackendOption, JsonOption, SiteArgument, open_backend
from nosepoint.cli._output import note, print_json, print_notes
from nosepoint.cli._reports import CsvOption, Exports, ReportOption
from nosepoint.instant import Instant
from nosepoint.journal.playback import Playback
from nosepoint.journal.segments import Outcome
from nosepoint.pipeline import Pipeline
from nosepoint.reports.replay_report import INSTANT_COLUMNS, ReplayDigest, instant_row
from nosepoint.wording import utc_text

_NOTED_MISMATCHES = 10


def command(
    site_path: SiteArgument,
    recordings: Annotated[
        list[Path] | None, typer.Argument(metavar="RECORDING...", help="Recordings, or one bundle.")
    ] = None,
    contingencies: Annotated[bool, typer.Option("--contingencies", help="Sweep the outages too.")] = False,
    report_path: ReportOption = None,
    csv_path: CsvOption = None,
    backend: BackendOption = BackendChoice.AUTO,
    as_json: JsonOption = False,
) -> None:
    """Run the pipeline on recordings. It drives no output and keeps no state.

    A bundle given as SITE is replayed with the settings that it holds.
    """
    exports = Exports(report_path, csv_path, INSTANT_COLUMNS)
    source = open_replay(site_path, recordings or [], open_backend(backend), contingencies)
    print_notes(source.site.notes)
    printer, digest = _Printer(as_json), ReplayDigest()
    differing, first = 0, ""
    with exports.csv_rows() as write_row:
        for instant, live in source:
            printer.show(instant, live)
            if write_row:
                write_row(instant_row(instant))
            if report_path:
                digest.take(instant)
            if live and not live.same_decision(Outcome.of(instant)):
                differing += 1
                first = first or f"{utc_text(instant.time_s)} ({instant.decision.state}, and live {live.sps})"
    printer.finish(source.pipeline)
    files = ", ".join(path.name for path in recordings or [site_path])
    exports.write(lambda: digest.report(source.site, files, source.pipeline.backend.name))
    if isinstance(source, Playback):
        _compare_with_live(source, differing, first)


def _compare_with_live(playback: Playback, differing: int, first: str) -> None:
    settings = "the recorded settings" if playback.as_recorded else "these other settings"
    if not differing:
        note(f"With {settings}, every decision is the same as in the live run.")
        return
    note(f"With {settings}, {differing} decisions differ from the live run's, the first at {first}.")
    if playback.as_recorded:
        raise typer.Exit(EXIT_CHECK_FAILED)


class _Printer:
    def __init__(self, as_json: bool) -> None:
        self._table = None if as_json else InstantTable()
        self._last: Instant | None = None
        self._count, self._known = 0, 0
        self._lowest: tuple[float, float] | None = None

    def show(self, instant: Instant, live: Outcome | None = None) -> None:
        if self._table is None:
            print_json(replay_line(instant, live))
            return
        self._table.show(instant)
        self._last = instant
        self._count += 1
        if (percent := instant.decision.margin_percent) is not None:
            self._known += 1
            self._lowest = min(self._lowest or (percent, instant.time_s), (percent, instant.time_s))

    def finish(self, pipeline: Pipeline) -> None:
        if self._table and self._last:
            self._table.show(self._last, always=True)
            counts = f"{self._count} instants, {self._known} with a margin"
            print(f"\n{counts}. Back end: {pipeline.backend.name}.")
            if self._lowest:
                print(f"The lowest margin was {self._lowest[0]:.2f} %, at {utc_text(self._lowest[1])}.")
            stages = self._last.decision.tripped_stages
            print(f"Stages that would have tripped: {', '.join(map(str, stages)) or 'none'}.")
        mismatches = pipeline.channel_map.mismatches()
        for mismatch in mismatches[:_NOTED_MISMATCHES]:
            note(str(mismatch))
        if len(mismatches) > _NOTED_MISMATCHES:
            note(f"{len(mismatches) - _NOTED_MISMATCHES} more are missing; `nosepoint check` lists them all.")
