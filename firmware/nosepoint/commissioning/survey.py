"""One pass over the data, in bounded memory: who reported, what froze, and the calmest moment."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.commissioning.frozen import frozen_seconds
from nosepoint.commissioning.steady import Steady, calmest_stretch, common_turn
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.measurements.mismatches import Mismatch
from nosepoint.measurements.records import PmuState
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.site.channels import ChannelKind
from nosepoint.site.loader import LoadedSite

_BLOCK_FRAMES = 300


@dataclass(frozen=True, eq=False)
class Survey:
    """A slot is one reported phasor of one channel, as in `ChannelMap.trace`."""

    frames: int
    state_counts: IntArray  # per station and `PmuState`
    frozen_s: FloatArray  # per slot: the longest time for which it stood still while it should have moved
    steady: Steady  # per slot
    branch_closed: FloatArray  # during the steady stretch
    slot_channel: IntArray
    slot_to_pu: ComplexArray
    mismatches: list[Mismatch]
    nominal_hz: float


def take_survey(site: LoadedSite, snapshots: Iterable[Snapshot]) -> Survey:
    wiring, channel_map = site.wiring, ChannelMap(site.wiring)
    slot_channel = np.repeat(np.arange(len(wiring.wires)), [len(wire.weights) for wire in wiring.wires])
    is_voltage: BoolArray = site.channels.kind[slot_channel] == ChannelKind.VOLTAGE
    counts = np.zeros((len(wiring.pmus), len(PmuState)), np.int64)
    frozen_s: FloatArray = np.zeros(len(slot_channel))
    steady = Steady.unknown(len(slot_channel))
    closed: FloatArray = np.full(wiring.branch_count, np.nan)
    frames, nominal_hz = 0, 60.0
    traces = map(channel_map.trace, snapshots)
    while block := list(islice(traces, _BLOCK_FRAMES)):
        frames += len(block)
        states = np.array([measured.pmu_state for measured, _ in block])
        counts += (states[:, :, None] == np.arange(len(PmuState))).sum(axis=0)
        time_s = np.array([measured.time_s for measured, _ in block])
        phasors = np.array([slots for _, slots in block])
        turn = common_turn(phasors[:, is_voltage] if is_voltage.any() else phasors)
        frequency_hz = np.array([measured.frequency_hz for measured, _ in block])
        known_hz = frequency_hz[frequency_hz > 0]
        middle_hz = float(np.median(known_hz)) if len(known_hz) else nominal_hz
        nominal_hz = 50.0 if middle_hz < 55 else 60.0
        still_s = frozen_seconds(time_s, phasors, turn, abs(middle_hz - nominal_hz))
        frozen_s = np.maximum(frozen_s, still_s)
        calmest = calmest_stretch(np.where(still_s > 0, np.nan, phasors) * turn.conj()[:, None])
        if calmest.merit > steady.merit:
            steady, closed = calmest, block[calmest.middle_frame][0].branch_closed
    weights = np.array([weight for wire in wiring.wires for weight in wire.weights], complex)
    slot_to_pu = weights * (1 / wiring.unit_values(channel_map.base_kv))[slot_channel]  # a base may be NaN
    return Survey(
        frames=frames,
        state_counts=counts,
        frozen_s=frozen_s,
        steady=steady,
        branch_closed=closed,
        slot_channel=slot_channel,
        slot_to_pu=slot_to_pu,
        mismatches=channel_map.mismatches(),
        nominal_hz=nominal_hz,
    )
