"""The other appliance of a pair, as far as this one knows it."""

import math
import time
from dataclasses import replace

from nosepoint.instant import Instant
from nosepoint.journal.setup import Setup
from nosepoint.pair.link import PeerLink, read_key
from nosepoint.pair.report import (
    SHARED_LATCH_NEEDS,
    LatchReport,
    Report,
    different_decisions,
    different_settings,
    settings_digests,
)
from nosepoint.saved import from_plain, to_plain
from nosepoint.site.loader import LoadedSite

ALARMS = ("peer", "peer-settings", "peer-decisions")
REPORT_EVERY_S = 0.1  # and at once when the latch changes


class Peer:
    def __init__(self, site: LoadedSite) -> None:
        assert site.settings.pair
        self._settings = site.settings.pair
        self._link = PeerLink(self._settings, read_key(site))
        self._site = site.settings
        self._setup: Setup | None = None
        self._ours, self._theirs = Report(), Report()
        self._opened_s = self._agreed_s = time.monotonic()
        self._sent_s = self._decided_s = -math.inf
        self._instant: Instant | None = None

    @property
    def shared_latch(self) -> LatchReport | None:
        """The peer's, while it is heard, both are armed, and a stage means the same to both."""
        ours, theirs = self._ours, self._theirs
        if not (ours.mode == theirs.mode == "armed" and self._link.is_up(time.monotonic())):
            return None
        agree = all(ours.settings[name] == theirs.settings.get(name) for name in SHARED_LATCH_NEEDS)
        return theirs.latch if agree else None

    def follow(self, site: LoadedSite, setup: Setup) -> None:
        if setup is not self._setup:
            self._site, self._setup = site.settings, setup
            self._ours = replace(self._ours, settings=settings_digests(setup), mode=site.settings.sps.mode)

    def listen(self) -> None:
        if (body := self._link.receive(time.monotonic())) is not None:
            try:
                self._theirs = from_plain(Report, body)
            except (TypeError, ValueError, AttributeError):  # of a release whose settings then all differ
                self._theirs = Report()

    def tell(self, latch: LatchReport, instant: Instant | None) -> None:
        now_s = time.monotonic()
        if instant is not None:
            self._instant, self._decided_s = instant, now_s
        if latch == self._ours.latch and now_s - self._sent_s < REPORT_EVERY_S:
            return
        self._ours, self._sent_s = Report(self._ours.settings, self._ours.mode, latch), now_s
        if (latest := self._instant) and now_s - self._decided_s <= self._site.outputs.stall_s:
            self._ours = replace(
                self._ours,
                is_deciding=True,
                is_blocked=bool(latest.decision.blocks),
                alarm=latest.decision.alarm,
                margin_percent=latest.decision.margin_percent if latest.margin_trusted else None,
            )
        self._link.send(to_plain(self._ours), now_s)

    def alarms(self) -> dict[str, str | None]:
        now_s, settings = time.monotonic(), self._settings
        if not self._link.is_up(now_s):
            self._agreed_s = now_s
            if now_s - self._opened_s <= settings.timeout_s:
                return {}
            hint = " Its key differs." if self._link.hears_another_key(now_s) else ""
            return {"peer": f"{settings.peer} is not heard, so this appliance protects alone.{hint}"}
        differing = different_settings(self._ours, self._theirs)
        names = [name for name in differing if name in SHARED_LATCH_NEEDS or name not in settings.may_differ]
        if (difference := different_decisions(self._ours, self._theirs, self._site)) is None:
            self._agreed_s = now_s
        return {
            "peer-settings": f"these differ: {', '.join(names)}" if names else None,
            "peer-decisions": difference if now_s - self._agreed_s >= settings.disagree_s else None,
        }

    def close(self) -> None:
        self._link.close()
