"""One least-squares problem: a topology, the channels in use, and what is expected of the terminals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nosepoint.arrays import BoolArray, IntArray, SavedState
from nosepoint.estimation.circuit import Circuit, Guess, Wiring
from nosepoint.estimation.measurement_model import buses_with
from nosepoint.estimation.observability import known_injections, observed_buses, with_neighbours
from nosepoint.estimation.prior import LOAD_LEVEL, Prior, Recent
from nosepoint.estimation.topology import Topology
from nosepoint.site.channels import ChannelKind

_LEAST_NOISE, MOST_NOISE = 1e-5, 0.03


@dataclass(frozen=True, eq=False)
class Problem:
    circuit: Circuit
    present: BoolArray  # per channel: it has a reading
    dropped: BoolArray  # per channel: its reading is not believed
    released: BoolArray  # per terminal: its prior is not believed
    noise: float  # rms error of a phasor, as a share of its magnitude
    level: float = 1.0  # of the load over the case's, by which the priors widen
    recent: Recent | None = None  # replaces the model's prior

    @cached_property
    def prior(self) -> Prior:
        model = self.circuit.prior
        return (self.recent.as_prior(model, self.level) if self.recent else model).releasing(self.released)

    def on(self, **changes: Any) -> "Problem":
        """The same problem, with these fields of its topology replaced."""
        return replace(self, circuit=Circuit(self.circuit.wiring, self.circuit.topology.changed(**changes)))

    @cached_property
    def holds_fault(self) -> bool:
        """What a short circuit looks like when there is no baseline: a reactor and bad channels.

        On one bus, each hides the other's error, so neither would ever be taken back.
        """
        return bool(self.circuit.topology.new_reactors[self.circuit.wiring.channels.bus[self.dropped]].any())

    def without_fault(self) -> "Problem":
        topology = self.circuit.topology
        shunt_pu = np.where(topology.new_reactors, topology.case.buses.shunt_pu, topology.shunt_pu)
        cleared = self.on(shunt_pu=shunt_pu)
        return replace(cleared, dropped=np.zeros_like(self.dropped), released=np.zeros_like(self.released))

    def weighted_for(self, noise: float, guess: Guess) -> "Problem":
        """This very problem, if its weights are near enough."""
        noise = min(max(noise, _LEAST_NOISE), MOST_NOISE)
        noise = self.noise if 0.3 < noise / self.noise < 2 else noise
        level = min(max(1 + float(guess.factors[LOAD_LEVEL]), 1), 10)
        if noise == self.noise and 0.8 < level / self.level < 1.15:
            return self
        return replace(self, noise=noise, level=level)

    @cached_property
    def changes(self) -> tuple[str, ...]:
        buses = np.unique(self.circuit.wiring.terminals.bus[self.released & self.circuit.prior.idle])
        unexpected = buses[self.circuit.energised[buses]]
        numbers = self.circuit.network.buses.number[unexpected]
        return (*self.circuit.topology.changes, *(f"unexpected injection at bus {bus}" for bus in numbers))

    @cached_property
    def live(self) -> BoolArray:
        """Per channel: it takes part in the fit."""
        return self.present & ~self.dropped & self.circuit.energised[self.circuit.wiring.channels.bus]

    @cached_property
    def disbelieves_most(self) -> bool:
        """Whether most of the voltages that are reported, and more than one, take no part in the fit."""
        reported = self.present & (self.circuit.wiring.channels.kind == ChannelKind.VOLTAGE)
        return int((reported & ~self.live).sum()) > max(int((reported & self.live).sum()), 1)

    @cached_property
    def metered(self) -> BoolArray:
        """Per bus: its injection is known without its neighbours' voltages."""
        known = known_injections(self.circuit.network, self.circuit.wiring.channels, self.live)
        known[self.circuit.wiring.terminals.bus[self.released & self.circuit.prior.idle]] = False
        return known

    @cached_property
    def observed(self) -> BoolArray:
        """Per bus: its voltage follows from the channels alone."""
        return observed_buses(self.circuit.network, self.circuit.wiring.channels, self.live, self.metered)

    @cached_property
    def injection_seen(self) -> BoolArray:
        """Per bus: so does its injection."""
        return with_neighbours(self.circuit.network, self.observed) | self.metered

    @cached_property
    def passing_branches(self) -> IntArray:
        """Per bus: how many branches meet there, or 0 if it has a load or a plant."""
        branches, count = self.circuit.network.branches, len(self.circuit.energised)
        ends = np.concatenate([branches.from_bus[branches.in_service], branches.to_bus[branches.in_service]])
        injects = np.bincount(self.circuit.wiring.terminals.bus, ~self.prior.idle, count) > 0
        return np.asarray(np.bincount(ends, minlength=count) * ~injects)

    @cached_property
    def division_seen(self) -> BoolArray:
        """Per bus: its load or its generation has a channel of its own."""
        channels, count = self.circuit.wiring.channels, len(self.observed)
        loads = buses_with(ChannelKind.LOAD, channels, count, self.live)
        return loads | buses_with(ChannelKind.GENERATOR, channels, count, self.live)

    @cached_property
    def unobserved_numbers(self) -> tuple[int, ...]:
        return tuple(self.circuit.network.buses.number[~self.observed & self.circuit.energised].tolist())

    @cached_property
    def load_from_model(self) -> BoolArray:
        """Per bus."""
        metered = buses_with(ChannelKind.LOAD, self.circuit.wiring.channels, len(self.observed), self.live)
        return ~self.injection_seen & ~metered

    def save(self) -> SavedState:
        return {
            "topology": self.circuit.topology.save(),
            "present": self.present,
            "dropped": self.dropped,
            "released": self.released,
            "noise": self.noise,
            "level": self.level,
        }

    @classmethod
    def at_start(cls, wiring: Wiring) -> "Problem":
        none, circuit = np.zeros(len(wiring.channels), bool), Circuit(wiring, Topology.of(wiring.case))
        released = np.zeros(len(wiring.terminals), bool)
        return cls(circuit, none, none, released, wiring.settings.noise_percent / 100)

    @classmethod
    def restored(cls, wiring: Wiring, saved: SavedState) -> "Problem":
        circuit = Circuit(wiring, Topology.restored(wiring.case, saved["topology"]))
        return cls(
            circuit, saved["present"], saved["dropped"], saved["released"], saved["noise"], saved["level"]
        )
