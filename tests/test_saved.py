from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.journal.packing import pack, unpack
from nosepoint.saved import Stateful


class Colour(Enum):
    RED = "red"


@dataclass(frozen=True)
class Point:
    pair: tuple[int, Colour]
    names: tuple[str, ...]


@dataclass
class Memory:
    values: FloatArray | None = None
    points: list[Point] = field(default_factory=list)
    by_name: dict[str, Point | None] = field(default_factory=dict)


class Part(Stateful):
    def __init__(self, inner=None):
        self.memory, self.inner = Memory(), inner

    def parts(self):
        return {"inner": self.inner}


def test_nested_records_come_back_with_their_types():
    point, first, second = Point((3, Colour.RED), ("a", "b")), Part(Part()), Part(Part())
    first.inner.memory = Memory(np.array([1.5, np.nan]), [point], {"here": point, "gone": None})
    second.restore(unpack(pack(first.save())))
    assert (second.inner.memory.points, second.inner.memory.by_name) == (
        [point],
        {"here": point, "gone": None},
    )
    np.testing.assert_array_equal(second.inner.memory.values, [1.5, np.nan])


def test_what_was_not_saved_stays_and_what_is_no_longer_kept_is_passed_over():
    part = Part(Part())
    part.memory.by_name = {"kept": None}
    part.restore({"values": np.ones(1), "retired": 1})
    assert (part.memory.values.tolist(), part.memory.by_name) == ([1], {"kept": None})
