import heapq
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Annotated

import typer

from nosepoint.c37118.samples import Sample
from nosepoint.cli._options import JsonOption
from nosepoint.cli._output import note, print_json, print_notes
from nosepoint.cli._overwriting import ForceOption, refuse_to_overwrite
from nosepoint.cli._sampling import first_seconds, listen
from nosepoint.commissioning.drafting.draft import MARK, draft_site
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import OperatingPoint, stored_point
from nosepoint.site.generate import case_reference
from nosepoint.site.settings_file import SettingsFile
from nosepoint.site.streams import StreamSettings
from nosepoint.sources.recordings import read_recordings
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.solver import MarginSolver

_NO_CASE = "none"


def command(
    case: Annotated[
        str, typer.Argument(metavar="CASE", help="A case file, a bundled case's name, or 'none'.")
    ],
    sources: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="Recordings, or streams such as tcp://HOST:4712.")
    ],
    ids: Annotated[
        list[int] | None,
        typer.Option("--id", help="A stream's IDCODE: once for each, in order. By default 1."),
    ] = None,
    seconds: Annotated[float, typer.Option(min=0.5, max=60, help="How much data to look at.")] = 2,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Where to write. By default, standard output.")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a commented site file from a case and some data, and mark what is in doubt."""
    refuse_to_overwrite(output, force)
    point = None if case == _NO_CASE else _solved(case)
    streams = _streams([source for source in sources if "://" in source], ids or [])
    samples = _recorded([source for source in sources if "://" not in source], seconds)
    samples += listen(streams, seconds) if streams else []
    draft = draft_site(samples, point, case_reference(case, output), streams)
    if output:
        output.write_text(draft.text, encoding="utf-8")
    if as_json:
        print_json(vars(draft))
    elif not output:
        print(draft.text, end="")
    note(
        f"Stations: {draft.stations}. Marked {MARK}: {draft.guesses}. Unused phasors: {draft.unused}."
        + (f" Wrote {output}." if output else "")
    )


def _solved(case: str) -> OperatingPoint:
    """Its flows only guide the guesses, so the stored ones will do where there is no solution."""
    point = stored_point(load_case(case))
    print_notes(point.network.notes)
    with suppress(NoSolutionError):
        return MarginSolver(point.network, choose_backend(), q_limits=False).power_flow(point)
    return point


def _streams(urls: list[str], ids: list[int]) -> list[StreamSettings]:
    if len(urls) == 1:
        urls = urls * max(len(ids), 1)  # one address may carry several streams
    if ids and len(ids) != len(urls):
        raise InputError(f"There are {len(urls)} streams and {len(ids)} of --id. Give one for each stream.")
    return [
        SettingsFile.of_mapping({"url": url, "id": idcode}, "the stream").validate(StreamSettings)
        for url, idcode in zip(urls, ids or [1] * len(urls), strict=True)
    ]


def _recorded(paths: list[str], seconds: float) -> list[Sample]:
    """The start of the time that all files share, and the start of each file that ends before it."""
    starts = [list(first_seconds(read_recordings([path]), seconds)) for path in paths]
    latest_ns = max((start[0].time_ns for start in starts if start), default=0)
    for place, path in enumerate(paths):
        if starts[place] and starts[place][0].time_ns < latest_ns:
            shared = (sample for sample in read_recordings([path]) if sample.time_ns >= latest_ns)
            starts[place] = list(first_seconds(shared, seconds)) or starts[place]
    return list(heapq.merge(*starts, key=attrgetter("time_ns")))
