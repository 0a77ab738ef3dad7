"""The network, with the weak buses larger and coloured, and the critical ones named."""

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plants import plants_of
from nosepoint.reports.drawing import Figure, Palette, Part, figure, line, plain
from nosepoint.reports.grid_tables import weakness_of
from nosepoint.reports.layout import map_of
from nosepoint.stability.results import Margin

_ALL_NAMED_UP_TO = 60
_WEAK_FROM = 0.6


def diagram_figure(
    point: OperatingPoint, margin: Margin, places: ComplexArray, palette: Palette, is_map: bool = False
) -> Figure:
    """`is_map` keeps both axes to one scale, as a case with coordinates does."""
    network, places = point.network, places.round(2)
    closed = network.branches.in_service
    width = 1.2 if len(places) < 400 else 0.5
    no_hover, hidden = {"hoverinfo": "skip"}, {"visible": False}
    traces = [
        line("", *_segments(network, places, closed), palette.faint, width)
        | {"showlegend": False}
        | no_hover,
        line("Open branch", *_segments(network, places, ~closed), palette.ink, 1.5, "dot") | no_hover,
        _buses(point, margin, places, palette),
    ]
    y = hidden | ({"scaleanchor": "x"} if is_map or map_of(network) is not None else {})
    names = _names(margin, network, places, palette)
    return figure(palette, traces, hidden, y, annotations=names, dragmode="pan", legend={"x": 0, "y": 0})


def _segments(network: Network, places: ComplexArray, chosen: BoolArray) -> tuple[list[object], list[object]]:
    """One line with gaps draws far faster than a line for each branch."""
    branches = network.branches
    starts, ends = places[branches.from_bus[chosen]].tolist(), places[branches.to_bus[chosen]].tolist()
    path = [at for start, end in zip(starts, ends, strict=True) for at in (start, end, None)]
    return [None if at is None else at.real for at in path], [None if at is None else at.imag for at in path]


def _buses(point: OperatingPoint, margin: Margin, places: ComplexArray, palette: Palette) -> Part:
    network, buses = point.network, point.network.buses
    weakness = weakness_of(point, margin)
    order = np.argsort(weakness, kind="stable")  # the weakest are drawn last, on top
    numbers = buses.number[order].tolist()
    smallest = float(np.clip(150 / len(buses) ** 0.5, 3, 8))
    symbol = np.select([~islands_of(network).live, plants_of(network).present], ["x", "square"], "circle")
    scale = [[0, palette.faint], [_WEAK_FROM, palette.muted], [1, palette.warning]]
    key = {
        "title": {"text": "Weakness", "side": "right"},
        "thickness": 8,
        "len": 0.6,
        "outlinewidth": 0,
        "tickvals": [0, 0.5, 1],
    }
    return {
        "name": "buses",
        "x": places.real[order].tolist(),
        "y": places.imag[order].tolist(),
        "mode": "markers+text" if len(buses) <= _ALL_NAMED_UP_TO else "markers",
        "text": ["" if number in margin.critical_buses[:1] else str(number) for number in numbers],
        "textposition": "top center",
        "customdata": numbers,
        "hovertext": [f"{plain(buses.name[bus])} {abs(point.voltage_pu[bus]):.3f} pu" for bus in order],
        "hovertemplate": "Bus %{customdata} %{hovertext}<br>weakness %{marker.color}<extra></extra>",
        "showlegend": False,
        "cliponaxis": False,
        "marker": {
            "size": (smallest + 9 * weakness[order] ** 3).round(1).tolist(),
            "symbol": symbol[order].tolist(),
            "color": weakness[order].round(2).tolist(),
            "colorscale": scale,
            "cmin": 0,
            "cmax": 1,
            "colorbar": key,
            "opacity": 1,
            "line": {"width": 0.5, "color": palette.paper},
        },
    }


def _names(margin: Margin, network: Network, places: ComplexArray, palette: Palette) -> list[Part]:
    """Only the first: the other critical buses lie beside it, and their labels would overlap."""
    return [
        {
            "x": places[bus].real,
            "y": places[bus].imag,
            "text": f"Critical:<br>bus {network.buses.number[bus]}",
            "ax": 56 if places[bus].real > 0 else -56,
            "ay": 26,
            "font": {"color": palette.ink},
            "bgcolor": palette.paper,
            "bordercolor": palette.muted,
            "arrowcolor": palette.ink,
            "arrowwidth": 1,
            "standoff": 8,
            "borderpad": 2,
        }
        for bus in map(network.bus_position, margin.critical_buses[:1])
    ]
