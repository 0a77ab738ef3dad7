"""The symbolic analysis: everything about a pattern that the kernels look up, as `Structure` in member.h."""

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
    order, count = np.array(buses_in_order), len(later)
    step_of = np.argsort(order)
    # An edge joins an early step to a late one. Edges are numbered by the first and then the second.
    early = np.repeat(step_of, [len(others) for others in later])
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

    # Every two edges of one pivot update the edge between their far ends.
    partners = column_start[early + 1] - np.arange(len(keys)) - 1
    to_pivot = np.repeat(np.arange(len(keys)), partners)
    to_later = to_pivot + 1 + np.arange(len(to_pivot)) - np.repeat(partners.cumsum() - partners, partners)
    updated = edge_between(late[to_pivot], late[to_later])
    terms = np.column_stack([to_pivot, to_later])[np.argsort(updated, kind="stable")]

    link_steps = step_of[pattern.links]
    link_edge = edge_between(link_steps[:, 0], link_steps[:, 1])
    fills = np.setdiff1d(np.arange(len(keys)), link_edge)

    targets = pattern.regulated_bus[pattern.plant_buses]
    regulators, regulator_of = np.unique(targets, return_inverse=True)
    plant_row = np.argsort(regulator_of, kind="stable")
    plants = pattern.plant_buses[plant_row]
    plant_entry = entry_at(plants, pattern.regulated_bus[plants])

    start, end, regulated = pattern.taps.T
    tap_entry, link_of_edge = entry_at(start, end), np.zeros(len(keys), np.int64)
    link_of_edge[link_edge] = np.arange(len(link_edge))
    tap_link = link_of_edge[tap_entry // 2]
    tap_mutual = 2 * tap_link + (pattern.links[tap_link, 0] != start)
    tap_columns = (
        start,
        end,
        regulated,
        tap_entry,
        tap_mutual,
        np.searchsorted(pattern.plant_buses, regulated),
    )

    counts = [count, *map(len, (link_edge, keys, terms, fills, regulators, plants, pattern.taps))]
    arrays = (
        *(counts, order, column_start, order[late]),
        *(_starts(late, count), np.argsort(late, kind="stable"), _starts(updated, len(keys)), terms),
        *(fills, link_edge, order[np.sort(link_steps)], link_steps[:, 0] > link_steps[:, 1]),
        *(pattern.regulated_bus, regulators, _starts(regulator_of, len(regulators)), plants, plant_entry),
        *(plant_row, step_of, np.column_stack(tap_columns)),
    )
    return np.asarray(np.concatenate([np.ravel(array) for array in arrays]), np.int32)


def _starts(groups: Integers, count: int) -> Integers:
    """Where each group begins once sorted, and where the last ends."""
    return np.concatenate([[0], np.bincount(groups, minlength=count).cumsum()])
