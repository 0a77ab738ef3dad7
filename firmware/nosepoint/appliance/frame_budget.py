"""What a frame costs on this computer, from made-up readings of the site's own channels."""

import time
from contextlib import closing

import numpy as np

from nosepoint.appliance.scheduler import ThreadScheduler
from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.operating_point import stored_point
from nosepoint.measurements.records import Measurements, PmuState
from nosepoint.pipeline import Pipeline
from nosepoint.simulation.pmus import START_TIME_NS, true_phasors_pu
from nosepoint.site.channels import ChannelKind
from nosepoint.site.loader import LoadedSite
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import Backend

_WARM_UP_FRAMES, _TIMED_FRAMES = 5, 120
_LONGEST_S = 10.0
_NOISE = 0.001


def time_frames(site: LoadedSite, backend: Backend, frames_per_second: float) -> FloatArray:
    """Seconds from measurements to decision, frame by frame, with the slow work running beside them."""
    channels, exact = site.channels, _exact_phasors_pu(site, backend)
    good = np.full(len(channels.stations), PmuState.GOOD)
    frequency_hz = np.full(len(channels.stations), 60.0)
    breakers = np.full(site.wiring.branch_count, np.nan)
    random, costs_s = np.random.default_rng(0), list[float]()
    with closing(ThreadScheduler()) as scheduler:
        pipeline = Pipeline(site, backend, scheduler, site.settings.contingencies.enabled)
        for frame in range(_WARM_UP_FRAMES + _TIMED_FRAMES):
            noisy = exact * (1 + random.normal(0, _NOISE / 2**0.5, 2 * len(exact)).view(np.complex128))
            time_s = START_TIME_NS / 1e9 + frame / frames_per_second
            began_s = time.perf_counter()
            instant = pipeline.advise(
                pipeline.decide(Measurements(channels, time_s, noisy, good, frequency_hz, breakers))
            )
            if frame >= _WARM_UP_FRAMES:
                costs_s.append(time.perf_counter() - began_s)
            if sum(costs_s) > _LONGEST_S:
                break
    if site.network is not None and instant.margin is None:
        raise NoSolutionError(instant.reason)
    return np.array(costs_s)


def _exact_phasors_pu(site: LoadedSite, backend: Backend) -> ComplexArray:
    if site.network is None:
        return np.where(site.channels.kind == ChannelKind.VOLTAGE, 1 + 0j, 0.5 - 0.1j)
    point = MarginSolver(site.network, backend).power_flow(stored_point(site.network))
    return true_phasors_pu(point, site.channels)
