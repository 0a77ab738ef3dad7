"""Noticing sudden changes in the raw readings, and remembering the state from before them.

A PMU's filter smears a switching over a few frames, and a fault may come first. Every frame of such an
episode is therefore judged against the same baseline, and only the last judgement stands.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, SavedState
from nosepoint.estimation.circuit import Guess, Wiring
from nosepoint.estimation.problem import Problem
from nosepoint.site.channels import ChannelKind, Channels

_JUMP_SIGMAS = 6.0
_LEAST_CURRENT_JUMP_PU = 0.02
_SMEARED_FRAMES = 4
_SLIGHT_SHARE = 0.15
_LONGEST_S = 0.5  # beyond this, a change is taken for the new normal
_LONGEST_FAULT_S = 2.0  # backup protection has acted by then


@dataclass
class Episode:
    problem: Problem  # with `guess`, the last estimate before it
    guess: Guess
    since_s: float
    frames: int = 0
    reviewed: bool = False
    owes_review: bool = False  # the readings have moved on since its last review
    faulted: bool = False  # a short circuit is on

    def is_over(self, time_s: float) -> bool:
        return not 0 <= time_s - self.since_s < (_LONGEST_FAULT_S if self.faulted else _LONGEST_S)


class Disturbance:
    def __init__(self, channels: Channels) -> None:
        self.episode: Episode | None = None
        self.quiet_frames = 2  # since the last jump, counted no further than this
        self._least_pu = _LEAST_CURRENT_JUMP_PU * (channels.kind != ChannelKind.VOLTAGE)
        self._last: ComplexArray = np.full(len(channels), np.nan, np.complex128)
        self._last_change: ComplexArray = np.zeros(len(channels), np.complex128)

    @property
    def jumped(self) -> bool:
        return self.quiet_frames == 0

    def note_fault(self, episode: Episode, faulted: bool, time_s: float) -> None:
        """The switching that clears a fault is a jump like any other, and is given as long."""
        if episode.faulted and not faulted:
            episode.since_s, episode.frames, self.quiet_frames = time_s, 0, 0
        episode.faulted = faulted

    def barely_moved(self, departure_pu: ComplexArray) -> bool:
        """Whether the last frame's change is small beside this, as while a fault stays on."""
        return bool(np.abs(self._last_change).max() < _SLIGHT_SHARE * np.abs(departure_pu).max())

    def observe(
        self, time_s: float, phasor_pu: ComplexArray, usable: BoolArray, sigma_pu: FloatArray
    ) -> None:
        """A jump is a change that is neither noise nor the last frame's change over again, as on a ramp."""
        if self.episode and self.episode.is_over(time_s):
            self.episode = None
        change = np.where(usable, phasor_pu - self._last, 0)
        change[np.isnan(change)] = 0
        limit = _JUMP_SIGMAS * sigma_pu + self._least_pu
        moved = np.flatnonzero(np.abs(change) > limit)
        repeated = self._last_change[moved]
        jumped = bool((np.abs(change[moved] - repeated) > limit[moved] + np.abs(repeated) / 2).any())
        if episode := self.episode:
            episode.frames += 1
            jumped |= len(moved) > 0 and episode.frames < _SMEARED_FRAMES
            episode.owes_review |= jumped and episode.reviewed
        self.quiet_frames = 0 if jumped else min(self.quiet_frames + 1, 2)
        self._last, self._last_change = np.where(usable, phasor_pu, self._last), change

    def save(self) -> SavedState:
        saved: SavedState = {
            "quiet_frames": self.quiet_frames,
            "last": self._last,
            "change": self._last_change,
        }
        if episode := self.episode:
            saved["episode"] = vars(episode) | {
                "problem": episode.problem.save(),
                "guess": episode.guess.save(),
            }
        return saved

    def restore(self, saved: SavedState, wiring: Wiring) -> None:
        self.quiet_frames = saved["quiet_frames"]
        self._last, self._last_change = saved["last"], saved["change"]
        self.episode = None
        if episode := saved.get("episode"):
            estimate = {
                "problem": Problem.restored(wiring, episode["problem"]),
                "guess": Guess(**episode["guess"]),
            }
            self.episode = Episode(**(episode | estimate))
