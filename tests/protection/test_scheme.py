import json

import numpy as np
from hypothesis import event, given, settings
from hypothesis import strategies as st

from nosepoint.grid.outage import Outage
from nosepoint.measurements.monitor import Monitor
from nosepoint.measurements.records import PmuState
from nosepoint.protection.alarm_only import AlarmOnlyScheme
from nosepoint.protection.decision import Trip
from nosepoint.site.sps import SpsSettings
from nosepoint.stability.results import Contingency, Sweep
from nosepoint_kernels import load_backend


def test_stages_carry_their_blocks_and_wait_for_the_grid_to_settle(new_rig):
    stages = [{"name": "city", "shed_mw": {8: 50, 20: 30}}, {"generators": [9]}]
    rig = new_rig(stages=stages, settle_s=1)
    decisions = rig.run(4, true=3)
    assert decisions.trip_frames == [15, 60]
    assert decisions[15].trips == (Trip(1, "city", ((8, 50), (20, 30))),)
    assert decisions[60].trips == (Trip(2, generators=(9,)),)
    assert rig.run(0.2, true=20)[-1].tripped_stages == (1, 2)
    rig.scheme.reset()
    assert rig.run(2, true=20)[-1].state == "normal"


def test_a_restart_with_the_latch_sends_nothing_again(new_rig):
    rig = new_rig()
    rig.scheme.latch([1])
    decisions = rig.run(4, true=3)
    assert {decision.state for decision in decisions} == {"tripped"}
    assert not decisions.trip_frames


def test_a_latched_trip_is_called_for_only_while_the_margin_is_low_and_nothing_blocks(new_rig):
    rig = new_rig()
    rig.scheme.latch([1])
    assert rig.run(1, true=3)[-1].trip_called_for
    assert not rig.run(0.1, true=3, told=8)[-1].trip_called_for
    assert not rig.run(0.1, true=3, told=np.nan)[-1].trip_called_for


def test_the_outage_alarm_leaves_the_state_alone(new_rig):
    worst = Contingency(Outage(generators=(10,)), 0.9)
    decisions = new_rig(n1_alarm_below_percent=4).run(1, true=20, sweep=Sweep((worst,), 1, worst, 0))
    assert {(decision.state, decision.n1_alarm) for decision in decisions} == {("normal", True)}


def test_a_site_with_no_network_alarms_and_never_trips(new_rig):
    rig = new_rig()
    rig.run(3, true=3)
    scheme, told = AlarmOnlyScheme(SpsSettings()), [None] * 5 + [50] * 5 + [1] * 80
    monitor = Monitor(SpsSettings().blocking, rig.channels, has_network=False, backend=load_backend())
    states = [
        scheme.decide(monitor.observe(inputs[0], None), percent, None).state
        for inputs, percent in zip(rig.inputs, told, strict=True)
    ]
    assert states == ["blocked"] * 5 + ["normal"] * 5 + ["alarm"] * 80


episodes = st.fixed_dictionaries(
    {
        "seconds": st.sampled_from([0, 0.3, 1.5]),
        "true": st.sampled_from([3, 3, 3, 12]),
        "told": st.sampled_from([None, None, -5, np.nan]),
        "gain": st.sampled_from([1, 1, 1, 1, 0, 0.5, 0.95, -1, 1e9, np.nan, np.inf]),
        "buses": st.sampled_from([(8,), (19, 20, 22, 23), tuple(range(40))]),
        "flag": st.sampled_from([PmuState.GOOD] * 3 + list(PmuState)),
        "leap": st.sampled_from([0, 0, 0, 0, 1, -1, -5, 600]),
    }
)


def play(rig, history):
    decisions = []
    for episode in history:
        rig.frame += episode["leap"]
        gains = np.where(rig.at(*episode["buses"]), episode["gain"], 1)
        with np.errstate(invalid="ignore"):
            decisions += rig.run(
                episode["seconds"],
                episode["true"],
                episode["told"],
                lambda t, g=gains: g,
                {8: episode["flag"]},
            )
    return decisions


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.lists(episodes, min_size=2, max_size=8), st.sampled_from(["shadow", "test", "armed"]))
def test_no_history_trips_while_blocked_or_early_and_only_an_armed_scheme_commands(new_rig, history, mode):
    decisions = play(new_rig(10, mode=mode, stages=[{}, {}], settle_s=0.2), history)
    for now, decision in enumerate(decisions):
        assert decision.commands == (decision.trips if mode == "armed" else ())
        if decision.trips:
            event("tripped")
            delay = decisions[max(0, now - 5) : now + 1]
            assert len(delay) == 6
            assert all(not before.blocks and before.margin_percent < 5 for before in delay)
            assert (np.diff([before.time_s for before in delay]) > 0).all()
            assert decision.confirmations


def assert_storable(value):
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            assert_storable(item)
    elif not isinstance(value, np.ndarray):
        json.dumps(value)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(episodes, min_size=3, max_size=6), st.floats(0, 1))
def test_a_restored_scheme_decides_alike(new_rig, history, cut):
    rig = new_rig(10)
    decisions = play(rig, history)
    first, second = (new_rig(10).protection for _ in range(2))
    split = int(cut * len(decisions))
    for inputs in rig.inputs[:split]:
        first.decide(*inputs)
    saved, second.last_percent = [first.monitor.save(), first.scheme.save()], first.last_percent
    assert_storable(saved)
    assert [first.decide(*inputs) for inputs in rig.inputs[split:]] == decisions[split:]
    second.monitor.restore(saved[0])
    second.scheme.restore(saved[1])
    assert [second.decide(*inputs) for inputs in rig.inputs[split:]] == decisions[split:]
