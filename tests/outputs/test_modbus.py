import socket
import struct
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from nosepoint.outputs.bank import OutputBank
from nosepoint.outputs.signals import Signals
from nosepoint.site.outputs import ModbusSettings, OutputSettings
from tests.outputs.support import decision, opening_failure, signals

pytest.importorskip("pymodbus")

from pymodbus.client import ModbusTcpClient

from nosepoint.outputs import modbus
from nosepoint.outputs.modbus import ModbusOutput


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.fixture
def output(port):
    output = ModbusOutput(ModbusSettings(port=port), stall_s=600)
    yield output
    output.close()


@pytest.fixture
def client(port, output):
    with ModbusTcpClient("127.0.0.1", port=port, timeout=30) as client:
        yield client


def test_the_registers_are_as_documented(output, client):
    output.drive(signals(1, 10, frames=65537, alarm=True, margin_percent=-1.25), 0)
    expected = [0b10_0000_0001, 0b1011, 0, 1, 4, 65536 - 125]
    assert client.read_input_registers(0, count=6).registers == expected
    assert client.read_holding_registers(0, count=6).registers == expected


@pytest.mark.parametrize("function", [1, 2])
def test_bits_on_the_wire_are_in_the_order_of_the_standard(port, output, function):
    output.drive(signals(1, 10), 0)
    with socket.create_connection(("127.0.0.1", port), 30) as plain:
        plain.sendall(struct.pack(">3H2B2H", 9, 0, 6, 1, function, 0, 24))
        assert plain.recv(12, socket.MSG_WAITALL)[7:] == bytes([function, 3, 0b1, 0b10, 0b11])


def test_a_test_shows_in_its_own_word(output, client):
    output.drive(signals(3, armed=False), 0)
    assert client.read_input_registers(0, count=3).registers == [0, 0b101, 0b100]


def test_a_stall_reads_as_not_running_with_an_unknown_margin(output, client):
    output.drive(Signals(armed=True, frames=7), 0)
    assert client.read_input_registers(0, count=6).registers == [0, 0, 0, 7, 0, 0x8000]


def test_a_trip_from_before_a_freeze_is_not_served(output, client, monkeypatch):
    output.drive(signals(1), 0)
    monkeypatch.setattr(modbus, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 601))
    assert client.read_input_registers(0, count=2).registers == [0, 0]


def test_a_client_can_write_nothing(output, client):
    output.drive(signals(), 0)
    assert client.write_coil(0, True).isError()
    assert client.write_coils(0, [True]).isError()
    assert client.write_register(0, 1).isError()
    assert client.mask_write_register(address=0, and_mask=0, or_mask=1).isError()
    assert client.read_input_registers(0).registers == [0]


def test_a_trip_is_delivered_only_once_it_has_been_read(output, client):
    tripping = signals(1)
    output.drive(tripping, 0)
    client.read_input_registers(3)
    client.read_discrete_inputs(16, count=4)
    client.mask_write_register(address=0, and_mask=0, or_mask=1)  # refused, after a read of pymodbus's own
    assert not output.drive(tripping, 0).acknowledged
    assert client.read_discrete_inputs(0).bits[0]
    assert output.drive(tripping, 0).acknowledged == set(tripping.pulses)


@pytest.mark.parametrize(("armed", "first_bit"), [(True, 0), (False, 32)])
def test_reading_one_bit_delivers_that_stage_alone(output, client, armed, first_bit):
    tripping = signals(1, 9, 10, armed=armed)

    def delivered_after(read, *address, **count):
        read(*address, **count)
        return {pulse.stage for pulse in output.drive(tripping, 0).acknowledged}

    output.drive(tripping, 0)
    assert delivered_after(client.read_input_registers, 0, count=7) == set()  # refused: one too many
    assert delivered_after(client.read_coils, first_bit) == {1}
    assert delivered_after(client.read_discrete_inputs, first_bit + 1, count=8) == {1, 9}
    assert delivered_after(client.read_holding_registers, first_bit // 16) == {1, 9, 10}


@pytest.mark.parametrize("unit", [1, 0, 255])
def test_the_units_that_mean_the_server_itself_are_answered(port, output, unit):
    output.drive(signals(2), 0)
    with socket.create_connection(("127.0.0.1", port), 30) as plain:
        plain.sendall(struct.pack(">3H2B2H", 9, 0, 6, unit, 3, 0, 1))
        assert plain.recv(11, socket.MSG_WAITALL) == struct.pack(">3H3BH", 9, 0, 5, unit, 3, 2, 0b10)


def test_closing_drops_the_clients_and_frees_the_port(port):
    bank = OutputBank(OutputSettings(modbus={"port": port}), "armed")
    bank.apply(decision(1))
    with socket.create_connection(("127.0.0.1", port), 30) as plain:
        plain.sendall(struct.pack(">3H2B2H", 9, 0, 6, 1, 4, 0, 1))
        assert len(plain.recv(11, socket.MSG_WAITALL)) == 11
        bank.close()
        assert plain.recv(1) == b""
    socket.create_server(("127.0.0.1", port)).close()


def test_a_port_in_use_is_named(port, output):
    assert "already in use" in opening_failure(OutputSettings(modbus={"port": port}))


def test_the_kernel_watches_for_clients_that_vanish(output, client):
    client.read_input_registers(0)
    (connection,) = output._server.active_connections.values()
    accepted = connection.transport.get_extra_info("socket")
    assert accepted.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 10


def test_a_poll_of_the_wrong_unit_is_refused_and_writes_nothing_into_the_log(port):
    """In a process of its own, since pytest gives every logger a handler."""
    script = f"""
from pymodbus.client import ModbusTcpClient
from nosepoint.outputs.modbus import ModbusOutput, ModbusSettings
output = ModbusOutput(ModbusSettings(port={port}), 1)
with ModbusTcpClient("127.0.0.1", port={port}, timeout=30) as client:
    print(client.read_input_registers(0, device_id=9).isError())
output.close()
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (finished.stdout, finished.stderr) == ("True\n", "")
