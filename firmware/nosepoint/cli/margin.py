import time
from functools import partial
from typing import Any

from nosepoint._api.margins import Margin as MarginRecord
from nosepoint._api.margins import margin_record
from nosepoint.cli._cases import CaseOptions, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption
from nosepoint.cli._output import print_json, print_table, printable
from nosepoint.cli._reports import CsvOption, Exports, ReportOption, assumptions
from nosepoint.grid.names import with_names
from nosepoint.grid.network import Network
from nosepoint.reports.grid_tables import BUS_COLUMNS
from nosepoint.stability.headroom import generation_remark
from nosepoint.stability.long_term import has_slow_controls, low_voltage_remark
from nosepoint.stability.results import Margin


@with_case_options("grow", "controls", "zip", "outage")
def command(
    options: CaseOptions,
    case: CaseArgument,
    report_path: ReportOption = None,
    csv_path: CsvOption = None,
    as_json: JsonOption = False,
) -> None:
    """The exact distance to voltage collapse, at once and in the long term."""
    exports = Exports(report_path, csv_path, BUS_COLUMNS)
    network, wanted = options.load(case)
    started_s = time.perf_counter()
    study, long_term = options.open(network, wanted or has_slow_controls(network)), options.long_term
    lead = study.long_term_margin().margin if long_term else study.margin()
    seconds = time.perf_counter() - started_s
    found = margin_record(study, long_term)
    plain = None if found.reason else study.margin()
    record = vars(found) | {
        "limited_buses": network.buses.number[plain.nose_limit != 0].tolist() if plain else [],
        "load_lost_mw": study.load_lost_mw,
        "seconds": seconds,
        **provenance(study),
    }
    headline = _long_term_headline(lead, found) if long_term else _headline(lead, found.headroom_mw)
    now, later = _rows(record, network), _long_term_rows(found, network)
    rows = later + now if long_term else now + later
    rows.append(("solved in", f"{1000 * seconds:.1f} ms on {record['backend']}"))
    if report_path or csv_path:
        from nosepoint.reports.margin_report import case_bus_table, margin_report  # slow to import

        facts = dict(rows) | assumptions(options.grow, study.settings)
        page = partial(margin_report, study, plain, lead if long_term else None, headline, facts)
        exports.write(page, partial(case_bus_table, study, lead))
    if as_json:
        print_json(record)
    else:
        print(printable(f"{network.name}: {headline}"), end="\n\n")
        print_table(("", ""), rows)


def _amount(margin: Margin) -> str:
    return f"{abs(margin.margin_mw):,.1f} MW ({abs(margin.margin_percent):.2f} %)"


def _headline(margin: Margin, headroom_mw: float | None) -> str:
    amount = _amount(margin)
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


def _long_term_headline(margin: Margin, found: MarginRecord) -> str:
    remark = generation_remark(found.governor_headroom_mw, margin.margin_mw)
    if margin.lambda_max < 1:
        verdict = f"there is no long-term equilibrium. The demand is {_amount(margin)} beyond collapse"
        return f"{verdict}, and {remark}." if remark else f"{verdict}."
    if sunk := low_voltage_remark(found.long_term_lowest_voltage_pu):
        return f"in the long term, {sunk}. The collapse itself is {_amount(margin)} of demand further on."
    if remark and margin.side == "upper":
        return (
            f"{remark}. With no limit on them, the voltage would collapse at {_amount(margin)} more demand."
        )
    ungoverned = found.governor_headroom_mw is None
    return f"in the long term, {_headline(margin, found.headroom_mw if ungoverned else None)}"


def _rows(record: dict[str, Any], network: Network) -> list[tuple[str, str]]:
    floor, headroom_mw = record["lambda_voltage_limit"], record["headroom_mw"]
    lost = [("load cut off", f"{record['load_lost_mw']:,.1f} MW")] if record["load_lost_mw"] else []
    if record["reason"]:
        return [("λ max", f"unknown: {record['reason']}"), *lost]
    return [
        ("λ max", f"{record['lambda_max']:.6f}"),
        ("headroom to Pmax", "not given" if headroom_mw is None else f"{headroom_mw:,.1f} MW"),
        ("kind of limit", record["limit"]),
        ("critical buses", with_names(record["critical_buses"], network)),
        ("a load falls to Vmin", "not before the nose" if floor is None else f"by λ = {floor:.4f}"),
        ("plants at a limit", f"{len(record['limited_buses'])} at the nose"),
        *lost,
    ]


def _long_term_rows(found: MarginRecord, network: Network) -> list[tuple[str, str]]:
    if not has_slow_controls(network):
        return [("long-term margin", "the same, with no data on machines or tap changers")]
    if found.long_term_reason:
        return [("long-term margin", f"unknown: {found.long_term_reason}")]
    margin_mw, governors_mw = found.long_term_margin_mw, found.governor_headroom_mw
    rows = [
        ("long-term margin", f"{margin_mw:,.1f} MW ({found.long_term_margin_percent:.2f} %)"),
        ("its critical buses", with_names(found.long_term_critical_buses, network)),
    ]
    if found.long_term_lowest_voltage_pu is not None:
        rows.append(("its lowest voltage", f"{found.long_term_lowest_voltage_pu:.3f} pu"))
    if governors_mw is not None:
        rows.append(
            ("governors' headroom", generation_remark(governors_mw, margin_mw) or f"{governors_mw:,.1f} MW")
        )
    return rows
