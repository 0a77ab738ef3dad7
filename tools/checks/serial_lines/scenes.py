"""What happens in the guest. Each scene says for how long it may raise the trip line."""

import errno
import os
import signal
import subprocess
import time
from contextlib import closing

from nosepoint.outputs.bank import OutputBank
from nosepoint.outputs.serial_port import open_port
from nosepoint.protection.decision import Decision, Trip
from nosepoint.site.outputs import OutputSettings
from tools.waiting import wait_until

PORTS = {"8250": "/dev/ttyS0", "FTDI": "/dev/ttyUSB0"}
SCENES = []
SCRATCH_REGISTER = 0x3FF
NOBODY = 65534


def raising(least_ms, most_ms):
    def register(scene):
        scene.raised_ms = least_ms, most_ms
        SCENES.append(scene)
        return scene

    return register


def armed(port):
    contact = {"port": port, "messages": False, "trip_line": "rts", "heartbeat_line": "dtr"}
    return closing(OutputBank(OutputSettings(pulse_s=1, stall_s=5, serial=contact), "armed"))


def run(bank, seconds, *stages):
    """Returns every failure that showed meanwhile."""
    failures, trips, ends_s = set(), tuple(map(Trip, stages)), time.monotonic() + seconds
    while time.monotonic() < ends_s:
        bank.apply(Decision(time.time(), "normal", "", "armed", trips=trips))
        time.sleep(1 / 30)
        failures, trips = failures | set(bank.failures.values()), ()
    return failures


def stty(port, *settings):
    subprocess.run(["/busybox", "stty", "-F", port, *settings], check=True, stdout=subprocess.DEVNULL)


def in_a_child(work):
    if (child := os.fork()) == 0:
        try:
            os._exit(work())
        finally:
            os._exit(255)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@raising(900, 5000)
def control(port):
    """for comparison, `stty -F` on a port at 9600 baud that nothing watches, and a second's wait"""
    with closing(open_port(port, 9600)):
        stty(port)
        time.sleep(1)


@raising(0, 200)
def first_start(port):
    """the first start, before any heartbeat"""
    with armed(port) as bank:
        assert not run(bank, 0.5)


@raising(0, 0)
def restart(port):
    """`stty -F` while stopped, and a restart"""
    stty(port)
    with armed(port) as bank:
        assert not run(bank, 0.5)


@raising(0, 0)
def opened_by_root(port):
    """`stty -F` as root"""
    with armed(port) as bank:
        run(bank, 0.3)
        stty(port)
        assert not run(bank, 0.5)


@raising(0, 0)
def second_appliance(port):
    """a second appliance as root, which is refused"""
    with armed(port) as bank, armed(port) as second:
        assert list(second.failures.values()) == ["another program is using it"]
        assert not run(bank, 0.5)


@raising(0, 0)
def opened_by_a_user(port):
    """an open by another user, which is refused"""

    def open_as_nobody():
        os.setuid(NOBODY)
        try:
            os.open(port, os.O_RDWR | os.O_NONBLOCK)
        except OSError as error:
            return error.errno
        return 0

    os.chmod(port, 0o666)  # noqa: PTH101
    with armed(port) as bank:
        assert in_a_child(open_as_nobody) == errno.EBUSY
        assert not run(bank, 0.5)


@raising(0, 100)
def speed_set_by_root(port):
    """root sets a speed, which is undone with an alarm"""
    with armed(port) as bank:
        run(bank, 0.3)
        # It may complain, if it reads the speed back after that has been undone.
        subprocess.run(["/busybox", "stty", "-F", port, "9600"], stderr=subprocess.DEVNULL)
        assert "another program changed" in "".join(run(bank, 0.5))
        stty(port)
        run(bank, 0.3)


@raising(950, 1200)
def trip(port):
    """a trip, with a pulse of a second"""
    with armed(port) as bank:
        assert not run(bank, 2, 1)
        assert not bank.undelivered


@raising(250, 800)
def killed(port):
    """SIGKILL 0.3 s into a trip"""

    def trip_and_die():
        with armed(port) as bank:
            run(bank, 0.3, 1)
            os.kill(os.getpid(), signal.SIGKILL)

    assert in_a_child(trip_and_die) == -signal.SIGKILL
    time.sleep(1)


def main():
    wait_until(lambda: all(map(os.path.exists, PORTS.values())))
    registers = os.open("/dev/port", os.O_WRONLY)
    for number, (port, scene) in enumerate(((port, scene) for port in PORTS.values() for scene in SCENES), 1):
        os.pwrite(registers, bytes([number]), SCRATCH_REGISTER)
        scene(port)
    os.pwrite(registers, bytes([0]), SCRATCH_REGISTER)
    print("done")


if __name__ == "__main__":
    main()
