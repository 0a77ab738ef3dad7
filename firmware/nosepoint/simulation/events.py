"""What can happen in a scenario. Buses go by their numbers, and equipment by row, from 1, or by name."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from nosepoint.arrays import BoolArray
from nosepoint.errors import InputError
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.outage import Outage, joined, parse_outage
from nosepoint.site.section import Section

BusChoice = Literal["all", "odd", "even"] | Annotated[list[int], Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
Row = Annotated[int, Field(ge=1)]
RowOrName = Annotated[Row | str, Field(union_mode="left_to_right")]


def chosen_buses(network: Network, choice: BusChoice) -> BoolArray:
    numbers = network.buses.number
    if isinstance(choice, list):
        return np.isin(np.arange(len(numbers)), [network.bus_position(number) for number in choice])
    return np.ones(len(numbers), bool) if choice == "all" else numbers % 2 == (choice == "odd")


def bus_numbers(network: Network, choice: BusChoice) -> list[int]:
    """A list keeps its order. A word leaves out isolated buses."""
    if isinstance(choice, list):
        return choice
    connected = network.buses.kind != BusKind.ISOLATED
    return [int(number) for number in network.buses.number[chosen_buses(network, choice) & connected]]


class Timed(Section):
    at_s: float = Field(default=0, ge=0)
    """When it starts."""


class Lasting(Timed):
    for_s: Positive | None = None
    """How long it lasts. With no default, to the end."""

    def active(self, time_s: float) -> bool:
        # The nanosecond keeps 0.1 + 0.2 from lasting a frame longer than 0.3.
        return self.at_s <= time_s + 1e-9 < self.at_s + (self.for_s or math.inf)


class LoadChange(Timed):
    """Changes add up, and stay."""

    buses: BusChoice = "all"
    """Where the load changes."""
    percent: float = Field(default=0, ge=-100)
    """Of the load at the start."""
    only: Literal["active", "reactive"] | None = None
    """What `percent` applies to. By default, both."""
    mw: float = 0
    """At each of the buses."""
    mvar: float = 0
    """Likewise."""
    over_s: float = Field(default=0, ge=0)
    """The length of the ramp. 0 is a step."""

    @model_validator(mode="after")
    def _changes_something(self) -> "LoadChange":
        if not self.model_fields_set & {"percent", "mw", "mvar"}:
            raise ValueError("say how much the load changes, with percent, mw or mvar")
        if (self.mw or self.mvar) and not isinstance(self.buses, list):
            raise ValueError("mw and mvar apply to each bus named, so give buses as a list of numbers")
        return self


class OutageEvent(Lasting):
    branch: RowOrName | None = None
    """Its row, or the like of `line 21-22`."""
    generator: RowOrName | None = None
    """Its row, or the like of `unit at 39`."""

    @model_validator(mode="after")
    def _names_something(self) -> "OutageEvent":
        if self.branch is None and self.generator is None:
            raise ValueError("give a branch or a generator, by its row or its name")
        return self

    def outage(self, network: Network) -> Outage:
        units = units_outage([] if self.generator is None else [self.generator], network)
        return units if self.branch is None else joined([_named("branch", self.branch, network), units])


def units_outage(units: Iterable[int | str], network: Network) -> Outage:
    outage = joined(_named("generator", unit, network) for unit in units)
    if outage.branches:
        raise InputError("only units belong here. Give a generator's row, or the like of 'unit at 39'.")
    return outage


def _named(kind: str, given: int | str, network: Network) -> Outage:
    return parse_outage(f"{kind} {given}" if str(given).isdecimal() else str(given), network)


class ShuntSwitching(Lasting):
    bus: int
    """Where it is."""
    mvar: float
    """At 1 pu. A capacitor is positive."""


class Fault(Lasting):
    """An unbalanced fault looks, in positive sequence, like one with more reactance."""

    bus: int
    """Where it is."""
    for_s: Positive = 0.1
    reactance_pu: float = Field(default=0.005, ge=1e-6)
    """To earth."""


class Swing(Lasting):
    """The rotors on `buses` swing against all the others."""

    buses: list[int] = Field(min_length=1)
    """Those of the plants that swing."""
    amplitude_deg: float = Field(default=20, gt=0, le=180)
    """At the start."""
    frequency_hz: float = Field(default=0.7, gt=0, le=5)
    """Of the swing."""
    damping_percent: float = Field(default=5, ge=0, lt=100)
    """The damping ratio."""


class DelayedRecovery(Lasting):
    """Motors stall, and their thermal protection clears them at an even rate."""

    buses: BusChoice
    """Where motors stall."""
    for_s: Positive = 10
    stalled_percent: float = Field(default=30, gt=0, le=100)
    """This share of the load draws four times its power, at a power factor of 0.5."""


_KEYS_OF_FAILURE = {
    "loss": {"percent"},
    "delay": {"delay_s"},
    "invalid": set(),
    "fuse": {"factor"},
    "sync": {"drift_deg_per_s", "shift_deg", "flagged"},
    "frozen": {"channels"},
    "wrong": {"channels", "factor", "shift_deg"},
    "swapped": {"channels"},
    "noise": {"channels", "percent"},
}


class PmuFailure(Lasting):
    kind: Literal["loss", "delay", "invalid", "fuse", "sync", "frozen", "wrong", "swapped", "noise"]
    """Lost frames, a late stream, data flagged bad, a loss of potential, a lost clock, repeated values, a
    wrong ratio or phase, two swapped channels, or more noise."""
    buses: BusChoice = "all"
    """Those of the PMUs that fail."""
    channels: Annotated[list[str], Field(min_length=1)] | None = None
    """For `frozen`, `wrong` and `noise`, by default all. For `swapped`, the two."""
    percent: float | None = Field(default=None, gt=0, le=100)
    """For `loss`, of the frames, by default 100. For `noise`, by default 1."""
    factor: float | None = None
    """For `wrong`, the gain. For `fuse`, the share of its voltage that it reads, by default 2/3."""
    shift_deg: float = 0
    """For `wrong` and `sync`."""
    drift_deg_per_s: float = 2
    """For `sync`."""
    flagged: bool = True
    """For `sync`: whether STAT admits to it."""
    delay_s: float = Field(default=0.5, gt=0, le=60)
    """For `delay`, when served."""

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> "PmuFailure":
        stray = self.model_fields_set - {"at_s", "for_s", "kind", "buses"} - _KEYS_OF_FAILURE[self.kind]
        if stray:
            raise ValueError(f"{min(stray)} has no effect on a failure of kind {self.kind}; remove it")
        if self.kind == "swapped" and len(set(self.channels or ())) != 2:
            raise ValueError("name the two channels that are swapped")
        if self.kind == "wrong" and self.factor is None and not self.shift_deg:
            raise ValueError("say how the channel is wrong, with factor or shift_deg")
        return self


class ScenarioEvent(Section):
    load: LoadChange | None = None
    """A ramp or a step of load."""
    outage: OutageEvent | None = None
    """Equipment is taken out, and with `for_s` comes back."""
    shunt: ShuntSwitching | None = None
    """A capacitor or a reactor is switched in."""
    fault: Fault | None = None
    """A short circuit. Add an `outage` to clear it by opening a line."""
    swing: Swing | None = None
    """A power swing."""
    delayed_recovery: DelayedRecovery | None = None
    """Stalled motors (FIDVR)."""
    pmu_failure: PmuFailure | None = None
    """PMUs go wrong."""

    @model_validator(mode="after")
    def _one_thing(self) -> "ScenarioEvent":
        if sum(value is not None for _, value in self) != 1:
            raise ValueError(
                f"each event, after its own dash, is one of {', '.join(ScenarioEvent.model_fields)}"
            )
        return self

    @property
    def what(self) -> Timed:
        return next(value for _, value in self if isinstance(value, Timed))
