"""A read-only Modbus TCP server, for a PLC or an RTU to poll.

Bit n of the bit table is bit n mod 16 of register n div 16, so both tables show the same thing.
"""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Iterable
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse, ModbusPDU, bit_message, register_message
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from nosepoint.outputs.signals import LINK_CHECK, STATE_CODES, DriveResult, Pulse, Signals
from nosepoint.site.outputs import ModbusSettings

UNKNOWN_MARGIN = 0x8000
_BIT_READS = (bit_message.ReadCoilsRequest, bit_message.ReadDiscreteInputsRequest)
_REGISTER_READS = (register_message.ReadHoldingRegistersRequest, register_message.ReadInputRegistersRequest)
_DIRECT_UNITS = (0, 255)  # Modbus TCP's names for the server itself, with no gateway between
_KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4}  # gone after 30 s
_TRIP_WORD, _TEST_WORD = 0, 2
_STOP_S = 10.0

# Or its remarks on a client's mistakes would go straight to standard error, which may be JSON, or blocked.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


def registers(signals: Signals) -> list[int]:
    decision = signals.decision
    running = decision is not None
    flags = [
        running,
        running and signals.armed,
        not signals.armed,
        signals.alarm,
        bool(decision and decision.n1_alarm),
    ]
    margin = decision.margin_percent if decision else None
    return [
        _word(stage - 1 for stage in signals.trips),
        _word(bit for bit, is_set in enumerate(flags) if is_set),
        _word(stage - 1 for stage in signals.test_trips),
        signals.frames % 2**16,
        STATE_CODES[decision.state] if decision else 0,
        UNKNOWN_MARGIN if margin is None else round(max(-32767, min(100 * margin, 32767))) % 2**16,
    ]


def _word(bits: Iterable[int]) -> int:
    return sum(1 << bit for bit in bits)


class ModbusOutput:
    """A trip counts as delivered once a client has read its bit."""

    def __init__(self, settings: ModbusSettings, stall_s: float) -> None:
        self._stall_s, self._driven_s = stall_s, 0.0
        self._units = {settings.unit, *_DIRECT_UNITS}
        self._signals: Signals | None = None
        self._served = Signals(armed=True)  # to the request in hand
        self._polled: frozenset[Pulse] = frozenset()
        self._loop = asyncio.new_event_loop()
        try:
            self._server = self._loop.run_until_complete(self._listen(settings))
        except BaseException:
            self._loop.close()
            raise
        self._thread = threading.Thread(target=self._loop.run_forever, name="modbus", daemon=True)
        self._thread.start()

    def drive(self, signals: Signals, now_s: float) -> DriveResult:
        if not self._thread.is_alive() or not self._server.is_active():
            raise OSError("the server has stopped")
        self._signals, self._driven_s = signals, time.monotonic()
        return DriveResult(self._polled.union(pulse for pulse in signals.pulses if pulse.stage == LINK_CHECK))

    def close(self) -> None:
        self._signals = None
        stopping = self._server.shutdown()  # type: ignore[no-untyped-call]
        try:
            asyncio.run_coroutine_threadsafe(stopping, self._loop).result(_STOP_S)
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join(_STOP_S)
            self._loop.close()

    async def _listen(self, settings: ModbusSettings) -> ModbusTcpServer:
        address = settings.host, settings.port
        count = len(registers(Signals(armed=True)))
        block = SimData(0, count=count, datatype=DataType.REGISTERS, readonly=True)
        device = SimDevice(0, [block], use_bit_addressing=True, action=self._fill)  # 0 takes every unit
        reads = [self._noting_trips(read) for read in (*_BIT_READS, *_REGISTER_READS)]
        # pymodbus only logs why it cannot listen, so the address is tried here first.
        socket.create_server(address, family=socket.getaddrinfo(*address)[0][0]).close()
        server = ModbusTcpServer(device, address=address, custom_pdu=reads)
        if not await server.listen():
            raise OSError("cannot listen there")
        # Connections inherit this. Without it, each client that lost power would hold a descriptor for good.
        for listener in cast(asyncio.Server, server.transport).sockets:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option, value in _KEEP_ALIVE.items():
                if hasattr(socket, option):
                    listener.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        return server

    def _noting_trips(self, read: Any) -> type[ModbusPDU]:
        """Only the request itself says which bits were asked for. Its data store is told of whole words."""
        bits_each = 1 if read in _BIT_READS else 16

        async def answer(request: ModbusPDU, context: object, unit: int) -> ModbusPDU:
            if unit not in self._units:
                return ExceptionResponse(request.function_code, ExcCodes.GATEWAY_NO_RESPONSE)
            # When a frozen process thaws, a waiting request must not be answered with the trip from before.
            is_fresh = time.monotonic() - self._driven_s <= self._stall_s
            served = self._served = (is_fresh and self._signals) or Signals(armed=True)
            response: ModbusPDU = await read.datastore_update(request, context, unit)
            if not response.isError():
                bits = range(request.address * bits_each, (request.address + request.count) * bits_each)
                self._note_polled(served, bits)
            return response

        return type(read.__name__, (read,), {"datastore_update": answer})

    def _note_polled(self, served: Signals, bits: range) -> None:
        first = 16 * (_TRIP_WORD if served.armed else _TEST_WORD)
        if polled := {pulse for pulse in served.pulses if first + pulse.stage - 1 in bits}:
            self._polled = self._polled.intersection(served.pulses) | polled

    async def _fill(
        self, _function: int, _first: int, _address: int, _count: int, table: list[int], _written: object
    ) -> None:
        values = registers(self._served)
        table[: len(values)] = values
