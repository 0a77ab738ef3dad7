"""Networks for the solver's tests: published ones, and small ones with closed forms."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from nosepoint.grid.cases import load_case, parse_case
from nosepoint.grid.operating_point import stored_point
from tools.cases import matpower_path

SLACK, GENERATOR, LOAD = 3, 2, 1


@cache
def published(name):
    return load_case(matpower_path(name))


def network_of(buses, units, lines):
    """Buses (number, kind, MW, Mvar), units (bus, MW, Qmin, Qmax, set point) and lines (from, to, r, x)."""

    def table(rows):
        return ";\n".join(" ".join(map(str, row)) for row in rows)

    bus_rows = [(*bus, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9) for bus in buses]
    unit_rows = [(bus, mw, 0, high, low, held, 100, 1, 2 * mw + 1, 0) for bus, mw, low, high, held in units]
    line_rows = [(*line, 0, 0, 0, 0, 0, 0, 1, -360, 360) for line in lines]
    text = (
        f"mpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [{table(bus_rows)}];\n"
        f"mpc.gen = [{table(unit_rows)}];\nmpc.branch = [{table(line_rows)}];\n"
    )
    return parse_case(text.encode(), Path("small.m"))


def radial(load_mw=100, load_mvar=0, units=(), impedance=0.2j):
    """A source of 1 pu at bus 1, and a load at bus 2 with any units (Qmin, Qmax) that hold it at 1 pu."""
    return network_of(
        [(1, SLACK, 0, 0), (2, GENERATOR, load_mw, load_mvar)],
        [(1, 0, 0, 0, 1), *((2, 0, low, high, 1) for low, high in units)],
        [(1, 2, impedance.real, impedance.imag)],
    )


def changed(network, table, **columns):
    return replace(network, **{table: replace(getattr(network, table), **columns)})


def with_remote_control(network, targets):
    """Makes the units on some buses regulate others, at those buses' stored voltages."""
    units = network.generators
    regulated, setpoint = units.regulated_bus.copy(), units.setpoint_pu.copy()
    for number, target in targets.items():
        chosen = units.bus == network.bus_position(number)
        regulated[chosen] = network.bus_position(target)
        setpoint[chosen] = abs(network.buses.voltage_pu[network.bus_position(target)])
    return changed(network, "generators", regulated_bus=regulated, setpoint_pu=setpoint)


def with_zip_loads(network):
    whole = np.ones(len(network.buses))
    return changed(network, "buses", current_share=whole * (0.2 + 0.1j), impedance_share=whole * (0.1 + 0.4j))


def loaded(network, loading):
    point = stored_point(network)
    generation = point.generation_pu.real * loading + 1j * point.generation_pu.imag
    return replace(point, load_pu=point.load_pu * loading, generation_pu=generation)
