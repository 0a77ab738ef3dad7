import http.client
import json
import threading
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

from playwright.sync_api import expect

from nosepoint.appliance.appliance import Appliance
from nosepoint.console.host import Console
from nosepoint.console.listener import open_listener
from nosepoint.stability.backends import choose_backend
from tools.waiting import wait_until

PATIENCE_S = 120


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def request(url, path, method="GET", body=None, tls=None, **headers):
    place = urlsplit(url).netloc
    connection = http.client.HTTPSConnection(place, context=tls) if tls else http.client.HTTPConnection(place)
    connection.timeout = PATIENCE_S
    with closing(connection):
        connection.request(
            method, path, body, {name.replace("_", "-"): text for name, text in headers.items()}
        )
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())


class Served:
    """An appliance with its console, which decides the frames of a rig while `feeding` is set."""

    def __init__(self, rig, site, low_priority=False, host=None):
        self.rig, self.feeding, self._stopping = rig, threading.Event(), False
        self.change = lambda snapshot: snapshot
        backend = choose_backend()
        with ExitStack() as opened:
            listener = opened.enter_context(closing(open_listener(site, host, port=0)))
            self.appliance = opened.enter_context(Appliance(site, backend, paced=False))
            self.console = opened.enter_context(
                Console(self.appliance, listener, backend.name, low_priority=low_priority)
            )
            assert self.console.serving.wait(PATIENCE_S)
            self.url, self._opened = listener.url, opened.pop_all()
        self._feeder = threading.Thread(target=self._feed)
        self._feeder.start()

    def get(self, path, **headers):
        return request(self.url, path, **headers)

    def fetch(self, path, condition=lambda _: True):
        """The JSON, once there is some that meets the condition."""

        def attempt():
            answer = self.get(path)
            return answer.status == 200 and condition(answer.json) and answer.json

        return wait_until(attempt, PATIENCE_S, poll_s=0.1)

    def what_if(self, **question):
        return request(self.url, "/api/what-if", "POST", json.dumps(question))

    def close(self):
        self._stopping = True
        self._feeder.join()
        self._opened.close()

    def _feed(self):
        pause = threading.Event()
        while not self._stopping:
            pause.wait(1 / self.rig.pmus.frames_per_second)
            if self.feeding.is_set():
                for snapshot in self.rig.snapshots(self.rig.target, 1):
                    self.appliance.process(self.change(snapshot))


@contextmanager
def serving(rig, site, **options):
    with closing(Served(rig, site, **options)) as served:
        served.feeding.set()
        yield served


def eventually(condition):
    return wait_until(condition, PATIENCE_S, poll_s=0.1)


def shown(page, selector):
    return page.locator(f"[data-tab]:not([hidden]) {selector}")


def await_every_panel(page):
    expect(shown(page, ".overlay:visible")).to_have_count(0)
