"""A DNP3 outstation on py1815. Each master has a session of its own, whose events outlast a connection.

Binary inputs are class 1. Analog inputs are class 2, and are counts of their point's `scale`.
Reads by range are answered, and a variation without flags is answered with flags.
"""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby

from py1815.application import ObjectHeader
from py1815.events import EventBuffers, EventClass
from py1815.objects import (
    GROUP_ANALOG_INPUT,
    GROUP_BINARY_INPUT,
    AnalogPoint,
    AnalogQuality,
    AnalogVariation,
    BinaryPoint,
    BinaryQuality,
    BinaryVariation,
    analog_range,
    binary_range,
)
from py1815.session import ParameterError, Session, UnknownObject

from nosepoint.scada.database import Changes, Database, Point, PointQuality, PointReading
from nosepoint.site.scada import Dnp3Settings, parsed_ip

_KINDS = {GROUP_BINARY_INPUT: "binary", GROUP_ANALOG_INPUT: "analog"}
# Those without flags would show a stale value as a good one, so the default stands in for them.
_FLAGGED = {AnalogVariation.INT16_WITH_FLAG, AnalogVariation.FLOAT32_WITH_FLAG}
_ANALOG_FLAGS = {
    PointQuality.GOOD: AnalogQuality.ONLINE,
    PointQuality.UNTRUSTED: AnalogQuality.REFERENCE_ERR,
    PointQuality.STALE: AnalogQuality.COMM_LOST,
}
_BINARY_FLAGS = {
    PointQuality.GOOD: BinaryQuality.ONLINE,
    PointQuality.UNTRUSTED: 0,
    PointQuality.STALE: BinaryQuality.COMM_LOST,
}
_UNSOLICITED_EVERY_S = 0.1
_WRITE_S = 15.0


def _analog(point: Point, reading: PointReading) -> AnalogPoint:
    return AnalogPoint(round(reading.value / point.scale), _ANALOG_FLAGS[reading.quality])


def _binary(reading: PointReading) -> BinaryPoint:
    return BinaryPoint(bool(reading.value), _BINARY_FLAGS[reading.quality])


class StaticData:
    """Answers a session's reads."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def read(self, headers: Sequence[ObjectHeader]) -> bytes:
        return b"".join(self.read_blocks(headers))

    def read_blocks(self, headers: Sequence[ObjectHeader]) -> list[bytes]:
        return [block for header in headers for block in self._blocks(header)]

    def _blocks(self, header: ObjectHeader) -> Iterator[bytes]:
        readings = self._database.readings
        if header.event_class == 0:
            for kind in _KINDS.values():
                yield from self._runs([point for point in readings if point.kind == kind], variation=0)
            return
        last = max(BinaryVariation if header.group == GROUP_BINARY_INPUT else AnalogVariation)
        if header.group not in _KINDS or header.variation > last:
            raise UnknownObject
        points = [point for point in readings if point.kind == _KINDS[header.group]]
        if header.indices is not None:
            points = [point for point in points if point.index in header.indices]
        elif header.start is not None and header.stop is not None:
            points = [point for point in points if header.start <= point.index <= header.stop]
        else:
            points = points[: header.count]
        if not points:
            raise ParameterError
        yield from self._runs(points, header.variation)

    def _runs(self, points: list[Point], variation: int) -> Iterator[bytes]:
        readings = self._database.readings
        chosen = AnalogVariation(variation) if variation in _FLAGGED else AnalogVariation.INT32_WITH_FLAG
        for _, numbered in groupby(enumerate(points), lambda each: each[1].index - each[0]):
            run = [point for _, point in numbered]
            if run[0].kind == "binary":
                yield binary_range(run[0].index, [_binary(readings[point]) for point in run])
            else:
                values = [_analog(point, readings[point]) for point in run]
                yield analog_range(run[0].index, values, variation=chosen)


class Master:
    def __init__(self, settings: Dnp3Settings, database: Database) -> None:
        self.events = EventBuffers()
        self._writer: asyncio.StreamWriter | None = None
        # With no control provider, time sink or restart handler, the session refuses all of those.
        self._session = Session(
            StaticData(database),
            events=self.events,
            outstation_address=settings.address,
            master_address=settings.master_address,
            unsolicited=settings.unsolicited,
        )

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """A new connection takes the place of the old one, which a master that lost power never closes."""
        if self._writer:
            self._writer.transport.abort()
        self._writer = writer
        self._session.connection_reset()
        while True:
            received = None
            with suppress(TimeoutError):
                received = await asyncio.wait_for(reader.read(4096), _UNSOLICITED_EVERY_S)
            if received == b"" or self._writer is not writer:
                return
            writer.write((self._session.receive(received) if received else b"") + self._session.initiate())
            await asyncio.wait_for(writer.drain(), _WRITE_S)


class Dnp3Outstation:
    def __init__(self, settings: Dnp3Settings, database: Database, on_refusal: Callable[[str], None]) -> None:
        self._settings, self._on_refusal = settings, on_refusal
        self._masters = {ip: Master(settings, database) for ip in settings.master_ips}

    async def listen(self) -> None:
        self._server = await asyncio.start_server(self._admit, self._settings.host, self._settings.port)

    def report(self, changes: Changes) -> None:
        for events in (master.events for master in self._masters.values()):
            for point, reading in changes:
                time_ms = max(round(1000 * reading.time_s), 0)
                if point.kind == "binary":
                    state = _binary(reading)
                    events.record_binary(
                        point.index, state, event_class=EventClass.CLASS_1, timestamp_ms=time_ms
                    )
                else:
                    value = _analog(point, reading)
                    events.record_analog(
                        point.index, value, event_class=EventClass.CLASS_2, timestamp_ms=time_ms
                    )

    async def _admit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            if peer := writer.get_extra_info("peername"):
                if master := self._masters.get(parsed_ip(peer[0])):
                    with suppress(OSError):
                        await master.serve(reader, writer)
                else:
                    self._on_refusal(peer[0])
        finally:
            writer.transport.abort()
