"""What supervision takes from the state estimate. All the rest it sees for itself."""

from dataclasses import dataclass

from nosepoint.estimation.state import State


@dataclass(frozen=True)
class Estimate:
    margin_percent: float | None
    outages: list[str] | None
    motors_may_have_stalled: bool


def outages_of(state: State | None) -> list[str] | None:
    """None when the state is unknown. Other changes are left out: a fault can pass for a shunt."""
    if state is None or state.point is None:
        return None
    return [change for change in state.changes if change.endswith((" open", " off"))]
