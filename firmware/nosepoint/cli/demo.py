import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from typing import Annotated

import typer

from nosepoint.appliance.demo import Demo, DemoResult
from nosepoint.appliance.logs import logging_to, text_line
from nosepoint.cli._console import HostOption, NoBrowserOption, PortOption, open_browser
from nosepoint.cli._instants import InstantTable
from nosepoint.cli._interrupts import until_interrupted
from nosepoint.cli._options import BackendOption, JsonOption, open_backend
from nosepoint.cli._output import note, print_json
from nosepoint.console.host import Console
from nosepoint.console.listener import open_listener


def command(
    fast: Annotated[bool, typer.Option("--fast", help="Run unpaced, with no console, and exit.")] = False,
    no_sps: Annotated[
        bool, typer.Option("--no-sps", help="Send no trip, and watch the grid collapse.")
    ] = False,
    port: PortOption = None,
    host: HostOption = None,
    no_browser: NoBrowserOption = False,
    backend: BackendOption = "auto",
    as_json: JsonOption = False,
) -> None:
    """Watch the appliance save a simulated grid from a slow collapse."""
    kernels = open_backend(backend)
    with (
        logging_to(_show_failure),
        Demo(kernels, paced=not fast, sps=not no_sps) as demo,
        ExitStack() as opened,
    ):
        table, ended = None if as_json else InstantTable(), False
        with until_interrupted():
            if not fast:
                opened.enter_context(_console(demo, kernels.name, host, port, not no_browser))
            if table:
                print(_introduction(kernels.name, no_sps), flush=True)
            for status in demo.play():
                if table:
                    table.show(status.instant)
            ended = True
        _print_outcome(demo.outcome, kernels.name, as_json)
        if ended and not (fast or as_json):
            with until_interrupted():
                note("The console stays up until Ctrl-C.")
                demo.carry_on()


@contextmanager
def _console(demo: Demo, backend: str, host: str | None, port: int | None, browse: bool) -> Iterator[None]:
    """The grid waits for each decision, so here the console need not give way."""
    with (
        closing(open_listener(demo.appliance.site, host, port)) as listener,
        Console(demo.appliance, listener, backend, low_priority=False),
    ):
        note(listener.announcement)
        if browse:
            open_browser(listener.url)
        yield


def _print_outcome(outcome: DemoResult, backend: str, as_json: bool) -> None:
    if as_json:
        verdict = {"tripped": bool(outcome.stages), "collapsed": outcome.collapsed_at_s is not None}
        print_json({**verdict, "backend": backend, **asdict(outcome)})
    else:
        print("", *_outcome_lines(outcome), sep="\n", flush=True)


def _show_failure(record: logging.LogRecord) -> None:
    """The table tells all the rest."""
    if record.exc_info:
        note(text_line(record))


def _introduction(backend: str, no_sps: bool) -> str:
    scheme = "is armed, and wired to a serial line"
    if no_sps:
        scheme = "is in shadow mode: it decides, but sends nothing"
    return (
        "A simulated valley streams 5 PMUs as C37.118 on loopback. After 5 s it loses one of two circuits.\n"
        "Its voltages still look fine, but its tap changers will restore more load than it can carry.\n"
        f"The appliance runs on the {backend} back end. Its protection scheme {scheme}.\n"
    )


def _outcome_lines(outcome: DemoResult) -> list[str]:
    lines = []
    if outcome.tripped_at_s is not None:
        lines += [
            f"The trip arrived at {outcome.tripped_at_s:.1f} s, and shed {outcome.shed_mw:.0f} MW.",
            f"The lowest voltage was {outcome.lowest_voltage_at_trip_pu:.3f} pu, and the true margin was "
            f"{_percent(outcome.margin_at_trip_percent)}; in the long term it was "
            f"{_percent(outcome.long_term_margin_at_trip_percent)}.",
        ]
    if outcome.collapsed_at_s is not None:
        lines.append(f"The grid collapsed at {outcome.collapsed_at_s:.1f} s.")
    elif (final := outcome.final_long_term_margin_percent) is not None:
        lines.append(f"The grid held, and ends with a true long-term margin of {_percent(final)}.")
        lines.append("To see it without the scheme: nosepoint demo --no-sps")
    return lines


def _percent(margin_percent: float | None) -> str:
    return "unknown" if margin_percent is None else f"{margin_percent:.1f} %"
