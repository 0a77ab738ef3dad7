"""Work that takes longer than a frame: started at one frame, and applied at a fixed later one."""

import hashlib
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from nosepoint.arrays import SavedState
from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.saved import Stateful
from nosepoint.stability.growth import Growth
from nosepoint.stability.results import Basis

Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)


class Job(Protocol[Result_co]):
    def collect(self, time_s: float) -> Result_co | None:
        """The result, or None when it has missed this frame: ask again at the next."""


class Scheduler(Protocol):
    def start(self, name: str, work: Callable[[], Result]) -> Job[Result]:
        """At most one job of a name runs at a time. `work` shares no mutable state with the pipeline."""

    def give_way(self) -> None:
        """For work to call between steps. It waits while a frame needs the GIL, and ends abandoned work."""


class InlineScheduler:
    """Does the work when it falls due, and misses the frames that a live run recorded as missed."""

    def __init__(self, missed: Collection[tuple[str, float]] = ()) -> None:
        self._missed = missed

    def start(self, name: str, work: Callable[[], Result]) -> Job[Result]:
        missed = self._missed

        class InlineJob:
            def collect(self, time_s: float) -> Result | None:
                return None if (name, time_s) in missed else work()

        return InlineJob()

    def give_way(self) -> None:
        """The work runs within the frame, so there is nobody to give way to."""


@once_per_network
def fingerprint(network: Network) -> str:
    """Tells topologies, taps and shunts apart, and unlike identity it survives a restore."""
    buses, branches = network.buses, network.branches
    parts = (buses.kind, buses.shunt_pu, branches.in_service, branches.tap, network.generators.in_service)
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


def basis_arrays(point: OperatingPoint, growth: Growth) -> SavedState:
    """All but the network, which is not saved."""
    arrays = {name: values for name, values in vars(point).items() if name != "network"}
    return {"point": arrays, "growth": vars(growth)}


def basis_on(network: Network, arrays: SavedState) -> Basis:
    return Basis(OperatingPoint(network, **arrays["point"]), Growth(**arrays["growth"]))


@dataclass
class TaskMemory:
    inputs: SavedState | None = None
    frames_left: int = 0


class SlowTask(Stateful, Generic[Result]):
    """One kind of slow work on an operating point. A change of network abandons what is under way."""

    memory: TaskMemory

    def __init__(
        self,
        name: str,
        scheduler: Scheduler,
        frames: int,
        work: Callable[[OperatingPoint, Growth, SavedState], Result],
    ) -> None:
        self._name, self._scheduler, self._frames, self._work = name, scheduler, frames, work
        self._job: tuple[TaskMemory, Job[Result]] | None = None  # with the memory that it was started for
        self.memory = TaskMemory()

    @property
    def is_idle(self) -> bool:
        return self.memory.inputs is None

    def start(self, point: OperatingPoint, growth: Growth, details: SavedState, share: float = 1.0) -> None:
        """The result is due after that share of the usual frames."""
        inputs = {"network": fingerprint(point.network), **basis_arrays(point, growth), "details": details}
        self.memory = TaskMemory(inputs, math.ceil(share * self._frames))
        self._submit(inputs, point.network)

    def poll(self, network: Network, time_s: float) -> Result | None:
        """Call it on every frame. It gives the result once, when that is both due and ready."""
        memory, result = self.memory, None
        if memory.inputs is not None and memory.inputs["network"] == fingerprint(network):
            job = (
                self._job[1] if self._job and self._job[0] is memory else self._submit(memory.inputs, network)
            )
            memory.frames_left -= 1
            if memory.frames_left > 0 or (result := job.collect(time_s)) is None:
                return None
        memory.inputs = self._job = None
        return result

    def _submit(self, inputs: SavedState, network: Network) -> Job[Result]:
        basis = basis_on(network, inputs)
        job = self._scheduler.start(
            self._name, lambda: self._work(basis.point, basis.growth, inputs["details"])
        )
        self._job = self.memory, job
        return job
