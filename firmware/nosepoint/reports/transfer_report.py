"""The report and the table of `transfer`."""

from collections.abc import Iterable, Sequence

from nosepoint.grid.network import Network
from nosepoint.grid.outage import NO_OUTAGE, Outage, outage_name
from nosepoint.reports.drawing import PAPER, Figure, figure, line, plain, rule, titled
from nosepoint.reports.grid_tables import equipment_of
from nosepoint.reports.page import Page
from nosepoint.reports.table import Column, Row, Table
from nosepoint.stability.transfers.results import NomogramPoint, OutageLimit
from nosepoint.stability.transfers.study import TransferStudy
from nosepoint.wording import listed

LIMIT_COLUMNS = (
    Column("outage", "Outage"),
    Column("equipment", "Equipment"),
    Column("secure_transfer_mw", "Secure transfer, MW", 1),
    Column("secure_import_mw", "Secure import, MW", 1),
    Column("criterion", "Criterion"),
    Column("element", "At"),
    Column("transfer_mw", "Transfer ends, MW", 1),
    Column("limit", "Kind of limit"),
    Column("note", "Note"),
    Column("name", "Name"),
)
_DRAWN_OUTAGES = 3


def limit_table(ranking: Iterable[OutageLimit], network: Network) -> Table:
    return Table(LIMIT_COLUMNS, [limit_row(limit, network) for limit in ranking])


def transfer_report(
    study: TransferStudy,
    ranking: Sequence[OutageLimit],
    nomogram: Sequence[NomogramPoint],
    verdict: str,
    facts: dict[str, str],
    notes: Iterable[str],
) -> Page:
    network = study.start.network
    page = Page(f"Transfer limit: {network.name}", verdict, "critical" if ranking[0].ranking_mw < 0 else None)
    page.facts(facts)
    page.notes("Notes on the case", notes)
    outages = [each for each in ranking if each.outage != NO_OUTAGE and each.critical_buses][:_DRAWN_OUTAGES]
    if drawn := [each for each in (study.intact, *outages) if each.critical_buses]:
        caption = "Each curve is of the weakest bus after that outage, and ends where the transfer does."
        page.figure("P-V curves", _pv_figure(study, drawn, ranking[0]), caption)
    if nomogram:
        caption = "Both transfers together are secure below the line."
        page.figure("Nomogram", _nomogram_figure(nomogram), caption)
    page.table("Lowest secure limits", limit_table(ranking, network))
    return page


def limit_row(limit: OutageLimit, network: Network) -> Row:
    element, unrelated = limit.element or "", limit.unrelated_violations
    if limit.criterion == "thermal":
        element += f" ({equipment_of(Outage((int(element.split()[1]),)), network)})"
    notes = [limit.reason, unrelated and f"violated whatever the transfer: {listed(unrelated, 3)}"]
    return vars(limit) | {
        "outage": str(limit.outage) or "none",
        "equipment": equipment_of(limit.outage, network),
        "name": outage_name(limit.outage, network),
        "criterion": limit.criterion or "",
        "element": element,
        "transfer_mw": limit.transfer_mw,
        "limit": limit.limit or "",
        "note": "; ".join(note for note in notes if note),
        "severity": "critical" if limit.ranking_mw < 0 else None,
    }


def _pv_figure(study: TransferStudy, limits: Sequence[OutageLimit], worst: OutageLimit) -> Figure:
    styles = ((PAPER.ink, 2.5, "solid"), *((PAPER.muted, 1.5, dash) for dash in ("solid", "dash", "dot")))
    traces = []
    for limit, style in zip(limits, styles, strict=False):
        curve, bus = study.curve(limit), limit.critical_buses[0]
        name = plain(f"{equipment_of(limit.outage, study.start.network) or 'Intact'}: bus {bus}")
        traces.append(line(name, curve.transfer_mw, curve.voltage_pu[bus], *style))
    secure_mw = worst.secure_transfer_mw
    shapes = [] if secure_mw is None else [rule("x", secure_mw, "Secure limit", PAPER.warning)]
    x, y = titled("Transfer, MW", tickformat=",.0f"), titled("Voltage, pu", hoverformat=".3f")
    return figure(PAPER, traces, x, y, shapes=shapes, showlegend=True)


def _nomogram_figure(points: Sequence[NomogramPoint]) -> Figure:
    first, second = [at.first_mw for at in points], [at.second.secure_transfer_mw for at in points]
    trace = line("Secure limit", first, second, PAPER.ink, 2.5) | {"mode": "lines+markers"}
    x = titled("First transfer, MW", tickformat=",.0f", rangemode="tozero")
    y = titled("Second transfer, MW", tickformat=",.0f", rangemode="tozero")
    return figure(PAPER, [trace], x, y, showlegend=False)
