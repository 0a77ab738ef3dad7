from collections.abc import Sized
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from nosepoint._api.replaying import base_case_for
from nosepoint.cli import EXIT_CHECK_FAILED
from nosepoint.cli._options import BaseCaseOption, JsonOption, SiteArgument
from nosepoint.cli._output import note, print_json, print_notes, print_table, printable
from nosepoint.cli._reports import CsvOption, Exports, ReportOption
from nosepoint.cli._sampling import first_seconds, listen
from nosepoint.commissioning.check import DEFAULT_TOLERANCE_PERCENT, check_site
from nosepoint.commissioning.findings import CheckResult, Finding, Unchecked, WeakArea
from nosepoint.errors import InputError
from nosepoint.journal.arming_checks import record_result
from nosepoint.reports.check_report import FINDING_COLUMNS, check_report, finding_table
from nosepoint.site.loader import load_site
from nosepoint.sources.recordings import read_recordings
from nosepoint.wording import listed

_LIVE_S = 10
_MOST_ROWS = 4  # so that a pass fits on a screen
_AREA_HEADINGS = (
    "weak area at buses",
    "margin %",
    "seen",
    "uncertainty",
    "confirmed",
    "PMUs that would help",
)


def command(
    site_path: SiteArgument,
    recordings: Annotated[
        list[Path] | None, typer.Argument(metavar="RECORDING...", help="With none, the site's live streams.")
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(min=1, max=1e7, help=f"How much data to use: by default {_LIVE_S} s live, or all."),
    ] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="PERCENT", help="How far a sound channel may be off.")
    ] = DEFAULT_TOLERANCE_PERCENT,
    base_case: BaseCaseOption = None,
    report_path: ReportOption = None,
    csv_path: CsvOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find wiring errors: compare the data with the site file and the network. Say what it can protect."""
    exports = Exports(report_path, csv_path, FINDING_COLUMNS)
    site = load_site(site_path)
    print_notes(site.notes)
    today = base_case_for(site, base_case)
    if recordings:
        samples = first_seconds(read_recordings(recordings), seconds)
    elif site.settings.streams:
        samples = listen(site.settings.streams, seconds or _LIVE_S)
    else:
        raise InputError(f"{site_path} has no 'streams' to listen to. Add them, or name a recording.")
    result = check_site(site, samples, tolerance, today)
    remark = record_result(site, "commissioning", result.ok)  # first, since writing or printing may fail
    source = ", ".join(path.name for path in recordings or ()) or "the live streams"
    exports.write(lambda: check_report(site, result, source), lambda: finding_table(result))
    if as_json:
        print_json({"ok": result.ok, **asdict(result)})
    else:
        _show(result, site_path)
    if remark:
        note(remark)
    if not result.ok:
        raise typer.Exit(EXIT_CHECK_FAILED)


def _show(result: CheckResult, site_path: Path) -> None:
    has_shown_impedances = False  # their findings share one line, which must not be added twice
    for finding in result.findings:
        is_repeat = has_shown_impedances and finding.kind == "impedance"
        has_shown_impedances |= finding.kind == "impedance"
        print(*map(printable, _lines(finding, site_path, is_repeat)), sep="\n", end="\n\n")
    if result.weak_areas:
        print_table(_AREA_HEADINGS, map(_area_row, result.weak_areas))
        print()
    if result.unchecked:
        print("Too little redundancy to be checked; verify these by other means:")
        print_table(
            ["station", "channel", "smallest error that would show"], map(_row, result.unchecked[:_MOST_ROWS])
        )
        print(_more(result.unchecked))
    for remark in result.notes[:_MOST_ROWS]:
        print(printable(f"Note: {remark}"))
    print(_more(result.notes), end="")
    count = len(result.findings)
    verdict = "Passed" if result.ok else f"Failed, with {count} finding{'s' if count > 1 else ''}"
    unchecked = sum(one.channel is not None for one in result.unchecked)
    print(f"{verdict}: {result.channels} channels, {unchecked} of them unchecked, {result.frames} frames.")


def _more(rows: Sized) -> str:
    return f"And {len(rows) - _MOST_ROWS} more, which --report and --json list.\n" * (len(rows) > _MOST_ROWS)


def _area_row(area: WeakArea) -> list[str]:
    now, helped = (
        "unknown" if percent is None else f"±{percent:.1f}"
        for percent in (area.uncertainty_percent, area.uncertainty_with_them_percent)
    )
    return [
        listed(area.buses[:3]),
        f"{area.margin_percent:.1f}",
        "yes" if area.seen else "no",
        now + ", not trusted" * (not area.trusted),
        "yes" if area.confirmations else "no",
        f"{listed(area.helpful_buses)} ({helped})" if area.helpful_buses else "",
    ]


def _row(unchecked: Unchecked) -> list[str]:
    percent = unchecked.smallest_error_percent
    return [unchecked.station, unchecked.channel or "(its clock)", f"{percent:g} %" if percent else "none"]


def _lines(finding: Finding, site_path: Path, is_repeat: bool) -> list[str]:
    lines = [", ".join(filter(None, [finding.station, finding.channel])) + f": {finding.problem}"]
    if is_repeat:
        lines.append("  The `impedances` line above corrects this too.")
    elif finding.fix:
        under = "at the top level" if finding.kind == "impedance" else f"under {finding.station}"
        action = f"replace the entry at line {finding.line} with" if finding.line else f"add {under}"
        lines += [f"  In {site_path}, {action}:", f"      {finding.fix}"]
    return lines + [f"  Or else: {alternative}." for alternative in finding.alternatives]
