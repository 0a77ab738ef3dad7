"""A read-only Modbus TCP server, for a PLC or an RTU to poll.

Bit n of the bit table is bit n mod 16 of register n div 16, so both tables show the same thing.
"""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Iterable
from typing import cast

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from nosepoint.outputs.signals import LINK_CHECK, Outcome, Pulse, Signals
from nosepoint.site.outputs import ModbusSettings

STATE_CODES = {None: 0, "normal": 1, "alarm": 2, "timing": 3, "tripped": 4, "blocked": 5}
UNKNOWN_MARGIN = 0x8000
_BIT_READS, _REGISTER_READS = (1, 2), (3, 4)  # function codes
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
        STATE_CODES[decision.state if decision else None],
        UNKNOWN_MARGIN if margin is None else round(max(-32767, min(100 * margin, 32767))) % 2**16,
    ]


def _word(bits: Iterable[int]) -> int:
    return sum(1 << bit for bit in bits)


class ModbusOutput:
    """A trip counts as delivered once a client has read the word that holds it."""

    def __init__(self, settings: ModbusSettings, stall_s: float) -> None:
        self._stall_s, self._driven_s = stall_s, 0.0
        self._signals: Signals | None = None
        self._polled: frozenset[Pulse] = frozenset()
        self._loop = asyncio.new_event_loop()
        try:
            self._server = self._loop.run_until_complete(self._listen(settings))
        except BaseException:
            self._loop.close()
            raise
        self._thread = threading.Thread(target=self._loop.run_forever, name="modbus", daemon=True)
        self._thread.start()

    def drive(self, signals: Signals, now_s: float) -> Outcome:
        if not self._thread.is_alive() or not self._server.is_active():
            raise OSError("the server has stopped")
        self._signals, self._driven_s = signals, time.monotonic()
        return Outcome(self._polled.union(pulse for pulse in signals.pulses if pulse.stage == LINK_CHECK))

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
        device = SimDevice(settings.unit, [block], use_bit_addressing=True, action=self._refresh)
        # pymodbus only logs why it cannot listen, so the address is tried here first.
        socket.create_server(address, family=socket.getaddrinfo(*address)[0][0]).close()
        server = ModbusTcpServer(device, address=address)
        if not await server.listen():
            raise OSError("cannot listen there")
        # Connections inherit this. Without it, each client that lost power would hold a descriptor for good.
        for listener in cast(asyncio.Server, server.transport).sockets:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        return server

    async def _refresh(
        self, function: int, _first: int, address: int, count: int, table: list[int], _set: object
    ) -> None:
        """Called before each read. For bits, pymodbus gives `address` in bits but `count` in registers."""
        if function not in _BIT_READS + _REGISTER_READS:  # a masked write reads first, and is then refused
            return
        # When a frozen process thaws, a waiting request must not be answered with the trip from before.
        is_fresh = time.monotonic() - self._driven_s <= self._stall_s
        signals = self._signals if self._signals and is_fresh else Signals(armed=True)
        values = registers(signals)
        table[: len(values)] = values
        first = address // 16 if function in _BIT_READS else address
        if first <= (_TRIP_WORD if signals.armed else _TEST_WORD) < first + count:
            self._polled = frozenset(signals.pulses) or self._polled
