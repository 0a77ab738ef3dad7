"""The appliance's side of the console: it starts the console's process, feeds it, and restarts it.

This thread shares the GIL with the decisions. So it wakes only a few times a second, does little more than
pickle, and does that just after a frame has been decided, when the next is furthest away.
"""

import logging
import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from weakref import WeakKeyDictionary

from nosepoint.appliance.appliance import Appliance
from nosepoint.appliance.child import start_child
from nosepoint.appliance.status import Status
from nosepoint.console.coordinates import read_coordinates
from nosepoint.console.credentials import read_credentials
from nosepoint.console.listener import Listener
from nosepoint.console.messages import Packer, ServerSetup, SiteFacts, StationFacts, Update
from nosepoint.console.ranking import RankingSender
from nosepoint.journal.history.interval import merged
from nosepoint.pdc.health import Health
from nosepoint.site.loader import LoadedSite

_UPDATE_EVERY_S = 0.2
_RESTART_AFTER_S = 2.0

log = logging.getLogger("nosepoint")


class Console:
    """Use it in a `with` block. With `low_priority`, what-ifs run only on a core that is idle."""

    def __init__(
        self, appliance: Appliance, listener: Listener, backend: str, *, low_priority: bool = True
    ) -> None:
        self.serving = threading.Event()
        self._appliance, self._listener = appliance, listener
        self._start = ServerSetup(
            appliance.site.settings.console,
            listener.credentials,
            listener.on_loopback,
            appliance.journal_directory,
            backend,
            low_priority,
        )
        self._facts = _facts_of(appliance.site)
        self._prepared: WeakKeyDictionary[LoadedSite, tuple[ServerSetup, SiteFacts]] = WeakKeyDictionary()
        appliance.check_reloads_with(self._prepare_for)
        self._statuses = appliance.subscribe()
        self._stopping = threading.Event()
        self._spawn()
        self._thread = threading.Thread(target=self._keep_serving, name="nosepoint-console", daemon=True)
        self._thread.start()

    def __enter__(self) -> "Console":
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._statuses.close()
        self.process.kill()  # it holds nothing that needs saving
        self._thread.join(2)

    def _spawn(self) -> None:
        self._channel, theirs = socket.socketpair()
        with theirs:
            self.process = start_child("nosepoint.console", [theirs.fileno(), self._listener.socket.fileno()])

    def _prepare_for(self, site: LoadedSite) -> None:
        """Before a reload takes effect, so that a bad file of the console's refuses it."""
        credentials = read_credentials(site, self._listener.host, self._listener.on_loopback)
        start = replace(self._start, settings=site.settings.console, credentials=credentials)
        self._prepared[site] = start, _facts_of(site)

    def _keep_serving(self) -> None:
        while True:
            before = self._start
            with self._channel, suppress(OSError):
                self._feed()
            self.serving.clear()
            self.process.kill()
            self.process.wait()
            has_failed = self._start is before
            if self._stopping.wait(_RESTART_AFTER_S if has_failed else 0):
                return
            if has_failed:
                log.warning("The console's process ended, and is started again. Protection carries on.")
            with suppress(OSError):
                self._spawn()

    def _take_up(self, site: LoadedSite) -> bool:
        """Whether its console settings are new. A new process then ends the connections of the old token."""
        before = self._start
        start, self._facts = self._prepared.get(site, (before, self._facts))
        if start == before:
            return False
        self._start, certificate = start, start.credentials.certificate
        if certificate != before.credentials.certificate:
            log.info("%s", replace(self._listener, credentials=start.credentials).announcement)
        return True

    def _feed(self) -> None:
        site, health, pack, ranking = self._appliance.site, None, Packer().pack, RankingSender()
        self._take_up(site)
        self._channel.sendall(pack(self._start) + pack(self._facts))
        if not self._channel.recv(1):
            return
        self.serving.set()
        while not self._stopping.wait(_UPDATE_EVERY_S) and self.process.poll() is None:
            statuses = list(iter(lambda: self._statuses.get(0), None))
            statuses += filter(None, [self._statuses.get(_UPDATE_EVERY_S)])
            if self._appliance.site is not site:
                site = self._appliance.site
                if self._take_up(site):
                    return
                self._channel.sendall(pack(self._facts))
            if statuses:
                self._channel.sendall(pack(_update_of(statuses, health, ranking)))
                health = statuses[-1].health


def _facts_of(site: LoadedSite) -> SiteFacts:
    settings, network = site.settings, site.network
    name, sweeps = site.path.stem if site.path else "", settings.contingencies.enabled
    stations = {key: StationFacts(pmu.station or key, pmu.id, pmu.bus) for key, pmu in settings.pmus.items()}
    return SiteFacts(name, network, settings.margin, settings.sps, sweeps, stations, read_coordinates(site))


def _update_of(statuses: list[Status], known_health: Health | None, ranking: RankingSender) -> Update:
    latest, instant = statuses[-1], statuses[-1].instant
    assessment, sweep = instant.assessment, instant.sweep
    if assessment and sweep:
        assessment = replace(assessment, sweep=replace(sweep, ranking=()))
    state = instant.state and replace(instant.state, point=None)
    by_second = groupby((status.interval for status in statuses), lambda frame: frame.time_s // 1)
    return Update(
        sent_s=time.monotonic(),
        line=latest.line(),
        lag_s=time.time() - instant.time_s,
        instant=replace(instant, state=state, assessment=assessment),
        ranking=ranking.change(sweep.ranking if sweep else ()),
        health=None if latest.health is known_health else latest.health,
        frames_s=[status.frame_s for status in statuses],
        intervals=[merged(list(frames)) for _, frames in by_second],
    )
