"""What blocks the margin's elements. Each disturbance has a longest life, and none blocks the backstop."""

from nosepoint.estimation.state import State
from nosepoint.measurements.disturbance import Condition
from nosepoint.measurements.monitor import Observation
from nosepoint.protection.decision import Block

_BY_CONDITION = {
    Condition.FAULT: Block.FAULT,
    Condition.RECOVERY: Block.VOLTAGE_RECOVERY,
    Condition.SWING: Block.POWER_SWING,
}


def blocks_of(seen: Observation, outage_found: bool) -> list[Block]:
    """`outage_found` is whether switching explains the present sag, which is then no fault."""
    blocks = [Block.TIME_STEP] * seen.tick.stepped + [Block(problem.label) for problem in seen.blocking]
    blocks += [Block.TOO_FEW_PMUS] * seen.too_few
    block = _BY_CONDITION.get(seen.disturbance.condition)
    is_over = (
        outage_found if block is Block.FAULT else seen.disturbance.lasting and block is Block.POWER_SWING
    )
    return blocks if block is None or is_over else [*blocks, block]


def block_for_no_margin(state: State | None) -> Block:
    return Block.SOLVER_FAILURE if state and state.point else Block.NO_ESTIMATE
