from nosepoint.pdc.snapshot import Snapshot
from tools.waiting import wait_until


def points_by_name(nosepoint, rig):
    return {point["name"]: point for point in nosepoint("points", rig.site_path, "--json").json["points"]}


def with_the_stream_stopped(appliance, rig, condition):
    """Empty instants, as the concentrator makes them in a silence."""

    def met():
        rig.frame += 1
        appliance.process(Snapshot(rig.pmus.time_ns(rig.frame), ()))
        return condition()

    return wait_until(met, poll_s=0.03)
