"""What each channel reads and what the network imposes, as linear functions of the state vector x.

x holds the bus voltages, each branch's series current, each source's current, and the scale factors of the
pseudo-measurements. A *terminal* is a place where current enters the network: every bus has one for its load,
and a bus with a source has a second. The *outputs* M x are

    voltage channel     V_bus                       branch channel      the current into that end
    load channel        −I of the load terminal     generator channel   I of the source terminal
    load terminal       Σ branch ends + Y_shunt V − I_source
    source terminal     I_source
    closed branch       V_from / tap − V_to − Z I   open branch         I
    scale factor        its departure from the system's

With the branch currents among the unknowns, a wrong impedance or a wrong status is an error in one output,
just as a bad channel is. Switching changes the values of M and never its pattern.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.grid.network import Branches, Network
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint_kernels import Backend
from nosepoint_kernels.least_squares import LeastSquares, Sparsity

_MOST_AREAS = 32  # with more, the loads share one scale factor


def buses_with(
    kind: ChannelKind, channels: Channels, bus_count: int, among: BoolArray | None = None
) -> BoolArray:
    chosen = channels.kind == kind
    return np.bincount(channels.bus[chosen if among is None else chosen & among], minlength=bus_count) > 0


@dataclass(frozen=True, eq=False)
class Terminals:
    """Terminal i is the load of bus i. The sources follow."""

    bus: IntArray
    is_source: BoolArray
    source_of_bus: IntArray  # meaningful where the bus has a source
    factor: IntArray  # the unknown that scales its pseudo-measurement

    def __len__(self) -> int:
        return len(self.bus)


class MeasurementModel:
    """All that the site's wiring fixes, whatever the base case and the topology."""

    def __init__(self, network: Network, channels: Channels, backend: Backend) -> None:
        self.channels, self.bus_count, branches = channels, len(network.buses), network.branches
        has_source = (network.buses.fixed_injection_pu != 0) | buses_with(
            ChannelKind.GENERATOR, channels, self.bus_count
        )
        has_source[network.generators.bus] = True
        sources = np.flatnonzero(has_source)
        areas, area = np.unique(network.buses.area, return_inverse=True)
        area *= len(areas) <= _MOST_AREAS
        # The factors are those of the areas' loads, then of all generation, then of the system's load.
        factor_count = int(area.max()) + 3
        _, self.currents, self.source_currents, self.factors = _spans(
            self.bus_count, len(branches), len(sources), factor_count
        )
        self.channel_rows, self.terminal_rows, self.branch_rows, self.factor_rows = _spans(
            len(channels), self.bus_count + len(sources), len(branches), factor_count
        )
        self.shape = (self.factor_rows.stop, self.factors.stop)

        source_of_bus = np.arange(self.bus_count)
        source_of_bus[sources] = self.bus_count + np.arange(len(sources))
        self.terminals = Terminals(
            bus=np.concatenate([np.arange(self.bus_count), sources]),
            is_source=np.arange(self.bus_count + len(sources)) >= self.bus_count,
            source_of_bus=source_of_bus,
            factor=self.factors.start + np.concatenate([area, np.full(len(sources), factor_count - 2)]),
        )
        # The change in every output when one unit of current leaves a bus into a shunt or a branch end.
        by_terminal = self._terminal_effects()
        self.shunt_effect = by_terminal[:, : self.bus_count]
        self.from_effect, self.to_effect = map(self._end_effect, (branches.from_bus, branches.to_bus))
        ends = np.sort([branches.from_bus, branches.to_bus], axis=0)
        # Per branch: a label that parallel circuits share.
        self.corridor: IntArray = np.unique(ends[0] * self.bus_count + ends[1], return_inverse=True)[1]
        self._lay_out(branches, by_terminal)
        self.backend, self._sparsity = backend, Sparsity(self.row, self.column, self.shape, factor_count)

    @cached_property
    def least_squares(self) -> LeastSquares:
        return self.backend.least_squares(self._sparsity)

    def matrix(self, network: Network) -> sparse.csr_array:
        """M for this topology. Its entries are in the order of `row` and `column`."""
        branches, closed = network.branches, network.branches.in_service
        at_from, at_to = end_shunts_pu(branches)
        coefficients: list[Any] = [
            *(1 / branches.tap.conj(), closed * at_from, np.full(len(closed), -1), closed * at_to),
            *(closed / branches.tap, closed * -1.0, np.where(closed, -branches.impedance_pu, 1)),
            *(network.buses.shunt_pu, [1]),
        ]
        values = self._assembly @ np.concatenate(coefficients)
        return sparse.csr_array((values, *self._indices), self.shape)

    def _lay_out(self, branches: Branches, by_terminal: sparse.csc_array) -> None:
        """Each entry of M is a fixed sum of the coefficients that `matrix` lists."""
        rows, columns, terminals = *self.shape, self.terminals
        current = np.arange(self.currents.start, self.currents.stop)
        own_row = unit_columns(np.arange(self.branch_rows.start, self.branch_rows.stop), rows)
        effects = [self.from_effect] * 2 + [self.to_effect] * 2 + [own_row] * 3 + [self.shunt_effect]
        unknowns = [current, branches.from_bus, current, branches.to_bus]
        unknowns += [branches.from_bus, branches.to_bus, current, np.arange(self.bus_count)]
        varying, fixed = sparse.hstack(effects, format="coo"), self._fixed_entries(by_terminal).tocoo()
        keys = np.concatenate(
            [
                varying.row * np.int64(columns) + np.concatenate(unknowns)[varying.col],
                fixed.row * np.int64(columns) + fixed.col,
            ]
        )
        # A pseudo-measurement's row also depends on its bus's voltage, and on its factor.
        terminal_keys = np.arange(self.terminal_rows.start, self.terminal_rows.stop) * columns
        by_voltage, by_factor = terminal_keys + terminals.bus, terminal_keys + terminals.factor
        places = np.unique(np.concatenate([keys, by_voltage, by_factor]))
        self.row, self.column = np.divmod(places, columns)
        self.voltage_entry, self.factor_entry = np.searchsorted(places, [by_voltage, by_factor])
        coefficient = np.concatenate([varying.col, np.full(fixed.nnz, varying.shape[1])])
        terms = (
            np.concatenate([varying.data, fixed.data]) + 0j,
            (np.searchsorted(places, keys), coefficient),
        )
        self._assembly = sparse.csr_array(terms, (len(places), varying.shape[1] + 1))
        starts = np.searchsorted(self.row, np.arange(rows + 1))
        self._indices = (self.column.astype(np.int32), starts.astype(np.int32))

    def _fixed_entries(self, by_terminal: sparse.csc_array) -> sparse.csr_array:
        channels, terminals, shape = self.channels, self.terminals, self.shape
        voltages, sources = np.flatnonzero(channels.kind == ChannelKind.VOLTAGE), terminals.is_source
        current = np.arange(self.source_currents.start, self.source_currents.stop)
        handover = by_terminal[:, np.flatnonzero(sources)] - by_terminal[:, terminals.bus[sources]]
        factors = np.arange(self.factors.start, self.factors.stop)
        factor_rows = np.arange(self.factor_rows.start, self.factor_rows.stop)
        return sparse.csr_array(
            _entries(1.0, voltages, channels.bus[voltages], shape)
            + handover @ unit_columns(current, shape[1]).T
            + _entries(1.0, factor_rows, factors, shape)
            - _entries(1.0, factor_rows[:-1], np.full(len(factors) - 1, factors[-1]), shape)
        )

    def _terminal_effects(self) -> sparse.csc_array:
        channels, size = self.channels, len(self.terminals)
        shape = (self.shape[0], size)
        loads = np.flatnonzero(channels.kind == ChannelKind.LOAD)
        units = np.flatnonzero(channels.kind == ChannelKind.GENERATOR)
        return (
            _entries(1.0, len(channels) + np.arange(size), np.arange(size), shape)
            + _entries(-1.0, loads, channels.bus[loads], shape)
            + _entries(1.0, units, self.terminals.source_of_bus[channels.bus[units]], shape)
        )

    def _end_effect(self, end_bus: IntArray) -> sparse.csc_array:
        channels = self.channels
        currents = np.flatnonzero(channels.kind == ChannelKind.BRANCH)
        here = currents[end_bus[channels.branch[currents]] == channels.bus[currents]]
        metered = _entries(1.0, here, channels.branch[here], (self.shape[0], len(end_bus)))
        return metered + self.shunt_effect[:, end_bus]


def end_shunts_pu(branches: Branches) -> tuple[ComplexArray, ComplexArray]:
    """What each end draws besides the series current, as an admittance."""
    half_pu = 0.5j * branches.charging_pu
    return half_pu / np.abs(branches.tap) ** 2 + branches.from_shunt_pu, half_pu + branches.to_shunt_pu


def series_currents_pu(branches: Branches, voltage_pu: ComplexArray) -> ComplexArray:
    """What Ohm's law gives, whether or not the branch is in service."""
    drop_pu = voltage_pu[branches.from_bus] / branches.tap - voltage_pu[branches.to_bus]
    return np.asarray(drop_pu / np.where(branches.impedance_pu == 0, np.inf, branches.impedance_pu))


def unit_columns(
    rows: IntArray, row_count: int, values: ComplexArray | FloatArray | float = 1.0
) -> sparse.csc_array:
    """A column for each of these rows, with its one entry there."""
    entries = (np.broadcast_to(values, rows.shape), rows, np.arange(len(rows) + 1))
    return sparse.csc_array(entries, (row_count, len(rows)))


def _entries(value: float, rows: IntArray, columns: IntArray, shape: tuple[int, int]) -> sparse.csc_array:
    return sparse.csc_array((np.full(len(rows), value), (rows, columns)), shape=shape)


def _spans(*counts: int) -> list[slice]:
    ends = np.cumsum(counts).tolist()
    return [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
