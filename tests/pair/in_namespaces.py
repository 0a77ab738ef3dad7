"""Two `nosepoint run`, each in a network namespace, protect one grid. Run it in a third, new one.

Four times the load rises towards collapse, until a relay sheds a new stage: with A killed, with B killed,
with both in touch, and with their link cut. It prints, by stage and appliance, the times of the trips.
"""

import json
import os
import select
import subprocess
import sys
import threading
from collections import defaultdict
from contextlib import ExitStack, closing
from pathlib import Path

from nosepoint.appliance.reset import reset_latch
from nosepoint.journal.arming_checks import record_result
from nosepoint.outputs.serial_message import MessageReader
from nosepoint.simulation.terminal import PseudoTerminal
from nosepoint.site.loader import load_site
from tools.appliance_rig import NORMAL, TRIP, Rig, Run
from tools.waiting import wait_until

sent = defaultdict(lambda: defaultdict(list))


def ip(command, unit=None):
    inside = ["nsenter", f"--net={unit.namespace}"] if unit else []
    subprocess.run([*inside, "ip", *command.split()], check=True)


class Unit:
    def __init__(self, name, number, rig, opened):
        self.name, self._rig, self._terminal = name, rig, PseudoTerminal()
        holder = ["unshare", "--net", "sh", "-c", "echo && exec cat"]  # it ends with this process
        self.holder = opened.enter_context(
            subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        )
        self.holder.stdout.readline()
        self.namespace = f"/proc/{self.holder.pid}/ns/net"
        ip(f"link add name to-{name} type veth peer name pmus netns {self.holder.pid}")
        ip(f"address add 10.0.{number}.1/24 dev to-{name}")
        ip(f"link set dev to-{name} up")
        ip(f"address add 10.0.{number}.2/24 dev pmus", self)
        ip("link set dev pmus up", self)

        pair = {"host": f"10.0.9.{number}", "peer": f"10.0.9.{3 - number}", "key_file": "pair.key"}
        rig.write_site(
            sps={"mode": "armed", "delay_s": 0.1, "settle_s": 1.5, "stages": [{}] * 4},
            outputs={"serial": {"port": self._terminal.path}},
            pair=pair | {"voting": "1oo2", "timeout_s": 0.7},
        )
        self._path = rig.site_path.with_stem(name)
        self._path.write_text(rig.site_path.read_text().replace("127.0.0.1", f"10.0.{number}.1"))
        for check in ("commissioning", "selftest"):
            record_result(load_site(self._path), check, True)
        self.journal = self._path.with_suffix(".journal")
        threading.Thread(target=self._be_the_relay, daemon=True).start()
        opened.callback(lambda: self.run.kill())

    def start(self):
        self.run = Run(self._path, self.name, self.namespace)

    def shows(self, stages, peer_is_lost):
        def is_shown(line):
            is_sound = line["margin_trusted"] and line["margin_percent"] > 13 and not line["sps_blocks"]
            return is_sound and (line["sps_stages"], "peer" in line["alarms"]) == (stages, peer_is_lost)

        wait_until(lambda: any(map(is_shown, self.run.lines[-1:])), poll_s=0.1)

    def _be_the_relay(self):
        reader, line = MessageReader(), self._terminal.descriptor
        while select.select([line], [], []):
            for message in reader.feed(os.read(line, 4096)):
                os.write(line, message.acknowledgement.encode())
                if message.kind == "TRIP" and message.time not in sent[message.stage][self.name]:
                    sent[message.stage][self.name].append(message.time)


def main(folder):
    (folder / "pair.key").write_text(os.urandom(32).hex())
    with ExitStack() as opened:
        rig = opened.enter_context(closing(Rig(folder, "case14", noise=1e-5, host="0.0.0.0")))
        a, b = units = Unit("a", 1, rig, opened), Unit("b", 2, rig, opened)
        ip(f"link add name peer netns {a.holder.pid} type veth peer name peer netns {b.holder.pid}")
        for number, unit in enumerate(units, 1):
            ip(f"address add 10.0.9.{number}/24 dev peer", unit)
            ip("link set dev peer up", unit)
            unit.start()
        rig.start_streaming()

        def all_show(stages, peer_is_lost=False, among=units):
            for unit in among:
                unit.shows(stages, peer_is_lost)

        def collapse(stage, senders=1):
            rig.target = TRIP
            wait_until(lambda: len(sent.get(stage, ())) >= senders)
            rig.target = NORMAL

        all_show([])
        for stage, (killed, survivor) in enumerate([(a, b), (b, a)], 1):
            killed.run.kill()
            all_show([*range(1, stage)], peer_is_lost=True, among=[survivor])
            collapse(stage)
            killed.start()
            all_show([*range(1, stage + 1)])
        collapse(3)
        all_show([1, 2, 3])
        ip("link set dev peer down", a)
        all_show([1, 2, 3], peer_is_lost=True)
        collapse(4, senders=2)
        ip("link set dev peer up", a)
        all_show([1, 2, 3, 4])
        reset_latch(a.journal, 1000)
        all_show([])
    print(json.dumps(sent))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
