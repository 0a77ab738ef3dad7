"""Q-V curves: a condenser with no limits holds one bus, and its set point is lowered.

The reactive margin is the depth of the curve's first minimum. That is the nose of a reactive load at the bus,
so it is traced exactly, and for many outages in batches. The condenser stands on a bus of its own behind a
token reactance, where it shares neither a plant's regulator nor a load's voltage dependence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Branches, Buses, BusKind, Generators, Network, UnitKind
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import NO_OUTAGE, Outage
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.growth import growth_along
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels.problem import Goal

Table = TypeVar("Table", Buses, Branches, Generators, OperatingPoint)

STEP_PU, HIGHEST_PU, LOWEST_PU = 0.01, 1.1, 0.2
POINTS_PAST_MINIMUM = 5
TOKEN_REACTANCE_PU = 1e-6


@dataclass(frozen=True)
class QvPoint:
    vm: float  # pu
    q_mvar: float  # what the condenser gives


@dataclass(frozen=True)
class ReactiveMargin:
    outage: Outage
    margin_mvar: float | None
    reason: str | None


@dataclass(frozen=True)
class QvCurve:
    bus: int
    margin_mvar: float | None  # negative where the bus needs support for there to be a solution
    reason: str | None  # why it is unknown
    curve: tuple[QvPoint, ...]  # from high voltage to low
    outages: tuple[ReactiveMargin, ...]  # the worst first


def qv_curves(
    solver: MarginSolver, point: OperatingPoint, numbers: Sequence[int], outages: Sequence[Outage] = ()
) -> Iterator[QvCurve]:
    network, main = point.network, islands_of(point.network).main
    for number in numbers:
        if not main[network.bus_position(number)]:
            raise InputError(f"Bus {number} is not in the main island of {network.name}.")
    # A load of the bus's own short-circuit size, so that λ from 0 to 1 spans every deficit.
    sizes_pu = np.minimum(np.abs(solver.formulation.equipment(network).self_admittance), 100) / 4
    for number in numbers:
        bus = network.bus_position(number)
        if _is_held_without_limit(solver, point, bus):
            yield QvCurve(number, None, "a plant with no reactive limit holds this bus", (), ())
            continue
        idle = _with_condenser(point, bus)
        own = solver.for_rows_of(idle.network)
        load_pu = 1j * sizes_pu[bus] * (np.arange(len(main) + 1) == len(main))
        results = list(OutageStudy(own, idle, growth_along(idle, load_pu)).solve_all([NO_OUTAGE, *outages]))
        ranked = [results[0], *sorted(results[1:], key=lambda result: result.ranking_percent)]
        scale_mvar = sizes_pu[bus] * network.base_mva
        intact, *after = (
            ReactiveMargin(each.outage, each.lambda_max and (each.lambda_max - 1) * scale_mvar, each.reason)
            for each in ranked
        )
        yield QvCurve(number, intact.margin_mvar, intact.reason, _curve(own, idle), tuple(after))


def _is_held_without_limit(solver: MarginSolver, point: OperatingPoint, bus: int) -> bool:
    equipment = solver.formulation.equipment(point.network)
    holding = (solver.formulation.pattern.regulated_bus == bus) & (equipment.q_share > 0)
    return bool(equipment.is_reference[bus] or np.isinf(equipment.q_max[holding]).any())


def _curve(solver: MarginSolver, idle: OperatingPoint) -> tuple[QvPoint, ...]:
    network = idle.network
    in_service = np.append(network.generators.in_service[:-1], True)
    running = replace(
        idle, network=replace(network, generators=replace(network.generators, in_service=in_service))
    )
    problem = solver.formulation.problem(Goal.POWER_FLOW, running)

    def sweep(first: int, last: int, way: int) -> Iterator[QvPoint]:
        at = problem.start
        for vm in (round(step * STEP_PU, 6) for step in range(first, last + way, way)):
            guess = replace(at, magnitude=np.append(at.magnitude[:-1], vm))
            held = replace(problem, setpoint=np.append(problem.setpoint[:-1], vm), start=guess)
            if (found := solver.starter.newton(held, guess) or solver.solution(held)) is None:
                if way > 0 and at is problem.start:  # a bus that needs support may have only higher solutions
                    continue
                return
            at = found
            yield QvPoint(vm, float(at.reactive[-1]) * network.base_mva)

    present, highest, lowest = (
        round(vm / STEP_PU) for vm in (problem.start.magnitude[-1], HIGHEST_PU, LOWEST_PU)
    )
    points = list(sweep(present + 1, highest, 1))[::-1]
    for point in sweep(present, lowest, -1):
        points.append(point)
        if len(points) - 1 - np.argmin([each.q_mvar for each in points]) >= POINTS_PAST_MINIMUM:
            break
    return tuple(points)


def _with_condenser(point: OperatingPoint, bus: int) -> OperatingPoint:
    """It is out of service, and it and its bus and branch are the last of their tables."""
    network, stub = point.network, len(point.load_pu)
    buses, voltage_pu = network.buses, point.voltage_pu[bus]
    extended = Network(
        name=network.name,
        base_mva=network.base_mva,
        buses=_appended(
            buses, number=buses.number.max() + 1, kind=int(BusKind.GENERATOR), voltage_pu=voltage_pu
        ),
        branches=_appended(
            network.branches,
            from_bus=bus,
            to_bus=stub,
            impedance_pu=1j * TOKEN_REACTANCE_PU,
            tap=1,
            in_service=True,
        ),
        generators=_appended(
            network.generators,
            bus=stub,
            regulated_bus=stub,
            q_min_pu=-np.inf,
            q_max_pu=np.inf,
            q_share=1,
            kind=int(UnitKind.CONVERTER),
        ),
    )
    return replace(_appended(point, voltage_pu=voltage_pu, setpoint_pu=1), network=extended)


def _appended(table: Table, **given: Any) -> Table:
    """With one more row, which is zero or blank where it is not given."""
    return replace(
        table,
        **{
            field.name: _longer(getattr(table, field.name), given.get(field.name, 0))
            for field in fields(table)
        },
    )


def _longer(column: Any, value: Any) -> Any:
    if isinstance(column, np.ndarray):
        return np.append(column, np.array(value, column.dtype))
    return (*column, "") if isinstance(column, tuple) else column
