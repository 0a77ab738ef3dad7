"""A fit read as the operating point that the margin starts from."""

import cmath
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray, IntArray
from nosepoint.estimation.fit import Fit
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


def read_point(fit: Fit, regulation: Regulation, soft_spread: float, is_settled: bool) -> Reading:
    problem, at, spread = fit.problem, fit.at, fit.linearisation.spread
    network, source_of_bus = problem.circuit.network, problem.model.terminals.source_of_bus
    plants, count, buses = plants_of(network), len(network.buses), regulation.buses
    load, generation = np.where(problem.takes_load, -at.power_pu[:count], 0), np.zeros(count, np.complex128)
    supplying = problem.supplying_buses
    generation[supplying] = (
        at.power_pu[source_of_bus[supplying]] - network.buses.fixed_injection_pu[supplying]
    )

    regulated, running, undivided = (
        plants.regulated_bus[buses],
        plants.regulates[buses],
        problem.undivided[buses],
    )
    present_pu, masked_pu = at.magnitude_pu[regulated], np.abs(load[buses]) * undivided
    judged = regulation.update(fit.linearisation, generation.imag[buses], present_pu, masked_pu, is_settled)
    setpoint, limit = plants.setpoint_pu.copy(), np.full(count, REGULATING)
    is_shown = running & (problem.observed[regulated] | (regulated == buses))
    held = setpoint[buses] = np.where(is_shown, judged.setpoint_pu, setpoint[buses])
    limit[buses] = judged.limit

    clipped, overload_pu = buses[:0], np.zeros(count, np.complex128)
    if len(sharing := (undivided & (judged.limit != REGULATING)).nonzero()[0]):
        # On a shared bus the division is only a guess, and a plant's limit is a better one.
        # But one that holds its voltage far beyond the limit is overloaded, until its limiter acts.
        shared = buses[sharing]
        bound = np.where(limit[shared] == AT_Q_MAX, plants.q_max_pu[shared], plants.q_min_pu[shared])
        excess = generation.imag[shared] - bound
        excess_sigmas = (
            excess * limit[shared] / (spread.reactive_sigma_pu[source_of_bus[shared]] * soft_spread)
        )
        beyond = ((excess_sigmas > 0) & (excess_sigmas < _OVERLOAD_SIGMAS)) | judged.surely_limited[sharing]
        clipped = shared[beyond]
        generation.imag[clipped] -= excess[beyond]
        load.imag[clipped] -= excess[beyond]
        # So may one whose voltage has sunk, if its limiter first holds it at a higher ceiling.
        overload_pu.imag[shared] = excess * (beyond & (excess_sigmas >= _OVERLOAD_SIGMAS))

    if at.load_factor is not None:
        load = over_parts(load, at.load_factor[:count])
    slack = islands_of(network).slack.argmax()
    turn = cmath.rect(1, cmath.phase(network.buses.voltage_pu[slack]) - cmath.phase(at.voltage_pu[slack]))
    voltage = at.voltage_pu[:count] * turn * problem.circuit.energised
    point = OperatingPoint(network, voltage, load, generation, setpoint, limit)
    return Reading(fit, point, buses[running & (held != present_pu)], clipped, overload_pu)
