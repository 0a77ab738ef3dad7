"""The P-V curve and the P-Q boundary: their numbers, and their figures."""

from dataclasses import dataclass

import numpy as np

from nosepoint.methods.boundary import Boundary, stability_boundary
from nosepoint.reports.drawing import Figure, Palette, Part, figure, labelled, line, markers, rule, titled
from nosepoint.stability.growth import total_load_pu
from nosepoint.stability.results import Basis, LimitKind, Margin
from nosepoint.stability.solver import MarginSolver

_DIRECTIONS_DEG = np.linspace(0, 90, 10).tolist()
_DRAWN_BUSES = 3
_LEAST_SPAN_PU = 0.01
_NAMED_LIMITS = 8  # beyond this many, only hovering names them


@dataclass(frozen=True)
class BusCurve:
    bus: int
    present_pu: float | None  # None when the present load has no solution
    voltage_pu: list[float]


@dataclass(frozen=True)
class LimitReached:
    bus: int
    load_mw: float


@dataclass(frozen=True)
class PvCurve:
    """Some buses' voltages against the total load. The last point is the nose."""

    present_mw: float
    load_mw: list[float]
    buses: list[BusCurve]
    generator_limits: list[LimitReached]
    limit: LimitKind


def pv_curve(solver: MarginSolver, basis: Basis, margin: Margin, bus: int | None = None) -> PvCurve:
    """Of the critical buses, or of the one with that number."""
    point, network = basis.point, basis.point.network
    curve = solver.curve(point, basis.growth)
    present_mw = total_load_pu(point) * network.base_mva

    def load_mw(loading: float) -> float:
        return float(present_mw + (loading - 1) * margin.growing_load_mw)

    def bus_curve(number: int) -> BusCurve:
        bus = network.bus_position(number)
        present_pu = float(abs(point.voltage_pu[bus])) if margin.lambda_max >= 1 else None
        return BusCurve(number, present_pu, curve.voltage_pu[:, bus].tolist())

    return PvCurve(
        present_mw,
        [load_mw(loading) for loading in curve.loading],
        [bus_curve(number) for number in (margin.critical_buses[:_DRAWN_BUSES] if bus is None else [bus])],
        [LimitReached(bus, load_mw(loading)) for loading, bus in curve.limits_reached],
        margin.limit,
    )


def pv_figure(curve: PvCurve, palette: Palette) -> Figure:
    styles = ((palette.ink, 2.5, "solid"), (palette.muted, 1.5, "dash"), (palette.muted, 1.5, "dot"))
    traces = [
        line(f"Bus {bus.bus}", curve.load_mw, bus.voltage_pu, *style)
        for bus, style in zip(curve.buses, styles, strict=False)
    ]
    shapes = []
    for weakest in curve.buses[:1]:
        nose = markers("Nose", curve.load_mw[-1:], weakest.voltage_pu[-1:], palette.ink, "diamond")
        traces += [_limit_markers(curve, weakest, palette), labelled(nose, "middle right", palette.ink)]
        if weakest.present_pu is None:
            shapes.append(rule("x", curve.present_mw, "Present load: no solution", palette.critical))
        else:
            now = markers("Now", [curve.present_mw], [weakest.present_pu], palette.ink, "circle", 13)
            traces.append(labelled(now, "middle left", palette.ink))
    loads = [curve.present_mw, *curve.load_mw]
    room = 0.16 * (max(loads) - min(loads)) or 1
    x = titled("Total load, MW", tickformat=",.0f", range=[min(loads) - room, max(loads) + room])
    y = titled("Voltage, pu", hoverformat=".3f")
    voltages = [voltage for bus in curve.buses for voltage in bus.voltage_pu]
    if voltages and np.ptp(voltages) < _LEAST_SPAN_PU:  # a regulated bus would show its rounding errors
        y["range"] = [min(voltages) - _LEAST_SPAN_PU, max(voltages) + _LEAST_SPAN_PU]
    return figure(palette, traces, x, y, shapes=shapes)


def _limit_markers(curve: PvCurve, weakest: BusCurve, palette: Palette) -> Part:
    buses_at: dict[float, list[str]] = {}
    for limit in curve.generator_limits:
        buses_at.setdefault(limit.load_mw, []).append(str(limit.bus))
    loads = list(buses_at)
    voltages = np.interp(loads, curve.load_mw, weakest.voltage_pu).tolist()
    names = [", ".join(buses[:6]) + (", …" if buses[6:] else "") for buses in buses_at.values()]
    return markers("Generator limit", loads, voltages, palette.muted, "triangle-down", 10) | {
        "mode": "markers+text" if len(curve.generator_limits) <= _NAMED_LIMITS else "markers",
        "text": names,
        "textposition": "top right",
        "hovertemplate": "Plant at bus %{text} reaches its limit at %{x} MW<extra></extra>",
    }


def pq_boundary(solver: MarginSolver, basis: Basis) -> Boundary:
    return stability_boundary(solver, basis.point, _DIRECTIONS_DEG, basis.growth.weights)


def boundary_figure(boundary: Boundary, palette: Palette) -> Figure:
    p_mw, q_mvar = [at.p_mw for at in boundary.exact], [at.q_mvar for at in boundary.exact]
    inside = line("", [boundary.load_mw, *p_mw], [boundary.load_mvar, *q_mvar], palette.grid, 0)
    now = markers("Now", [boundary.load_mw], [boundary.load_mvar], palette.ink, "circle", 13)
    traces = [
        inside | {"fill": "toself", "fillcolor": palette.grid, "showlegend": False, "hoverinfo": "skip"},
        line("Collapse", p_mw, q_mvar, palette.ink, 2.5) | {"mode": "lines+markers"},
        labelled(now, "top right", palette.ink),
    ]
    x, y = titled("Growing load, MW", tickformat=",.0f"), titled("Growing load, Mvar", tickformat=",.0f")
    return figure(palette, traces, x, y, showlegend=True)
