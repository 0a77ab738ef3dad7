"""How much more active power the running units can give. λ_max takes no account of it."""

import numpy as np

from nosepoint.grid.islands import islands_of
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.unknowns import finite_or_none
from nosepoint_kernels.controls import NO_BALANCE
from nosepoint_kernels.problem import Problem, Trace, by_parts, zip_factor


def headroom_mw(point: OperatingPoint) -> float | None:
    """Of the main island. None where the case limits no unit, or leaves one unlimited."""
    network, main = point.network, islands_of(point.network).main
    p_max_pu = plant_controls_of(network).p_max_pu[main]
    if not (p_max_pu > 0).any():
        return None
    return finite_or_none(np.maximum(p_max_pu - point.generation_pu.real[main], 0).sum() * network.base_mva)


def governor_headroom_mw(problem: Problem, trace: Trace, base_mva: float) -> float | None:
    """What the governors can still add once they carry the demand. It is negative where they cannot.

    Beyond collapse the losses are taken as those at the nose. None where governors share no balance.
    """
    controls, start, nose = problem.controls, trace.start, trace.nose
    at = start if nose is None or (start and start.loading == 1) else nose.position
    if controls is None or controls.balance_bus == NO_BALANCE or at is None:
        return None
    room_pu = controls.balance_room.sum(where=controls.balance_share > 0)
    to_come_pu = (1 - at.loading) * by_parts(
        problem.load_growth, zip_factor(problem, at.magnitude)
    ).real.sum()
    return finite_or_none((room_pu - controls.added_power(at.balance).sum() - to_come_pu) * base_mva)


def generation_remark(governors_mw: float | None, margin_mw: float | None) -> str | None:
    """Where the governors reach Pmax before the voltage collapses."""
    if governors_mw is None or governors_mw >= max(margin_mw or 0.0, 0.0):
        return None
    if governors_mw < 0:
        return f"the governors are {-governors_mw:,.1f} MW short of the demand"
    return f"the governors run out first, after {governors_mw:,.1f} MW"
