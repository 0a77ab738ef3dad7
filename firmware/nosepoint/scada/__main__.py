"""The outstations' process, as `appliance/scada_link.py` starts it. It ends when the appliance hangs up.

They talk in lines of JSON. The first holds the settings and the points, and each later one a frame's time and
values. Back go `{"failure": ...}`, which is null once it listens, and `{"refused": ...}`.
"""

import asyncio
import json
import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Protocol

from nosepoint.saved import from_plain
from nosepoint.scada.database import Changes, Database, Point, PointQuality
from nosepoint.site.scada import OutstationSettings, ScadaSettings

_NICENESS = 10


class Outstation(Protocol):
    async def listen(self) -> None: ...
    def report(self, changes: Changes) -> None: ...


def _outstations(
    settings: ScadaSettings, database: Database, on_refusal: Callable[[str, str], None]
) -> Iterator[tuple[OutstationSettings, Outstation]]:
    if settings.dnp3:
        from nosepoint.scada.dnp3 import Dnp3Outstation

        yield settings.dnp3, Dnp3Outstation(settings.dnp3, database, partial(on_refusal, "dnp3"))
    if settings.iec104:
        from nosepoint.scada.iec104 import Iec104Outstation

        yield settings.iec104, Iec104Outstation(settings.iec104, database, partial(on_refusal, "iec104"))


async def _listen(
    where: OutstationSettings, outstation: Outstation, note: Callable[[str | None], None]
) -> None:
    """One whose port is taken does not hold up the other."""
    while True:
        try:
            await outstation.listen()
        except OSError as error:
            note(f"cannot listen on {where.host}, port {where.port}: {os.strerror(error.errno or 0)}")
            await asyncio.sleep(1)
        else:
            note(None)
            return


async def serve(channel: socket.socket) -> None:
    reader, writer = await asyncio.open_connection(sock=channel, limit=2**24)
    if not (first_line := await reader.readline()).endswith(b"\n"):
        return
    start = json.loads(first_line)
    settings = ScadaSettings.model_validate(start["settings"])
    database = Database(from_plain(list[Point], start["points"]))
    failures: dict[int, str | None] = {}

    def tell(**message: object) -> None:
        writer.write(json.dumps(message).encode() + b"\n")

    def note_failure(place: int, failure: str | None) -> None:
        failures[place] = failure
        tell(failure="; ".join(filter(None, failures.values())) or None)

    @lru_cache(maxsize=256)  # a master that is turned away tries again and again
    def note_refusal(protocol: str, host: str) -> None:
        tell(refused=f"{host} was turned away, since it is not in `scada.{protocol}.masters`.")

    outstations = list(_outstations(settings, database, note_refusal))
    listening = [
        asyncio.create_task(_listen(*each, partial(note_failure, place)))
        for place, each in enumerate(outstations)
    ]
    while True:
        try:
            line = await asyncio.wait_for(reader.readline(), settings.stale_s)
        except asyncio.TimeoutError:
            changes = database.mark_stale(time.time())
        else:
            if not line.endswith(b"\n"):
                break
            time_s, values = json.loads(line)
            changes = database.update(time_s, [(value, PointQuality(quality)) for value, quality in values])
        for _, outstation in outstations if changes else ():
            outstation.report(changes)
    for task in listening:
        task.cancel()


if __name__ == "__main__":
    # A terminal sends these to the whole group, and they are meant for the appliance.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    os.nice(_NICENESS)
    logging.disable()  # the libraries' remarks on a master's mistakes would spoil the appliance's JSON log
    with suppress(ConnectionError):  # the appliance was killed
        asyncio.new_event_loop().run_until_complete(serve(socket.socket(fileno=int(sys.argv[1]))))
    os._exit(0)  # no master may hold it up
