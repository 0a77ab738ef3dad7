from contextlib import closing

import pytest

from nosepoint.console.credentials import TOKEN_VARIABLE
from tests.chromium import chromium
from tests.console.support import serving
from tools.appliance_rig import ALARM, Rig


@pytest.fixture(autouse=True)
def _no_token_from_outside(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def rig(tmp_path):
    with closing(Rig(tmp_path, frames_per_second=10, noise=1e-6)) as made:
        yield made


@pytest.fixture(scope="module")
def in_alarm(tmp_path_factory):
    """The 39-bus system with next to no noise, steady at a margin of 7.25 %."""
    with closing(Rig(tmp_path_factory.mktemp("site"), frames_per_second=10, noise=1e-6)) as rig:
        rig.position = rig.target = ALARM
        site = rig.write_site(
            live=False,
            contingencies={"enabled": True, "batch_frames": 10},
            journal={"after_s": 0.2},
            console={"stale_s": 60, "host_names": ["console.example"]},
        )
        with serving(rig, site) as served:
            served.fetch("/api/status", lambda line: line["sps"] == "alarm" and line["worst_outage"])
            yield served
