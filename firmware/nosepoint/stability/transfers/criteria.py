"""What limits a transfer short of collapse: voltages and ratings, as one vector of excesses."""

from typing import Literal

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.grid.network import Network
from nosepoint.site.transfers import TransferSettings
from nosepoint.stability.transfers.state import TransferState

Criterion = Literal["stability", "voltage", "thermal", "source-exhausted", "no-solution"]

LEAST_DISTRIBUTION_FACTOR = 0.03
_ROUNDING_PU = 1e-6


class Criteria:
    """The buses come first, and then the branches. Both are in per unit."""

    def __init__(self, network: Network, settings: TransferSettings) -> None:
        buses, branches = network.buses, network.branches
        lowest = (
            buses.v_min_pu
            if settings.min_voltage_pu is None
            else (buses.v_min_pu > 0) * settings.min_voltage_pu
        )
        self._numbers, self._lowest_pu = buses.number, np.where(settings.voltage_limits, lowest, 0.0)
        ratings = np.where(settings.ratings, [branches.rating_pu, branches.emergency_rating_pu], np.inf)
        self._ratings_pu = np.minimum(ratings, 1e9)

    def excess(self, state: TransferState, after_outage: bool) -> FloatArray:
        low = np.where(state.main, self._lowest_pu - state.at.magnitude, -1.0)
        at_from, at_to = state.end_powers_pu
        over = np.maximum(np.abs(at_from), np.abs(at_to)) - self._ratings_pu[int(after_outage)]
        return np.asarray(np.concatenate([low, over]) - _ROUNDING_PU)

    def is_unrelated(self, before: FloatArray, after: FloatArray, transfer_pu: float) -> BoolArray:
        """The branches that are overloaded before that much transfer, and that take little of it."""
        is_overloaded = (np.arange(len(before)) >= len(self._numbers)) & (before > 0)
        return np.asarray(is_overloaded & (after - before < LEAST_DISTRIBUTION_FACTOR * transfer_pu))

    def criterion(self, index: int) -> Criterion:
        return "voltage" if index < len(self._numbers) else "thermal"

    def element(self, index: int) -> str:
        count = len(self._numbers)
        return f"bus {self._numbers[index]}" if index < count else f"branch {index - count + 1}"
