import cmath
import math
import weakref

import numpy as np
import pytest

from nosepoint.c37118.samples import Layout, Sample, Station
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.measurements.records import PmuState
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.site.loader import site_from_mapping

VOLTS = 345e3 / math.sqrt(3)
AMPERES = 100e6 / (math.sqrt(3) * 345e3)
NAN = complex("nan")
PLAIN = {"bus": 39, "voltage": "V", "branches": {"I": 1}}


def polar(magnitude, degrees):
    return cmath.rect(magnitude, math.radians(degrees))


def sample(*stations, stream=1):
    """Each station is (name, {channel: phasor}), perhaps followed by {idcode, status, bits}."""
    extras = [station[2] if station[2:] else {} for station in stations]
    described, words = [], []
    for (name, phasors, *_), extra in zip(stations, extras, strict=True):
        kinds = tuple("voltage" if channel.lower().startswith("v") else "current" for channel in phasors)
        bits = extra.get("bits", [])
        names = tuple(f"CB{bit}" for bit in range(16 * len(bits)))
        described.append(Station(name, extra.get("idcode", 1), 60, tuple(phasors), kinds, (), names))
        words += bits
    return Sample(
        Layout(stream, 30, tuple(described)),
        10**9,
        np.array([value for station in stations for value in station[1].values()], complex),
        np.full(len(stations), 59.98),
        np.zeros(len(stations)),
        np.array([extra.get("status", 0) for extra in extras]),
        np.zeros(0),
        np.array(words, np.int64),
    )


def channel_map(network="case39", **pmus):
    return ChannelMap(site_from_mapping({"network": network, "pmus": pmus}).wiring)


def measure(mapped, *samples):
    return mapped.measure(Snapshot(10**9, samples))


def test_primary_values_become_per_unit():
    measured = measure(channel_map(A=PLAIN), sample(("A", {"I": 2j * AMPERES, "V": 1.03 * VOLTS})))
    assert measured.phasor_pu == pytest.approx([1.03, 2j])
    assert (measured.time_s, measured.frequency_hz[0], measured.pmu_state[0]) == (1, 59.98, PmuState.GOOD)
    assert np.isnan(measured.branch_closed).sum() == 46


def test_the_layouts_of_past_connections_are_let_go():
    mapped, alive = channel_map(A=PLAIN), weakref.WeakSet()
    for _ in range(500):
        reconnected = sample(("A", {"I": AMPERES, "V": VOLTS}))
        alive.add(reconnected.layout)
        assert measure(mapped, reconnected).phasor_pu == pytest.approx([1, 1])
    assert len(alive) < 50


def test_an_accent_matches_however_it_is_encoded():
    mapped = channel_map(Genève=PLAIN)
    measured = measure(mapped, sample(("GEN\u00c8VE", {"I": AMPERES, "V": VOLTS})))
    assert measured.phasor_pu == pytest.approx([1, 1])


def test_three_phases_give_their_positive_sequence():
    positive, negative, zero = polar(VOLTS, 10), polar(9e3, 70), polar(5e3, -40)
    a, b, c = (positive * polar(1, -120 * n) + negative * polar(1, 120 * n) + zero for n in range(3))
    phasors = {"VA": a, "VB": b, "VC": c, "VAB": a - b, "VBC": b - c, "VCA": c - a}
    for voltage in (["VA", "VB", "VC"], {"phases": ["VAB", "VBC", "VCA"], "line_to_line": True}):
        mapped = channel_map(A={"bus": 1, "voltage": voltage})
        assert measure(mapped, sample(("A", phasors))).phasor_pu == pytest.approx([polar(1, 10)])


@pytest.mark.parametrize(
    ("settings", "reported"),
    [
        ({"line_to_line": True}, 345e3),
        ({"ratio": "345000:115"}, 115 / math.sqrt(3)),
        ({"ratio": 3000, "line_to_line": True, "shift_deg": -30}, polar(115, 30)),
        ({"reversed": True}, -VOLTS),
    ],
)
def test_scaling(settings, reported):
    mapped = channel_map(A={"bus": 1, "voltage": {"channel": "V", **settings}})
    assert measure(mapped, sample(("A", {"V": reported}))).phasor_pu == pytest.approx([1])


def test_a_stations_shift_turns_every_channel():
    measured = measure(channel_map(A=PLAIN | {"shift_deg": 90}), sample(("A", {"V": VOLTS, "I": AMPERES})))
    assert measured.phasor_pu == pytest.approx([1j, 1j])


def test_names_are_followed_through_a_configuration_change():
    mapped = channel_map(A=PLAIN, B=PLAIN | {"bus": 2})
    before = sample(("A", {"V": VOLTS, "I": AMPERES}), ("B", {"V": 1j * VOLTS, "I": 2 * AMPERES}))
    after = sample(
        ("b ", {"I NEW": 7, "i": 2 * AMPERES, "V": 1j * VOLTS}), ("A", {"V": VOLTS, "I2": AMPERES})
    )
    assert measure(mapped, before).phasor_pu == pytest.approx([1, 1, 1j, 2])
    assert measure(mapped, after).phasor_pu == pytest.approx([1, NAN, 1j, 2], nan_ok=True)


@pytest.mark.parametrize(
    ("phasors", "status", "expected", "state"),
    [
        ({"V": VOLTS, "I": 0}, 0, [1, 0], PmuState.GOOD),
        ({"V": VOLTS, "I": AMPERES}, 0x0800, [1, 1], PmuState.GOOD),
        ({"V": VOLTS, "I": math.inf}, 0, [1, NAN], PmuState.GOOD),
        ({"V": 0, "I": 0}, 0, [NAN, NAN], PmuState.INVALID),
        ({"V": NAN, "I": 0}, 0, [NAN, NAN], PmuState.INVALID),
        ({"V": 0, "I": 0, "V SPARE": VOLTS}, 0, [NAN, NAN], PmuState.INVALID),
        ({"V": VOLTS, "I": AMPERES}, 0x4000, [NAN, NAN], PmuState.INVALID),
        ({"V": VOLTS, "I": AMPERES}, 0x2000, [NAN, NAN], PmuState.UNSYNCHRONISED),
    ],
)
def test_unknown_is_never_zero(phasors, status, expected, state):
    measured = measure(channel_map(A=PLAIN), sample(("A", phasors, {"status": status})))
    assert measured.phasor_pu == pytest.approx(expected, nan_ok=True)
    assert measured.pmu_state[0] == state
    assert np.isnan(measured.frequency_hz[0]) == (state != PmuState.GOOD)


def test_a_lost_phase_voltage_gives_no_positive_sequence():
    mapped = channel_map(A={"bus": 1, "voltage": ["VA", "VB", "VC"]})
    phasors = {"VA": VOLTS, "VB": 0, "VC": polar(VOLTS, 120)}
    assert np.isnan(measure(mapped, sample(("A", phasors))).phasor_pu[0])


def test_a_silent_stream_leaves_its_pmus_missing():
    mapped = channel_map(A=PLAIN, B=PLAIN | {"bus": 2})
    first, second = sample(("A", {"V": VOLTS, "I": AMPERES})), sample(("B", {"V": VOLTS, "I": 0}), stream=2)
    assert measure(mapped, second, first).phasor_pu == pytest.approx([1, 1, 1, 0])
    assert measure(mapped, second).phasor_pu == pytest.approx([NAN, NAN, 1, 0], nan_ok=True)
    assert measure(mapped).pmu_state.tolist() == [PmuState.MISSING] * 2


def test_one_good_path_to_a_pmu_is_enough():
    good, bad = sample(("A", {"V": VOLTS, "I": AMPERES})), sample(("A", {"V": 1, "I": 1}, {"status": 0x4000}))
    for samples in ((good, bad), (bad, good)):
        measured = measure(channel_map(A=PLAIN), *samples)
        assert measured.phasor_pu == pytest.approx([1, 1])
        assert measured.pmu_state[0] == PmuState.GOOD


@pytest.mark.parametrize("streams", [1, 2])
def test_namesakes_need_an_id(streams):
    twins = [("A", {"V": n * VOLTS, "I": 0}, {"idcode": n}) for n in (1, 2)]
    samples = [sample(*twins)] if streams == 1 else [sample(twin) for twin in twins]
    mapped = channel_map(A=PLAIN)
    assert np.isnan(measure(mapped, *samples).phasor_pu).all()
    assert "several PMUs have this name (IDCODE 1, 2)" in str(mapped.mismatches()[0])
    mapped = channel_map(A=PLAIN | {"id": 1}, B=PLAIN | {"station": "A", "id": 2})
    assert measure(mapped, *samples).phasor_pu == pytest.approx([1, 0, 2, 0])


def test_names_that_the_data_never_hold():
    mapped = channel_map(NORTH=PLAIN | {"breakers": {"CB": 1}}, SOUTH=PLAIN)
    measure(mapped, sample(("NORTH", {"V1": VOLTS, "I": 0}), ("SOUTH 1", {"V": VOLTS})))
    assert list(map(str, mapped.mismatches())) == [
        "Station 'SOUTH': the data hold no station of this name. Did you mean 'SOUTH 1'?",
        "Station 'NORTH', channel 'V': the station has no phasor channel of this name. Did you mean 'V1'?",
        "Station 'NORTH', channel 'CB': the station has no digital channel of this name. "
        "There are no digital channels.",
    ]


@pytest.mark.parametrize(
    ("near_word", "far_word", "far_status", "closed"),
    [(2, 0, 0, 1), (0, 0, 0, 0), (2, 8, 0, 0), (2, 0, 0x4000, math.nan), (0, 0, 0x4000, 0)],
)
def test_breaker_bits(near_word, far_word, far_status, closed):
    mapped = channel_map(
        A={"bus": 39, "voltage": "V", "breakers": {"CB17": 1}},
        B={"bus": 1, "voltage": "V", "breakers": {"CB3": {"to": 39, "closed_when": 0}}},
    )
    near = sample(("A", {"V": VOLTS}, {"bits": [0xFFFF, near_word]}))
    far = sample(("B", {"V": VOLTS}, {"bits": [far_word], "status": far_status}), stream=2)
    assert measure(mapped, near, far).branch_closed[:2] == pytest.approx([math.nan, closed], nan_ok=True)


def test_with_no_base_the_first_good_voltage_is_one_per_unit():
    mapped, restored = (channel_map(None, A={"voltage": "V", "load": "I"}) for _ in range(2))
    measure(mapped, sample(("A", {"V": 0, "I": 0})))
    assert measure(mapped, sample(("A", {"V": VOLTS, "I": AMPERES}))).phasor_pu == pytest.approx([1, 1])
    restored.restore(mapped.save())
    assert measure(restored, sample(("A", {"V": 0.9 * VOLTS, "I": 0}))).phasor_pu == pytest.approx([0.9, 0])
