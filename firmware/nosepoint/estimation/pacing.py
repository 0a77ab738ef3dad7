"""How much slow work a frame may do, and how often. All is counted, not timed, so a replay does the same."""

from dataclasses import dataclass

_BUS_FACTORISATIONS = 9_000  # in one frame: buses times factorisations, or work that costs as much
_LEAST_FACTORISATIONS = 4
_OVERDRAFT = 2  # to finish a fit that is under way
_SPARE = 3
_AMPLE = 30
_BUSES_PER_FRAME_OF_REST = 12  # keeps optional work to a small share of a large grid's frames
_LEAST_REST = 5
_SAVED_SEARCHES = 3
_PATIENCE = 3  # unknown frames in a row, after which not every one gets a search
_LONGEST_RETRY = 30


class WorkBudget:
    """One frame's. What it does not cover goes on at the next frame."""

    def __init__(self, bus_count: int, frames: int = 1) -> None:
        self.left: float = max(_LEAST_FACTORISATIONS, _BUS_FACTORISATIONS // bus_count)
        self.is_ample = self.left >= _AMPLE  # enough for a whole search on every frame
        self.left *= frames

    def spend(self, factorisations: float = 1) -> None:
        self.left -= factorisations

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    @property
    def has_to_spare(self) -> bool:
        return self.left > _SPARE

    @property
    def is_overdrawn(self) -> bool:
        return self.left <= -_OVERDRAFT


@dataclass
class Pacing:
    rest: int  # frames between optional factorisations, and to earn one optional search
    rested: int
    credit: int
    failures: int = 0  # unknown frames in a row

    @classmethod
    def for_grid(cls, bus_count: int) -> "Pacing":
        rest = max(_LEAST_REST, bus_count // _BUSES_PER_FRAME_OF_REST)
        return cls(rest, rested=rest, credit=_SAVED_SEARCHES * rest)

    def tick(self) -> None:
        self.rested += 1
        self.credit = min(self.credit + 1, _SAVED_SEARCHES * self.rest)

    def spend_search(self) -> None:
        self.rested, self.credit = 0, max(0, self.credit - self.rest)

    @property
    def may_factorise(self) -> bool:
        return self.rested >= self.rest

    @property
    def may_search(self) -> bool:
        return self.credit >= self.rest

    @property
    def is_idle(self) -> bool:
        return self.credit == _SAVED_SEARCHES * self.rest

    @property
    def may_retry(self) -> bool:
        return self.failures < _PATIENCE or self.rested >= min(self.rest, _LONGEST_RETRY)
