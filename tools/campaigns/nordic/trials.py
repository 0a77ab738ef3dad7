"""One scenario, three times: unprotected, with Nosepoint in the loop, and with undervoltage relays.

What follows a trip takes most of the time, so only some trials go on to see the grid saved or lost.
"""

import numpy as np

from nosepoint.pipeline import Pipeline
from nosepoint_kernels import load_backend
from tools.campaigns.nordic import scenarios, simulator
from tools.campaigns.nordic.instruments import Instruments

RELAY_PU, RELAY_S = 0.9, 3.0
BREAKER_S, HORIZON_S = 0.1, 60.0
FOLLOWED_EVERY = 4


class Relays:
    """Definite-time undervoltage relays on the true voltages."""

    def __init__(self, buses):
        self._buses, self._low_s = buses, np.zeros(len(buses))

    def operating(self, grid):
        self._low_s = (self._low_s + simulator.TICK_S) * (np.abs(grid.V[self._buses]) < RELAY_PU)
        operating = np.flatnonzero(self._low_s > RELAY_S + simulator.TICK_S / 2)
        self._low_s[operating] = 0
        return operating


def run_trial(number, seed, watch=None, with_ramp=False):
    random = np.random.default_rng([seed, number])
    is_followed = watch is not None or number % FOLLOWED_EVERY == 0
    return play(scenarios.draw(random, with_ramp), random, watch, is_followed)


def play(scenario, random, watch=None, is_followed=True):
    described = {name: value for name, value in vars(scenario).items() if name not in ("events", "stages")}
    record = described | {"unprotected": _unprotected(scenario)}
    record["nosepoint"] = _with_nosepoint(scenario, random, watch or (lambda instant: None), is_followed)
    trip_s = record["nosepoint"]["trip_s"]
    if simulator.verdict(record["unprotected"]) != "stable":
        if is_followed:
            record["relays"] = _with_relays(scenario)
    elif scenario.ramp and trip_s and abs(scenarios.EVENT_S + scenario.ramp[1] - trip_s) < HORIZON_S:
        # No scheme can know that a ramp is about to stop. What if it had gone on through the horizon?
        record["had_it_gone_on"] = _unprotected(scenarios.with_ramp_until(scenario, trip_s + HORIZON_S))
    return record


def _unprotected(scenario):
    """`relay_s` is when a relay on the same PMUs would have tripped."""
    grid, trips_s = simulator.start(scenario.point), []
    relays = Relays([grid.p.ix[str(bus)] for bus in scenario.pmu_buses])

    def each_tick(grid):
        if not trips_s and len(relays.operating(grid)):
            trips_s.append(grid.t)

    end = simulator.run(grid, scenario.events, each_tick, rest_s=120)
    return end | {"relay_s": min(trips_s, default=None)}


def _with_relays(scenario):
    """The published scheme: 50 MW at a load, each time that its transmission bus has been low for 3 s."""
    grid = simulator.start(scenario.point)
    relays = Relays(grid.p.f[grid.trow])

    def each_tick(grid):
        for changer in relays.operating(grid):
            _shed(grid, grid.p.bus[grid.tbus[changer]], scenarios.STEP_MW)

    return simulator.run(grid, scenario.events, each_tick, rest_s=120) | {"shed_mw": grid.shed_mw}


def _with_nosepoint(scenario, random, watch, is_followed):
    site, grid = scenarios.site_of(scenario, random), simulator.start(scenario.point)
    pipeline = Pipeline(site, load_backend("native"))
    instruments = Instruments(scenario, site.channels, grid, random)
    first, opening = {"trip_s": None}, []

    def each_tick(grid):
        if measurements := instruments.read(grid):
            instant = pipeline.decide(measurements)
            watch(instant)
            for trip in instant.decision.trips:
                opening.append((grid.t + BREAKER_S, trip))
                if first["trip_s"] is None:
                    first.update(trip_s=grid.t, reason=instant.decision.reason)
                if not is_followed:
                    raise simulator.StopError
        while opening and opening[0][0] < grid.t + simulator.TICK_S / 2:
            for bus, mw in opening.pop(0)[1].shed_mw:
                _shed(grid, str(bus), mw)

    end = simulator.run(grid, scenario.events, each_tick, rest_s=30)
    return first | (end | {"shed_mw": grid.shed_mw} if is_followed else {})


def _shed(grid, bus, mw):
    """No more than is left there."""
    at = np.flatnonzero(grid.at == grid.p.ix[bus])[0]
    left_mw = grid.p.load[grid.p.ix[bus]].real * grid.y[at].real / grid.y0[at].real
    grid.shed([bus], min(mw, left_mw))
