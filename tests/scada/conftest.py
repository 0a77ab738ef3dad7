import select
import shutil
import socket
import subprocess
import threading
from contextlib import closing, suppress

import pytest

from tests.appliance.support import feed_until, start
from tools.appliance_rig import Rig


class Tap:
    """Passes a master's connections on to a port, and keeps what crosses for tshark."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.outstation_port = free.getsockname()[1]
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._folder, self._dump = self._listener.getsockname()[1], folder, []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while self._listener.fileno() >= 0:
            with (
                suppress(OSError),
                self._listener.accept()[0] as master,
                socket.create_connection(("127.0.0.1", self.outstation_port)) as outstation,
            ):
                while data := (source := select.select([master, outstation], [], [])[0][0]).recv(65536):
                    self._dump.append(f"{'I' if source is master else 'O'} 000000 {data.hex(' ')}\n")
                    (outstation if source is master else master).sendall(data)

    def decoded(self, usual_port, *fields):
        """Every value of each field, over all the packets."""
        if not shutil.which("tshark"):
            pytest.skip("needs tshark")
        text, capture = self._folder / "dump.txt", self._folder / "dump.pcap"
        text.write_text("".join(self._dump))
        subprocess.run(["text2pcap", "-q", "-D", "-T", f"50000,{usual_port}", text, capture], check=True)
        command = ["tshark", "-r", capture, "-T", "fields", *(f"-e{field}" for field in fields)]
        rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
        return [
            {value for cell in column for value in cell.split(",") if value}
            for column in zip(*rows, strict=True)
        ]

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


@pytest.fixture
def tap(tmp_path):
    with closing(Tap(tmp_path)) as made:
        yield made


@pytest.fixture
def rig(tmp_path):
    with closing(Rig(tmp_path, noise=1e-5)) as made:
        yield made


@pytest.fixture
def serve(rig, tap):
    """An armed appliance, once its outstation listens."""

    def is_listening(_):
        with suppress(OSError), socket.create_connection(("127.0.0.1", tap.outstation_port)):
            return True

    def serving(protocol, stale_s=30, **outstation):
        pytest.importorskip({"dnp3": "py1815", "iec104": "hat.drivers"}[protocol])
        scada = {protocol: {"port": tap.outstation_port, **outstation}, "stale_s": stale_s}
        appliances.append(start(rig.write_armed_site(live=False, scada=scada)))
        feed_until(appliances[-1], rig, is_listening)
        return appliances[-1]

    appliances = []
    yield serving
    for appliance in appliances:
        appliance.__exit__(None, None, None)
