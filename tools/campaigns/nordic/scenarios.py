"""What is drawn for a trial: the loading, the outages, the PMUs, and what is wrong with them and the data."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from nosepoint.site.generate import generate_site
from nosepoint.site.loader import site_from_mapping
from tools.campaigns.nordic import simulator

EVENT_S = 9.95
STEP_MW = 50.0
# Each is a bus and its megawatts. The later ones are for the loss of the largest units.
STAGES = (
    *((bus, STEP_MW) for bus in (1, 4, 5, 3, 2, 1, 4, 5)),
    *((bus, 3 * STEP_MW) for bus in (2, 43, 46, 42, 1, 41, 4, 51)),
)
# These outages cost the most margin. Half of the draws come from them, or few would be near the boundary.
HEAVY = (
    *("4032-4044", "4031-4041", "4011-4021", "4021-4042", "4032-4042", "4022-4031", "4042-4044"),
    *("4041-4061", "g6", "g7", "g14", "g15", "g16", "g17"),
)
# The standard deviation of each error in the machine data, as a share of the true value.
DATA_ERRORS = {"field_limit_pu": 0.02, "xd_pu": 0.05, "avr_gain": 0.2, "governor_participation": 0.2}
Q_MAX_ERROR = 0.05


@dataclass(frozen=True)
class Scenario:
    point: str
    events: list = field(repr=False)
    words: str
    pmu_buses: tuple[int, ...]
    tables: bool = True
    data_errors: bool = False
    frames_per_second: int = 10
    bias_percent: float = 0.0  # standard deviation, of each channel's ratio and, in crad, its angle
    filter_s: float = 0.0  # the length of the PMUs' window
    ramp: tuple[int, int] | None = None  # MW more demand in the Central area, and over how many seconds
    choose: str = "by_sensitivity"
    stages: tuple[tuple[int, float], ...] = field(default=STAGES, repr=False)


def benchmark_pmus():
    return tuple(map(int, simulator.module("simulate").PMUS))


def classic(choose):
    events = simulator.module("simulate").line("4032-4044", EVENT_S)
    return Scenario("A", events, "4032-4044", benchmark_pmus(), choose=choose, stages=STAGES[:8])


def draw(random, with_ramp):
    point = str(random.choice(simulator.POINTS, p=np.array([4, 2, 1, 1, 1, 1, 1, 1, 1, 1]) / 14))
    grid, events, words, ramp = simulator.start(point), [], [], None
    if random.random() < 0.5 or not with_ramp:
        _add_outage(grid, random, EVENT_S, events, words)
    if events and random.random() < 0.2:
        _add_outage(grid, random, EVENT_S + int(random.integers(5, 90)), events, words)
    if with_ramp:
        ramp = mw, seconds = int(random.integers(50, 500)), int(random.integers(30, 240))
        events += simulator.module("simulate").ramp(mw, EVENT_S, seconds)
        words.append(f"{mw} MW more over {seconds} s")
    transmission = [int(grid.p.bus[bus]) for bus in grid.hv]
    some = random.choice(transmission, int(random.integers(16, len(transmission) + 1)), replace=False)
    return Scenario(
        point,
        events,
        ", ".join(words),
        benchmark_pmus() if random.random() < 0.3 else tuple(sorted(some.tolist())),
        tables=bool(random.random() < 0.8),
        data_errors=bool(random.random() < 0.5),
        frames_per_second=20 if random.random() < 0.1 else 10,
        bias_percent=float(random.choice([0.0, 0.1, 0.3])),
        filter_s=float(random.choice([0.0, 0.1, 0.2])),
        ramp=ramp,
    )


def with_ramp_until(scenario, end_s):
    mw, seconds = scenario.ramp
    more_s = end_s - EVENT_S - seconds
    more = simulator.module("simulate").ramp(mw * more_s / seconds, EVENT_S + seconds, more_s)
    return replace(scenario, events=scenario.events + more)


def _add_outage(grid, random, time_s, events, words):
    """A line that alone joins two parts is not drawn: the simulator keeps one frequency."""
    simulate = simulator.module("simulate")
    lines = [branch["name"] for branch in grid.p.br if not branch["tap"]]
    while True:
        names = HEAVY if random.random() < 0.5 else lines + grid.names
        name = str(random.choice(names))
        if name not in words and (name[0] == "g" or _stays_whole(grid, [name, *words])):
            break
    is_fault = random.random() < 0.6
    events += simulate.generator(name, time_s) if name[0] == "g" else simulate.line(name, time_s, is_fault)
    words.append(name)


def _stays_whole(grid, names):
    kept = np.array([branch["name"] not in names for branch in grid.p.br])
    count = len(grid.p.bus)
    links = coo_array((np.ones(kept.sum()), (grid.p.f[kept], grid.p.t[kept])), shape=(count, count))
    return connected_components(links, directed=False)[0] == 1


def site_of(scenario, random):
    stem = f"nordic_{scenario.point}"
    files = {"network": f"{stem}.m", "pmus": {"any": {"bus": 4044, "voltage": "V"}}}
    if scenario.tables:
        files |= {"machines": f"{stem}_machines.csv", "tap_changers": f"{stem}_tap_changers.csv"}
    network = site_from_mapping(files, None, simulator.folder() / "cases" / "site.yaml").network
    if scenario.data_errors:
        network = _with_data_errors(network, random)
    sps = {"choose": scenario.choose, "stages": [{"shed_mw": {bus: mw}} for bus, mw in scenario.stages]}
    return generate_site(network, scenario.pmu_buses, sps=sps, methods={"enabled": False})


def _with_data_errors(network, random):
    def wrong(table, errors):
        count = len(network.generators)
        columns = {
            name: getattr(table, name) * random.lognormal(0, error, count) for name, error in errors.items()
        }
        return replace(table, **columns)

    machines = network.machines and wrong(network.machines, DATA_ERRORS)
    return replace(
        network, machines=machines, generators=wrong(network.generators, {"q_max_pu": Q_MAX_ERROR})
    )
