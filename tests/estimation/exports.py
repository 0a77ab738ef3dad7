"""A solved point as the MATPOWER file that a control centre might export."""

import numpy as np


def export_text(point, numbers=None, names=None, shuffle=None, omit_open=False):
    """`shuffle` is a seed by which every table is reordered, and every line's ends are swapped."""
    network, base = point.network, point.network.base_mva
    buses, branches, units = network.buses, network.branches, network.generators
    number = buses.number if numbers is None else np.asarray(numbers)
    share = 1 / np.maximum(np.bincount(units.bus, units.in_service, len(buses)), 1)
    load, shunt, power = (
        point.load_pu * base,
        buses.shunt_pu * base,
        (point.generation_pu * share)[units.bus] * base,
    )
    voltage, ones = point.voltage_pu, np.ones(len(buses))
    start, end = number[branches.from_bus], number[branches.to_bus]
    swapped = ~branches.is_transformer & (shuffle is not None)
    z, tap = branches.impedance_pu, abs(branches.tap) * branches.is_transformer
    tables = {
        "bus": [
            *(number, buses.kind, load.real, load.imag, shunt.real, shunt.imag, buses.area),
            *(abs(voltage), np.angle(voltage, deg=True), buses.base_kv, ones, 1.1 * ones, 0.9 * ones),
        ],
        "gen": [
            *(number[units.bus], power.real, power.imag, units.q_max_pu * base, units.q_min_pu * base),
            *(
                units.setpoint_pu,
                0 * power.real + base,
                units.in_service,
                units.p_max_pu * base,
                0 * power.real,
            ),
        ],
        "branch": [
            *(
                np.where(swapped, end, start),
                np.where(swapped, start, end),
                z.real,
                z.imag,
                branches.charging_pu,
            ),
            *(*np.zeros((3, len(z))), tap, np.angle(branches.tap, deg=True), branches.in_service),
        ],
    }
    text = f"function mpc = export\nmpc.version = '2';\nmpc.baseMVA = {base};\n"
    for name, columns in tables.items():
        rows = np.column_stack(columns)
        order = (
            np.arange(len(rows)) if shuffle is None else np.random.default_rng(shuffle).permutation(len(rows))
        )
        order = order[rows[order, -1] > 0] if omit_open and name == "branch" else order
        text += (
            f"mpc.{name} = [\n"
            + "".join(" ".join(f"{x:.10g}" for x in row) + ";\n" for row in rows[order])
            + "];\n"
        )
        if names and name == "bus":
            text += "mpc.bus_name = {\n" + "".join(f"'{names[at]}';\n" for at in order) + "};\n"
    return text
