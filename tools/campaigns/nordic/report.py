"""The campaign's records as Markdown tables."""

from tools.campaigns.nordic.simulator import verdict
from tools.campaigns.results import spread, table

SCHEMES = ("nosepoint", "relays")


def _trip_s(record, scheme):
    return record["nosepoint"]["trip_s"] if scheme == "nosepoint" else record["unprotected"]["relay_s"]


def _tripped(records, scheme):
    """In time, where there is a collapse."""
    return [
        record
        for record in records
        if (trip_s := _trip_s(record, scheme)) is not None
        and trip_s < (record["unprotected"]["collapse_s"] or float("inf"))
    ]


def _with_verdict(records, name):
    return [record for record in records if verdict(record["unprotected"]) == name]


def failures(records):
    """False trips, and collapses that only the relay caught."""
    caught = _tripped(_with_verdict(records, "unstable"), "relays")
    missed = [record for record in caught if not _tripped([record], "nosepoint")]
    return _tripped(_with_verdict(records, "stable"), "nosepoint") + missed


def _kind_of_data(record):
    if not record["tables"]:
        return "bare case"
    return "tables with errors" if record["data_errors"] else "tables"


def _column(records):
    stable, unstable, between = (
        _with_verdict(records, name) for name in ("stable", "unstable", "no verdict")
    )
    both = _tripped(_tripped(unstable, "relays"), "nosepoint")
    leads_s = [_trip_s(record, "relays") - _trip_s(record, "nosepoint") for record in both]
    followed = [record for record in unstable if "relays" in record]
    saved = {name: [each for each in followed if verdict(each[name]) != "unstable"] for name in SCHEMES}
    saved_by_both = [record for record in saved["nosepoint"] if record in saved["relays"]]

    def beside(figure):
        return " / ".join(str(figure(name)) for name in SCHEMES)

    return {
        "stable scenarios": len(stable),
        "false trips": beside(lambda name: len(_tripped(stable, name))),
        "of those, on a ramp that a minute more would have made unsafe": sum(
            verdict(each["had_it_gone_on"]) != "stable" for each in stable if "had_it_gone_on" in each
        ),
        "unstable scenarios": len(unstable),
        "tripped in time": beside(lambda name: len(_tripped(unstable, name))),
        "caught by the relay alone": len(_tripped(unstable, "relays")) - len(both),
        "lead over the relay, s": spread(leads_s),
        "over 1 s after the relay": sum(lead_s < -1 for lead_s in leads_s),
        "followed to their end": len(followed),
        "saved": beside(lambda name: len(saved[name])),
        "shed where both save it, MW": beside(
            lambda name: spread([each[name]["shed_mw"] for each in saved_by_both])
        ),
        "scenarios with no verdict": len(between),
        "trips in those": beside(lambda name: len(_tripped(between, name))),
    }


def _failure_row(record):
    end = record["unprotected"]
    what = record["nosepoint"]["reason"] if verdict(end) == "stable" else "missed"
    return [record["number"], record["point"], record["words"], _kind_of_data(record), end["lowest_pu"], what]


def report(records):
    kinds = ("tables", "tables with errors", "bare case")
    groups = {kind: [record for record in records if _kind_of_data(record) == kind] for kind in kinds}
    columns = [_column(group) for group in (*groups.values(), records)]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    parts = [table(["Nosepoint / undervoltage relay", *kinds, "all"], rows)]
    if failed := failures(records):
        titles = ["trial", "point", "events", "data", "lowest voltage unprotected, pu", "failure"]
        parts.append(table(titles, map(_failure_row, failed)))
    return "\n\n".join(parts)
