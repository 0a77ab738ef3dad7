"""A pass is one compiled call that stands for some dozens of NumPy's. It runs on the CPU, and keeps no state.

Its reference is a function of a record of tables, which many frames share, and of one frame's values. It
gives a record of new arrays. In each of the three, arrays come first, annotated with what they have an entry
for, and then floats, ints and bools. The C++ body under src/frame takes them in that order, as one struct.
Each array is as long as a table with the same entries, or else as the tables say, as in `unknown_count`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Concatenate, Generic, ParamSpec, TypeVar

from nosepoint_kernels.problem import Complexes, Flags, Floats, Integers

Tables = TypeVar("Tables")
Given = ParamSpec("Given")
Found = TypeVar("Found")

ChannelPhasors = Annotated[Complexes, "channel"]
ChannelFloats = Annotated[Floats, "channel"]
ChannelIntegers = Annotated[Integers, "channel"]
ChannelFlags = Annotated[Flags, "channel"]


@dataclass(frozen=True)
class FramePass(Generic[Tables, Given, Found]):
    """Its C++ entry point has the name of its reference."""

    reference: Callable[Concatenate[Tables, Given], Found]
