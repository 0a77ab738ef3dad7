from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from nosepoint._api.decoding import PmuReading, decode
from nosepoint.cli._options import JsonOption
from nosepoint.cli._output import print_json, printable
from nosepoint.wording import utc_text


def command(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="pcap, pcapng, .c37, COMTRADE or CSV files.")
    ],
    station: Annotated[str | None, typer.Option(help="Show this station alone.")] = None,
    limit: Annotated[int | None, typer.Option(min=0, max=10**15, help="Stop after this many lines.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what recordings hold, a line per PMU and instant, flagged PMUs included."""
    readings = islice(decode(recordings, station=station), limit)
    if as_json:
        for reading in readings:
            print_json(vars(reading))
    else:
        _print_rows(readings)


def _print_rows(readings: Iterable[PmuReading]) -> None:
    """Columns have fixed widths, so that a recording of any length prints as it is read."""
    for number, reading in enumerate(readings):
        if not number:
            print(f"{'time (UTC)':23}  {'station':16}  {'Hz':>7}  STAT  phasors (V or A, degrees)")
        frequency = "unknown" if reading.frequency is None else f"{reading.frequency:.3f}"
        phasors = "  ".join(
            f"{name} unknown" if size is None else f"{name} {size:.3f} at {angle:.3f}"
            for name, (size, angle) in reading.phasors.items()
        )
        start = f"{utc_text(reading.time)}  {reading.station:16}  {frequency:>7}"
        print(printable(f"{start}  {reading.status:04X}  {phasors}"))
