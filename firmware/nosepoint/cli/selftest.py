from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from nosepoint.appliance.selftest import run_selftest
from nosepoint.cli import EXIT_CHECK_FAILED
from nosepoint.cli._options import BackendOption, JsonOption, open_backend
from nosepoint.cli._output import note, print_json, print_notes, print_table
from nosepoint.errors import InputError
from nosepoint.journal.arming_checks import record_result
from nosepoint.site.loader import load_site


def command(
    site_path: Annotated[
        Path | None, typer.Argument(metavar="[SITE]", help="Also test this site's frame budget and outputs.")
    ] = None,
    frames_per_second: Annotated[
        float | None, typer.Option(help="The rate to keep up with. By default the concentrator's, or 30.")
    ] = None,
    backend: BackendOption = "auto",
    as_json: JsonOption = False,
) -> None:
    """Test the kernels, the clock, and a site's frame budget, journal and outputs. Nothing is tripped."""
    if frames_per_second is not None and not 0 < frames_per_second < float("inf"):
        raise InputError("--frames-per-second must be a number above 0, such as 60.")
    site, chosen = load_site(site_path) if site_path else None, open_backend(backend)
    print_notes(site.notes if site else ())
    results = list(run_selftest(site, chosen, frames_per_second))
    failures = [result for result in results if result.verdict == "failed"]
    remark = site and record_result(site, "selftest", not failures)  # first, since printing may fail
    if as_json:
        print_json({"ok": not failures, "backend": chosen.name, "checks": list(map(asdict, results))})
    else:
        print_table(["check", "verdict", "detail"], [(r.check, r.verdict, r.detail) for r in results])
    if remark:
        note(remark)
    if failures:
        note(f"The self-test failed. {failures[0].check}: {failures[0].detail}")
        raise typer.Exit(EXIT_CHECK_FAILED)
