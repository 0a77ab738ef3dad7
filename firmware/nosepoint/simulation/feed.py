"""A simulation's PMUs on a C37.118 server, in real time."""

import sched
import time
from collections.abc import Iterator

from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.samples import Layout, Sample
from nosepoint.simulation.playback import Frame, Simulation
from nosepoint.simulation.pmus import SampleEncoder
from nosepoint.sources.server import MAX_CLIENTS, StreamServer


class Feed:
    """All the streams share one port, and a client asks for each by its IDCODE."""

    def __init__(self, simulation: Simulation, host: str = "127.0.0.1", port: int = 0) -> None:
        self._simulation = simulation
        layouts = simulation.pmus.layouts
        encoders = SampleEncoder(layouts).streams.values()
        self.server = StreamServer(encoders, host, port, max_clients=max(MAX_CLIENTS, 2 * len(layouts)))
        self._waiting = sched.scheduler(time.monotonic, time.sleep)
        self._last_due_s: dict[Layout, float] = {}

    def wait_for_clients(self, timeout_s: float) -> bool:
        """Whether every stream has one after that time."""
        time.sleep(timeout_s)
        return self.server.started_streams >= {layout.stream_id for layout in self._simulation.pmus.layouts}

    def play(self) -> Iterator[Frame]:
        """Starts on the clock's next second, and yields each frame once its time has come."""
        now_ns = time.time_ns()
        self._simulation.start_ns = (now_ns // SECOND_NS + 1) * SECOND_NS
        start_s = time.monotonic() + (self._simulation.start_ns - now_ns) / SECOND_NS
        for frame in self._simulation:
            for sample, delay_s in zip(frame.snapshot.samples, frame.delays_s, strict=True):
                self._hold(sample, start_s + frame.time_s + delay_s)
            self._send_until(start_s + frame.time_s)
            yield frame
        self._waiting.run()

    def play_unpaced(self) -> Iterator[Frame]:
        for frame in self._simulation:
            for sample in frame.snapshot.samples:
                self.server.publish(sample)
            yield frame

    def close(self) -> None:
        self.server.close()

    def _hold(self, sample: Sample, due_s: float) -> None:
        """As on any TCP connection, a late frame holds up those behind it."""
        due_s = self._last_due_s[sample.layout] = max(due_s, self._last_due_s.get(sample.layout, 0))
        self._waiting.enterabs(due_s, 0, self.server.publish, (sample,))

    def _send_until(self, until_s: float) -> None:
        while (wait_s := self._waiting.run(blocking=False)) and time.monotonic() + wait_s <= until_s:
            time.sleep(wait_s)
        time.sleep(max(until_s - time.monotonic(), 0))
        self._waiting.run(blocking=False)  # what is due at that very time
