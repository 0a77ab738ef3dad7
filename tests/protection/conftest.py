from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nosepoint.estimation.state import State
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import NO_OUTAGE
from nosepoint.measurements.monitor import Monitor
from nosepoint.measurements.records import Measurements, PmuState
from nosepoint.protection.scheme import Scheme
from nosepoint.simulation.pmus import SimulatedPmus
from nosepoint.site.channels import ChannelKind
from nosepoint.site.sps import SpsSettings
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.results import Assessment, Basis, LongTerm
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import load_backend

NETWORK = load_case("case39")
LAMBDA_MAX = 1.299182
PMU_BUSES = [2, 8, 10, 13, 14, 17, 19, 20, 22, 23, 25, 29, 31, 39]


@cache
def _stressed(margin_percent):
    """The solved point with that true margin, and the margin."""
    solver, point = MarginSolver(NETWORK, choose_backend()), stored_point(NETWORK)
    scale = LAMBDA_MAX / (1 + margin_percent / 100)
    point = solver.power_flow(
        replace(point, load_pu=point.load_pu * scale, generation_pu=point.generation_pu * scale)
    )
    return point, solver.margin(point)


def _scaled(point, active, reactive, voltage):
    load_pu = active * point.load_pu.real + 1j * reactive * point.load_pu.imag
    return replace(point, load_pu=load_pu, voltage_pu=voltage * point.voltage_pu)


class Protection:
    """The monitor and the scheme, joined as in the pipeline."""

    def __init__(self, settings, channels):
        self.monitor = Monitor(settings.blocking, channels, has_network=True, backend=load_backend())
        self.scheme = Scheme(settings, NETWORK, channels, self.monitor.reader)
        self.last_percent = self.seen = None

    def decide(self, measurements, state, assessment):
        self.seen = self.monitor.observe(measurements, self.last_percent)
        self.last_percent = assessment.margin and assessment.margin.margin_percent
        return self.scheme.decide(self.seen, state, assessment, corridor_index=0.9)


class Rig:
    """A scheme on the 39-bus system, fed by hand, so that no estimator takes credit for its supervision.

    Unless told otherwise it has no horizon and no backstop, so that any low margin would trip it.
    """

    network = NETWORK
    stressed = staticmethod(_stressed)

    def __init__(self, rate=30, noise=0.001, frequency_hz=59.98, **sps):
        self.pmus = SimulatedPmus(
            NETWORK, PMU_BUSES, noise=noise, frames_per_second=rate, frequency_hz=frequency_hz
        )
        self.channels = self.pmus.channels
        self.settings = SpsSettings(**{"delay_s": 0.5, "horizon_s": None, "backstop_s": None} | sps)
        self.protection = Protection(self.settings, self.channels)
        self.scheme = self.protection.scheme
        self.is_voltage = self.channels.kind == ChannelKind.VOLTAGE
        self.frame, self.inputs = 0, []

    def at(self, *buses):
        return np.isin(NETWORK.buses.number[self.channels.bus], buses)

    def run(
        self,
        seconds,
        true,
        told=None,
        gain=None,
        flagged=None,
        tamper=None,
        outages=NO_OUTAGE,
        error=0.0,
        distrust=(),
        dropped=(),
        load=None,
        **assessed,
    ):
        """The grid has the `true` margin, and the scheme is `told` another, which may be a function of time.

        `gain(t)` scales the phasors. `load(t)` gives factors on the state's P, Q and V.
        """
        point, margin = _stressed(true)
        state = np.zeros(len(PMU_BUSES), np.int64)
        for bus, flag in (flagged or {}).items():
            state[PMU_BUSES.index(bus)] = flag
        decisions = []
        for step in range(max(1, round(seconds * self.pmus.frames_per_second))):
            time_ns, self.frame = self.pmus.time_ns(self.frame), self.frame + 1
            since_s = step / self.pmus.frames_per_second
            phasors = self.pmus.read_pu(point, time_ns) * (gain(since_s) if gain else 1)
            estimate = _scaled(point, *load(since_s)) if load else point
            phasors[state[self.channels.station] != PmuState.GOOD] = np.nan
            time_s, frequency_hz = time_ns / 1e9, np.full(len(state), self.pmus.frequency_hz)
            measurements = Measurements(self.channels, time_s, phasors, state, frequency_hz, np.zeros(0))
            percent = told(since_s) if callable(told) else told
            given = {
                "margin": margin if told is None else replace(margin, lambda_max=1 + percent / 100)
            } | assessed
            basis = Basis(estimate, proportional_growth(point))
            long_term = given["margin"] and LongTerm(given["margin"], basis, error, distrust)
            inputs = (
                tamper(measurements) if tamper else measurements,
                State(time_s, estimate, outages=outages, dropped_channels=dropped),
                Assessment(time_s, **given, basis=basis, long_term=long_term),
            )
            self.inputs.append(inputs)
            decisions.append(self.protection.decide(*inputs))
        return Decisions(decisions)


class Decisions(list):
    @property
    def trip_frames(self):
        return [frame for frame, decision in enumerate(self) if decision.trips]

    @property
    def blocks(self):
        return {block.value for decision in self for block in decision.blocks}


@pytest.fixture(scope="session")
def new_rig():
    return Rig
