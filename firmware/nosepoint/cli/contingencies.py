import time
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from nosepoint._api.records import contingency_record
from nosepoint.cli._cases import CaseOptions, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption
from nosepoint.cli._output import note, print_figures, print_json, with_progress
from nosepoint.cli._reports import CsvOption, Exports, ReportOption, assumptions
from nosepoint.grid.network import Network
from nosepoint.grid.outage import parse_outage, single_outages
from nosepoint.reports.contingency_report import contingency_report
from nosepoint.reports.grid_tables import LONG_TERM_COLUMNS, OUTAGE_COLUMNS, outage_table
from nosepoint.stability.contingencies import worst_first
from nosepoint.stability.headroom import generation_remark
from nosepoint.stability.long_term import low_voltage_remark
from nosepoint.stability.outage_list import read_outage_list
from nosepoint.stability.results import Contingency

_OUTAGE_COLUMNS = {"outage": ("outage", "s"), "equipment": ("buses", "s"), "name": ("name", "s")}
_LONG_TERM_COLUMNS = {
    "long_term_margin_percent": ("long-term %", ".2f"),
    "long_term_margin_mw": ("MW", ",.0f"),
    "long_term_critical_bus": ("its critical bus", "d"),
}
_COLUMNS = {
    "lambda_max": ("λ max", ".4f"),
    "margin_percent": ("margin %", ".2f"),
    "margin_mw": ("MW", ",.0f"),
    "critical_bus": ("critical bus", "d"),
    "impedance_margin": ("impedance margin", ".3f"),
}


@with_case_options("grow", "controls", "zip")
def command(
    options: CaseOptions,
    case: CaseArgument,
    only: Annotated[
        Literal["branches", "generators"] | None, typer.Option(help="Rank one kind of single outage.")
    ] = None,
    listed: Annotated[
        list[str] | None, typer.Option("--outage", help="Rank this one, such as 'branch 3 + generator 2'.")
    ] = None,
    list_file: Annotated[
        Path | None,
        typer.Option("--outages", metavar="FILE", help="Rank those in a list, a .con or a .m table."),
    ] = None,
    top: Annotated[int, typer.Option(min=0, help="Rows in the table; 0 for all. JSON holds all.")] = 20,
    report_path: ReportOption = None,
    csv_path: CsvOption = None,
    as_json: JsonOption = False,
) -> None:
    """Ranks outages by their exact margin, the worst first. By default, every branch and generator."""
    exports = Exports(report_path, csv_path, (*OUTAGE_COLUMNS, *LONG_TERM_COLUMNS))
    network, wanted = options.load(case)
    study, long_term = options.open(network, wanted), options.long_term
    outages = [parse_outage(text, network) for text in listed or ()]
    outages += read_outage_list(list_file, network) if list_file else []
    outages = list(dict.fromkeys(outages or single_outages(network)))
    if only:
        outages = [each for each in outages if not (each.generators if only == "branches" else each.branches)]
    if only and not outages:
        note(f"--only {only} leaves no outage to rank. Drop it, or name others.")
    started_s = time.perf_counter()
    results = with_progress(study.contingencies(outages), len(outages), "Outages")
    record_of = {result: _record(result, network) for result in results}  # while the cores solve the next
    ranking = worst_first(record_of, long_term)
    seconds = time.perf_counter() - started_s
    table = partial(outage_table, ranking, network, None, "long-term" if long_term else "margin")
    effort = f"{seconds:.2f} s on {study.solver.backend.name}"
    facts = assumptions(options.grow, study.settings) | {"solved in": effort}
    exports.write(lambda: contingency_report(study, table(), facts, long_term), table)
    records = [record_of[result] for result in ranking]
    if as_json:
        print_json({"seconds": seconds, "contingencies": records, **provenance(study)})
        return
    shown = records[: top or None]
    later = _LONG_TERM_COLUMNS if wanted else {}
    columns = _OUTAGE_COLUMNS | (later | _COLUMNS if long_term else _COLUMNS | later) | {"remark": ("", "s")}
    print_figures(columns, (record | {"remark": _remark(record)} for record in shown))
    print(f"\n{len(shown)} of {len(records)} outages, solved in {effort}.")


def _record(result: Contingency, network: Network) -> dict[str, Any]:
    outage = result.outage
    rows = [("branch", row) for row in outage.branches] + [("generator", row) for row in outage.generators]
    return (dict(rows) if len(rows) == 1 else {}) | vars(contingency_record(result, network))


def _remark(record: dict[str, Any]) -> str:
    reason, later_reason = record["reason"], record["long_term_reason"]
    remarks = (
        reason and f"unknown: {reason}",
        later_reason not in (None, reason) and f"unknown in the long term: {later_reason}",
        record["islanding"] and f"islanding, {record['load_lost_mw']:,.1f} MW cut off",
        low_voltage_remark(record["long_term_lowest_voltage_pu"]),
        generation_remark(record["governor_headroom_mw"], record["long_term_margin_mw"]),
    )
    return "; ".join(remark for remark in remarks if remark)
