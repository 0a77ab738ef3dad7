"""tshark decodes what crossed a veth pair, inside a network namespace that ends with the publisher."""

import json
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.namespaces import UNSHARE_NET, require_network_namespaces

FIELDS = [
    *("eth.dst", "eth.src", "vlan.id", "vlan.priority", "_ws.expert"),
    *(f"goose.{name}" for name in ("appid", "gocbRef", "datSet", "goID", "confRev", "t", "numDatSetEntries")),
    *(f"goose.{name}" for name in ("stNum", "sqNum", "timeAllowedtoLive", "boolean", "bit_string")),
    *("goose.simulation", "goose.reserve1.s_bit"),
]


@pytest.fixture(scope="module")
def wire(tmp_path_factory, pytestconfig):
    if not shutil.which("tshark"):
        pytest.skip("needs tshark")
    require_network_namespaces()
    capture = tmp_path_factory.mktemp("goose") / "far.pcap"
    publisher = [*UNSHARE_NET, sys.executable, "-m", "tests.outputs.goose_on_veth", capture]
    problems = json.loads(subprocess.check_output(publisher, cwd=pytestconfig.rootpath))
    decoder = ["tshark", "-r", capture, "-Y", "goose", "-T", "fields", *(f"-e{field}" for field in FIELDS)]
    lines = subprocess.check_output(decoder, text=True, env={"TZ": "UTC", "PATH": "/usr/bin:/usr/local/bin"})
    frames = [dict(zip(FIELDS, line.split("\t"), strict=True)) for line in lines.splitlines()]
    return SimpleNamespace(frames=frames, **problems)


def in_state(wire, number):
    return [frame for frame in wire.frames if frame["goose.stNum"] == str(number)]


def is_true(text):
    return text in ("1", "True")  # by tshark's version


def values_set(frame):
    return [place for place, value in enumerate(frame["goose.boolean"].split(","), 1) if is_true(value)]


def qualities(frame):
    return set(frame["goose.bit_string"].replace(":", "").split(","))


def test_tshark_reads_the_header_and_finds_no_fault(wire):
    expected = {
        "eth.dst": "01:0c:cd:01:00:01",
        "eth.src": "02:00:00:00:00:01",
        "vlan.id": "5",
        "vlan.priority": "4",
        "_ws.expert": "",
        "goose.appid": "0x1234",
        "goose.gocbRef": "NosepointSPS/LLN0$GO$Trip",
        "goose.datSet": "NosepointSPS/LLN0$Trip",
        "goose.goID": "Nosepoint",
        "goose.confRev": "200",
        "goose.numDatSetEntries": "36",
    }
    assert {frame["goose.stNum"] for frame in wire.frames} == set("12345")
    for frame in wire.frames:
        assert {name: frame[name] for name in expected} == expected


def test_a_trip_is_a_new_state_repeated_ever_more_slowly(wire):
    assert values_set(in_state(wire, 1)[0]) == []
    frames = in_state(wire, 2)
    assert [int(frame["goose.sqNum"]) for frame in frames] == list(range(10))
    lives_ms = [int(frame["goose.timeAllowedtoLive"]) for frame in frames]
    assert lives_ms == [100, 100, 100, 100, 128, 256, 512, 1000, 1000, 1000]
    for frame in frames:
        assert (values_set(frame), qualities(frame)) == ([2, 17], {"0000"})
        assert "2026 00:00:12.5000" in frame["goose.t"] or "2026-01-01T00:00:12.5000" in frame["goose.t"]
        assert not is_true(frame["goose.simulation"])


@pytest.mark.parametrize(("state", "quality"), [(3, "4000"), (5, "4010")], ids=["stall", "close"])
def test_stopping_sends_one_invalid_state_and_then_nothing(wire, state, quality):
    (frame,) = in_state(wire, state)
    assert (values_set(frame), qualities(frame)) == ([], {quality})


def test_a_test_is_marked_in_the_quality_alone_and_sets_no_trip(wire):
    (frame,) = in_state(wire, 4)
    assert (values_set(frame), qualities(frame)) == ([18], {"0010"})
    assert not is_true(frame["goose.simulation"])
    assert not is_true(frame["goose.reserve1.s_bit"])


def test_a_pulled_cable_is_reported(wire):
    assert wire.unplugged == "the interface has no link"


def test_a_control_block_has_one_publisher_on_an_interface(wire):
    assert "is being published there already" in wire.twin
    assert (wire.other_block, wire.other_interface, wire.successor) == (None, None, None)
