"""A fit read as the operating point that the margin starts from."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, IntArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.problem import FitProblem
from nosepoint.estimation.regulation import Regulation
from nosepoint.grid.islands import islands_of
from nosepoint.grid.operating_point import AT_Q_MAX, REGULATING, OperatingPoint, over_parts
from nosepoint.grid.plants import plants_of

_OVERLOAD_SIGMAS = 4.0


@dataclass(frozen=True, eq=False)
class Reading:
    fit: Fit
    point: OperatingPoint
    assumed: IntArray  # the buses whose set point is remembered or the case's, not their present voltage
    clipped: IntArray  # the shared buses whose load took the reactive power beyond the plant's limit
    overload_pu: ComplexArray  # per bus: the part of that which may be the plant's after all


def takes_load(problem: FitProblem) -> BoolArray:
    """Per bus: it has a load, or something has turned up there."""
    count = problem.model.bus_count
    return ~problem.pseudo.idle[:count] & problem.circuit.energised


def read_point(fit: Fit, regulation: Regulation, soft_spread: float, is_settled: bool) -> Reading:
    problem, at = fit.problem, fit.at
    network, terminals = problem.circuit.network, problem.model.terminals
    plants, count, buses = plants_of(network), len(network.buses), regulation.buses
    load = np.where(takes_load(problem), -at.power_pu[:count], 0)
    supplies = (terminals.is_source & ~problem.pseudo.idle)[terminals.source_of_bus]
    sent = at.power_pu[terminals.source_of_bus] - network.buses.fixed_injection_pu
    generation = np.where(supplies, sent, 0)

    spread, regulated = fit.linearisation.spread, plants.regulated_bus[buses]
    values = np.array([generation.imag[buses], at.magnitude_pu[regulated]])
    sources = terminals.source_of_bus[buses]
    sigmas = np.array([spread.reactive_sigma_pu[sources], spread.voltage_sigma_pu[regulated]])
    seen = problem.observed[regulated]
    setpoint, limit = plants.setpoint_pu.copy(), np.full(count, REGULATING)
    undivided = problem.undivided[buses]
    held = regulation.update(network, values, sigmas, seen, np.abs(load[buses]) * undivided, is_settled)
    setpoint[buses] = np.where(plants.regulates[buses] & (seen | (regulated == buses)), held, setpoint[buses])
    limit[buses] = regulation.limit

    # On a shared bus the division is only a guess, and a plant's limit is a better one.
    # But one that holds its voltage far beyond the limit is overloaded, until its limiter acts.
    sharing = undivided & (regulation.limit != REGULATING)
    shared = buses[sharing]
    bound = np.where(limit[shared] == AT_Q_MAX, plants.q_max_pu[shared], plants.q_min_pu[shared])
    excess = generation.imag[shared] - bound
    excess_sigmas = excess * limit[shared] / (sigmas[0, sharing] * soft_spread)
    beyond = ((excess_sigmas > 0) & (excess_sigmas < _OVERLOAD_SIGMAS)) | regulation.surely_limited[sharing]
    clipped = shared[beyond]
    generation.imag[clipped] -= excess[beyond]
    load.imag[clipped] -= excess[beyond]

    # So may one whose voltage has sunk, if its limiter first holds it at a higher ceiling.
    overload_pu = np.zeros(count, np.complex128)
    overload_pu.imag[shared] = excess * (beyond & (excess_sigmas >= _OVERLOAD_SIGMAS))

    if at.load_factor is not None:
        load = over_parts(load, at.load_factor[:count])
    slack = np.argmax(islands_of(network).slack)
    turn = np.exp(1j * (np.angle(network.buses.voltage_pu[slack]) - np.angle(at.voltage_pu[slack])))
    voltage = at.voltage_pu[:count] * turn * problem.circuit.energised
    point = OperatingPoint(network, voltage, load, generation, setpoint, limit)
    assumed = buses[plants.regulates[buses] & (setpoint[buses] != values[1])]
    return Reading(fit, point, assumed, clipped, overload_pu)
