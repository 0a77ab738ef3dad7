"""Trips twice and stops with no room left on the file system that is given, and prints what it saw."""

import json
import sys
from contextlib import closing, suppress
from pathlib import Path

from nosepoint.journal import recorder
from nosepoint.journal.events import read_events
from nosepoint.journal.latch import read_latch
from tests.appliance.support import feed_until, start, trip
from tools.appliance_rig import Rig


def trip_events():
    return [
        [event.details["stages"], event.id is not None] for event in read_events(rig.journal, kinds=["trip"])
    ]


recorder.RETRY_S = recorder.FAILURE_HOLD_S = 0.3
folder = Path(sys.argv[1])
with closing(Rig(folder, noise=1e-5)) as rig:
    site = rig.write_armed_site({"stages": [{}, {}], "settle_s": 0.1}, live=False)
    with suppress(OSError):
        (folder / "filler").write_bytes(bytes(2**23))
    with start(site) as appliance:
        trip(appliance, rig)
        feed_until(appliance, rig, lambda status: "journal" in status.alarms and len(rig.trips) == 2)
    seen = {"latched": read_latch(rig.journal).stages, "while_full": trip_events()}
    with start(site) as appliance:
        feed_until(appliance, rig, lambda status: "journal" in status.alarms)
        (folder / "filler").unlink()
        feed_until(appliance, rig, lambda status: "journal" not in status.alarms and trip_events()[0][1])
    print(json.dumps(seen | {"trips": len(rig.trips), "afterwards": trip_events()}))
