"""The folder of base cases, and the calibration, on a running appliance."""

import os
import time
from contextlib import closing

import numpy as np
import pytest

from nosepoint.estimation.calibration import Constants
from nosepoint.grid.operating_point import stored_point
from tests.appliance.support import feed, feed_until, start
from tests.estimation.exports import export_text
from tools.appliance_rig import NORMAL, TRIP, Rig, loaded_points

FOLDER = {"base_cases": {"folder": "ems", "max_age_s": 60}}


@pytest.fixture
def rig(tmp_path):
    with closing(Rig(tmp_path, noise=0.0005)) as made:
        yield made


@pytest.fixture
def ems(rig):
    (folder := rig.site_path.with_name("ems")).mkdir()
    return folder


def export(position):
    return export_text(loaded_points("case39")[1][position], shuffle=position)


def taken(appliance, rig):
    return feed_until(appliance, rig, lambda status: status.instant.state.base_case_age_s == 0)


def test_an_armed_site_takes_one_after_another_and_trips_as_one_that_got_none(
    rig, ems, tmp_path_factory, nosepoint
):
    sps, tripped_at = {"delay_s": 0.5}, []
    with closing(Rig(tmp_path_factory.mktemp("plain"), noise=0.0005)) as plain:
        for each, sections in ((rig, FOLDER), (plain, {})):
            with start(each.write_armed_site(sps, **sections)) as appliance:
                statuses = feed(appliance, each, NORMAL, 5)
                for frame in range(45):
                    if sections and frame % 11 == 0:  # the last is read while the delay runs
                        (ems / f"{frame}.m").write_text(export(each.position))
                        time.sleep(0.6)
                    statuses += feed(appliance, each, TRIP, 1)
            tripped_at.append(next(at for at, status in enumerate(statuses) if status.instant.decision.trips))
            assert all(
                status.instant.margin_trusted and "base-case" not in status.alarms for status in statuses
            )
            ages = [status.line()["base_case_age_s"] for status in statuses]
            assert ages[: tripped_at[-1]].count(0) >= 3 if sections else set(ages) == {None}
    assert tripped_at[0] == tripped_at[1]

    (bundle,) = rig.journal.glob("bundles/*-trip.zip")
    replay = nosepoint("replay", bundle, "--json")
    assert replay.status == 0
    assert [line["base_case_age_s"] for line in replay.lines].count(0) >= 3
    other = rig.write_site(sps={"delay_s": 0.2})
    assert nosepoint("replay", other.path, bundle, "--json").lines[-1]["base_case_age_s"] is not None


@pytest.mark.parametrize(
    ("fault", "words"), [("half", "bad.m"), ("stale", "max_age_s"), ("light", "more load")]
)
def test_a_bad_one_raises_an_alarm_and_the_last_good_one_stays(rig, ems, fault, words):
    (ems / "good.m").write_text(export(NORMAL))
    (ems / "notes.txt").write_text("not a case")
    with start(rig.write_armed_site(**FOLDER)) as appliance:
        network = taken(appliance, rig).instant.state.point.network
        text = export_text(stored_point(rig.network)) if fault == "light" else export(NORMAL)
        (ems / ".bad").write_text(text[: len(text) // 2] if fault == "half" else text)
        os.utime(ems / ".bad", (time.time() - 100 * (fault == "stale"),) * 2)
        (ems / ".bad").rename(ems / "bad.m")
        status = feed_until(appliance, rig, lambda status: "base-case" in status.alarms)
        assert words in status.alarms["base-case"]
        assert status.instant.state.point.network is network

        (ems / "bad.m").write_text(export(rig.position))
        taken(appliance, rig)
        feed_until(appliance, rig, lambda status: "base-case" not in status.alarms)


def test_a_missing_folder_or_an_overdue_case_raises_the_alarm(rig):
    with start(rig.write_site(**FOLDER)) as appliance:
        assert (
            "ems cannot be read"
            in feed_until(appliance, rig, lambda status: status.alarms.get("base-case")).alarms["base-case"]
        )
        rig.site_path.with_name("ems").mkdir()
        (rig.site_path.with_name("ems") / "one.m").write_text(export(NORMAL))
        taken(appliance, rig)
        rig.frame += 61 * 30
        feed_until(appliance, rig, lambda status: "for 60 s" in status.alarms.get("base-case", ""))


def test_the_calibration_outlasts_a_restart_but_not_other_wiring(rig):
    def estimator_of(appliance):
        return appliance._engine.pipeline.estimator

    learnt = Constants(np.full(len(rig.pmus.channels), 1.002 + 0.001j), np.full(46, 0.01 + 0j))
    with start(rig.write_site()) as appliance:
        estimator_of(appliance).start_from(learnt)
    with start(rig.write_site(sps={"delay_s": 0.3})) as appliance:
        np.testing.assert_array_equal(estimator_of(appliance).calibration.correction, learnt.correction)
        impedance_pu = feed(appliance, rig, NORMAL, 1)[0].instant.state.point.network.branches.impedance_pu
        np.testing.assert_allclose(impedance_pu, 1.01 * rig.network.branches.impedance_pu)
    with start(rig.write_site(impedances={1: {"x_pu": 0.05}})) as appliance:
        assert not estimator_of(appliance).calibration.impedance_error.any()
    (rig.journal / "calibration").write_bytes(b"{torn")
    with start(rig.write_site()) as appliance:
        assert feed(appliance, rig, NORMAL, 1)[0].instant.margin_trusted
