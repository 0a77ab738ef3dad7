"""The margin after an outage, a load step or both, from the live state."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.outage import Outage, parse_outage
from nosepoint.reports.grid_tables import equipment_of
from nosepoint.site.section import Section
from nosepoint.stability.growth import carried_to, growth_along, total_load_pu
from nosepoint.stability.outages import rebalanced
from nosepoint.stability.post_contingency import post_contingency_of
from nosepoint.stability.results import Basis, Margin
from nosepoint.stability.solver import MarginSolver

_LARGEST_STEP = 1e6


class LoadStep(Section):
    bus: int | None = None  # by default, spread over the loads as they grow
    mw: float = Field(default=0, ge=-_LARGEST_STEP, le=_LARGEST_STEP)
    mvar: float | None = Field(default=None, ge=-_LARGEST_STEP, le=_LARGEST_STEP)  # else at the power factor


class Question(Section):
    outage: str | None = Field(default=None, max_length=500)
    load: LoadStep | None = None


def what_if(solver: MarginSolver, basis: Basis, before: Margin, question: Question) -> dict[str, Any]:
    network = basis.point.network
    if not question.outage and question.load is None:
        raise InputError("Give an outage, a load step, or both.")
    outage = parse_outage(question.outage, network) if question.outage else Outage()
    stepped = _after_step(basis, question.load) if question.load else basis
    if before.side == "lower":
        raise NoSolutionError("the grid is already past the nose")
    left = post_contingency_of(network, outage)
    point = rebalanced(stepped.point, left)
    after = solver.margin(point, carried_to(point, stepped.growth), upper_half=True)
    return {
        "outage": str(outage) or None,
        "equipment": equipment_of(outage, network) or None,
        "load": _solved_step(basis, stepped, question.load) if question.load else None,
        "before": _figures(before),
        "after": _figures(after),
        "islanding": left.islanding,
        "load_lost_mw": left.load_lost_mw(stepped.point),
    }


def _after_step(basis: Basis, step: LoadStep) -> Basis:
    """The plants follow, as they follow any growth."""
    point, network = basis.point, basis.point.network
    shape = basis.growth.load_pu
    if step.bus is not None:
        bus = network.bus_position(step.bus)
        if not islands_of(network).main[bus]:
            raise InputError(f"Bus {step.bus} is not connected to the main island. Choose another.")
        shape = np.zeros(len(shape), complex)
        shape[bus] = point.load_pu[bus] if point.load_pu[bus].real > 0 else 1
    if shape.real.sum() <= 0:
        raise NoSolutionError("no active load grows, so the step has to be at a bus")
    shape = shape / shape.real.sum() / network.base_mva
    power = step.mw * shape if step.mvar is None else complex(step.mw, step.mvar) * shape.real
    step_pu = np.asarray(power, np.complex128)
    if step_pu.real.sum() <= -total_load_pu(point):
        raise InputError("The step takes away more than all the load. Make it smaller.")
    generation_pu = point.generation_pu + growth_along(point, step_pu).generation_pu
    return replace(basis, point=replace(point, load_pu=point.load_pu + step_pu, generation_pu=generation_pu))


def _solved_step(basis: Basis, stepped: Basis, step: LoadStep) -> dict[str, Any]:
    """At a bus that draws little but Mvar, keeping the power factor adds far more than was asked."""
    added = complex((stepped.point.load_pu - basis.point.load_pu).sum()) * basis.point.network.base_mva
    return {"bus": step.bus, "mw": added.real, "mvar": added.imag}


def _figures(margin: Margin) -> dict[str, Any]:
    keys = ("lambda_max", "margin_percent", "margin_mw", "limit", "critical_buses")
    return {key: getattr(margin, key) for key in keys}
