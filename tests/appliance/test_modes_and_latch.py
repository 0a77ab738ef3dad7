import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from nosepoint.appliance.event_recorder import trip_event
from nosepoint.appliance.latch_keeper import LatchKeeper
from nosepoint.appliance.reset import reset_event, reset_latch
from nosepoint.errors import InputError
from nosepoint.journal.arming_checks import record_result
from nosepoint.journal.events import commit_events, read_events
from nosepoint.journal.latch import Latch, Latched, read_latch
from nosepoint.outputs.bank import OutputBank
from nosepoint.outputs.serial_port import SerialOutput
from nosepoint.site.loader import load_site
from tests.appliance.support import feed, feed_until, kinds, start, trip
from tools.appliance_rig import ALARM, TRIP
from tools.waiting import wait_until


def test_an_armed_trip_is_sent_once_and_never_again_after_a_restart(rig):
    site = rig.write_armed_site(live=False)
    with start(site) as appliance:
        statuses = trip(appliance, rig)
        feed_until(appliance, rig, lambda _: not read_latch(rig.journal).undelivered)
    (deciding,) = [status.instant for status in statuses if status.instant.decision.trips]
    assert [(message.time, message.stage) for message in rig.trips] == [(f"{deciding.time_s:.3f}", 1)]

    rig.messages.clear()
    with start(site) as appliance:
        statuses = feed(appliance, rig, TRIP, 10)
        feed_until(appliance, rig, lambda _: any(m.state == "tripped" for m, _ in rig.messages))
    assert {status.instant.decision.state for status in statuses} == {"tripped"}
    assert not statuses[-1].alarms
    assert rig.trips == []
    assert [kinds(rig).count(kind) for kind in ("trip", "trip-delivered", "latched")] == [1, 1, 1]


def test_the_latch_is_stored_before_any_output_hears_of_the_trip(rig, monkeypatch):
    stored, apply = [], OutputBank.apply
    monkeypatch.setattr("nosepoint.appliance.latch_keeper._LONGEST_WAIT_S", 60)

    def watched(bank, decision, *rest):
        if decision.trips:
            stored.append(read_latch(rig.journal))
        apply(bank, decision, *rest)

    monkeypatch.setattr(OutputBank, "apply", watched)
    with start(rig.write_armed_site(live=False)) as appliance:
        trip(appliance, rig)
    assert [latched.stages for latched in stored] == [[1]]


def test_the_latch_is_on_the_disk_before_the_trip_goes_out(rig, monkeypatch):
    """Or a power cut would let the stage trip again."""
    steps = []
    monkeypatch.setattr("nosepoint.appliance.latch_keeper._LONGEST_WAIT_S", 60)
    monkeypatch.setattr("nosepoint.appliance.connections._FIRST_DRIVE_WAIT_S", 60)

    def watch(owner, name, matters=lambda *_: True):
        method = getattr(owner, name)

        def watched(*arguments):
            if name == "sync":
                time.sleep(0.05)
            if matters(*arguments):
                steps.append(name)
            method(*arguments)

        monkeypatch.setattr(owner, name, watched)

    watch(Latch, "write")
    watch(Latch, "sync")
    watch(OutputBank, "apply", lambda _, decision, *rest: decision.trips)
    watch(SerialOutput, "_write", lambda _, port, message, now_s: message.kind == "TRIP")
    with start(rig.write_armed_site(live=False)) as appliance:
        trip(appliance, rig)
    assert steps[:4] == ["write", "sync", "apply", "_write"]


def test_a_trip_that_a_kill_left_in_the_latch_is_sent_after_the_restart(rig, monkeypatch):
    site = rig.write_armed_site(live=False)
    with monkeypatch.context() as killed:  # nothing that follows the latch happens
        killed.setattr(OutputBank, "apply", lambda *_: None)
        killed.setattr("nosepoint.appliance.tripping.Tripping.follow_delivery", lambda *_, **__: None)
        with start(site) as appliance:
            trip(appliance, rig)
    (waiting,) = read_latch(rig.journal).undelivered
    assert rig.trips == []
    with start(site) as appliance:
        feed_until(appliance, rig, lambda _: rig.trips)
    assert [(message.time, message.stage) for message in rig.trips] == [(f"{waiting.time_s:.3f}", 1)]


@pytest.mark.parametrize("has_passed_again", [False, True])
def test_a_renamed_site_file_does_not_leave_its_latch_behind(rig, has_passed_again):
    with start(rig.write_armed_site(live=False)) as appliance:
        trip(appliance, rig)
    old_journal, renamed = rig.journal, rig.site_path.with_name("north.yaml")
    site = load_site(rig.site_path.rename(renamed))
    for check in ("commissioning", "selftest") * has_passed_again:
        record_result(site, check, True)
    with pytest.raises(
        InputError, match=r"site\.journal holds the latch.*rename the folder to north\.journal"
    ):
        start(site)
    shutil.rmtree(renamed.with_suffix(".journal"), ignore_errors=True)
    old_journal.rename(renamed.with_suffix(".journal"))
    with start(site) as appliance:
        assert feed(appliance, rig, TRIP, 1)[0].instant.decision.tripped_stages == (1,)


def test_another_sites_latch_or_a_clear_one_does_not_keep_a_new_site_from_starting(rig):
    with start(rig.write_site(live=False)) as appliance:
        trip(appliance, rig)
    with start(load_site(shutil.copy(rig.site_path, rig.site_path.with_name("copy.yaml")))) as appliance:
        assert not feed(appliance, rig, ALARM, 1)[0].instant.decision.tripped_stages
    reset_latch(rig.journal, 100)
    with start(load_site(rig.site_path.rename(rig.site_path.with_name("north.yaml")))) as appliance:
        assert appliance.journal_directory.name == "north.journal"


def test_a_disk_that_hangs_does_not_hold_the_trip_back(rig, monkeypatch):
    released = threading.Event()
    posted, apply = [], OutputBank.apply

    def counted(bank, decision, *rest):
        posted.extend(each.stage for each in decision.trips)
        apply(bank, decision, *rest)

    monkeypatch.setattr(OutputBank, "apply", counted)
    monkeypatch.setattr(Latch, "write", lambda *_: released.wait(60) and None)
    with start(rig.write_armed_site(live=False)) as appliance:
        trip(appliance, rig)
        assert len(wait_until(lambda: rig.trips)) == 1
        released.set()
    assert posted == [1]  # and not again once the disk has answered


def test_a_sync_that_hangs_does_not_keep_the_next_latch_from_being_written(rig, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(Latch, "sync", lambda _: released.wait(600) and None)
    with start(rig.write_armed_site(live=False)) as appliance:
        try:
            trip(appliance, rig)
            assert feed_until(appliance, rig, lambda _: not read_latch(rig.journal).undelivered)
        finally:
            released.set()


def test_the_frame_keeps_the_priority_until_the_trip_is_written(rig, monkeypatch):
    monkeypatch.setattr("nosepoint.appliance.connections._FIRST_DRIVE_WAIT_S", 60)
    free_at_the_write, write = [], SerialOutput._write

    def watched(output, port, message, now_s):
        if message.kind == "TRIP":
            free_at_the_write.append(appliance._priority._free.is_set())
        write(output, port, message, now_s)

    monkeypatch.setattr(SerialOutput, "_write", watched)
    with start(rig.write_armed_site(live=False)) as appliance:
        rig.position = ALARM + 3
        while not feed(appliance, rig, TRIP, 1)[0].instant.decision.trips:
            assert rig.frame < 20
        assert free_at_the_write[:1] == [False]


def test_a_latch_that_cannot_be_written_raises_an_alarm_and_is_written_later(rig, monkeypatch):
    def fail(*_):
        raise OSError("Input/output error")

    with start(rig.write_armed_site(live=False)) as appliance:
        with monkeypatch.context() as broken:
            broken.setattr(Latch, "write", fail)
            trip(appliance, rig)
            feed_until(appliance, rig, lambda status: "latch" in status.alarms and rig.trips)
        feed_until(appliance, rig, lambda status: "latch" not in status.alarms and read_latch(rig.journal))
    assert read_latch(rig.journal).stages == [1]


def test_the_latch_alarm_stays_up_while_a_slow_disk_is_tried_again(tmp_path, monkeypatch):
    answers = threading.Semaphore(1)

    def fail_slowly(*_):
        answers.acquire(timeout=60)
        raise OSError("Input/output error")

    monkeypatch.setattr(Latch, "write", fail_slowly)
    with closing(LatchKeeper(Latch(tmp_path))) as keeper:
        keeper.store(Latched(1.0, "armed", [1]))
        failure = wait_until(keeper.upkeep)
        meanwhile = keeper.upkeep()
        answers.release()
    assert meanwhile == failure


@pytest.mark.parametrize(("mode", "sent"), [("shadow", set()), ("test", {"TEST"})])
def test_only_an_armed_site_sends_a_trip(rig, mode, sent):
    with start(rig.write_site(live=False, sps={"mode": mode, "delay_s": 0.1})) as appliance:
        assert trip(appliance, rig)[-1].instant.decision.state == "tripped"
        feed_until(appliance, rig, lambda _: rig.messages or not sent)
    assert {message.kind for message, _ in rig.messages} == sent


def test_arming_needs_both_passes_for_the_present_settings(rig):
    armed = {"mode": "armed", "delay_s": 0.1}
    with pytest.raises(InputError, match=r"line \d+.*nosepoint check .* and `nosepoint selftest "):
        start(rig.write_site(sps=armed))
    shadow = rig.write_site(sps={"delay_s": 0.1})
    record_result(shadow, "commissioning", True)
    with pytest.raises(InputError, match="must first pass `nosepoint selftest "):
        start(rig.write_site(sps=armed))
    record_result(shadow, "selftest", True)
    with start(rig.write_site(sps=armed)) as appliance:
        assert appliance.site.settings.sps.mode == "armed"
    with pytest.raises(InputError, match="cannot be armed"):
        start(rig.write_site(sps=armed | {"trip_below_percent": 6}))
    record_result(shadow, "commissioning", False)
    with pytest.raises(InputError, match="must first pass `nosepoint check "):
        start(rig.write_site(sps=armed))


def test_a_trip_latched_in_shadow_mode_must_be_reset_before_arming(rig, nosepoint):
    with start(rig.write_site(live=False)) as appliance:
        trip(appliance, rig)
    site = rig.write_armed_site(live=False)
    with pytest.raises(InputError, match="a trip in shadow mode is still latched"):
        start(site)
    assert nosepoint("reset", rig.site_path, "--json").json["was_latched"] is True
    assert nosepoint("reset", rig.site_path, "--json").json["was_latched"] is False
    with start(site) as appliance:
        trip(appliance, rig)
        assert len(wait_until(lambda: rig.trips)) == 1
    assert kinds(rig).count("reset") == 1


def test_reset_reaches_a_running_appliance(rig):
    with start(rig.write_site(live=False)) as appliance, ThreadPoolExecutor() as operator:
        trip(appliance, rig)
        feed(appliance, rig, 10, 14)
        resetting = operator.submit(reset_latch, rig.journal, 1000)
        feed_until(appliance, rig, lambda status: status.instant.decision.state != "tripped")
        assert resetting.result() is True
    assert read_latch(rig.journal) is None


@pytest.mark.parametrize("checked_again", [False, True])
def test_a_deleted_latch_is_rebuilt_with_an_alarm_and_no_trip_is_sent_again(rig, nosepoint, checked_again):
    site = rig.write_armed_site(live=False)
    with start(site) as appliance:
        trip(appliance, rig)
    before = read_latch(rig.journal)
    (rig.journal / "latch").unlink()
    rig.messages.clear()
    if checked_again:
        record_result(site, "selftest", True)
    with start(site) as appliance:
        assert "rebuilt from the events" in trip(appliance, rig)[-1].alarms["latch"]
    rig.hear_out()
    assert (rig.trips, read_latch(rig.journal)) == ([], before)

    assert nosepoint("reset", rig.site_path, "--json").json["was_latched"]
    (rig.journal / "latch").unlink()
    with start(site) as appliance:
        trip(appliance, rig)
        assert len(wait_until(lambda: rig.trips)) == 1


def test_a_latch_that_is_deleted_in_service_is_written_again(rig):
    with start(rig.write_armed_site(live=False)) as appliance:
        trip(appliance, rig)
        (rig.journal / "latch").unlink()
        feed_until(appliance, rig, lambda status: "deleted" in status.alarms.get("latch", ""))
        with closing(Latch(rig.journal)) as latch:
            assert (latch.was_rebuilt, latch.latched.stages) == (False, [1])


def test_with_neither_latch_nor_events_a_journal_that_has_run_must_be_reset(rig, nosepoint):
    site = rig.write_armed_site(live=False)
    with start(site) as appliance:
        trip(appliance, rig)
    for name in ("latch", "events.sqlite"):
        (rig.journal / name).unlink()
    with pytest.raises(InputError, match="whether the scheme has tripped is unknown"):
        start(site)
    assert nosepoint("reset", rig.site_path).status == 0
    with start(site):
        pass


def test_a_trip_that_is_recovered_from_the_latch_names_every_stage_that_has_no_event(rig):
    site = rig.write_armed_site(live=False)
    earlier = [trip_event(1, "armed", [2], "", ""), reset_event(1), trip_event(2, "armed", [3], "", "")]
    commit_events(rig.journal, earlier, 100)
    with closing(Latch(rig.journal)) as latch:
        latch.write(Latched(3, "armed", [3, 1, 2]))
    with start(site):
        pass
    assert read_events(rig.journal, kinds=["trip"])[-1].details["stages"] == [1, 2]


def test_a_damaged_latch_is_never_taken_for_a_clear_one(rig, nosepoint):
    site = rig.write_armed_site(live=False)
    (rig.journal / "latch").write_bytes(bytes(8192))
    with pytest.raises(InputError, match="whether the scheme has tripped is unknown"):
        start(site)
    assert nosepoint("reset", rig.site_path).status == 0
    with start(site) as appliance:
        assert feed(appliance, rig, 0, 1)[0].instant.decision.state == "normal"


def test_two_appliances_cannot_share_a_journal(rig):
    site = rig.write_site(live=False)
    with start(site), pytest.raises(InputError, match="Another Nosepoint is using"):
        start(site)


def test_a_shadow_site_runs_with_an_alarm_where_it_can_keep_no_journal(rig):
    with start(rig.write_site(live=False, journal={"directory": "site.yaml/journal"})) as appliance:
        last = trip(appliance, rig)[-1]
    assert last.instant.decision.state == "tripped"
    assert "Not a directory" in last.alarms["journal"]
