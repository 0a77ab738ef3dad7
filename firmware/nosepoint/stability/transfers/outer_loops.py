"""Controls that move in steps, between solutions. Each loop looks at a state and says which way each goes."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from nosepoint.arrays import FloatArray, IntArray
from nosepoint.grid.controls import SwitchedShunts, TapChangers
from nosepoint.grid.network import Network
from nosepoint.stability.transfers.state import Steps, TransferState

MOST_ROUNDS = 100
MOST_REVERSALS = 2  # a step that is wider than the dead band would hunt for ever
_ROUNDING = 1e-6


class OuterLoop(Protocol):
    def wanted(self, state: TransferState) -> IntArray:
        """For each control, 1 or −1 to step its setting up or down, or else 0."""

    def stepped(self, network: Network, moves: IntArray) -> Network: ...


class TapLoop:
    def wanted(self, state: TransferState) -> IntArray:
        taps = _taps(state.network)
        moves = _correction(state, taps) * np.where(taps.raises_with_ratio, 1, -1) * state.closed[taps.branch]
        ratio = np.abs(state.network.branches.tap[taps.branch])
        room = np.where(moves > 0, taps.ratio_max - ratio, ratio - taps.ratio_min)
        return np.asarray(moves * (room > _ROUNDING))

    def stepped(self, network: Network, moves: IntArray) -> Network:
        taps, tap = _taps(network), network.branches.tap.copy()
        ratio = np.abs(tap[taps.branch])
        within = np.minimum(taps.ratio_min, ratio), np.maximum(taps.ratio_max, ratio)
        tap[taps.branch] *= np.clip(ratio + moves * taps.ratio_step, *within) / ratio
        return replace(network, branches=replace(network.branches, tap=tap))


class ShuntLoop:
    def wanted(self, state: TransferState) -> IntArray:
        """Of the banks that control one bus, one moves at a time."""
        banks = _banks(state.network)
        moves = _correction(state, banks) * state.main[banks.bus]
        able = np.flatnonzero(self._next_pu(banks, moves) != banks.susceptance_pu)
        first = able[np.unique(banks.controlled_bus[able], return_index=True)[1]]
        return np.asarray(moves * np.isin(np.arange(len(banks)), first))

    def stepped(self, network: Network, moves: IntArray) -> Network:
        banks, shunt_pu = _banks(network), network.buses.shunt_pu.copy()
        susceptance_pu = self._next_pu(banks, moves)
        np.add.at(shunt_pu, banks.bus, 1j * (susceptance_pu - banks.susceptance_pu))
        buses = replace(network.buses, shunt_pu=shunt_pu)
        banks = replace(banks, susceptance_pu=susceptance_pu)
        return replace(network, buses=buses, switched_shunts=banks)

    def _next_pu(self, banks: SwitchedShunts, moves: IntArray) -> FloatArray:
        ahead = moves[:, None] * (banks.steps_pu - banks.susceptance_pu[:, None])
        nearest = np.where(ahead > _ROUNDING, ahead, np.inf).min(axis=1)
        return np.asarray(banks.susceptance_pu + moves * np.where(np.isfinite(nearest), nearest, 0))


def settled(state: TransferState, loading: float, loops: list[OuterLoop]) -> Steps[TransferState | None]:
    """The state at this loading once no control wants to move. Each loop waits for those before it."""
    last: dict[OuterLoop, IntArray] = {}
    reversals: dict[OuterLoop, IntArray] = {}
    for _ in range(MOST_ROUNDS):
        if (solved := (yield from state.solved_at(loading))) is None:
            return None
        for loop in loops:
            moves = loop.wanted(solved)
            before, turned = last.get(loop, 0 * moves), reversals.get(loop, 0 * moves)
            moves = moves * (turned < MOST_REVERSALS)
            if moves.any():
                last[loop], reversals[loop] = np.where(moves, moves, before), turned + (moves * before < 0)
                state = _with_settings(solved, loop.stepped(solved.network, moves))
                break
        else:
            break
    return solved


def _with_settings(state: TransferState, network: Network) -> TransferState:
    """The problem may lack a branch that the network has, so it gets the difference."""
    before, after = (state.solver.formulation.admittances(each) for each in (state.network, network))
    own = state.problem.self_admittance + after[0] - before[0]
    mutual = state.problem.mutual_admittance + after[1] - before[1]
    problem = replace(state.problem, self_admittance=own, mutual_admittance=mutual)
    return replace(state, network=network, problem=problem)


def _correction(state: TransferState, controls: TapChangers | SwitchedShunts) -> IntArray:
    """1 where the voltage is to rise, and −1 where it is to fall. One that a plant holds is left to it."""
    at, bus = state.at, controls.controlled_bus
    held = state.solver.formulation.is_held(state.problem, at) | ~state.main
    low = at.magnitude[bus] < controls.v_min_pu - _ROUNDING
    high = at.magnitude[bus] > controls.v_max_pu + _ROUNDING
    return np.asarray((1 * low - high) * ~held[bus], np.int64)


def _taps(network: Network) -> TapChangers:
    assert network.tap_changers is not None
    return network.tap_changers


def _banks(network: Network) -> SwitchedShunts:
    assert network.switched_shunts is not None
    return network.switched_shunts
