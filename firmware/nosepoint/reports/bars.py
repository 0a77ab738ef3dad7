"""The head of a ranking as bars."""

from collections.abc import Sequence

from nosepoint.reports.drawing import Figure, Palette, figure, plain, titled
from nosepoint.reports.table import Row, Table

_BARS = 15


def outage_figure(outages: Table, palette: Palette) -> Figure:
    rows = [row for row in outages.rows if row["judged_percent"] is not None][:_BARS]
    names = [row["equipment"] for row in rows]
    return _bars(rows, names, "judged_percent", "Margin after the outage, %", palette)


def reserve_figure(reserves: Table, palette: Palette) -> Figure:
    rows = [row for row in reserves.rows if row["reserve_percent"] is not None][:_BARS]
    names = [f"bus {row['bus']}" for row in rows]
    return _bars(rows, names, "reserve_percent", "Reserve, % of the range", palette)


def _bars(rows: Sequence[Row], names: list[str], key: str, title: str, palette: Palette) -> Figure:
    places = list(range(len(rows)))  # parallel lines share a name
    values = [row[key] for row in rows]
    colours = [palette.of(row["severity"]) for row in rows]
    inks = [palette.of(row["severity"]) if row["severity"] else palette.ink for row in rows]
    bars = {"type": "bar", "orientation": "h", "x": values, "y": places, "marker": {"color": colours}}
    # A bar's own label would vanish with a bar of no length, which is the one that matters.
    labels = {
        "mode": "text",
        "x": [max(value, 0) for value in values],
        "y": places,
        "text": [f" {row[key]:.1f}" + (f"  {plain(row['note'])}" if row["severity"] else "") for row in rows],
        "textposition": "middle right",
        "textfont": {"color": inks},
    }
    low, high = min([0, *values]), max([0, *values])
    x = titled(title, range=[low, high + (0.3 * (high - low) or 100)])
    y = {
        "tickvals": places,
        "ticktext": [f"{plain(name)} " for name in names],
        "autorange": "reversed",
        "showgrid": False,
    }
    return figure(palette, [bars, labels], x, y, bargap=0.4, showlegend=False, hovermode=False)
