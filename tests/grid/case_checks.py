"""What the tests of every case reader ask."""

import numpy as np

from nosepoint.grid.operating_point import stored_point
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.solver import MarginSolver


def assert_same_network(actual, expected, ignoring=()):
    assert actual.base_mva == expected.base_mva
    for table in ("buses", "branches", "generators"):
        for column, values in vars(getattr(expected, table)).items():
            if column not in ignoring:
                found = getattr(getattr(actual, table), column)
                np.testing.assert_array_equal(found, values, f"{table}.{column}")


def solved_voltages(network):
    return MarginSolver(network, choose_backend("auto")).power_flow(stored_point(network)).voltage_pu


def noted(network, words):
    return any(words in note for note in network.notes)
