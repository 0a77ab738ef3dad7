"""A limited stretch of data for `init` and `check`, from recordings or from live streams."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing

from nosepoint.c37118.change_bit import ANNOUNCEMENT_S
from nosepoint.c37118.samples import Sample
from nosepoint.cli._output import note
from nosepoint.errors import InputError
from nosepoint.site.streams import StreamSettings
from nosepoint.sources.receiver import Receiver

_POLL_S = 0.05
_PROGRESS_S = 5


def listen(streams: Sequence[StreamSettings], seconds: float) -> Iterator[Sample]:
    """The time runs from when the last stream starts to send, or is given up on."""
    if math.isnan(seconds):  # the option's range lets it pass, and the time would never be up
        raise InputError("--seconds takes a number.")
    note(f"Listening to {len(streams)} stream{'s' if streams[1:] else ''} for {seconds:g} s.")
    patience_s = 2 * max(stream.timeout_s for stream in streams) + 1  # to ask for both configurations
    with closing(Receiver(streams)) as receiver:
        silent = set(receiver.subscriptions)
        started_at = last_began_at = time.monotonic()
        has_explained = False
        while True:
            for subscription, sample, _ in receiver.receive(_POLL_S)[1]:
                if subscription in silent:
                    silent.remove(subscription)
                    last_began_at = time.monotonic()
                yield sample
            now = time.monotonic()
            awaited = any(one.awaits_configuration for one in silent)
            if awaited and not has_explained:
                has_explained = True
                note("Data arrives. Waiting up to a minute for the configuration frame that describes it.")
            has_patience = silent and now < started_at + patience_s + ANNOUNCEMENT_S * awaited
            if not has_patience and (len(silent) == len(streams) or now >= last_began_at + seconds):
                break
        problems = [
            f"Stream {one.options.id} at {one.options.url}: {one.problem or 'no data arrived'}."
            for one in receiver.subscriptions
            if one in silent
        ]
    if len(silent) == len(streams):
        raise InputError(problems[0])
    for problem in problems:
        note(problem)


def first_seconds(samples: Iterable[Sample], seconds: float | None) -> Iterator[Sample]:
    """Counts frames and not stamps, which may be wrong. Ends when any stream has had its time."""
    read_s: dict[str, float] = {}
    report_at = time.monotonic() + _PROGRESS_S
    for sample in samples:
        stream = sample.layout.identity
        read_s[stream] = read_s.get(stream, 0) + 1 / sample.layout.frames_per_second
        if seconds is not None and read_s[stream] > seconds + 1e-6:
            return
        if time.monotonic() > report_at:
            note(f"Read {read_s[stream]:,.0f} s of data.")
            report_at += _PROGRESS_S
        yield sample
