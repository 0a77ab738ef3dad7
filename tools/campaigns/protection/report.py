"""The campaign's records as Markdown tables."""

from collections import defaultdict

from tools.campaigns.results import spread, table

SCHEMES = ("nosepoint", "undervoltage", "impedance")


def caught(record, scheme="nosepoint"):
    trip_s = record[scheme]["trip_s"]
    return trip_s is not None and trip_s < record["collapse_s"]


def failures(records):
    """False trips, and collapses that were not caught."""
    return [
        record
        for record in records
        if (not caught(record) if "collapse_s" in record else record["tripped"]["nosepoint"])
    ]


def _grouped(records, key):
    groups = defaultdict(list)
    for record in records:
        groups[record[key]].append(record)
    return {**groups, "all": records}.items()


def _false_trips(records, key):
    schemes = (*SCHEMES, "unsupervised", "backstop")
    rows = [
        [name, len(group), *(sum(record["tripped"][scheme] for record in group) for scheme in schemes)]
        for name, group in _grouped(records, key)
    ]
    return table(
        [f"false trips, by {key}", "scenarios", *schemes[:-1], "backstop, on a lasting undervoltage"], rows
    )


def _catches(records, key):
    rows = [
        [name, len(group), *(sum(caught(record, scheme) for record in group) for scheme in SCHEMES)]
        for name, group in _grouped(records, key)
    ]
    return table([f"caught in time, by {key}", "collapses", *SCHEMES], rows)


def _outcomes(records):
    columns = []
    for scheme in SCHEMES:
        hits = [record for record in records if caught(record, scheme)]
        margins = [record[scheme]["margin_percent"] for record in hits]
        columns.append(
            [
                sum(record[scheme]["saved"] for record in records),
                spread([record["collapse_s"] - record[scheme]["trip_s"] for record in hits]),
                spread([margin for margin in margins if margin is not None]),
                spread([record[scheme]["shed_percent"] for record in hits]),
            ]
        )
    labels = ["grid saved", "warning, s", "true margin at the trip, %", "load shed, %"]
    return table(["median (5th to 95th percentile)", *SCHEMES], zip(labels, *columns, strict=True))


def _failure_row(record):
    what = "false trip"
    if "collapse_s" in record:
        spare_s = record["collapse_s"] - record["low_s"] - record["delay_s"]
        what = f"missed, with {spare_s:.2f} s beyond the delay: {record['reason']}"
    return [
        f"{record['kind']} {record['number']}",
        record["family"],
        record["network"],
        record["coverage"],
        what,
    ]


def report(records):
    secure = [record for record in records if "tripped" in record]
    collapses = [record for record in records if "collapse_s" in record]
    parts = [
        _false_trips(secure, "family"),
        _false_trips(secure, "network"),
        _catches(collapses, "family"),
        _catches(collapses, "network"),
        _outcomes(collapses),
    ]
    if failed := failures(records):
        parts.append(table(["trial", "family", "network", "coverage", "failure"], map(_failure_row, failed)))
    return "\n\n".join(parts)
