import os
import signal
import socket
import subprocess
import sys
from contextlib import closing

from nosepoint.journal.events import read_events
from nosepoint.pdc.live import LiveInput
from nosepoint.site.streams import ConcentratorSettings, StreamSettings
from tests.appliance.support import feed, kinds, start
from tools.appliance_rig import NORMAL, TRIP, Run
from tools.waiting import wait_until


def test_frames_on_a_socket_become_a_trip_on_a_serial_line(rig):
    rig.write_armed_site()
    rig.start_streaming()
    run = Run(rig.site_path)
    wait_until(lambda: any(line["sps"] == "normal" for line in run.lines))
    os.kill(run.process.pid, signal.SIGHUP)
    wait_until(lambda: any(event["kind"] == "reloaded" for event in run.events))
    rig.target = TRIP
    (message,) = wait_until(lambda: rig.trips)
    assert run.stop() == 0
    (deciding,) = [line for line in run.lines if line["sps_trips"]]
    assert (f"{deciding['time']:.3f}", deciding["mode"]) == (message.time, "armed")
    assert run.events == [event.line() for event in read_events(rig.journal)]
    assert run.events[-1]["kind"] == "stopped"


def test_it_feeds_systemd_and_outlives_an_output_that_nobody_reads(rig, tmp_path):
    rig.write_armed_site()
    rig.start_streaming()
    reading_end, full_pipe = os.pipe()
    os.set_blocking(full_pipe, False)
    os.write(full_pipe, bytes(2**20))
    os.set_blocking(full_pipe, True)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path.name}-{os.getpid()}")
        systemd.settimeout(60)
        service = {"NOTIFY_SOCKET": f"@{tmp_path.name}-{os.getpid()}", "WATCHDOG_USEC": "2000000"}
        command = [sys.executable, "-m", "nosepoint", "run", rig.site_path, "--json"]
        with subprocess.Popen(
            command, env=os.environ | service, stdout=full_pipe, stderr=full_pipe
        ) as process:
            try:
                heard = [systemd.recv(1024).partition(b"=")[0] for _ in range(4)]
                assert heard == [b"STATUS", b"READY", b"WATCHDOG", b"WATCHDOG"]
                rig.target = TRIP
                wait_until(lambda: rig.trips)
                process.send_signal(signal.SIGINT)
                assert process.wait(60) == 0
            finally:
                process.kill()
    os.close(reading_end)
    os.close(full_pipe)
    assert {"trip", "stopped"} <= set(kinds(rig))


def test_the_output_stream_carries_the_margin(rig):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        url = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    received = []
    with (
        start(rig.write_site(live=False, output_stream={"url": url})) as appliance,
        closing(LiveInput([StreamSettings(url=url, id=1)], ConcentratorSettings())) as control_room,
    ):

        def arrived():
            feed(appliance, rig, NORMAL, 1)
            if snapshot := control_room.get(timeout_s=0):
                received.extend(snapshot.samples)
            return received

        wait_until(arrived, poll_s=0.03)
    assert abs(received[0].analogs[0] - 13.25) < 0.01


def test_a_misspelt_station_of_the_output_stream_raises_an_alarm(rig):
    stream = {"url": "tcp://127.0.0.1:0", "pmus": {"BSU 2": None}}
    with start(rig.write_site(live=False, output_stream=stream)) as appliance:
        wait_until(lambda: feed(appliance, rig, NORMAL, 1) and "output-stream" in appliance.alarms.active)
        assert "no station 'BSU 2'" in appliance.alarms.active["output-stream"]


def test_a_site_without_streams_or_passes_gets_one_message(rig, nosepoint):
    rig.write_site(live=False)
    assert "there is no stream to run on" in nosepoint("run", rig.site_path).err
    rig.write_site(sps={"mode": "armed"})
    finished = nosepoint("run", rig.site_path, "--json")
    assert (finished.status, finished.out, finished.err.count("error:")) == (2, "", 1)
