import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from nosepoint.journal.bundle import FOLDER
from nosepoint.journal.latch import write_clear_latch
from tools.appliance_rig import Rig
from tools.campaigns.kills import FAULTS, NOISE, Campaign


@pytest.fixture
def rig(tmp_path):
    with closing(Rig(tmp_path, noise=NOISE)) as made:
        yield made


def test_kills_lose_no_event_and_neither_repeat_nor_forget_a_trip(rig):
    counts = Campaign(rig, seed=1).run(kills=4)
    assert [counts[fault] for fault in FAULTS] == [0] * len(FAULTS)
    assert counts["trip bundles replayed"] >= counts["trips sent"] > 0
    assert counts["events committed"] > 0


def test_the_campaign_notices_a_journal_that_loses_things(rig):
    class WithLosses(Campaign):
        def _start_in_the_alarm_band(self):
            write_clear_latch(rig.journal)
            return super()._start_in_the_alarm_band()

        def _restart_latched(self, latched):
            super()._restart_latched(replace(latched, undelivered=()))
            rig.messages.clear()  # and now as if the trip had never gone out, and were not sent again
            rig.write_site(sps={"delay_s": 3600})
            super()._restart_latched(replace(latched, undelivered=()))

        def _audit(self):
            shutil.rmtree(rig.journal / FOLDER)
            with closing(sqlite3.connect(rig.journal / "events.sqlite")) as database, database:
                database.execute("DELETE FROM events WHERE kind = 'started'")
            super()._audit()

    counts = WithLosses(rig, seed=1).run(kills=1)
    assert [fault for fault in FAULTS if not counts[fault]] == []
