"""The whole N-1 ranking, sent to the console a piece at a time.

Pickling thousands of results would hold the GIL for longer than a frame. So an update carries the ranking's
order as numbers, and only the results that the console lacks.
"""

from array import array
from itertools import islice
from typing import NamedTuple

from nosepoint.stability.results import Contingency

_RESULTS_PER_UPDATE = 300


class RankingChange(NamedTuple):
    order: "array[int]"  # the `id` of each result
    results: dict[int, Contingency]


class RankingSender:
    def __init__(self) -> None:
        self._ranking: tuple[Contingency, ...] = ()  # held, so that no other result takes one of its ids
        self._unsent: list[Contingency] = []

    def change(self, ranking: tuple[Contingency, ...]) -> RankingChange | None:
        if ranking is self._ranking and not self._unsent:
            return None
        sent = set(map(id, self._ranking)).difference(map(id, self._unsent))
        unsent = (result for result in ranking if id(result) not in sent)
        results = {id(result): result for result in islice(unsent, _RESULTS_PER_UPDATE)}
        self._ranking, self._unsent = ranking, list(unsent)
        return RankingChange(array("Q", map(id, ranking)), results)


def changed(known: dict[int, Contingency], change: RankingChange) -> dict[int, Contingency]:
    """In the ranking's order. Until all has arrived, the mildest outages are missing."""
    known = known | change.results
    return {number: known[number] for number in change.order if number in known}
