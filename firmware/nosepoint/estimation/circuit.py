"""The grid as the channels see it, and a vector of its state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from nosepoint.arrays import BoolArray, ComplexArray, IntArray
from nosepoint.estimation.measurement_model import MeasurementModel, series_currents_pu
from nosepoint.estimation.observability import observed_buses
from nosepoint.estimation.topology import Topology
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage
from nosepoint.site.estimation import EstimationSettings
from nosepoint_kernels.frame.outputs import FIND_OUTPUTS, Implied, Model

_KEPT_CHANNEL_SETS = 4


@dataclass(frozen=True, eq=False)
class StateVector:
    """In a frame of reference that does not rotate."""

    unknowns: ComplexArray
    limit: IntArray  # per terminal: the limit at which the fit holds a plant that no PMU sees


class SiteModel:
    """The site, with the case that is in force: its own, or a base case on the same rows."""

    def __init__(
        self, model: MeasurementModel, settings: EstimationSettings, planned: Network, case: Network
    ) -> None:
        self.model, self.settings, self.planned, self.case = model, settings, planned, case
        self._circuits: WeakValueDictionary[bytes, Circuit] = WeakValueDictionary()

    def circuit(self, topology: Topology) -> "Circuit":
        """Finding the same topology again must not look like a change to the stages that follow."""
        return self._circuits.setdefault(topology.key, Circuit(self, topology))


@dataclass(frozen=True, eq=False)
class Circuit:
    """A topology as the channels see it."""

    site: SiteModel
    topology: Topology
    _observed: dict[bytes, BoolArray] = field(default_factory=dict)

    @cached_property
    def network(self) -> Network:
        return self.topology.network(self.site.case)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return self.site.model.matrix(self.network)

    @cached_property
    def implied_by(self) -> Callable[[ComplexArray], Implied]:
        model, matrix = self.site.model, self.matrix
        rows = matrix.indptr[1:], matrix.indices, matrix.data
        tables = Model(*rows, model.terminals.bus, model.terminal_rows.start, model.shape[1])
        return model.backend.bind(FIND_OUTPUTS, tables)

    @cached_property
    def changes(self) -> tuple[str, ...]:
        return self.topology.changes(self.site.case, self.site.planned)

    @cached_property
    def outages(self) -> Outage:
        return self.topology.outages(self.network, self.site.planned)

    @cached_property
    def energised(self) -> BoolArray:
        """Per bus."""
        return np.asarray(self.network.buses.kind != BusKind.ISOLATED)

    @cached_property
    def zip_shares(self) -> tuple[ComplexArray, ComplexArray] | None:
        """Per terminal, the constant-current and constant-impedance shares. None if all are zero."""
        buses, terminals = self.network.buses, self.site.model.terminals
        current = buses.current_share[terminals.bus] * ~terminals.is_source
        impedance = buses.impedance_share[terminals.bus] * ~terminals.is_source
        return (current, impedance) if current.any() or impedance.any() else None

    def observed(self, live: BoolArray, metered: BoolArray) -> BoolArray:
        """Per bus, with these channels and these known injections. Most new problems change neither."""
        if (key := live.tobytes() + metered.tobytes()) not in self._observed:
            if len(self._observed) >= _KEPT_CHANNEL_SETS:
                del self._observed[next(iter(self._observed))]
            self._observed[key] = observed_buses(self.network, self.site.model.channels, live, metered)
        return self._observed[key]

    def stored_state(self) -> StateVector:
        """As the case gives it, which need not be solved."""
        model, network, point = self.site.model, self.network, stored_point(self.network)
        terminals, unknowns = model.terminals, np.zeros(model.shape[1], np.complex128)
        voltage = np.where(np.abs(point.voltage_pu) > 0.3, point.voltage_pu, 1)
        supplied = (point.generation_pu + network.buses.fixed_injection_pu) / voltage
        unknowns[: model.bus_count] = voltage
        unknowns[model.currents] = series_currents_pu(network.branches, voltage) * network.branches.in_service
        unknowns[model.source_currents] = supplied[terminals.bus[terminals.is_source]].conj()
        return StateVector(unknowns, point.limit[terminals.bus] * terminals.is_source)
