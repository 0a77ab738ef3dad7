"""An IEC 60870-5-104 controlled station on hat-drivers.

An interrogation is answered with M_SP_NA_1 and M_ME_NC_1. Changes are M_SP_TB_1 and M_ME_TF_1, in UTC.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any

from hat.drivers import iec104, net

from nosepoint.scada.database import Changes, Database, Point, PointQuality, PointReading
from nosepoint.site.scada import Iec104Settings, parsed_ip

_CONNECTIONS_PER_MASTER = 4  # a redundancy group keeps several open
_WAITING_BATCHES = 1000
_EVERY_STATION, _STATION_INTERROGATION = 0xFFFF, 20
_Cause = iec104.CommandResCause


def _time(time_s: float) -> Any:
    """The library's own conversion gives local time."""
    moment = datetime.fromtimestamp(round(time_s, 3), timezone.utc)
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=1000 * moment.second + round(moment.microsecond / 1000),
        invalid=False,
        substituted=False,
        minutes=moment.minute,
        summer_time=False,
        hours=moment.hour,
        day_of_week=moment.isoweekday(),
        day_of_month=moment.day,
        months=moment.month,
        years=moment.year % 100,
    )


def _data(point: Point, reading: PointReading) -> Any:
    flags = {
        "invalid": reading.quality != PointQuality.GOOD,
        "not_topical": reading.quality == PointQuality.STALE,
        "substituted": False,
        "blocked": False,
    }
    if point.kind == "binary":
        return iec104.SingleData(iec104.SingleValue(int(reading.value)), iec104.IndicationQuality(**flags))
    quality = iec104.MeasurementQuality(**flags, overflow=False)
    return iec104.FloatingData(iec104.FloatingValue(reading.value), quality)


def _answer(request: Any, cause: Any, refused: bool = False) -> Any:
    """The request, mirrored. Some kinds have no field for a refusal, and their cause alone says it."""
    negative = {"is_negative_confirm": refused} if "is_negative_confirm" in request._fields else {}
    return request._replace(cause=cause.value, **negative)


class Iec104Outstation:
    def __init__(
        self, settings: Iec104Settings, database: Database, on_refusal: Callable[[str], None]
    ) -> None:
        self._settings, self._database, self._on_refusal = settings, database, on_refusal
        self._connections: dict[object, list[Any]] = defaultdict(list)  # by master
        self._outboxes: dict[Any, asyncio.Queue[list[Any]]] = {}

    async def listen(self) -> None:
        self._server = await iec104.listen(
            self._admit, net.TcpAddress(self._settings.host, self._settings.port)
        )

    def report(self, changes: Changes) -> None:
        spontaneous = iec104.DataResCause.SPONTANEOUS
        batch = [self._message(point, now, spontaneous, _time(now.time_s)) for point, now in changes]
        for connection in self._outboxes:
            if connection.is_enabled:
                self._post(connection, batch)

    def _post(self, connection: Any, batch: list[Any]) -> None:
        """In one queue, so that an older value never follows a newer one."""
        try:
            self._outboxes[connection].put_nowait(batch)
        except asyncio.QueueFull:
            connection.close()  # it will interrogate when it is back, and so misses no state

    async def _admit(self, connection: Any) -> None:
        host = connection.info.remote_addr.host
        if parsed_ip(host) not in self._settings.master_ips:
            self._on_refusal(host)
            connection.close()
            return
        siblings = self._connections[parsed_ip(host)]
        siblings.append(connection)
        for oldest in siblings[:-_CONNECTIONS_PER_MASTER]:
            oldest.close()
        self._outboxes[connection] = asyncio.Queue(_WAITING_BATCHES)
        try:
            connection.async_group.spawn(self._send, connection, self._outboxes[connection])
            with suppress(ConnectionError):
                while True:
                    for request in await self._receive(connection):
                        self._post(connection, self._answers(request))
        finally:
            connection.close()
            siblings.remove(connection)
            del self._outboxes[connection]

    async def _receive(self, connection: Any) -> list[Any]:
        try:
            return list(await connection.receive())
        except iec104.AsduTypeError:
            return []

    async def _send(self, connection: Any, outbox: asyncio.Queue[list[Any]]) -> None:
        try:
            with suppress(ConnectionError):
                while True:
                    await connection.send(await outbox.get())
        finally:
            connection.close()

    def _answers(self, request: Any) -> list[Any]:
        address = self._settings.common_address
        if isinstance(request, iec104.DataMsg | iec104.InitializationMsg):
            return []
        if request.asdu_address not in (address, _EVERY_STATION):
            return [_answer(request, _Cause.UNKNOWN_ASDU_ADDRESS, refused=True)]
        request = request._replace(asdu_address=address)
        if isinstance(request, iec104.InterrogationMsg):
            return self._interrogation(request)
        if isinstance(request, iec104.ReadMsg):
            return [
                self._message(point, now, iec104.DataResCause.REQUEST, _time(now.time_s))
                for point, now in self._database.readings.items()
                if point.object_address == request.io_address
            ] or [_answer(request, _Cause.UNKNOWN_IO_ADDRESS, refused=True)]
        if isinstance(request, iec104.TestMsg):
            return [_answer(request, _Cause.ACTIVATION_CONFIRMATION)]
        # A master waits for the confirmation of a command, and need not know what to do with anything else.
        if "is_negative_confirm" in request._fields:
            return [_answer(request, _Cause.ACTIVATION_CONFIRMATION, refused=True)]
        return [_answer(request, _Cause.UNKNOWN_TYPE, refused=True)]

    def _interrogation(self, request: Any) -> list[Any]:
        if request.cause != iec104.CommandReqCause.ACTIVATION:
            return [_answer(request, _Cause.UNKNOWN_CAUSE, refused=True)]
        if request.request != _STATION_INTERROGATION:
            return [_answer(request, _Cause.ACTIVATION_CONFIRMATION, refused=True)]
        cause = iec104.DataResCause.INTERROGATED_STATION
        data = [
            self._message(point, now, cause)._replace(originator_address=request.originator_address)
            for point, now in self._database.readings.items()
        ]
        confirmation = _answer(request, _Cause.ACTIVATION_CONFIRMATION)
        return [confirmation, *data, _answer(request, _Cause.ACTIVATION_TERMINATION)]

    def _message(self, point: Point, reading: PointReading, cause: Any, time: Any = None) -> Any:
        return iec104.DataMsg(
            is_test=False,
            originator_address=0,
            asdu_address=self._settings.common_address,
            io_address=point.object_address,
            data=_data(point, reading),
            time=time,
            cause=cause,
        )
