"""Live samples to snapshots. The caller supplies the time, so there is no clock or socket in here.

A slot leaves as soon as every stream that is expected has reported and the slot before it has left. Otherwise
it leaves `wait_s` after most PMUs were due. The wait never starts from the earliest stream: that would
let one fast clock make all the others late.
"""

from collections.abc import Hashable

from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.samples import Sample
from nosepoint.pdc.clocks import StreamClock, agreeing_groups, median_offset_ns, standing
from nosepoint.pdc.slots import SlotTable, common_rate, nearest_slot_ns, period_ns
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.site.streams import ConcentratorSettings

MAX_WAITING_SLOTS = 4096
_REVIEW_NS = SECOND_NS // 20
_LONGEST_CATCH_UP_NS = 60 * SECOND_NS  # of empty slots, after the process was held up
_START_UP_NS = 2 * SECOND_NS  # before a concentrator that has heard nothing reports silence


class LiveAligner:
    """`now_ns` is any steady clock, and `host_offset_ns` is the host's Unix time less that clock."""

    def __init__(self, options: ConcentratorSettings, stream_count: int, now_ns: int) -> None:
        self.clocks: dict[Hashable, StreamClock] = {}
        self.clock_steps = 0
        self._stream_count = stream_count
        self._fixed_rate = options.frames_per_second
        self._rates: dict[Hashable, float] = {}
        self._wait_ns = round(options.wait_s * SECOND_NS)
        self._silence_ns = round(options.silence_s * SECOND_NS)
        self._tolerance_ns = round(options.clock_tolerance_s * SECOND_NS)
        self._table = SlotTable()
        self._table.frames_per_second = self._fixed_rate or self._table.frames_per_second
        self._opened_ns: dict[int, int] = {}  # when each waiting slot got its first sample
        self._expected: dict[float, set[Hashable]] = {}  # by frame rate
        self._reference_ns: int | None = None  # the offset that is being followed
        self._started_ns, self._review_at_ns = now_ns, 0
        self._awaits_first_frames = True
        self._ready: list[Snapshot] = []

    def add(self, stream: Hashable, sample: Sample, now_ns: int) -> None:
        clock = self.clocks.get(stream)
        if clock is None or sample.layout is not clock.latest.layout:
            clock = self._enrol(stream, sample, now_ns)
        elif sample.time_ns == clock.latest.time_ns:
            # No sign of life, or a stream whose stamp is frozen would stop our time too.
            clock.counts.received += 1
            clock.counts.repeated += 1
            return
        jumped = abs(sample.time_ns - clock.latest.time_ns) > self._tolerance_ns + clock.period_ns
        if now_ns - clock.heard_ns > self._silence_ns:
            self._review_at_ns = 0
        clock.latest, clock.heard_ns = sample, now_ns
        clock.counts.received += 1
        if jumped or not clock.in_step or sample.time_ns <= (self._table.released_ns or 0):
            self._judge(clock, jumped)
        if clock.in_step:
            self._put(stream, clock, sample, now_ns)

    def poll(self, now_ns: int, host_offset_ns: int) -> list[Snapshot]:
        """Call it when all that has arrived has been added, and every few milliseconds."""
        if now_ns >= self._review_at_ns:
            self._review(now_ns, host_offset_ns)
        table, snapshots, self._ready = self._table, self._ready, []
        for slot_ns in sorted(table.waiting):
            if not self._may_leave(slot_ns, now_ns):
                break
            snapshots.append(table.release(slot_ns))
            del self._opened_ns[slot_ns]
        if not table.waiting and not snapshots:
            return self._silent_snapshots(now_ns, host_offset_ns)
        return snapshots

    def is_active(self, clock: StreamClock, now_ns: int) -> bool:
        return now_ns - clock.heard_ns <= self._silence_ns + clock.period_ns

    def has_wrong_clock(self, clock: StreamClock) -> bool:
        """Out of step for longer than a clock step of all takes to be followed."""
        is_out = not clock.in_step and bool(clock.held)
        return is_out and clock.latest.time_ns - clock.out_of_step_since_ns > 2 * self._silence_ns

    def clock_error_ns(self, clock: StreamClock) -> int:
        return clock.offset_ns - (self._reference_ns or 0)

    def _enrol(self, stream: Hashable, sample: Sample, now_ns: int) -> StreamClock:
        rate = sample.layout.frames_per_second
        clock = self.clocks.setdefault(stream, StreamClock(sample, now_ns, period_ns(rate)))
        clock.period_ns = period_ns(rate)
        self._rates[stream] = rate
        self._table.frames_per_second = self._fixed_rate or common_rate(self._rates.values())
        self._review_at_ns = 0
        if self._reference_ns is None:
            self._started_ns, self._reference_ns = now_ns, clock.offset_ns
            self._table.step_clock()  # away from the host's, if silence was being reported
        elif not clock.counts.received:
            # Streams that each open with a burst agree on their stamps long before they do on their offsets.
            clock.in_step = nearest_slot_ns(sample.time_ns, rate) in self._table.waiting
        return clock

    def _judge(self, clock: StreamClock, jumped: bool) -> None:
        distance_ns = self.clock_error_ns(clock)
        was_in_step, clock.in_step = clock.in_step, abs(distance_ns) <= self._tolerance_ns
        if clock.in_step != was_in_step:
            self._review_at_ns = 0
        if clock.in_step:
            clock.held.clear()
            return
        # A backlog that drains after an outage is behind too, but unlike a clock it catches up.
        catching_up = distance_ns < 0 and clock.offset_ns - clock.first_offset_ns > self._tolerance_ns // 4
        if jumped or catching_up or not clock.held:
            clock.held.clear()
            clock.out_of_step_since_ns, clock.first_offset_ns = clock.latest.time_ns, clock.offset_ns
        clock.held.append(clock.latest)
        clock.counts.wrong_clock += 1
        if len(clock.held) > 2 * self._silence_ns // clock.period_ns + 2:
            clock.held.popleft()

    def _put(self, stream: Hashable, clock: StreamClock, sample: Sample, now_ns: int) -> None:
        if clock.note(sample) and (slot_ns := self._table.put(stream, sample, clock.counts)) is not None:
            self._opened_ns.setdefault(slot_ns, now_ns)

    def _may_leave(self, slot_ns: int, now_ns: int) -> bool:
        table = self._table
        due_ns = max(self._opened_ns[slot_ns], slot_ns - (self._reference_ns or 0))
        if now_ns >= due_ns + self._wait_ns or len(table.waiting) > MAX_WAITING_SLOTS:
            return True
        reported = table.waiting[slot_ns].keys()
        is_complete = all(
            reported >= streams or nearest_slot_ns(slot_ns, rate) != slot_ns
            for rate, streams in self._expected.items()
        )
        return is_complete and not self._awaits_first_frames and slot_ns <= (table.next_slot_ns() or slot_ns)

    def _silent_snapshots(self, now_ns: int, host_offset_ns: int) -> list[Snapshot]:
        """They trail the present by `silence_s`, so that the first fresh frame still finds its slot free."""
        table = self._table
        if self._reference_ns is None and now_ns < self._started_ns + _START_UP_NS:
            return []
        offset_ns = host_offset_ns if self._reference_ns is None else self._reference_ns
        until_ns = now_ns + offset_ns - self._silence_ns
        behind_ns = until_ns - (table.released_ns or 0)
        host_went_back = self._reference_ns is None and behind_ns < -SECOND_NS
        if behind_ns > _LONGEST_CATCH_UP_NS or host_went_back:
            table.step_clock()
            return [table.release(nearest_slot_ns(until_ns, table.frames_per_second))]
        snapshots = []
        while (slot_ns := table.next_slot_ns()) is not None and slot_ns <= until_ns:
            snapshots.append(table.release(slot_ns))
        return snapshots

    def _review(self, now_ns: int, host_offset_ns: int) -> None:
        self._review_at_ns = now_ns + _REVIEW_NS
        active = {stream: clock for stream, clock in self.clocks.items() if self.is_active(clock, now_ns)}
        if in_step := [clock for clock in active.values() if clock.in_step]:
            self._reference_ns = median_offset_ns(in_step, host_offset_ns, self._tolerance_ns)
            for clock in in_step:
                clock.in_step = abs(clock.offset_ns - self._reference_ns) <= self._tolerance_ns
        out_of_step = [clock for clock in active.values() if clock.held]
        if winners := self._vote(out_of_step, now_ns, host_offset_ns):
            self._step(median_offset_ns(winners, host_offset_ns, self._tolerance_ns), now_ns)
        self._expected = {}
        for stream, clock in active.items():
            if clock.in_step:
                self._expected.setdefault(clock.latest.layout.frames_per_second, set()).add(stream)
        is_starting = now_ns < self._started_ns + self._silence_ns
        self._awaits_first_frames = is_starting and len(self.clocks) < self._stream_count

    def _vote(self, out_of_step: list[StreamClock], now_ns: int, host_offset_ns: int) -> list[StreamClock]:
        """The streams that outvote the clock that is being followed, if there are any."""

        def rank(clocks: list[StreamClock]) -> tuple[int, int, bool]:
            return standing(clocks, host_offset_ns, self._tolerance_ns)

        steady = [
            clock
            for clock in out_of_step
            if clock.latest.time_ns - clock.out_of_step_since_ns >= self._silence_ns
            or clock.shows_leap_second(self._reference_ns or 0)
        ]
        if not steady:
            return []
        candidates = max(agreeing_groups(steady, self._tolerance_ns), key=rank)
        # A stream that outvoted them keeps its vote while silent, so a partition does not give them the lead.
        left_step_at_ns = min(clock.out_of_step_since_ns - clock.first_offset_ns for clock in candidates)
        voting_since_ns = min(now_ns - self._silence_ns, left_step_at_ns + self._silence_ns // 2)
        followed = [
            clock
            for clock in self.clocks.values()
            if clock.in_step and clock.heard_ns + clock.period_ns >= voting_since_ns
        ]
        return candidates if rank(candidates) > rank(followed) else []

    def _step(self, reference_ns: int, now_ns: int) -> None:
        self._ready += self._table.step_clock()
        self._opened_ns.clear()
        self._reference_ns = reference_ns
        self.clock_steps += 1
        for stream, clock in self.clocks.items():
            clock.in_step = abs(clock.offset_ns - reference_ns) <= self._tolerance_ns
            clock.forget_stamps()
            while clock.in_step and clock.held:
                clock.counts.wrong_clock -= 1
                self._put(stream, clock, clock.held.popleft(), now_ns)
