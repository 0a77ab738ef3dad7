"""The fewest PMUs that see every bus, as an integer programme.

    minimise Σ x_j    subject to    Σ_{j beside i} x_j + Σ_{z beside i} y_zi ≥ K    for every bus i
                                    Σ_i y_zi ≤ 1                                    for every zero-injection z

x_j is 1 where a PMU stands, and y_zi is 1 when the current balance at z settles bus i. Each blind spot that
a loss would leave adds a row, and the programme is solved again until there is none.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from nosepoint.arrays import BoolArray
from nosepoint.commissioning.blind_spots import Coverage, Need
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.estimation.observability import observed_buses, zero_injection_buses
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.site.generate import generate_site

DEFAULT_SEARCH_S = 60.0
_MOST_ROUNDS = 40
_STAR_POINT = re.compile(r"star \d+-\d+-\d+")


@dataclass(frozen=True)
class Placement:
    buses: tuple[int, ...]  # numbers, the installed PMUs among them
    new_buses: tuple[int, ...]
    lower_bound: int  # no placement has fewer PMUs

    @property
    def optimal(self) -> bool:
        return len(self.buses) == self.lower_bound


def place_pmus(
    network: Network,
    *,
    redundancy: int = 1,
    zero_injection: bool = True,
    survive_pmu_loss: bool = False,
    survive_line_loss: bool = False,
    installed: Iterable[int] = (),
    forbidden: Iterable[int] = (),
    search_s: float = DEFAULT_SEARCH_S,
) -> Placement:
    """A search that takes longer than `search_s` ends with a sound placement that may not be the smallest."""
    if redundancy < 1 or redundancy % 1:
        raise InputError("The redundancy is how often each bus is seen: give a whole number, 1 or more.")
    if not search_s >= 0:
        raise InputError(f"The search cannot take {search_s:g} seconds. Give 0 or more.")
    balanced = zero_injection_buses(network) & zero_injection
    coverage = Coverage(network, balanced)
    fixed, allowed = choices(network, installed, forbidden)

    def unmet(pmus: set[int]) -> list[Need]:
        return coverage.needs(pmus, pmu_loss=survive_pmu_loss, line_loss=survive_line_loss)

    _refuse_the_impossible(network, coverage, allowed, redundancy, unmet(allowed))
    programme = _Programme(coverage, fixed, allowed, redundancy)
    best, bound = allowed, 0
    # Most rounds are quick, so each may take a good share of the time, and the slow ones are counted.
    slow_rounds, most_slow_rounds = 0, 4 if survive_pmu_loss or survive_line_loss else 1
    for _ in range(_MOST_ROUNDS):
        pmus, round_bound, finished = programme.solve(search_s / most_slow_rounds)
        bound, slow_rounds = max(bound, round_bound), slow_rounds + (not finished)
        complete = not (needs := unmet(pmus))
        while needs:
            programme.needs.update(((need.places, need.count), None) for need in needs)
            pmus = _meet(needs, pmus, allowed)
            needs = unmet(pmus)
        best = min(best, pmus, key=len)
        if complete or len(best) == bound or slow_rounds == most_slow_rounds:
            break

    numbers = network.buses.number
    buses = tuple(sorted(numbers[list(best)].tolist()))
    _confirm(network, buses, balanced)
    return Placement(buses, tuple(sorted(numbers[list(best - fixed)].tolist())), bound)


def choices(
    network: Network, installed: Iterable[int], forbidden: Iterable[int]
) -> tuple[set[int], set[int]]:
    fixed = {network.bus_position(number) for number in installed}
    barred = {network.bus_position(number) for number in forbidden}
    if both := fixed & barred:
        raise InputError(f"Bus {network.buses.number[min(both)]} is both installed and forbidden. Keep one.")
    live = set(np.flatnonzero(islands_of(network).live).tolist())
    # The star point of a three-winding transformer exists in the model alone.
    barred |= {bus for bus, name in enumerate(network.buses.name) if _STAR_POINT.match(name)}
    return fixed, live - barred | fixed


def _refuse_the_impossible(
    network: Network, coverage: Coverage, allowed: set[int], redundancy: int, unmet: list[Need]
) -> None:
    for bus in coverage.buses:
        most = len(coverage.around[bus] & allowed) + len(coverage.around[bus] & coverage.balanced)
        if most < redundancy:
            raise InputError(
                f"Bus {network.buses.number[bus]} can be seen at most {most} times, not {redundancy}. "
                "Lower the redundancy, or forbid fewer buses around it."
            )
    if unmet:
        raise InputError(
            f"Bus {network.buses.number[unmet[0].bus]} cannot be kept observable, even with a PMU on every "
            "allowed bus. Forbid fewer buses around it."
        )


def _meet(needs: list[Need], pmus: set[int], allowed: set[int]) -> set[int]:
    """Greedy: each need takes the places that the most other needs share."""
    demand = np.bincount([place for need in needs for place in need.places])
    pmus = set(pmus)
    for need in needs:
        free = sorted(need.places & allowed - pmus, key=lambda place: (-demand[place], place))
        pmus.update(free[: max(0, need.count - len(need.places & pmus))])
    return pmus


def _confirm(network: Network, buses: tuple[int, ...], balanced: BoolArray) -> None:
    seen = observed_buses(network, generate_site(network, buses).channels, known=balanced)
    if len(unseen := network.buses.number[~seen & islands_of(network).live]):
        raise NoSolutionError(f"The state estimator does not see bus {unseen[0]} from the placement found.")


class _Programme:
    def __init__(self, coverage: Coverage, fixed: set[int], allowed: set[int], redundancy: int) -> None:
        self._count = count = len(coverage.around)
        settles = {bus: list[int]() for bus in coverage.buses}
        uses = []
        self._size = count
        for balance in sorted(coverage.balanced):
            uses.append(range(self._size, self._size + len(coverage.around[balance])))
            for column, bus in enumerate(sorted(coverage.around[balance]), self._size):
                settles[bus].append(column)
            self._size = uses[-1].stop
        seen = self._rows([[*coverage.around[bus], *settles[bus]] for bus in coverage.buses])
        self._constraints = [
            optimize.LinearConstraint(seen, lb=redundancy),
            optimize.LinearConstraint(self._rows(uses), ub=1),
        ]
        columns = np.arange(self._size)
        self._is_pmu = columns < count  # for whole x the best y is whole too, being a matching
        self._bounds = optimize.Bounds(
            np.isin(columns, list(fixed)).astype(float), np.isin(columns, list(allowed)) + 1.0 * ~self._is_pmu
        )
        self.needs: dict[tuple[frozenset[int], int], None] = {}
        # Balances among themselves fix no voltage, so each island needs a PMU.
        self.needs.update(((island, 1), None) for island in coverage.islands())

    def solve(self, limit_s: float) -> tuple[set[int], int, bool]:
        """The PMUs, a bound on their number, and whether the search ran to its end."""
        rows = self._rows([places for places, _ in self.needs])
        found = optimize.milp(
            self._is_pmu.astype(float),
            integrality=self._is_pmu,
            bounds=self._bounds,
            constraints=[*self._constraints, optimize.LinearConstraint(rows, [n for _, n in self.needs])],
            options={"time_limit": limit_s, "mip_rel_gap": 0},
        )
        if found.x is None and found.status == 1:
            raise NoSolutionError("No placement was found in the time allowed. Allow more.")
        if found.x is None:
            raise InputError("No placement sees every bus that often. Lower the redundancy, or forbid less.")
        pmus = set(np.flatnonzero(found.x[: self._count] > 0.5).tolist())
        return pmus, math.ceil(max(found.mip_dual_bound, 0) - 1e-6), found.status == 0

    def _rows(self, members: Iterable[Iterable[int]]) -> sparse.csr_array:
        columns = [sorted(row) for row in members]
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        indices = np.array([column for row in columns for column in row], np.int32)
        return sparse.csr_array((np.ones(len(indices)), indices, starts), shape=(len(columns), self._size))
