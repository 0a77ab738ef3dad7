from dataclasses import replace

import numpy as np
import pytest

from nosepoint.c37118.samples import Layout, Station
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.simulation.pmus import SampleEncoder, SimulatedPmus
from nosepoint.site.generate import site_mapping, site_yaml
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.solver import MarginSolver

BUSES = (2, 3, 6, 8, 10, 13, 14, 16, 17, 19, 20, 22, 23, 25, 26, 29, 39)


class Bench:
    """PMUs on the 39-bus system, whose readings a test can rewire before they are recorded."""

    def __init__(self, folder):
        self.network = load_case("case39")
        self.pmus = SimulatedPmus(self.network, BUSES, noise=0.001, frequency_hz=59.98)
        self.site, self.recording = folder / "site.yaml", folder / "data.c37"
        self.site.write_text(site_yaml(site_mapping(self.network, BUSES)))

    def edit(self, old, new):
        text = self.site.read_text()
        assert old in text
        self.site.write_text(text.replace(old, new, 1))

    def samples(self, rewire=None, grid=None, frames=40):
        """`rewire` changes {station: {channel: phasor}} in place. A name with a V in front is a voltage."""
        grid = grid or self.network
        point = stored_point(grid)
        point = MarginSolver(grid, choose_backend()).power_flow(
            replace(point, load_pu=point.load_pu * 0.95, generation_pu=point.generation_pu * 0.95)
        )
        layout = None
        for time_ns in map(self.pmus.time_ns, range(frames)):
            (sample,) = self.pmus.samples(point, time_ns)
            values = iter(sample.phasors)
            data = {
                one.name: {name: next(values) for name in one.phasor_names} for one in sample.layout.stations
            }
            if rewire:
                rewire(data)
            layout = layout or Layout(
                7, 30, tuple(_station(*item, code) for code, item in enumerate(data.items()))
            )
            phasors = np.array([value for channels in data.values() for value in channels.values()], complex)
            yield replace(sample, layout=layout, phasors=phasors)

    def record(self, samples):
        samples = list(samples)
        encoder = SampleEncoder(dict.fromkeys(sample.layout for sample in samples))
        self.recording.write_bytes(encoder.configuration() + encoder.data(samples))
        return self.recording

    @staticmethod
    def in_three_phases(data):
        for channels in data.values():
            for name in list(channels):
                value = channels.pop(name)
                channels |= {
                    f"{name} {mark}": value * np.exp(-2j * np.pi * n / 3) for n, mark in enumerate("ABC")
                }


def _station(name, channels, code):
    kinds = tuple("voltage" if channel.startswith("V") else "current" for channel in channels)
    return Station(name, 900 + code, 60, tuple(channels), kinds)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)
