import sys
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from nosepoint._api.arguments import control_settings, model_settings
from nosepoint.cli import EXIT_INTERRUPTED
from nosepoint.cli._cases import CaseOptions, with_case_options
from nosepoint.cli._interrupts import until_interrupted
from nosepoint.cli._options import JsonOption, open_backend
from nosepoint.cli._output import note, print_json, print_notes, print_table, progress_bar
from nosepoint.errors import InputError
from nosepoint.study.plan import plan_study
from nosepoint.study.runner import open_study, store_path
from nosepoint.study.table import StudyRow

_NOTE_EVERY_S = 10


@with_case_options("controls", "zip")
def command(
    options: CaseOptions,
    cases: Annotated[
        list[str], typer.Argument(metavar="CASE...", help="Case files and bundled names, or one study file.")
    ],
    outages: Annotated[
        list[str] | None,
        typer.Option(
            "--outages",
            "--outage",
            help="all (default), branches, generators, none, 'branch 3 + generator 2' or a file. Repeatable.",
        ),
    ] = None,
    directions: Annotated[
        list[str] | None,
        typer.Option("--grow", help="A direction: all (the default), odd, even or BUS,... Repeatable."),
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="SET", help="Of a transfer, as for `transfer`.")
    ] = None,
    sink: Annotated[str | None, typer.Option(metavar="SET", help="Of that transfer.")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV table.")] = Path("study.csv"),
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is no study's table.")] = False,
    processes: Annotated[int | None, typer.Option(min=1, help="One for each core by default.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """The exact margin for every case, outage and direction. If it is interrupted, run it again to resume."""
    flags = model_settings(options.q_limits, options.zip_shares)
    flags |= {key: given for key, given in (("outages", outages), ("directions", directions)) if given}
    flags |= control_settings(options.machines, options.tap_changers, options.long_term)
    if (source is None) != (sink is None):
        raise InputError("A transfer needs both --source and --sink.")
    if source is not None:
        flags["transfers"] = {f"{source} to {sink}": {"source": source, "sink": sink}}
    plan = plan_study(cases, flags, options.backend)
    if scheduler is None:
        open_backend(options.backend)  # for its warning about a slow one
    print_notes(plan.notes)
    with open_study(plan, output, force) as study:
        finished = False
        with progress_bar(plan.row_count, "Margins") as advance, until_interrupted():
            study.run(scheduler, processes, _Display(advance).show)
            finished = True
        if not finished:
            note(f"Interrupted. {store_path(output)} keeps the results so far: run this again to resume.")
            raise typer.Exit(EXIT_INTERRUPTED)
        if as_json:
            for row in study.rows():
                print_json(vars(row))
        else:
            intact = "long-term, intact" if plan.long_term else "intact"
            headings = ["case", "direction", intact, "worst outage", "after it", "unknown"]
            print_table(headings, _summary(study.rows(), plan.long_term))
    note(f"Wrote {plan.row_count:,} rows to {output}.")


def _summary(rows: Iterable[StudyRow], long_term: bool) -> Iterator[list[object]]:
    def figure(row: StudyRow) -> str | None:
        if row.criterion:  # a transfer, which is judged by its secure limit alone
            return None if row.secure_transfer_mw is None else f"{row.secure_transfer_mw:,.1f} MW"
        percent = row.long_term_margin_percent if long_term else row.margin_percent
        return None if percent is None else f"{percent:.2f} %"

    for (case, direction), series in groupby(rows, lambda row: (row.case, row.direction)):
        intact, *outages = series
        unknown = [row for row in outages if figure(row) is None]
        worst = min(outages, key=lambda row: row.rank(long_term), default=None)
        after = [worst.outage, figure(worst)] if worst else ["-", "-"]
        yield [case, direction, figure(intact), *after, len(unknown)]


class _Display:
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self, advance: Callable[[int], None]) -> None:
        self._advance, self._done = advance, 0
        self._workers: int | None = None
        self._note_at = time.monotonic() + _NOTE_EVERY_S

    def show(self, done: int, total: int, workers: int | None) -> None:
        self._advance(done - self._done)
        count = f"{done:,} of {total:,} margins"
        if workers is None and done:
            note(f"Resuming: {count} are done already.")
        if workers == 0 and self._workers != 0:
            note("The cluster has no worker. Waiting for one.")
        self._done, self._workers = done, workers
        if not sys.stderr.isatty() and time.monotonic() > self._note_at:
            note(f"{count} are done.")
            self._note_at = time.monotonic() + _NOTE_EVERY_S
