"""Records of numbers as a table."""

from collections.abc import Iterable, Mapping
from typing import Any

from nosepoint.cli._output import print_table


def print_figures(columns: Mapping[str, tuple[str, str]], records: Iterable[Mapping[str, Any]]) -> None:
    """`columns` maps a record's key to its heading and format. An empty column of names is left out."""
    records = list(records)
    if "name" in columns and not any(record["name"] for record in records):
        columns = {key: column for key, column in columns.items() if key != "name"}

    def cell(value: Any, form: str) -> str:
        if value is None:
            return "-"
        return format(complex(*value) if isinstance(value, list) else value, form)

    rows = ([cell(record[key], form) for key, (_, form) in columns.items()] for record in records)
    print_table([heading for heading, _ in columns.values()], rows)


INDEX_COLUMNS = {
    "isi": ("ISI", ".3f"),
    "vslbi": ("VSLBI", ".2f"),
    "vsi": ("VSI", ".3f"),
    "tpsi": ("TPSI", ".3f"),
    "vip": ("VIP", ".3f"),
    "ptsi": ("PTSI", ".3f"),
}
