from pathlib import Path
from typing import Annotated

import typer

from nosepoint._api.replaying import open_replay, replay_line
from nosepoint.cli import EXIT_CHECK_FAILED
from nosepoint.cli._instants import InstantTable
from nosepoint.cli._options import BackendOption, BaseCaseOption, JsonOption, SiteArgument, open_backend
from nosepoint.cli._output import note, print_json, print_notes
from nosepoint.cli._reports import CsvOption, Exports, ReportOption
from nosepoint.journal.playback import Playback
from nosepoint.journal.segments import RecordedDecision
from nosepoint.pipeline import Pipeline
from nosepoint.reports.replay_report import INSTANT_COLUMNS, ReplayDigest, instant_row
from nosepoint.stability.long_term import assumptions
from nosepoint.wording import utc_text

_NOTED_MISMATCHES = 10


def command(
    site_path: SiteArgument,
    recordings: Annotated[
        list[Path] | None, typer.Argument(metavar="RECORDING...", help="Recordings, or one bundle.")
    ] = None,
    contingencies: Annotated[bool, typer.Option("--contingencies", help="Sweep the outages too.")] = False,
    base_case: BaseCaseOption = None,
    report_path: ReportOption = None,
    csv_path: CsvOption = None,
    backend: BackendOption = "auto",
    as_json: JsonOption = False,
) -> None:
    """Run the pipeline on recordings. It drives no output and keeps no state.

    A bundle given as SITE is replayed with the settings that it holds.
    """
    exports = Exports(report_path, csv_path, INSTANT_COLUMNS)
    source = open_replay(site_path, recordings or [], open_backend(backend), contingencies, base_case)
    print_notes(source.site.notes)
    print_notes(assumptions(source.site.network) if source.site.network else ())
    table, digest = None if as_json else InstantTable(), ReplayDigest(source.site)
    differing, first, instant = 0, "", None
    with exports.csv_rows() as write_row:
        for instant, live in source:
            if table:
                table.show(instant)
            else:
                print_json(replay_line(instant, live))
            if write_row:
                write_row(instant_row(instant))
            if table or report_path:
                digest.take(instant)
            if live and not live.same_decision(RecordedDecision.of(instant)):
                differing += 1
                first = first or f"{utc_text(instant.time_s)} ({instant.decision.state}, and live {live.sps})"
    if table and instant:
        table.show(instant, always=True)
        print(f"\n{digest.counts}. Back end: {source.pipeline.backend.name}.", *digest.verdicts, sep="\n")
    _note_mismatches(source.pipeline)
    if instant and instant.state and instant.state.base_case_refusal:
        note(f"The base case {instant.state.base_case_refusal}.")
    comparison = _comparison(source, differing, first) if isinstance(source, Playback) else None
    files = ", ".join(path.name for path in recordings or [site_path])
    exports.write(lambda: digest.report(files, source.pipeline.backend.name, comparison, bool(differing)))
    if comparison:
        note(comparison)
    if differing and isinstance(source, Playback) and source.as_recorded:
        raise typer.Exit(EXIT_CHECK_FAILED)


def _comparison(playback: Playback, differing: int, first: str) -> str:
    settings = "the recorded settings" if playback.as_recorded else "these other settings"
    if not differing:
        return f"With {settings}, every decision is the same as in the live run."
    return f"With {settings}, {differing} decisions differ from the live run's, the first at {first}."


def _note_mismatches(pipeline: Pipeline) -> None:
    mismatches = pipeline.channel_map.mismatches()
    for mismatch in mismatches[:_NOTED_MISMATCHES]:
        note(str(mismatch))
    if len(mismatches) > _NOTED_MISMATCHES:
        note(f"{len(mismatches) - _NOTED_MISMATCHES} more are missing; `nosepoint check` lists them all.")
