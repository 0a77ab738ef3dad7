"""The time of each sample of a COMTRADE file, a block at a time.

A stated sample rate sets the times, and the stamps may then hold anything. But a historian leaves out the
frames that it never received, and numbers the rest without a break. So stamps that keep to the rate are
believed, and show the gaps.
"""

from pathlib import Path

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.c37118.frames import END_OF_TIME_NS
from nosepoint.errors import InputError
from nosepoint.sources.comtrade.configuration import CfgFile

_STAMP_RANGE = 2**32  # in microseconds, stamps wrap after 72 minutes
_LONGEST_USUAL_STEP = 1000  # of the sample number; bytes that are read out of place give millions


class Timeline:
    def __init__(self, configuration: CfgFile, path: Path) -> None:
        self._configuration, self._path = configuration, path
        self._last: tuple[float, float] | None = None  # the number and the stamp that ended the block before
        self._frames = 0.0  # from the first sample to that one
        self._wrapped = 0.0  # the counts that overflows have taken from its stamp
        self._stamps_keep_the_rate = False
        self._has_just_leapt = False
        self.count = 0  # of the samples so far

    @np.errstate(all="ignore")
    def times_ns(self, numbers: FloatArray, stamps: FloatArray) -> list[int]:
        start_ns, rate = self._configuration.start_ns, self._configuration.frames_per_second
        if rate:
            elapsed_ns = self._frames_since_start(numbers, stamps, 1e9 / rate) * (1e9 / rate)
        else:
            elapsed_ns = self._without_wraps(stamps) * self._configuration.stamp_ns
        usable = (elapsed_ns >= -start_ns) & (elapsed_ns < END_OF_TIME_NS - start_ns)
        if not usable.all():
            raise InputError(
                f"{self._path}, sample {self.count + usable.argmin() + 1}: its time is missing, or outside"
                " 1970 to 2106. Check its number and stamp, and the configuration's start time and rate."
            )
        self.count += len(numbers)
        return [start_ns + round(elapsed) for elapsed in elapsed_ns.tolist()]

    def _without_wraps(self, stamps: FloatArray) -> FloatArray:
        last_stamp = self._last[1] if self._last else stamps[0]
        counts = np.diff(stamps, prepend=last_stamp)
        wrapped: FloatArray = self._wrapped + np.cumsum(self._unwrapped(counts) - counts)
        self._last, self._wrapped = (np.nan, stamps[-1]), wrapped[-1]
        return stamps + wrapped

    def _frames_since_start(self, numbers: FloatArray, stamps: FloatArray, period_ns: float) -> FloatArray:
        last_number, last_stamp = self._last or (numbers[0], np.nan)
        steps = np.diff(numbers, prepend=last_number)
        counts = self._unwrapped(np.diff(stamps, prepend=last_stamp))
        stamp_steps = np.rint(counts * self._configuration.stamp_ns / period_ns)
        if self._last is None:
            self._require_counting(steps[1:])
            self._stamps_keep_the_rate = 2 * int(np.count_nonzero(stamp_steps == steps)) >= len(steps)
        if self._stamps_keep_the_rate:
            steps = np.where(np.isnan(stamp_steps), steps, stamp_steps)
        frames: FloatArray = self._frames + np.cumsum(steps)
        self._last, self._frames = (numbers[-1], stamps[-1]), frames[-1]
        return frames

    def _unwrapped(self, counts: FloatArray) -> FloatArray:
        """A long way back is a wrap, unless it returns from one wild stamp."""
        leaps = np.append(self._has_just_leapt, counts > _STAMP_RANGE / 2)
        self._has_just_leapt = bool(leaps[-1])
        return np.where((counts < -_STAMP_RANGE / 2) & ~leaps[:-1], counts + _STAMP_RANGE, counts)

    def _require_counting(self, steps: FloatArray) -> None:
        if 2 * np.count_nonzero((steps <= 0) | (steps > _LONGEST_USUAL_STEP)) > len(steps):
            raise InputError(
                f"{self._path}: its sample numbers do not count up. Check that the configuration belongs to"
                " it, and gives the right channels and data format."
            )
