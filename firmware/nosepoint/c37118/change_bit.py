"""Whether a stream's configuration still describes its data, going by STAT's change bit.

A change may keep the size of a frame, as when stations are reordered. openPDC and the 2005 edition raise the
bit with the change, and the 2011 edition drops it with the change, so either edge puts the configuration in
doubt until the device sends one.

So does a jump in the phasors while the bit is still up after a change, which may be a second one.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.c37118.data_frames import DataFrame, decode_frames
from nosepoint.c37118.samples import Sample

ANNOUNCEMENT_S = 60  # for which the bit stays raised
_VOLTAGE_DRIFT = 0.03
_CURRENT_DRIFT = 0.25


@dataclass
class ChangeWatch:
    is_in_doubt: bool = False
    raised: int = 0  # a bit for each station
    _is_fresh: bool = True  # no data has followed the latest new configuration
    _has_changed: bool = False  # the change that the raised bits announce has come
    _previous: DataFrame | None = None

    def see_configuration(self, is_first: bool, is_changed: bool) -> None:
        self.is_in_doubt = False
        self._is_fresh |= is_first or is_changed
        self._has_changed |= is_changed

    def see_data(self, data: DataFrame) -> None:
        codec, frame = data
        raised = codec.wire_format.change_bits(frame)
        if self._previous and not self._is_fresh and (raised or self.raised):
            if raised & ~self.raised:
                may_have_changed = True
            elif not self._has_changed:
                may_have_changed = raised != self.raised
            else:  # a second change makes no edge, but the phasors jump
                may_have_changed = bool(raised) and not are_alike(*decode_frames([self._previous, data]))
            if may_have_changed:
                self.is_in_doubt, self._has_changed = True, False
        self._has_changed &= bool(raised)
        self.raised, self._is_fresh, self._previous = raised, False, data


def are_alike(then: Sample, now: Sample) -> bool:
    """Whether the phasors that both have are much as they were, apart from a common turn."""
    known = np.isfinite(then.phasors + now.phasors)
    kinds = np.array([kind for station in now.layout.stations for kind in station.phasor_kinds])
    before, after, is_current = then.phasors[known], now.phasors[known], kinds[known] == "current"
    after = after * np.exp(-1j * np.angle(np.vdot(before, after)))
    size = np.abs(before)
    current_a = np.maximum(size, 0.1 * size[is_current].max(initial=0))  # a small one may be mostly noise
    allowed = np.where(is_current, _CURRENT_DRIFT * current_a, _VOLTAGE_DRIFT * size)
    return bool((np.abs(after - before) <= allowed).all() and (known.any() or not len(known)))
