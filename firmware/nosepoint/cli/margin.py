import time
from functools import partial
from typing import Any

from nosepoint._api.arguments import load_case
from nosepoint._api.margins import margin_record
from nosepoint.cli._cases import (
    BranchOutageOption,
    GeneratorOutageOption,
    GrowOption,
    QLimitsAtOption,
    ZipOption,
    open_case,
    outage_of,
    provenance,
    q_limits_of,
)
from nosepoint.cli._options import BackendChoice, BackendOption, CaseArgument, JsonOption, NoQLimitsOption
from nosepoint.cli._output import print_json, print_table, printable
from nosepoint.cli._reports import CsvOption, Exports, ReportOption, assumptions
from nosepoint.grid.names import with_names
from nosepoint.grid.network import Network
from nosepoint.reports.grid_tables import BUS_COLUMNS
from nosepoint.stability.results import Margin


def command(
    case: CaseArgument,
    grow: GrowOption = "all",
    no_q_limits: NoQLimitsOption = False,
    q_limits_at: QLimitsAtOption = None,
    zip_shares: ZipOption = None,
    branches: BranchOutageOption = None,
    generators: GeneratorOutageOption = None,
    report_path: ReportOption = None,
    csv_path: CsvOption = None,
    backend: BackendOption = BackendChoice.AUTO,
    as_json: JsonOption = False,
) -> None:
    """The exact distance to voltage collapse."""
    exports = Exports(report_path, csv_path, BUS_COLUMNS)
    network = load_case(case)
    started_s = time.perf_counter()
    study = open_case(
        network,
        backend,
        q_limits_of(no_q_limits, q_limits_at),
        grow,
        zip_shares,
        outage_of(branches, generators),
    )
    margin = study.margin()
    seconds = time.perf_counter() - started_s
    found = margin_record(study, margin)
    headline = _headline(margin, found.headroom_mw)
    record = vars(found) | {
        "limited_buses": network.buses.number[margin.nose_limit != 0].tolist(),
        "load_lost_mw": float((study.intact.load_pu - study.point.load_pu).real.sum()) * network.base_mva,
        "seconds": seconds,
        **provenance(study),
    }
    if report_path or csv_path:
        from nosepoint.reports.margin_report import case_bus_table, margin_report  # slow to import

        facts = dict(_rows(record, network)) | assumptions(grow, study.settings)
        page = partial(margin_report, study, margin, headline, facts)
        exports.write(page, partial(case_bus_table, study, margin))
    if as_json:
        print_json(record)
    else:
        print(printable(f"{network.name}: {headline}"), end="\n\n")
        print_table(("", ""), _rows(record, network))


def _headline(margin: Margin, headroom_mw: float | None) -> str:
    amount = f"{abs(margin.margin_mw):,.1f} MW ({abs(margin.margin_percent):.2f} %)"
    if margin.side == "lower":
        return f"this state is on the lower half of the curve, {amount} past the nose."
    if margin.lambda_max < 1:
        return f"there is no solution at this load. It is {amount} beyond collapse."
    if headroom_mw is not None and headroom_mw < margin.margin_mw:
        return (
            f"generation runs out first: the running units have {headroom_mw:,.1f} MW of headroom."
            f" With no limit on them, the voltage would collapse at {amount} more load."
        )
    verb = "fall" if margin.growing_load_mw < 0 else "rise"
    return f"the load can {verb} by {amount} before the voltage collapses."


def _rows(record: dict[str, Any], network: Network) -> list[tuple[str, str]]:
    floor = record["lambda_voltage_limit"]
    headroom_mw = record["headroom_mw"]
    rows = [
        ("λ max", f"{record['lambda_max']:.6f}"),
        ("headroom to Pmax", "not given" if headroom_mw is None else f"{headroom_mw:,.1f} MW"),
        ("kind of limit", record["limit"]),
        ("critical buses", with_names(record["critical_buses"], network)),
        ("a load falls to Vmin", "not before the nose" if floor is None else f"by λ = {floor:.4f}"),
        ("plants at a limit", f"{len(record['limited_buses'])} at the nose"),
        ("solved in", f"{1000 * record['seconds']:.1f} ms on {record['backend']}"),
    ]
    return rows + ([("load cut off", f"{record['load_lost_mw']:,.1f} MW")] if record["load_lost_mw"] else [])
