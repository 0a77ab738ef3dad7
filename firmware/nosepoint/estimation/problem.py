"""One least-squares problem: a topology, the channels in use, and how far each input is believed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.estimation.circuit import SiteModel, StateVector
from nosepoint.estimation.measurement_model import buses_with
from nosepoint.estimation.observability import known_injections, with_neighbours
from nosepoint.estimation.pseudo_measurements import Baseline, Deviations, PseudoMeasurements, from_case
from nosepoint.estimation.topology import Topology
from nosepoint.site.channels import ChannelKind

CURRENT_OVER_VOLTAGE = 1.7  # a current transformer's error over a voltage transformer's
_HIGHEST_LEVEL = 10


@dataclass(frozen=True)
class ErrorSizes:
    """Each is an rms share of the quantity. Only the noise changes from frame to frame."""

    noise: float
    instrument: float  # of a voltage channel's gain and angle together
    impedance: float

    @property
    def channel(self) -> float:
        return math.hypot(self.noise, self.instrument)

    def with_noise(self, noise: float) -> "ErrorSizes":
        return ErrorSizes(noise, self.instrument, self.impedance)


@dataclass(frozen=True, eq=False)
class Ambiguity:
    """Other switching that would have given much the same readings as the account that was accepted."""

    change: str | None  # the one accepted, as in `Topology.changes`; None if it was that nothing switched
    shifts_pu: ComplexArray  # by rival and bus: the change of load that moves the margin as the rival would
    odds: FloatArray  # of each rival, against the accepted account
    charging_pu: FloatArray  # its part of `Topology.charging_pu`
    since_s: float


@dataclass(frozen=True, eq=False)
class Assumptions:
    topology: Topology
    present: BoolArray  # per channel: it has a reading
    dropped: BoolArray  # per channel: its reading is bad data
    released: BoolArray  # per terminal: so is its pseudo-measurement
    correction: ComplexArray  # per channel, as calibrated: the factor that its reading needs
    errors: ErrorSizes
    deviations: Deviations
    level: float = 1.0  # of the load over the case's
    ambiguities: tuple[Ambiguity, ...] = ()
    baseline: Baseline | None = None


class FitProblem:
    """What follows from a set of assumptions."""

    def __init__(self, site: SiteModel, assumed: Assumptions) -> None:
        self.site, self.model, self.assumed = site, site.model, assumed
        self.circuit = site.circuit(assumed.topology)

    def assuming(self, **changes: Any) -> "FitProblem":
        return FitProblem(self.site, replace(self.assumed, **changes))

    def at_level_of(self, state: StateVector) -> "FitProblem":
        """This very problem, if its deviations are for about as much load."""
        level = min(max(1 + float(state.unknowns[-1].real), 1), _HIGHEST_LEVEL)
        return self if 0.8 < level / self.assumed.level < 1.15 else self.assuming(level=level)

    def on(self, topology: Topology) -> "FitProblem":
        """An ambiguity lasts as long as the change that it is about."""
        if not self.assumed.ambiguities:
            return self.assuming(topology=topology)
        changes = (None, *topology.changes(self.site.case, self.site.planned))
        kept = tuple(each for each in self.assumed.ambiguities if each.change in changes)
        charging_pu = sum((each.charging_pu for each in kept), np.zeros(self.model.bus_count))
        return self.assuming(topology=replace(topology, charging_pu=charging_pu), ambiguities=kept)

    def doubting(self, ambiguity: Ambiguity) -> "FitProblem":
        return self.assuming(ambiguities=(*self.assumed.ambiguities, ambiguity)).on(self.assumed.topology)

    @cached_property
    def planned(self) -> PseudoMeasurements:
        """As the case has them."""
        return from_case(self.circuit.network, self.model, self.assumed.deviations, self.assumed.level)

    @cached_property
    def pseudo(self) -> PseudoMeasurements:
        baseline = self.assumed.baseline
        if baseline:
            return self.planned.after(baseline, self.model).releasing(self.assumed.released)
        # What shows of a plant that no PMU sees is its voltage, so its active power is still expected.
        unseen = self.planned.regulates & ~self.observed[self.model.terminals.bus]
        return self.planned.releasing(self.assumed.released & ~unseen)

    @cached_property
    def unexpected(self) -> IntArray:
        """The buses where something has turned up that the case does not have."""
        buses = np.unique(self.model.terminals.bus[self.assumed.released & self.planned.idle])
        return np.asarray(buses[self.circuit.energised[buses]])

    @cached_property
    def changes(self) -> tuple[str, ...]:
        numbers = self.circuit.network.buses.number[self.unexpected]
        return (*self.circuit.changes, *(f"unexpected injection at bus {bus}" for bus in numbers))

    @cached_property
    def live(self) -> BoolArray:
        """Per channel: it takes part in the fit."""
        return self.assumed.present & ~self.assumed.dropped & self.circuit.energised[self.model.channels.bus]

    @cached_property
    def unused(self) -> IntArray:
        """The other channels."""
        return np.flatnonzero(~self.live)

    @cached_property
    def disbelieves_most(self) -> bool:
        """Whether most of the voltages that are reported, and more than one, take no part in the fit."""
        reported = self.assumed.present & (self.model.channels.kind == ChannelKind.VOLTAGE)
        return int((reported & ~self.live).sum()) > max(int((reported & self.live).sum()), 1)

    @cached_property
    def metered(self) -> BoolArray:
        """Per bus: its injection is known without its neighbours' voltages."""
        known = known_injections(self.circuit.network, self.model.channels, self.live)
        known[self.unexpected] = False
        return known

    @cached_property
    def observed(self) -> BoolArray:
        """Per bus: its voltage follows from the channels alone."""
        return self.circuit.observed(self.live, self.metered)

    @cached_property
    def unseen_plants(self) -> IntArray:
        """The terminals of regulating plants that are not `observed`."""
        return np.flatnonzero(self.planned.regulates & ~self.observed[self.model.terminals.bus])

    @cached_property
    def injection_seen(self) -> BoolArray:
        """Per bus: its injection follows from the channels alone."""
        return with_neighbours(self.circuit.network, self.observed) | self.metered

    @cached_property
    def passing_branches(self) -> IntArray:
        """Per bus: how many branches meet there, or 0 if it has a load or a plant."""
        branches, count = self.circuit.network.branches, self.model.bus_count
        ends = np.concatenate([branches.from_bus[branches.in_service], branches.to_bus[branches.in_service]])
        injects = np.bincount(self.model.terminals.bus, ~self.pseudo.idle, count) > 0
        return np.asarray(np.bincount(ends, minlength=count) * ~injects)

    @cached_property
    def takes_load(self) -> BoolArray:
        """Per bus: it has a load, or something has turned up there."""
        return ~self.pseudo.idle[: self.model.bus_count] & self.circuit.energised

    @cached_property
    def supplying_buses(self) -> IntArray:
        terminals = self.model.terminals
        return terminals.bus[terminals.is_source & ~self.pseudo.idle]

    @cached_property
    def undivided(self) -> BoolArray:
        """Per bus: it has a load, and no channel tells that load from a source beside it."""
        channels, count = self.model.channels, self.model.bus_count
        loads = buses_with(ChannelKind.LOAD, channels, count, self.live)
        units = buses_with(ChannelKind.GENERATOR, channels, count, self.live)
        return self.planned.is_load[:count] & ~loads & ~units

    @cached_property
    def unobserved_numbers(self) -> tuple[int, ...]:
        return tuple(self.circuit.network.buses.number[~self.observed & self.circuit.energised].tolist())

    @cached_property
    def load_from_model(self) -> BoolArray:
        """Per bus."""
        metered = buses_with(ChannelKind.LOAD, self.model.channels, self.model.bus_count, self.live)
        return ~self.injection_seen & ~metered
