"""Faults and the swings after them, from ANDES: machines, exciters, governors and stabilisers.

ANDES gives the bus voltages. The currents follow from the network, with its constant-impedance loads.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.plants import plants_of
from nosepoint.stability.outages import apply_outage
from tools.campaigns.protection.grids import UnsuitableError, grid_of

CASES = {
    "andes ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr"),
    "andes kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr"),
    "andes npcc": ("npcc/npcc.raw", "npcc/npcc_full.dyr"),
}
DURATION_S = 6
_FAULT_AT_S = 0.5


@cache
def _andes():
    import andes

    andes.config_logger(stream_level=50, file=False)
    return andes


def dynamic_grid(name):
    return grid_of(_andes().get_case(CASES[name][0]))


def transient(name, draw):
    """The operating point at each frame, through a fault that the grid survives."""
    grid = draw.grid
    outage = draw.pick((None, grid.draw_outage(draw.random, branches_only=True)))
    start = grid.simulate(draw.scenario(grid.scale_for(draw.between(6, 20), outage), 1, [])).point
    after = apply_outage(start, outage) if outage else start
    if (after.voltage_pu == 0).any():
        raise UnsuitableError
    fault = (draw.fault_cleared_by(outage)[0] if outage else draw.fault())["fault"]
    cleared_s = _FAULT_AT_S + draw.between(0.05, 0.15)
    times_s, voltages = _integrate(name, start, fault, cleared_s, outage)

    rate, magnitude = draw.pmus["frames_per_second"], np.abs(start.voltage_pu)
    fault_pu = (grid.numbers == fault["bus"]) / (1j * fault["reactance_pu"])
    points = []
    for time_s in (np.arange(DURATION_S * rate) + 0.5) / rate:
        # The step that ended last: an interpolation would smear the switchings.
        step = max(np.searchsorted(times_s, time_s) - 1, 0)
        voltage, cleared = voltages[step], times_s[step] > cleared_s
        network = (after if cleared else start).network
        faulted = times_s[step] > _FAULT_AT_S and not cleared
        sent = voltage * (bus_admittance(network) @ voltage + faulted * fault_pu * voltage).conj()
        load = start.load_pu * (np.abs(voltage) / magnitude) ** 2
        has_plant = plants_of(network).present
        if np.abs(sent + load)[~has_plant].max() > 0.02:
            raise RuntimeError(f"ANDES and Nosepoint do not read {name} alike")
        generation = (sent + load) * has_plant
        points.append(
            replace(start, network=network, voltage_pu=voltage, load_pu=load, generation_pu=generation)
        )
    return points


def _integrate(name, start, fault, cleared_s, outage):
    andes, network = _andes(), start.network
    raw, dyr = map(andes.get_case, CASES[name])
    system = andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)
    system.Toggle.u.v = [0] * system.Toggle.n  # the case's own events
    _load_to(system, start)
    system.add("Fault", bus=fault["bus"], tf=_FAULT_AT_S, tc=cleared_s, xf=fault["reactance_pu"], rf=0)
    if outage:
        system.add("Toggle", model="Line", dev=system.Line.idx.v[outage.branches[0] - 1], t=cleared_s)
    system.setup()
    system.PQ.config.pq2z = 0
    system.TDS.config.tf, system.TDS.config.tstep, system.TDS.config.no_tqdm = DURATION_S, 1 / 60, 1
    if not system.PFlow.run():
        raise UnsuitableError
    system.TDS.init()
    if not (system.TDS.test_ok and system.TDS.run()):
        raise UnsuitableError
    order = [system.Bus.idx2uid(number) for number in network.buses.number.tolist()]
    series = system.dae.ts
    voltages = series.y[:, system.Bus.v.a[order]] * np.exp(1j * series.y[:, system.Bus.a.a[order]])
    if np.abs(np.abs(voltages[-60:]).mean(axis=0) - np.abs(start.voltage_pu)).max() > 0.1:
        raise UnsuitableError  # it has not come back
    return np.array(series.t), voltages


def _load_to(system, start):
    network = start.network
    scale = start.load_pu.real.sum() / network.buses.load_pu.real.sum()
    for values in (system.PQ.p0, system.PQ.q0, system.PV.p0):
        values.v = [value * scale for value in values.v]
    system.PV.v0.v = [abs(start.voltage_pu[network.bus_position(bus)]) for bus in system.PV.bus.v]
    # The cases' turbines and exciters are sized for the loading as given, and could not start from this one.
    for model in (*system.TurbineGov.models.values(), *system.Exciter.models.values()):
        for limit in ("VMAX", "PMAX", "VRMAX"):
            if limit in model.params:
                model.params[limit].v = [value * max(1.0, scale) ** 2 for value in model.params[limit].v]
