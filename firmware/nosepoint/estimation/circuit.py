"""The grid as the channels see it, and a guess at its state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray, SavedState
from nosepoint.estimation.gain import elimination_order
from nosepoint.estimation.measurement_model import MeasurementModel
from nosepoint.estimation.prior import Prior, model_prior
from nosepoint.estimation.topology import Topology
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import Channels
from nosepoint.site.estimation import EstimationSettings
from nosepoint_kernels import Backend


class Wiring:
    """What stays the same for the life of a site."""

    def __init__(
        self, case: Network, channels: Channels, settings: EstimationSettings, backend: Backend
    ) -> None:
        self.case, self.channels, self.settings, self.backend = case, channels, settings, backend
        self.model = MeasurementModel(case, channels)
        self.terminals = self.model.terminals
        self.order: IntArray = elimination_order(case.branches, self.terminals)
        self.has_plant = plants_of(case).present
        ends = np.sort([case.branches.from_bus, case.branches.to_bus], axis=0)
        # Per branch: a label that parallel circuits share.
        self.corridor: IntArray = np.unique(ends[0] * len(case.buses) + ends[1], return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Circuit:
    """A topology as the channels see it."""

    wiring: Wiring
    topology: Topology

    @property
    def network(self) -> Network:
        return self.topology.network

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return self.wiring.model.matrix(self.network)

    @cached_property
    def prior(self) -> Prior:
        return model_prior(self.network, self.wiring.terminals, self.wiring.settings)

    @cached_property
    def energised(self) -> BoolArray:
        """Per bus."""
        return np.asarray(self.network.buses.kind != BusKind.ISOLATED)

    @cached_property
    def zip_shares(self) -> tuple[ComplexArray, ComplexArray] | None:
        """Per terminal, the constant-current and constant-impedance shares. None if all are zero."""
        buses, terminals = self.network.buses, self.wiring.terminals
        current = buses.current_share[terminals.bus] * terminals.is_load
        impedance = buses.impedance_share[terminals.bus] * terminals.is_load
        return (current, impedance) if current.any() or impedance.any() else None


@dataclass(frozen=True, eq=False)
class Guess:
    """A state, in a frame of reference that does not rotate."""

    unknowns: FloatArray  # x as pairs of reals, then the common factors
    limit: IntArray  # per terminal: the limit at which the fit holds a plant that no PMU sees

    @property
    def state(self) -> ComplexArray:
        return self.unknowns[: 2 * len(self.limit)].view(np.complex128)

    @property
    def factors(self) -> FloatArray:
        return self.unknowns[2 * len(self.limit) :]

    def save(self) -> SavedState:
        return {"unknowns": self.unknowns, "limit": self.limit}


def stored_guess(circuit: Circuit) -> Guess:
    terminals, buses = circuit.wiring.terminals, circuit.network.buses
    voltage = np.where(np.abs(buses.voltage_pu) > 0.3, buses.voltage_pu, 1)
    sources = slice(len(buses), None)
    currents = np.conj(circuit.prior.power_pu[sources] / voltage[terminals.bus[sources]])
    state = np.concatenate([voltage, currents]).astype(np.complex128)
    factors = np.zeros(len(circuit.prior.factor_sigma))
    return Guess(np.concatenate([state.view(np.float64), factors]), np.zeros(len(terminals), np.int64))
