import numpy as np
import pytest

from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.errors import InputError
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.simulation.pmus import SampleEncoder, SimulatedPmus, true_phasors_pu
from nosepoint.site.channels import ChannelKind
from nosepoint.site.generate import generate_site
from nosepoint.sources.c37_file import read_c37
from tests.simulation.support import case, start


def solved(name):
    return start(network=name).grid.point


def test_the_first_instant_equals_an_independent_recording(test_data):
    recorded = next(read_c37(test_data / "ramp39" / "clean.c37"))
    buses = [int(station.name.split()[1]) for station in recorded.layout.stations]
    (ours,) = SimulatedPmus(case("case39"), buses).samples(solved("case39"), recorded.time_ns)
    for mine, theirs in zip(ours.layout.stations, recorded.layout.stations, strict=True):
        assert (mine.name, mine.phasor_names) == (theirs.name, theirs.phasor_names)
    turned = recorded.phasors[0] / ours.phasors[0]
    assert abs(turned) == pytest.approx(1, abs=1e-6)
    assert ours.phasors * turned == pytest.approx(recorded.phasors, rel=1e-5)


def test_currents_balance_at_every_bus_in_volts_and_amperes():
    network, point = case("case39"), solved("case39")
    pmus = SimulatedPmus(network, network.buses.number.tolist())
    (sample,), channels = pmus.samples(point, pmus.time_ns(0)), pmus.channels
    sign = np.array([0, 1, 1, -1])[channels.kind]
    for station in range(39):
        assert abs((sign * sample.phasors)[channels.station == station].sum()) < 1e-3
    at_bus_8 = channels.station == 7
    volts, amperes = (sample.phasors[at_bus_8 & (channels.kind == kind)][0] for kind in (0, ChannelKind.LOAD))
    assert 3 * volts * amperes.conjugate() == pytest.approx(522e6 + 176.6e6j)
    assert abs(volts) == pytest.approx(345e3 / 3**0.5 * 0.99787, rel=1e-4)


@pytest.mark.parametrize("name", ["case14", "case118"], ids=["no base voltages", "parallel branches"])
def test_a_generated_site_reads_the_bytes_of_several_streams_back(name):
    network, point = case(name), solved(name)
    buses = network.buses.number.tolist()
    pmus = SimulatedPmus(network, buses, pmus_per_stream=5)
    encoder, sent = SampleEncoder(pmus.layouts), pmus.snapshot(point, pmus.time_ns(0))
    samples = StreamDecoder().feed(encoder.configuration() + encoder.data(sent.samples))
    assert [sample.layout.stream_id for sample in samples] == list(range(7, 7 + -(-len(buses) // 5)))
    measured = ChannelMap(generate_site(network, buses).wiring).measure(
        type(sent)(sent.time_ns, tuple(samples))
    )
    assert measured.phasor_pu == pytest.approx(true_phasors_pu(point, measured.channels), abs=1e-5)


def test_noise_has_the_stated_rms_and_follows_the_seed():
    point = solved("case9")

    def errors(seed):
        pmus = SimulatedPmus(case("case9"), [4, 5], noise=0.001, seed=seed)
        exact = true_phasors_pu(point, pmus.channels)
        return np.array([pmus.read_pu(point, pmus.time_ns(frame)) / exact - 1 for frame in range(1000)])

    assert np.sqrt(np.mean(np.abs(errors(1)) ** 2)) == pytest.approx(0.001, rel=0.03)
    assert np.array_equal(errors(1), errors(1))
    assert not np.array_equal(errors(1), errors(2))


def test_off_nominal_frequency_turns_every_phasor():
    pmus, point = SimulatedPmus(case("case9"), [5], frequency_hz=59.98), solved("case9")
    turned = pmus.read_pu(point, pmus.time_ns(30)) / pmus.read_pu(point, pmus.time_ns(0))
    assert np.degrees(np.angle(turned)) == pytest.approx(-7.2)


@pytest.mark.parametrize("buses", [[], [4, 4], [10]])
def test_impossible_buses_are_refused(buses):
    with pytest.raises(InputError):
        SimulatedPmus(case("case9"), buses)
