"""Scenarios that must not trip: the settled margin stays above 5 %, or dips for less than the delay."""

from tools.campaigns.protection.draw import TRIP_PERCENT
from tools.campaigns.protection.grids import UnsuitableError, outage_event

LEAST_PERCENT = TRIP_PERCENT + 1


def _on_stressed_grid(draw, events, lasting_s=0.0):
    duration_s = draw.start_s + lasting_s + draw.delay_s + 1.5
    return draw.scenario(draw.grid.scale_for(draw.stressed_percent()), duration_s, events)


def _extended(scenario, event):
    return scenario | {"duration_s": scenario["duration_s"] + 2, "events": [*scenario["events"], event]}


def _rise(draw, over_s):
    """The loading to start from, and a rise from there that stops short of the threshold."""
    start, end = draw.between(9, 18), draw.between(LEAST_PERCENT + 0.1, 8)
    percent = 100 * ((100 + start) / (100 + end) - 1)
    return draw.grid.scale_for(start), {"load": {"at_s": 0.2, "percent": percent, "over_s": over_s}}


def load_rise(draw):
    scale, rise = _rise(draw, draw.pick((0, 1.5)))
    return draw.scenario(scale, 2.2 + draw.delay_s, [rise])


def _dip(draw, start, for_s):
    percent = 100 * ((100 + start) / (100 + draw.between(1, 3.5)) - 1)
    steps = ((draw.start_s, percent), (draw.start_s + for_s, -percent))
    return [{"load": {"at_s": at_s, "percent": size}} for at_s, size in steps]


def brief_dip(draw):
    start = draw.between(6, 10)
    events = _dip(draw, start, draw.delay_s * draw.between(0.4, 0.9))
    return draw.scenario(draw.grid.scale_for(start), draw.start_s + draw.delay_s + 1, events)


def time_step(draw):
    """The clock leaps during a brief dip, so a timer that believed it would run out."""
    return brief_dip(draw) | {"time_step": (draw.start_s + 0.1, draw.pick((1, 2, 3600, -1, -3600)))}


def switching(draw):
    outage = draw.grid.draw_outage(draw.random, draw.pick((0, 1)))
    scale = draw.grid.scale_for(draw.between(LEAST_PERCENT + 0.1, 12), outage)
    return draw.scenario(scale, draw.start_s + draw.delay_s + 1.5, [outage_event(outage, draw.start_s)])


def fault(draw):
    for_s = draw.pick((None, draw.between(0.3, 1.3)))
    return _on_stressed_grid(draw, [draw.fault(for_s=for_s)], for_s or 0)


def fault_and_outage(draw):
    outage = draw.grid.draw_outage(draw.random, draw.pick((0, 1)), branches_only=True)
    event, cleared_s = draw.fault_cleared_by(outage)
    scale = draw.grid.scale_for(draw.between(LEAST_PERCENT + 0.1, 12), outage)
    return draw.scenario(scale, cleared_s + draw.delay_s + 2, [event, outage_event(outage, cleared_s)])


def _swing(draw):
    plants = draw.grid.plant_buses
    event = {
        "at_s": draw.start_s,
        "buses": draw.grid.around(
            draw.bus(plants), int(draw.random.integers(1, len(plants) // 2 + 1)), plants
        ),
        "amplitude_deg": draw.between(3, 40),
        "frequency_hz": draw.between(0.25, 1.6),
        "damping_percent": draw.between(1, 10),
    }
    return {"swing": event}


def swing(draw):
    return _on_stressed_grid(draw, [_swing(draw), *draw.pick(([], [draw.fault()]))], 2.5)


def outage_and_swing(draw):
    scenario = draw.pick((switching, fault_and_outage))(draw)
    return _extended(scenario, _swing(draw))


def _stall(draw, bus):
    stall = {
        "at_s": draw.start_s + 0.05,
        "buses": draw.grid.around(bus, int(draw.random.integers(1, 7)), draw.grid.load_buses),
        "for_s": draw.between(3, 20),
        "stalled_percent": draw.between(10, 50),
    }
    return {"delayed_recovery": stall}


def delayed_recovery(draw):
    bus = draw.bus(draw.grid.load_buses)
    stall = _stall(draw, bus)
    return _on_stressed_grid(draw, [draw.fault(bus), stall], 3.5)


def outage_and_delayed_recovery(draw):
    scenario = fault_and_outage(draw)
    return _extended(scenario, _stall(draw, scenario["events"][0]["fault"]["bus"]))


def fuse_failure(draw):
    factor = draw.pick((0, 1 / 3, 2 / 3))
    return _on_stressed_grid(draw, [draw.failure("fuse", draw.bus(draw.pmu_buses), factor=factor)])


def lost_sync(draw):
    keys = {"flagged": draw.pick((True, False)), "drift_deg_per_s": draw.between(-8, 8)}
    bus = draw.pick((draw.bus(draw.pmu_buses), draw.bus(draw.pmu_buses), None))
    return _on_stressed_grid(draw, [draw.failure("sync", bus, **keys)], 1)


def frozen_data(draw):
    return _on_stressed_grid(draw, [draw.failure("frozen", draw.pick((draw.bus(draw.pmu_buses), None)))])


def dropouts(draw):
    bus = draw.pick((draw.bus(draw.pmu_buses), None))
    keys = {"percent": draw.pick((5, 30, 100)), "for_s": draw.between(0.2, 2)}
    return _on_stressed_grid(draw, [draw.failure("loss", bus, **keys)], 0.5)


def lying_pmu(draw):
    return _on_stressed_grid(draw, [draw.lie(draw.bus(draw.pmu_buses))], 0.5)


def lying_from_the_start(draw):
    return _on_stressed_grid(draw, [draw.lie(draw.bus(draw.pmu_buses), at_s=0)])


def lying_as_load_rises(draw):
    scale, rise = _rise(draw, 2.5)
    return draw.scenario(scale, 2.7 + draw.delay_s, [rise, draw.lie(draw.bus(draw.pmu_buses))])


def drifting_pmu(draw):
    """In steps too small to be seen as jumps."""
    bus = draw.bus(draw.pmu_buses)
    wrong = draw.pick(
        ({"channels": ["V"], "factor": 0.998}, {"channels": draw.currents_of(bus), "factor": 1.008})
    )
    steps = [draw.failure("wrong", bus, at_s=draw.start_s + 0.1 * step, **wrong) for step in range(20)]
    return _on_stressed_grid(draw, steps, 1.5)


FAMILIES = (
    load_rise,
    brief_dip,
    time_step,
    switching,
    fault,
    fault_and_outage,
    swing,
    delayed_recovery,
    fuse_failure,
    lost_sync,
    frozen_data,
    dropouts,
    lying_pmu,
    lying_from_the_start,
    lying_as_load_rises,
    drifting_pmu,
    outage_and_swing,
    outage_and_delayed_recovery,
)


def check_secure(grid, scenario):
    """In every family the settled margin is lowest at the start or the end, brief dips apart.

    Returns the voltages that the grid settles to.
    """
    simulated = grid.simulate(scenario)
    for time_s in (0, scenario["duration_s"]):
        simulated.advance(time_s)
        margin = simulated.true_margin()
        if margin is None or margin.margin_percent < LEAST_PERCENT:
            raise UnsuitableError
    return abs(simulated.point.voltage_pu)
