import threading
from collections import Counter
from contextlib import closing
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.commissioning.check import check_site
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.journal.arming_checks import missing_passes
from nosepoint.site.generate import generate_site
from nosepoint.site.loader import load_site
from nosepoint.sources.server import StreamServer
from tools.campaigns import wiring
from tools.campaigns.estimation_rig import Rig


def turn(degrees):
    return np.exp(1j * np.radians(degrees))


def times(gain, station, *channels):
    def rewire(data):
        for name in [station] if station else data:
            for channel in channels or data[name]:
                data[name][channel] *= gain

    return rewire


def swap(station, one, other):
    def rewire(data):
        data[station][one], data[station][other] = data[station][other], data[station][one]

    return rewire


def check(bench, rewire=None, **options):
    return check_site(load_site(bench.site), bench.samples(rewire, **options))


def named(result):
    return {(finding.station, finding.channel, finding.kind) for finding in result.findings}


def apply_fixes(bench, result):
    lines = bench.site.read_text().splitlines()
    for finding in result.findings:
        if finding.line:
            old = lines[finding.line - 1]
            lines[finding.line - 1] = old[: len(old) - len(old.lstrip())] + finding.fix
    for station, fix, kind in {(one.station, one.fix, one.kind) for one in result.findings if not one.line}:
        place = 0 if kind == "impedance" else lines.index(f"  {station}:") + 1
        lines.insert(place, ("    " if place else "") + fix)
    bench.site.write_text("\n".join(lines))


@pytest.mark.parametrize(
    ("rewire", "station", "channel", "kind", "fix"),
    [
        (
            times(3**0.5, "BUS 8", "V"),
            "BUS 8",
            "V",
            "line-to-line",
            "voltage: {channel: V, line_to_line: true}",
        ),
        (times(1 / 3000, "BUS 13", "V"), "BUS 13", "V", "secondary", "voltage: {channel: V, ratio: 3000}"),
        (times(1 / 400, "BUS 13", "I BR19"), "BUS 13", "I BR19", "secondary", "I BR19: {to: 10, ratio: 400}"),
        (
            times(-1, "BUS 8", "I LOAD"),
            "BUS 8",
            "I LOAD",
            "reversed",
            "load: {channel: I LOAD, reversed: true}",
        ),
        (times(0.8, "BUS 2", "I BR3"), "BUS 2", "I BR3", "ratio", "I BR3: {to: 3, ratio: 1.25}"),
        (times(turn(30), "BUS 2", "I BR3"), "BUS 2", "I BR3", "shift", "I BR3: {to: 3, shift_deg: -30}"),
        (times(turn(-120), "BUS 3", "V"), "BUS 3", "V", "shift", "voltage: {channel: V, shift_deg: 120}"),
        (times(turn(120), "BUS 3"), "BUS 3", None, "shift", "shift_deg: -120"),
        (
            times(3**0.5 * turn(30), "BUS 8", "V"),
            *("BUS 8", "V", "line-to-line", "voltage: {channel: V, shift_deg: -30, line_to_line: true}"),
        ),
    ],
)
def test_an_error_is_named_with_the_line_that_mends_it(bench, rewire, station, channel, kind, fix):
    result = check(bench, rewire)
    assert [(one.station, one.channel, one.kind, one.fix) for one in result.findings] == [
        (station, channel, kind, fix)
    ]
    apply_fixes(bench, result)
    assert check(bench, rewire).ok


def test_a_clock_offset_is_given_in_microseconds(bench):
    result = check(bench, times(turn(21.6), "BUS 14"))
    assert named(result) == {("BUS 14", None, "clock")}
    microseconds = result.findings[0].problem.split("offset of ")[1].split()[0]
    assert float(microseconds.replace(",", "")) == pytest.approx(1000, abs=3)


@pytest.mark.parametrize("pair", [("I BR1", "I BR3"), ("V", "I BR3")])
def test_swapped_channels(bench, pair):
    result = check(bench, swap("BUS 2", *pair))
    assert named(result) == {("BUS 2", channel, "swapped") for channel in pair}
    apply_fixes(bench, result)
    assert check(bench, swap("BUS 2", *pair)).ok


def test_three_channels_that_are_rotated(bench):
    def rewire(data):
        swap("BUS 13", "I BR19", "I BR22")(data)
        swap("BUS 13", "I BR19", "I BR23")(data)

    apply_fixes(bench, check(bench, rewire))
    branches = load_site(bench.site).settings.pmus["BUS 13"].branches
    assert {name: end.to for name, end in branches.items()} == {"I BR22": 10, "I BR23": 12, "I BR19": 14}


def test_swapped_phases_are_mended_where_their_wires_belong(bench):
    def rewire(data):
        swap("BUS 2", "I BR1", "I BR3")(data)
        bench.in_three_phases({"": (current := {"I": data["BUS 2"].pop("I BR1")})})
        data["BUS 2"] |= current

    bench.edit("I BR1: 1", "I: {to: 1, phases: [I A, I C, I B]}")
    apply_fixes(bench, check(bench, rewire))
    branches = load_site(bench.site).settings.pmus["BUS 2"].branches.values()
    assert {end.to: end.phases for end in branches if end.phases} == {3: ["I A", "I B", "I C"]}
    assert check(bench, rewire).ok


def test_a_branch_with_no_far_bus_keeps_its_channel(bench):
    bench.site.write_text(
        "pmus:\n  BUS 8:\n    base_kv: 345\n    voltage: I BR11\n    branches:\n      north: {channel: V}"
    )
    apply_fixes(bench, check(bench))
    assert [wire.phasor_names for wire in load_site(bench.site).wiring.wires] == [("V",), ("I BR11",)]


def test_a_wrong_impedance_is_measured(bench):
    bench.edit("pmus:", "impedances: {3: {x_pu: 0.03, r_pu: 0.0026}}\npmus:")
    result = check(bench)
    assert named(result) == {("BUS 2", "I BR3", "impedance"), ("BUS 3", "I BR3", "impedance")}
    assert result.findings[0].fix.endswith("x_pu: 0.0151}}")


def test_one_line_mends_every_impedance_and_keeps_the_earlier_corrections(bench, nosepoint):
    bench.edit("pmus:", "impedances: {3: {x_pu: 0.03}, 36: {x_pu: 0.02}, 1: {b_pu: 0.7}}\npmus:")
    shown = nosepoint("check", bench.site, bench.record(bench.samples())).out
    assert (shown.count("line 2 with:\n      impedances: {"), shown.count("corrects this too")) == (1, 3)
    apply_fixes(bench, check(bench))
    mended = load_site(bench.site).network.branches
    assert mended.impedance_pu == pytest.approx(bench.network.branches.impedance_pu, rel=0.05)
    assert mended.charging_pu[0] == 0.7
    assert check(bench).ok


def test_a_shift_of_zero_is_replaced_and_not_given_twice(bench):
    bench.edit("bus: 14", "bus: 14\n    shift_deg: 0")
    apply_fixes(bench, check(bench, times(turn(10), "BUS 14")))
    assert load_site(bench.site).settings.pmus["BUS 14"].shift_deg == pytest.approx(-10, abs=0.05)


def test_several_errors_at_once(bench):
    def rewire(data):
        for one in (
            times(-1, "BUS 2", "I BR3"),
            times(1.2, "BUS 16", "I BR26"),
            times(turn(8), "BUS 22"),
            times(3**0.5, None, "V"),
            times(1 / 240, "BUS 13", "I BR19", "I BR22", "I BR23"),
        ):
            one(data)

    result = check(bench, rewire)
    assert Counter(one.kind for one in result.findings) == {
        "reversed": 1, "ratio": 1, "clock": 1, "line-to-line": 17, "secondary": 3
    }  # fmt: skip
    apply_fixes(bench, result)
    assert check(bench, rewire).ok


def test_every_current_in_the_other_direction(bench):
    def rewire(data):
        times(-1, None)(data)
        times(-1, None, "V")(data)

    result = check(bench, rewire)
    assert {one.kind for one in result.findings} == {"reversed"}
    assert len(result.findings) == result.channels - 17


@pytest.mark.parametrize("ratio", [0.8, 0.9, 1.1, 1.2])
@pytest.mark.parametrize("channels", [(), ("V",)], ids=["every channel", "every voltage"])
def test_a_ratio_that_every_pmu_shares_is_shown_by_the_set_points(bench, ratio, channels):
    rewire = times(ratio, None, *channels)
    result = check(bench, rewire)
    assert {one.kind for one in result.findings} == {"ratio"}
    assert len(result.findings) == (17 if channels else result.channels)
    apply_fixes(bench, result)
    assert check(bench, rewire).ok
    mended = [wire.signal.ratio * ratio for wire in load_site(bench.site).wiring.wires if wire.name == "V"]
    assert mended == pytest.approx([1] * 17, abs=0.02)


@pytest.mark.parametrize("buses", [(6, 9, 10, 12, 19, 24, 25, 27), (1, 5, 6, 9, 10, 12, 19, 24, 25, 27)])
def test_plants_that_have_sunk_at_their_limits_are_no_sign_of_a_wrong_ratio(buses):
    rig = Rig(load_case("case_ieee30"), buses)
    point = rig.truth(1.53)
    assert (np.abs(point.voltage_pu) < 0.93 * point.setpoint_pu).sum() == 5  # all but the slack
    samples = (one for frame in range(30) for one in rig.pmus.samples(point, rig.pmus.time_ns(frame)))
    assert check_site(generate_site(rig.network, buses), samples).ok
    assert rig.error(rig.see(point), point) < 0.5


def test_a_dead_current_transformer(bench):
    assert named(check(bench, times(0, "BUS 2", "I BR1"))) == {("BUS 2", "I BR1", "dead")}


def test_a_channel_of_noise(bench):
    random = np.random.default_rng(1)

    def rewire(data):
        data["BUS 2"]["I BR1"] *= turn(random.uniform(0, 360))

    assert named(check(bench, rewire)) == {("BUS 2", "I BR1", "erratic")}


def test_a_current_without_a_voltage_is_not_blamed(bench):
    bench.site.write_text("network: case39\npmus:\n  BUS 2: {bus: 2, branches: {I BR1: 1}}")
    assert check(bench).ok


def test_a_value_that_freezes_midway(bench):
    history = []

    def rewire(data):
        history.append(data["BUS 8"]["I BR15"])
        data["BUS 8"]["I BR15"] = history[min(len(history) - 1, 50)]

    assert named(check(bench, rewire, frames=90)) == {("BUS 8", "I BR15", "frozen")}


def test_steady_data_without_noise_are_not_frozen(bench):
    samples = list(bench.samples(frames=1))
    still = [
        replace(samples[0], time_ns=bench.pmus.time_ns(n), frequency_hz=np.full(17, 60.0)) for n in range(60)
    ]
    assert check_site(load_site(bench.site), still).ok


@pytest.mark.parametrize(
    ("change", "remark"),
    [
        ({"in_service": (2, False)}, "branch 3 (bus 2 to 3)"),
        ({"tap": (20, 1.006 * 1.025)}, "the tap of branch 21 (bus 12 to 11) is +2."),
    ],
)
def test_what_the_estimator_follows_is_only_noted(bench, change, remark):
    ((column, (row, value)),) = change.items()
    values = getattr(bench.network.branches, column).copy()
    values[row] = value
    bench.edit(
        "pmus:", "pmus:\n  BUS 12: {bus: 12, voltage: V, load: I LOAD, branches: {I BR21: 11, I BR22: 13}}"
    )
    buses = [pmu.bus for pmu in load_site(bench.site).settings.pmus.values()]
    bench.pmus = type(bench.pmus)(bench.network, buses, noise=0.001)
    result = check(
        bench, grid=replace(bench.network, branches=replace(bench.network.branches, **{column: values}))
    )
    assert result.ok
    assert remark in " ".join(result.notes)


@pytest.mark.parametrize(
    ("rewire", "channel", "fix"),
    [
        (swap("BUS 2", "V B", "V C"), "V A/V B/V C", "voltage: {phases: [V A, V C, V B]}"),
        (swap("BUS 2", "V A", "V B"), "V A/V B/V C", "voltage: {phases: [V B, V A, V C]}"),
        (times(-1, "BUS 2", "V C"), "V C", None),
    ],
)
def test_three_phase_errors(bench, rewire, channel, fix):
    def in_phases(data):
        bench.in_three_phases({"": (voltage := {"V": data["BUS 2"].pop("V")})})
        data["BUS 2"] |= voltage
        rewire(data)

    bench.edit("voltage: V", "voltage: [V A, V B, V C]")
    (finding,) = check(bench, in_phases).findings
    assert (finding.channel, finding.kind, finding.fix) == (channel, "phases", fix)


def test_an_inverted_breaker_bit(bench):
    bench.edit("voltage: V", "voltage: V\n    breakers:\n      CB0: 3")
    samples = list(bench.samples())
    first, *others = samples[0].layout.stations
    first = replace(first, digital_names=tuple(f"CB{bit}" for bit in range(16)))
    layout = replace(samples[0].layout, stations=(first, *others))

    def findings(word):
        data = (replace(sample, layout=layout, digital_words=np.array([word])) for sample in samples)
        return [(one.channel, one.fix) for one in check_site(load_site(bench.site), data).findings]

    assert findings(1) == []
    assert findings(0) == [("CB0", "CB0: {to: 3, closed_when: 0}")]


def test_a_pmu_that_is_often_absent_is_noted(bench):
    frames = iter(range(40))

    def rewire(data):
        if next(frames) % 2:
            times(np.nan, "BUS 8")(data)

    result = check(bench, rewire)
    assert (result.ok, result.notes) == (True, ("BUS 8 is missing from 20 of 40 frames.",))


def test_names_and_flags(bench):
    bench.edit("BUS 3:", "BUS 03:")
    bench.edit("I BR5:", "I BR 5:")
    status = np.where(np.arange(17) == 3, 0x2000, 0)
    result = check_site(load_site(bench.site), (replace(one, status=status) for one in bench.samples()))
    assert named(result) == {
        ("BUS 03", None, "name"),
        ("BUS 2", "I BR 5", "name"),
        ("BUS 8", None, "unsynchronised"),
    }


@pytest.mark.parametrize(
    ("offset_s", "interleaved", "kind"), [(1, True, "clock"), (3600, True, "clock"), (3600, False, "missing")]
)
def test_a_stream_whose_stamps_are_far_off(bench, offset_s, interleaved, kind):
    buses = [pmu.bus for pmu in load_site(bench.site).settings.pmus.values()]
    pmus = type(bench.pmus)(bench.network, buses, noise=0.001, pmus_per_stream=16)
    point = stored_point(bench.network)
    samples = [
        replace(sample, time_ns=sample.time_ns + offset_s * 10**9 * (sample.layout.stream_id == 8))
        for frame in range(90)
        for sample in pmus.samples(point, pmus.time_ns(frame))
    ]
    samples = samples if interleaved else sorted(samples, key=lambda sample: sample.time_ns)
    assert named(check_site(load_site(bench.site), samples)) == {("BUS 39", None, kind)}


def test_a_lone_pmu_can_vouch_for_little(bench):
    site = generate_site(bench.network, [8])
    result = check_site(site, bench.samples())
    assert result.ok
    assert ("V", None) in {(one.channel, one.smallest_error_percent) for one in result.unchecked}
    assert "I LOAD" not in {one.channel for one in result.unchecked}  # the currents must still balance


def test_a_swap_that_only_the_case_can_suggest_is_noted(bench):
    site = generate_site(bench.network, [2])
    assert check_site(site, bench.samples()).notes == ()
    (remark,) = check_site(site, bench.samples(swap("BUS 2", "I BR1", "I BR3"))).notes
    assert remark.startswith("'I BR1' and 'I BR3' of BUS 2 would match")


def test_an_unchecked_load_that_generates_is_doubted(bench):
    bench.site.write_text("network: case39\npmus:\n  BUS 8: {bus: 8, voltage: V, load: I LOAD}")
    assert check(bench).ok
    assert named(check(bench, times(-1, "BUS 8", "I LOAD"))) == {("BUS 8", "I LOAD", "reversed")}
    assert named(check(bench, times(1 / 400, "BUS 8", "I LOAD"))) == {("BUS 8", "I LOAD", "secondary")}


def test_with_no_network_only_the_plain_errors_show(bench):
    bench.site.write_text("pmus:\n  BUS 8: {voltage: V, load: I LOAD, base_kv: 345}")
    result = check(bench)
    assert result.ok
    assert [one.channel for one in result.unchecked] == ["V", "I LOAD"]
    assert named(check(bench, times(3**0.5, "BUS 8", "V"))) == {("BUS 8", "V", "line-to-line")}


@pytest.mark.filterwarnings("error")
def test_a_misnamed_voltage_that_was_to_give_the_base(bench):
    bench.site.write_text("pmus:\n  BUS 8: {voltage: U, load: I LOAD}")
    assert named(check(bench)) == {("BUS 8", "U", "name")}


@pytest.mark.parametrize(("case", "trials"), [("case39", 3), ("case118", 1)])
def test_a_part_of_the_campaign(case, trials):
    errors = enumerate(wiring.ERRORS * trials)
    outcomes = Counter(wiring.outcome(case, seed, error) for seed, error in errors)
    assert outcomes["right"] >= 0.95 * (outcomes.total() - outcomes["undetectable"]) >= 7 * trials
    assert all(wiring.passes_clean(case, seed, instrument_errors=seed % 2) for seed in range(2 * trials))


@pytest.mark.parametrize(("case", "seed"), [("case39", 0), ("case39", 1), ("case118", 0), ("case118", 4)])
def test_rough_instruments_and_impedances_pass_at_a_tolerance_that_fits_them(case, seed):
    assert wiring.passes_rough(case, seed)


def test_they_do_not_hide_a_real_swap():
    rig = wiring.Rig("case39", 3)
    swapped = rig.spoil("swapped")
    rig.add_instrument_errors(rough=True)
    assert {
        (one.station, one.channel) for one in rig.check(wiring.ROUGH_TOLERANCE_PERCENT).findings
    } == swapped


def test_the_command(bench, nosepoint):
    passed = nosepoint("check", bench.site, bench.record(bench.samples()), "--json")
    assert (passed.status, passed.json["ok"], passed.json["findings"]) == (0, True, [])
    bench.record(bench.samples(times(-1, "BUS 2", "I BR3")))
    failed = nosepoint("check", bench.site, bench.recording)
    assert failed.status == 1
    assert "BUS 2, I BR3: its polarity is reversed" in failed.out
    assert "line 8 with:\n      I BR3: {to: 3, reversed: true}" in failed.out
    assert nosepoint("check", bench.site).status == 2


def test_a_failure_withdraws_the_pass_even_if_it_cannot_be_printed(bench, nosepoint, monkeypatch):
    bench.edit("pmus:", "sps: {delay_s: 1}\npmus:")
    nosepoint("check", bench.site, bench.record(bench.samples()))
    assert missing_passes(load_site(bench.site)) == ["selftest"]
    monkeypatch.setattr("nosepoint.cli.check.print_json", Mock(side_effect=OSError("the disk is full")))
    nosepoint("check", bench.site, bench.record(bench.samples(times(-1, "BUS 2", "I BR3"))), "--json")
    assert missing_passes(load_site(bench.site)) == ["commissioning", "selftest"]


def test_init_and_check_on_a_live_stream(bench, nosepoint):
    samples = list(bench.samples(times(-1, "BUS 2", "I BR3"), frames=30))
    done = threading.Event()

    def send(server):
        frame = 0
        while not done.wait(0.02):
            server.publish(replace(samples[frame % 30], time_ns=bench.pmus.time_ns(frame)))
            frame += 1

    with closing(StreamServer([StreamEncoder(samples[0].layout)])) as server:
        sender = threading.Thread(target=send, args=[server])
        sender.start()
        try:
            url = f"tcp://127.0.0.1:{server.port}"
            made = nosepoint("init", "case39", url, "--id", 7, "--seconds", 0.5, "-o", bench.site, "--force")
            checked = nosepoint("check", bench.site, "--seconds", 1, "--json")
        finally:
            done.set()
            sender.join()
    assert made.status == 0
    assert [(one["station"], one["channel"]) for one in checked.json["findings"]] == [("BUS 2", "I BR3")]


@pytest.mark.parametrize("recording", ["clean.c37", "noisy.c37"])
def test_the_ramp_passes(test_data, nosepoint, recording):
    assert nosepoint("check", test_data / "ramp39/site.yaml", test_data / "ramp39" / recording).status == 0
