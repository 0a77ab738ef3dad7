"""The symbolic analysis: everything about a pattern that the kernels look up, as in structure.h."""

from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from nosepoint_kernels.compiled.ordering import eliminate
from nosepoint_kernels.problem import Integers, Pattern

Table = NDArray[np.int32]
_tables: WeakKeyDictionary[Pattern, Table] = WeakKeyDictionary()


def structure_table(pattern: Pattern) -> Table:
    if pattern not in _tables:
        _tables[pattern] = _analyse(pattern)
    return _tables[pattern]


def _analyse(pattern: Pattern) -> Table:
    buses_in_order, later = eliminate(pattern)
    count, degree, level_of = len(later), np.array([*map(len, later)]), _levels(buses_in_order, later)
    order = np.lexsort((degree, level_of))  # loops of one length in a row keep a CPU's branches predictable
    step_of, level = np.argsort(order), level_of[order]
    level_start = _starts(level, level[-1] + 1)
    # An edge joins an early step to a late one. Edges are numbered by the first and then the second.
    early = np.repeat(step_of, degree)
    keys = np.sort(early * count + step_of[np.fromiter(chain.from_iterable(later), np.int64)])
    early, late = np.divmod(keys, count)
    column_start = _starts(early, count)

    def edge_between(one_step: Integers, other_step: Integers) -> Integers:
        wanted: Integers = np.minimum(one_step, other_step) * count + np.maximum(one_step, other_step)
        return np.searchsorted(keys, wanted)

    def entry_at(row_bus: Integers, column_bus: Integers) -> Integers:
        """−1 on the diagonal."""
        row, column = step_of[row_bus], step_of[column_bus]
        return np.where(row == column, -1, 2 * edge_between(row, column) + (row < column))

    # Every two edges of one column update the edge between their late ends.
    partners = column_start[early + 1] - np.arange(len(keys)) - 1
    term_offset = partners.cumsum() - column_start[early + 1]  # a term's place, less its later edge
    partner = np.arange(partners.sum()) - np.repeat(term_offset, partners)
    term_target = np.searchsorted(keys, np.repeat(late * count, partners) + late[partner])

    turn = _turns(level[early] * count + late)
    rounds, round_of = np.unique(level[early] * count + turn, return_inverse=True)
    level_round = _starts(rounds // count, len(level_start) - 1)

    # Entry i of `mutual_admittance` is at these places in Y.
    row, column = pattern.links.ravel(), pattern.links[:, ::-1].ravel()
    row_bus = np.argsort(np.bincount(row, minlength=count), kind="stable")
    row_of = np.argsort(row_bus)[row]
    neighbours = np.column_stack([column, np.arange(len(row)), entry_at(row, column)])

    targets = pattern.regulated_bus[pattern.plant_buses]
    regulators, regulator_of = np.unique(targets, return_inverse=True)
    plant_row = np.argsort(regulator_of, kind="stable")
    plants = pattern.plant_buses[plant_row]
    plant_entry = entry_at(plants, pattern.regulated_bus[plants])

    start, end, regulated = pattern.taps.T
    tap_entry, admittance_at = entry_at(start, end), np.zeros(2 * len(keys), np.int64)
    admittance_at[neighbours[:, 2]] = neighbours[:, 1]
    tap_plant = np.searchsorted(pattern.plant_buses, regulated)
    tap_places = np.column_stack([start, end, regulated, tap_entry, admittance_at[tap_entry], tap_plant])

    counted = (order, pattern.links, keys, term_target, level_start[1:], rounds, regulators, plants, start)
    arrays = (
        *([*map(len, counted)], order, step_of, level_start, column_start, early, late),
        *(term_offset, term_target, level_round, _starts(round_of, len(rounds))),
        *(np.argsort(round_of, kind="stable"), row_bus, _starts(row_of, count)),
        neighbours[np.argsort(row_of, kind="stable")],
        *(pattern.regulated_bus, regulators, _starts(regulator_of, len(regulators)), plants, plant_entry),
        *(plant_row, tap_places),
    )
    return np.concatenate([np.ravel(array) for array in arrays], dtype=np.int32)


def _levels(order: list[int], later: list[set[int]]) -> Integers:
    """By bus: the length of the longest chain of steps that it waits for."""
    level = [0] * len(order)
    for bus in order:
        above = level[bus] + 1
        for other in later[bus]:
            if level[other] < above:
                level[other] = above
    return np.array(level)


def _turns(groups: Integers) -> Integers:
    """For each item, how many of its group come before it."""
    by_group = np.argsort(groups, kind="stable")
    turns = np.empty(len(groups), np.int64)
    turns[by_group] = np.arange(len(groups)) - np.searchsorted(groups[by_group], groups[by_group])
    return turns


def _starts(groups: Integers, count: int) -> Integers:
    """Where each group begins once sorted, and where the last ends."""
    return np.concatenate([[0], np.bincount(groups, minlength=count).cumsum()])
