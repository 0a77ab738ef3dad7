import time
from dataclasses import asdict, replace
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from nosepoint._api.transfers import Transfer, TransferRequest
from nosepoint.cli._cases import CaseOptions, OutagesOption, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption
from nosepoint.cli._output import print_figures, print_json, print_table, printable, progress_bar
from nosepoint.cli._reports import CsvOption, Exports, ReportOption, assumptions
from nosepoint.errors import InputError
from nosepoint.grid.names import with_names
from nosepoint.grid.network import Network
from nosepoint.reports.transfer_report import LIMIT_COLUMNS, limit_row, limit_table, transfer_report
from nosepoint.stability.transfers.results import OutageLimit

_COLUMNS = {
    "outage": ("outage", "s"),
    "equipment": ("equipment", "s"),
    "name": ("name", "s"),
    "secure_transfer_mw": ("secure MW", ",.1f"),
    "secure_import_mw": ("import MW", ",.1f"),
    "criterion": ("criterion", "s"),
    "element": ("at", "s"),
    "transfer_mw": ("ends at MW", ",.1f"),
    "note": ("", "s"),
}
_NOT_OF_A_TRANSFER = ("long_term", "governor_headroom_mw", "lowest_voltage_pu")


class Control(str, Enum):
    TAPS = "taps"
    SHUNTS = "shunts"
    SVCS = "svcs"


@with_case_options("controls", "zip", "outage")
def command(
    options: CaseOptions,
    case: CaseArgument,
    source: Annotated[
        str, typer.Option(metavar="SET", help="Whose units supply it: as for --grow, or 'governors'.")
    ],
    sink: Annotated[str, typer.Option(metavar="SET", help="Whose loads take it, such as area:4.")],
    outages: OutagesOption = None,
    interface: Annotated[
        str | None, typer.Option(metavar="A-B,...", help="Measure the flow here, and not on the sink's ties.")
    ] = None,
    monitor: Annotated[
        Path | None, typer.Option(metavar="FILE.mon", help="Only its branches and voltages have limits.")
    ] = None,
    margin_percent: Annotated[
        float,
        typer.Option(min=0, max=50, help="Of the flow, kept from the nose. Half after a multiple outage."),
    ] = 5,
    no_voltage_limits: Annotated[
        bool, typer.Option("--no-voltage-limits", help="Ignore the buses' Vmin.")
    ] = False,
    min_voltage: Annotated[
        float | None, typer.Option(metavar="PU", help="In place of each bus's Vmin.")
    ] = None,
    no_ratings: Annotated[bool, typer.Option("--no-ratings", help="Ignore the branches' ratings.")] = False,
    freeze: Annotated[list[Control] | None, typer.Option(help="Keep these as they are. Repeatable.")] = None,
    second_source: Annotated[
        str | None, typer.Option(metavar="SET", help="Of a second transfer, for a nomogram.")
    ] = None,
    second_sink: Annotated[str | None, typer.Option(metavar="SET", help="Of that second transfer.")] = None,
    top: Annotated[int, typer.Option(min=1, help="How many of the lowest limits to find.")] = 10,
    report_path: ReportOption = None,
    csv_path: CsvOption = None,
    as_json: JsonOption = False,
) -> None:
    """How much more can flow from a source into a sink, and how much of that is secure against outages."""
    exports = Exports(report_path, csv_path, LIMIT_COLUMNS)
    if (second_source is None) != (second_sink is None):
        raise InputError("A nomogram needs both --second-source and --second-sink.")
    criteria = {
        "interface": interface,
        "stability_margin_percent": margin_percent,
        "voltage_limits": not no_voltage_limits,
        "min_voltage_pu": min_voltage,
        "ratings": not no_ratings,
        "freeze": [control.value for control in freeze or ()],
    }
    second = None if second_source is None else (second_source, second_sink or "")
    request = TransferRequest(options.load(case)[0], (source, sink), second, criteria, monitor, outages or ())
    network, listed, outage = request.network, request.outages, options.outage
    started_s = time.perf_counter()
    opened = replace(options, branches=None, generators=None).open(network, options.long_term)  # intact
    with progress_bar(len(listed), "Outages") as done:
        found, study, ranking = request.solve(opened, outage, top, done)
    seconds = time.perf_counter() - started_s
    verdict, facts = _verdict(found, ranking[0], network, bool(listed)), _facts(found, network, len(listed))
    facts["solved in"] = f"{seconds:.2f} s on {opened.solver.backend.name}"
    asked = {"source": source, "out from the start": outage or "nothing"} | assumptions(sink, opened.settings)
    page = partial(transfer_report, study, ranking, found.nomogram, verdict, facts | asked, opened.notes)
    exports.write(page, partial(limit_table, ranking, network))
    if as_json:
        print_json(_json(found) | {"seconds": seconds, **provenance(opened)})
        return
    print(printable(f"{network.name}: {verdict}"), end="\n\n")
    print_table(("", ""), facts.items())
    if listed or found.ranking[0].unrelated_violations:
        print()
        print_figures(_COLUMNS, limit_table(ranking, network).rows)
    if found.nomogram:
        print()
        columns = {"first": ("first transfer MW", ",.1f"), **_COLUMNS}
        columns["secure_transfer_mw"] = ("second MW", ",.1f")
        print_figures(
            columns, (limit_row(at.second, network) | {"first": at.first_mw} for at in found.nomogram)
        )


def _verdict(found: Transfer, worst: OutageLimit, network: Network, has_outages: bool) -> str:
    row = limit_row(worst, network)
    when = "with no further outage"
    if row["equipment"]:
        when = f"after {row['name'] or row['outage']} ({row['equipment']})"
    if found.secure_transfer_mw is None:
        return f"No transfer is known to be secure: {when}, {row['note']}."
    why = {"voltage": f"the voltage at {row['element']}", "thermal": f"the rating of {row['element']}"}
    why |= {"stability": "the stability margin", "source-exhausted": "the source's headroom"}
    limit = f"{found.secure_transfer_mw:,.1f} MW, set by {why[row['criterion']]}"
    if has_outages:
        return f"The secure limit is a transfer of {limit} {when}."
    return f"The transfer ends at {found.transfer_mw:,.1f} MW. With no outage studied, its limit is {limit}."


def _facts(found: Transfer, network: Network, outage_count: int) -> dict[str, str]:
    def megawatts(value: float | None) -> str:
        return "unknown" if value is None else f"{value:,.1f} MW"

    return {
        "import now": megawatts(found.present_import_mw),
        "import at that limit": megawatts(found.secure_import_mw),
        "the transfer ends at": f"{megawatts(found.transfer_mw)} ({found.limit or found.reason})",
        "import there": megawatts(found.import_mw),
        "critical buses": with_names(found.critical_buses, network),
        "outages studied": f"{outage_count:,}",
    }


def _json(found: Transfer) -> dict[str, Any]:
    def limit(each: OutageLimit) -> dict[str, Any]:
        own = {key: value for key, value in vars(each).items() if key not in _NOT_OF_A_TRANSFER}
        return own | {"outage": str(each.outage) or "none", "transfer_mw": each.transfer_mw}

    return vars(found) | {
        "ranking": list(map(vars, found.ranking)),
        "curve": asdict(found.curve),
        "nomogram": [vars(at) | {"second": limit(at.second)} for at in found.nomogram],
    }
