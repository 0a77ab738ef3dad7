"""A day of frames as fast as they go: bytes, decoder, pipeline, journal and a serial relay."""

import os
import random
from contextlib import closing
from dataclasses import replace

from nosepoint.appliance.appliance import Appliance
from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.c37118.status import SYNC_LOST
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.stability.backends import choose_backend
from tools.appliance_rig import Rig
from tools.campaigns.soak.grid import FINALE_S, SwingingGrid
from tools.campaigns.soak.tally import Tally
from tools.waiting import wait_until

_LOSS = 0.002
_SPIKES = 0.0002
_OUTAGE_EVERY_S, _OUTAGE_S = 900, 10
_GAUGES = 96


def soak(folder, case, rate, duration_s):
    tally, chance, frames = Tally(), random.Random(0), round(duration_s * rate)
    with closing(Rig(folder, case)) as rig:
        grid, decoder = SwingingGrid(rig.network, rate, duration_s), StreamDecoder()
        decoder.feed(grid.encoder.configuration())
        site = rig.write_armed_site(
            live=False,
            sps={"delay_s": 1.0, "horizon_s": 60, "blocking": {}},  # the defaults, and not the rig's
            contingencies={"enabled": True, "batch_frames": 60 * rate},
            journal={"ring_megabytes": 8},
        )
        with Appliance(site, choose_backend(), paced=False) as appliance:
            for frame in range(frames + round(FINALE_S * rate)):
                elapsed_s, time_ns = frame / rate, grid.pmus.time_ns(frame)
                samples = grid.samples(elapsed_s, time_ns)
                if frame < frames:
                    samples = _spoiled(samples, elapsed_s, chance)
                status = appliance.process(Snapshot(time_ns, tuple(decoder.feed(grid.encoder.data(samples)))))
                margin, decision = status.instant.margin, status.instant.decision
                tally.decision(
                    grid.margin_percent(elapsed_s),
                    margin and margin.margin_percent,
                    decision.state,
                    [block.value for block in decision.blocks],
                    decision.trips,
                    status.alarms,
                )
                if decision.trips:
                    wait_until(lambda: rig.trips)
                if frame < frames and frame % max(frames // _GAUGES, 1) == 0:
                    rig.forget_heartbeats()  # the rig shares this process, and its memory
                    tally.gauge(os.getpid(), elapsed_s)
        return tally.report(len(rig.trips))


def _spoiled(samples, elapsed_s, chance):
    """Lost frames, wild readings, and each stream in turn away for a while and back without its clock."""
    outage, since_s = divmod(elapsed_s + _OUTAGE_EVERY_S / 2, _OUTAGE_EVERY_S)
    for place, sample in enumerate(samples):
        its_turn = place == outage % len(samples)
        if chance.random() < _LOSS or (its_turn and since_s < _OUTAGE_S):
            continue
        if its_turn and since_s < 2 * _OUTAGE_S:
            sample = replace(sample, status=sample.status | SYNC_LOST)
        if chance.random() < _SPIKES:
            sample.phasors[chance.randrange(len(sample.phasors))] *= chance.choice([0.5, -1, 3])
        yield sample
