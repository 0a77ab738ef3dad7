"""What a pipeline still knows after a reload or a restart, which may come in the middle of a disturbance."""

import io
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from nosepoint.arrays import SavedState
from nosepoint.journal.ring import Ring
from nosepoint.journal.segments import read_segment
from nosepoint.journal.setup import Setup

LONGEST_ABSENCE_S = 600.0  # after which tap changers and plants have moved on unseen
_WIRING = ("pmus", "base_kv")


def still_known(saved: SavedState, before: Setup, now: Setup) -> SavedState:
    """The parts of a saved state that mean the same under the new setup. The latch always does."""
    if now.fingerprint == before.fingerprint:
        return saved

    def are_alike(*keys: str) -> bool:
        return now.model == before.model and all(now.settings[key] == before.settings[key] for key in keys)

    scheme = saved["scheme"]
    known: SavedState = {"scheme": {name: scheme[name] for name in ("alarms", "logic") if name in scheme}}
    if are_alike("margin") and "assessor" in saved:
        known["assessor"] = _of_the_plants_and_loads(saved)
    if are_alike(*_WIRING):
        known |= {name: saved[name] for name in ("channel_map", "monitor", "scheme")}
    if are_alike(*_WIRING, "estimation") and "estimator" in saved:
        known["estimator"] = saved["estimator"]
    return known


def _of_the_plants_and_loads(saved: SavedState) -> SavedState:
    return {name: part for name, part in saved["assessor"].items() if name in ("limits", "equilibrium")}


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The last state that an earlier run saved."""

    time_ns: int
    saved: SavedState
    setup: Setup

    def known_at(self, time_ns: int, setup: Setup) -> SavedState:
        """What took minutes to learn. The latch has its own file, and timers and alarms start again."""
        if not 0 < time_ns - self.time_ns < LONGEST_ABSENCE_S * 1e9:
            return {}
        known = still_known(self.saved, self.setup, setup)
        scheme = {
            name: part for name, part in known["scheme"].items() if name in ("fidvr", "restoration", "voting")
        }
        kept = {"scheme": scheme} | {
            name: known[name] for name in ("channel_map", "monitor") if name in known
        }
        return kept | ({"assessor": _of_the_plants_and_loads(known)} if "assessor" in known else {})


def last_checkpoint(journal: Path) -> Checkpoint | None:
    """None where there is none that this release wrote, or it is damaged: a start never depends on it."""
    with suppress(OSError, ValueError, IndexError, StopIteration):
        segment = Ring(journal / "ring").segments()[-1]
        saved = next(read_segment(io.BytesIO(segment.read())))
        if isinstance(saved, dict) and "version" in saved:
            return Checkpoint(segment.start_ns, saved, Setup.from_bytes(segment.setup_path.read_bytes()))
    return None
