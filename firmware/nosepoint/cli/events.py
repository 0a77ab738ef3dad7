from pathlib import Path
from typing import Annotated

import typer

from nosepoint.cli._journal import SinceOption, journal_of, unix_time
from nosepoint.cli._options import JsonOption, SiteArgument
from nosepoint.cli._output import note, print_json, print_table, printable
from nosepoint.errors import InputError
from nosepoint.journal.bundle import FOLDER, Bundle, saved_bundle
from nosepoint.journal.events import KINDS, Event, read_events
from nosepoint.journal.export import export_bundle
from nosepoint.site.section import suggest
from nosepoint.wording import utc_text

_LARGEST_ID = 2**63 - 1


def command(
    site_path: SiteArgument,
    kind: Annotated[list[str] | None, typer.Option(help="Only this kind, such as trip. Repeatable.")] = None,
    since: SinceOption = None,
    last: Annotated[int | None, typer.Option(min=1, max=_LARGEST_ID, help="Only the last so many.")] = None,
    export: Annotated[
        int | None, typer.Option(metavar="ID", min=1, max=_LARGEST_ID, help="Export this event's bundle.")
    ] = None,
    to: Annotated[Path | None, typer.Option(help="Where to: .zip, .cfg (COMTRADE) or .c37.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List the journal's events, or export the bundle of an alarm or a trip.

    SITE may also be the journal's folder.
    """
    directory = journal_of(site_path)
    if export is not None:
        _export(directory, export, to, as_json)
        return
    if to is not None:
        raise InputError("--to needs --export ID, to say which event's bundle is meant.")
    for unknown in sorted(set(kind or ()) - set(KINDS)):
        raise InputError(f"--kind: no event is of the kind '{unknown}'. {suggest(unknown, KINDS, 'kinds')}")
    events = read_events(
        directory, kinds=kind or (), since_s=unix_time(since, "--since") if since else None, limit=last
    )
    if as_json:
        for event in events:
            path = saved_bundle(directory, event)
            print_json(event.line() | {"bundle": str(path) if path else None})
    elif events:
        rows = (_row(directory, event) for event in events)
        print_table(["id", "time (UTC)", "kind", "severity", "bundle", "message"], rows)
    else:
        note(f"No events in {directory}.")


def _row(directory: Path, event: Event) -> list[object]:
    has_bundle = "yes" if saved_bundle(directory, event) else ""
    return [event.id, utc_text(event.time_s), event.kind, event.severity, has_bundle, event.message]


def _export(directory: Path, event_id: int, target: Path | None, as_json: bool) -> None:
    events = read_events(directory, event_id=event_id)
    if not events:
        raise InputError(f"{directory} has no event {event_id}. List them without --export.")
    if events[0].bundle is None:
        raise InputError(
            f"Event {event_id} is of the kind '{events[0].kind}'. Only alarms and trips have bundles."
        )
    path = saved_bundle(directory, events[0])
    if path is None:
        raise InputError(
            f"The bundle of event {event_id} is not in {directory / FOLDER}. It is saved `journal.after_s` "
            "after the event if the disk has room, and deleted when `journal.bundles_megabytes` is passed."
        )
    written = export_bundle(Bundle(path), target or Path(path.name))
    if as_json:
        print_json({"files": [str(file) for file in written]})
    else:
        print("\n".join(printable(f"Wrote {file}") for file in written))
