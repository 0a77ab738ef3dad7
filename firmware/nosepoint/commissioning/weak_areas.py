"""What a site can protect: each weak area of the grid, as its PMUs would see a collapse there.

An area is the loads that drive one collapse mode. The grid is loaded until that mode is near, since that is
when the margin has to be right.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import inf

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.commissioning.findings import Finding, WeakArea
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.planning import expected_interval
from nosepoint.estimation.uncertainty import MarginInterval
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint, stored_point
from nosepoint.grid.plants import plants_of
from nosepoint.protection.elements.reserve import Reserve
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint.site.loader import LoadedSite
from nosepoint.site.schema import Site
from nosepoint.stability.collapse_modes import CollapseMode, collapse_modes
from nosepoint.stability.growth import growth_weights, proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.solver import MarginSolver, q_limit_mask
from nosepoint.stability.trust import doubts_about
from nosepoint.unknowns import finite_or_none
from nosepoint.wording import listed
from nosepoint_kernels import Backend

AREAS, _MOST_AREAS = 3, 8  # beyond the first few, only those that a stage protects are reported
USUAL_AGE_S = 300.0  # of a base case, just before the next
# Margins: the least from which voltages fall, where the margin must be right, and by which signs must show.
_USUAL_PERCENT, _NEAR_PERCENT, _LAST_PERCENT = 15.0, 3.0, 1.0
_LEAST_PMUS = 2  # for a confirmation
_WELL_SEEN = 0.5  # of the area's sensitivity to its loads
_NEEDS_NO_HELP_PERCENT, _WORTH_A_PMU = 1.0, 0.9
_BUS_CANDIDATES, _FEWEST_CANDIDATES, _MOST_CANDIDATES = 16_000, 2, 8  # buses times the PMUs tried in a round


@dataclass(frozen=True, eq=False)
class Outlook:
    interval: MarginInterval
    seen_share: float
    confirmations: tuple[str, ...]
    observed: BoolArray


class StressedArea:
    """One collapse mode, with the grid loaded until it is near."""

    def __init__(
        self, solver: MarginSolver, start: OperatingPoint, mode: CollapseMode, settings: Site, age_s: float
    ) -> None:
        self.mode, self._settings, self._age_s, self._backend = mode, settings, age_s, solver.backend
        nose, network = mode.margin.lambda_max, start.network
        usual = nose / (1 + _USUAL_PERCENT / 100)
        late = [nose / (1 + percent / 100) for percent in (8, _NEAR_PERCENT, _LAST_PERCENT)]
        points = list(walk(solver, start, mode.growth, [*np.linspace(min(usual, 1), usual, 5), *late]))
        self._usual, self._near, self._last = points[0], points[-2], points[-1]
        # From there, the same nose is reached by the same growth.
        growth = proportional_growth(self._near, mode.growth.weights)
        self._sensitivity = solver.margin(self._near, growth).sensitivity
        self._weight = np.abs(self._sensitivity.load * self._near.load_pu) * mode.area
        self._network: Network = network

    def outlook(self, channels: Channels) -> Outlook:
        interval, observed = expected_interval(
            self._near, self._sensitivity, channels, self._settings.estimation, self._age_s, self._backend
        )
        seen_share = float(self._weight @ observed / self._weight.sum())
        return Outlook(interval, seen_share, self._confirmations(channels, observed), observed)

    def _confirmations(self, channels: Channels, observed: BoolArray) -> tuple[str, ...]:
        """A corridor's index needs an event to be measured by, so it is never counted on."""
        sps, limits, network = self._settings.sps, self._settings.sps.confirmation, self._last.network
        buses = channels.bus[channels.kind == ChannelKind.VOLTAGE]
        buses = buses[self._usual.voltage_pu[buses] != 0]
        voltage_pu = np.abs(self._last.voltage_pu[buses])
        falls = 100 * (1 - voltage_pu / np.abs(self._usual.voltage_pu[buses]))
        unobserved, healthy = network.buses.number[~observed].tolist(), np.ones(len(channels.stations), bool)
        plants = Reserve(network, channels, limits.generator_buses)
        reserve = plants.percent(self._last, unobserved, self.mode.margin.critical_buses, healthy)
        low, fall, least = limits.voltage_below_pu, limits.voltage_fall_percent, sps.reserve_percent
        signs = {
            "low-voltage": low and (voltage_pu < low).sum() >= _LEAST_PMUS,
            "voltage-fall": fall and (falls > fall).any() and (falls > fall / 2).sum() >= _LEAST_PMUS,
            "reactive-reserve": least and reserve is not None and reserve < least,
        }
        return tuple(name for name, is_shown in signs.items() if is_shown)

    def best_pmu(
        self, channels: Channels, now: Outlook | None, allowed: BoolArray
    ) -> tuple[int, Outlook] | None:
        """The bus where one more would help most. None if no bus is free."""
        branches, count, load = self._network.branches, len(allowed), self._sensitivity.load
        by_load = np.abs(load.imag if load.imag.any() else load)
        unseen = by_load * (1 - 0.8 * (now.observed if now else 0))
        worth = unseen + np.bincount(branches.from_bus, unseen[branches.to_bus], count)
        worth += np.bincount(branches.to_bus, unseen[branches.from_bus], count)
        # A PMU tells a plant from the load on its bus.
        worth += by_load * plants_of(self._network).present * (self._near.load_pu != 0)
        free = np.setdiff1d(np.flatnonzero(allowed & (self._near.voltage_pu != 0)), channels.station_bus)
        most = np.clip(_BUS_CANDIDATES // count, _FEWEST_CANDIDATES, _MOST_CANDIDATES)
        tried = free[np.argsort(-worth[free], kind="stable")][:most]
        outlooks = {bus: self.outlook(with_pmu(channels, self._network, bus)) for bus in tried.tolist()}
        return min(outlooks.items(), key=lambda each: _weighted_uncertainty(each[1]), default=None)


def stressed_areas(
    network: Network, settings: Site, backend: Backend, age_s: float
) -> Iterator[StressedArea]:
    """The weakest first. A mode that cannot be walked up to is left out."""
    solver = MarginSolver(network, backend, q_limit_mask(network, settings.margin.q_limits))
    start = stored_point(network)
    growth = proportional_growth(start, growth_weights(network, settings.margin.grow))
    named: set[int] = set()
    for mode in islice(collapse_modes(solver, start, growth), _MOST_AREAS):
        if not named & set(mode.margin.critical_buses[:2]):  # else it is an earlier one over again
            named |= set(mode.margin.critical_buses)
            try:
                yield StressedArea(solver, start, mode, settings, age_s)
            except NoSolutionError:
                continue


def weak_areas(site: LoadedSite, network: Network, backend: Backend, has_base_case: bool) -> list[WeakArea]:
    """A stage protects the areas that it sheds in. One that names no bus protects the weakest."""
    settings, found = site.settings, list[WeakArea]()
    stages = settings.sps.stages if "sps" in settings.model_fields_set else []
    sheds = {at: stage.shed_mw for at, stage in enumerate(stages, 1)}
    unplaced = {at for at, shed in sheds.items() if shed}
    age_s = USUAL_AGE_S if has_base_case else inf
    for place, area in enumerate(stressed_areas(network, settings, backend, age_s)):
        buses = set(network.buses.number[area.mode.area].tolist())
        own = [at for at, shed in sheds.items() if (buses & shed.keys() if shed else place == 0)]
        if place < AREAS or own:
            found.append(_described(area, site.channels, network, tuple(own), found))
        unplaced -= set(own)
        if place + 1 >= AREAS and not unplaced:
            break
    return found


def unprotected(areas: list[WeakArea]) -> Iterator[Finding]:
    for area in (each for each in areas if each.stages and not (each.trusted and each.confirmations)):
        why = "would not be confirmed" if area.trusted else "would have no trusted margin"
        cure = f"Add a PMU at bus {listed(area.helpful_buses)}" if area.helpful_buses else "Add PMUs there"
        problem = f"stage {listed(area.stages)} could not act: a collapse around bus {area.buses[0]} {why}."
        yield Finding(
            "sps", None, "coverage", f"{problem} {cure}{'' if area.trusted else ', or base_cases'}."
        )


def with_pmu(channels: Channels, network: Network, bus: int) -> Channels:
    """One more station, with its voltage and every current there."""
    branches = network.branches
    rows = np.flatnonzero((branches.from_bus == bus) | (branches.to_bus == bus)).tolist()
    kinds = [ChannelKind.BRANCH] * len(rows) + [ChannelKind.VOLTAGE]
    kinds += [ChannelKind.LOAD] * bool(network.buses.load_pu[bus])
    kinds += [ChannelKind.GENERATOR] * (bus in network.generators.bus)
    count = len(kinds)
    return Channels(
        stations=(*channels.stations, f"BUS {network.buses.number[bus]}"),
        station_bus=np.append(channels.station_bus, bus),
        name=(*channels.name, *[""] * count),
        station=np.append(channels.station, [len(channels.stations)] * count),
        kind=np.append(channels.kind, kinds),
        bus=np.append(channels.bus, [bus] * count),
        branch=np.append(channels.branch, rows + [-1] * (count - len(rows))),
    )


def _weighted_uncertainty(outlook: Outlook) -> float:
    """It counts double where the collapse would not be confirmed."""
    return outlook.interval.percent * (1 if outlook.confirmations else 2)


def _described(
    area: StressedArea, channels: Channels, network: Network, stages: tuple[int, ...], nearer: list[WeakArea]
) -> WeakArea:
    outlook = better = area.outlook(channels)
    helpful: list[int] = []
    allowed = np.ones(len(network.buses), bool)
    while len(helpful) < 2 and _weighted_uncertainty(better) > _NEEDS_NO_HELP_PERCENT:
        best = area.best_pmu(channels, better, allowed)
        if best is None or _weighted_uncertainty(best[1]) > _WORTH_A_PMU * _weighted_uncertainty(better):
            break
        helpful.append(int(network.buses.number[best[0]]))
        channels, better = with_pmu(channels, network, best[0]), best[1]
    return WeakArea(
        buses=area.mode.margin.critical_buses,
        margin_percent=area.mode.gap_percent
        + (nearer[0].margin_percent if nearer else area.mode.margin.margin_percent),
        seen=outlook.seen_share >= _WELL_SEEN or outlook.interval.percent <= _NEEDS_NO_HELP_PERCENT,
        uncertainty_percent=finite_or_none(outlook.interval.percent),
        trusted=not doubts_about(_NEAR_PERCENT, outlook.interval),
        confirmations=outlook.confirmations,
        helpful_buses=tuple(helpful),
        uncertainty_with_them_percent=finite_or_none(better.interval.percent),
        stages=stages,
    )
