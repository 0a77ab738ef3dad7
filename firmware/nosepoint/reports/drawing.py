"""What all figures share. A figure is plotly's own JSON, so Python never imports plotly."""

import html
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

Figure = dict[str, Any]
Part = dict[str, Any]  # a trace, a shape, an annotation or an axis

_FONTS = '"Segoe UI", Roboto, "Helvetica Neue", "Liberation Sans", Arial, sans-serif'


@dataclass(frozen=True)
class Palette:
    """Greys draw what is normal, so that colour always means something."""

    paper: str
    grid: str
    faint: str
    muted: str
    ink: str
    warning: str
    critical: str
    doubt: str  # unknown, or not to be trusted

    def of(self, severity: str | None) -> str:
        return {"warning": self.warning, "critical": self.critical}.get(severity or "", self.faint)


SCREEN = Palette("#1a1f26", "#2a313b", "#5d6877", "#9ba6b5", "#e9edf2", "#ffb224", "#ff6b63", "#d0a8ff")
PAPER = Palette("#ffffff", "#e6e9ed", "#9aa3af", "#586272", "#1a1f26", "#b36200", "#c62828", "#7b3fc4")


def plotly_script() -> Path:
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise FileNotFoundError("plotly is not installed. Reinstall Nosepoint with its dependencies.")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def plain(text: str) -> str:
    """Plotly reads tags in its labels, links included."""
    return html.escape(text, quote=False)


def figure(palette: Palette, traces: list[Part], x: Part, y: Part, **layout: Any) -> Figure:
    axis = {"gridcolor": palette.grid, "linecolor": palette.faint, "zeroline": False, "automargin": True}
    common = {
        "paper_bgcolor": palette.paper,
        "plot_bgcolor": palette.paper,
        "font": {"color": palette.muted, "family": _FONTS},
        "margin": {"l": 8, "r": 14, "t": 8, "b": 8},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hoverlabel": {"bgcolor": palette.grid, "font": {"color": palette.ink}},
        "hovermode": "closest",
        "xaxis": axis | x,
        "yaxis": axis | y,
    }
    return {"data": traces, "layout": common | layout}


def titled(text: str, **more: Any) -> Part:
    return {"title": {"text": text, "standoff": 8}, **more}


def line(name: str, x: list[Any], y: list[Any], colour: str, width: float = 2, dash: str = "solid") -> Part:
    style = {"color": colour, "width": width, "dash": dash}
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": style}


def markers(name: str, x: list[Any], y: list[Any], colour: str, symbol: str, size: float = 11) -> Part:
    style = {"color": colour, "symbol": symbol, "size": size}
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": style, "cliponaxis": False}


def labelled(trace: Part, position: str, colour: str) -> Part:
    """A single marker that carries its name, and so needs no entry in the legend."""
    label = {"text": [trace["name"]], "textposition": position, "textfont": {"color": colour}}
    return trace | label | {"mode": "markers+text", "showlegend": False, "hoverinfo": "x+y"}


def rule(axis: str, value: Any, text: str, colour: str, dash: str = "dash") -> Part:
    """A labelled line across the whole plot, at a value of the axis `x` or `y`."""
    other = "x" if axis == "y" else "y"
    position: Part = {"textposition": "start", "xanchor": "left", "yanchor": "bottom"}
    if axis == "x":
        position = {"textposition": "end", "xanchor": "right", "yanchor": "top", "textangle": 0}
    return {
        "type": "line",
        f"{axis}0": value,
        f"{axis}1": value,
        f"{other}ref": "paper",
        f"{other}0": 0,
        f"{other}1": 1,
        "line": {"color": colour, "width": 1, "dash": dash},
        "label": {"text": text, "font": {"color": colour}, **position},
    }
