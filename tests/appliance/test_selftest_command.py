import time

import pytest

from nosepoint.journal.arming_checks import missing_passes
from nosepoint.stability.backends import choose_backend
from tests.appliance.support import start


@pytest.fixture(autouse=True)
def few_frames(monkeypatch):
    monkeypatch.setattr("nosepoint.appliance.frame_budget._TIMED_FRAMES", 3)


def selftest(nosepoint, *arguments, rate=0.1):
    finished = nosepoint("selftest", *arguments, "--json", "--frames-per-second", rate)
    failed = {
        check["check"]: check["detail"] for check in finished.json["checks"] if check["verdict"] == "failed"
    }
    assert (finished.status, finished.json["ok"]) == (int(bool(failed)), not failed)
    return failed


def test_a_pass_is_recorded_and_a_later_failure_withdraws_it(rig, nosepoint):
    site = rig.write_site(sps={"mode": "armed"})
    assert selftest(nosepoint, rig.site_path) == {}
    assert missing_passes(site) == ["commissioning"]
    assert {message.kind for message, _ in rig.messages} == {"TEST"}
    assert list(selftest(nosepoint, rig.site_path, rate=1e9)) == ["frame budget"]
    assert missing_passes(site) == ["commissioning", "selftest"]


def test_a_wrong_answer_fails(nosepoint, monkeypatch):
    assert selftest(nosepoint) == {}
    backend = type(choose_backend())
    right = backend.map
    monkeypatch.setattr(backend, "map", lambda *arguments: [1.001 * column for column in right(*arguments)])
    assert "a known answer is wrong" in selftest(nosepoint)["kernels"]


def test_a_clock_that_was_never_set_fails(nosepoint, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 60.0)
    assert list(selftest(nosepoint)) == ["clock"]


def test_a_missing_port_and_a_journal_that_cannot_be_written_fail(rig, nosepoint, tmp_path):
    rig.write_site(outputs={"serial": {"port": str(tmp_path / "none")}}, journal={"directory": "site.yaml/j"})
    assert [check.split()[0] for check in selftest(nosepoint, rig.site_path)] == ["journal", "output"]


def test_new_settings_can_be_tested_while_the_appliance_holds_the_outputs(rig, nosepoint):
    with start(rig.write_armed_site(live=False)):
        site = rig.write_site(live=False, sps={"mode": "armed", "delay_s": 2})
        assert selftest(nosepoint, rig.site_path) == {}
    assert missing_passes(site) == ["commissioning"]


def test_the_room_that_the_journal_needs_includes_its_events(rig, nosepoint):
    rig.write_site(outputs={}, journal={"ring_megabytes": 1, "bundles_megabytes": 1, "max_events": 10**12})
    checks = nosepoint("selftest", rig.site_path, "--json").json["checks"]
    assert [check["verdict"] for check in checks if check["check"] == "journal"] == ["warning"]
