"""The peak memory of the live appliance, with the sweep and the journal on, and a switching on the way.

PMUs that see every bus report with 0.1 % noise. Frames wait for the slow work, so the run is as short as it
can be, and each case has a fresh process. The console, which is a process of its own, is off.
"""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from nosepoint.appliance.appliance import Appliance
from nosepoint.pdc.alignment import align
from nosepoint.simulation.pmus import SampleEncoder, SimulatedPmus
from nosepoint.site.generate import site_mapping, site_yaml
from nosepoint.site.loader import load_site
from nosepoint.sources.recordings import read_recordings
from nosepoint.stability.case_study import CaseStudy
from nosepoint_kernels import load_backend
from tools.benchmarks.speed.common import print_heading, print_row
from tools.benchmarks.speed.frames import peak_mb
from tools.benchmarks.speed.switchings import most_loaded_lines, without
from tools.campaigns.estimation_rig import covering_buses
from tools.cases import case_named, matpower_path

FRAMES = {"case_ACTIVSg2000": 750, "case_ACTIVSg10k": 150}
STEADY_FRAMES = 30
SECTIONS = {"contingencies": {"batch_frames": 5}, "console": {"enabled": False}}


def run(backend):
    print_heading("case", "PMUs", "frames", "outages solved", "peak MB")
    for name, frames in FRAMES.items():
        with tempfile.TemporaryDirectory() as folder:
            pmu_count = record(name, Path(folder), backend)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                solved, outages, most_mb = fresh.submit(play, Path(folder), backend.name).result()
        print_row(name, pmu_count, frames, f"{solved} of {outages}", f"{most_mb:.0f}")


def record(name, folder, backend):
    """Writes site.yaml and recording.c37, and gives the number of PMUs."""
    case = CaseStudy(case_named(name), backend)
    buses, after = covering_buses(case.network), without(case, most_loaded_lines(case)[20:21])
    mapping = site_mapping(case.network, buses, **SECTIONS) | {"network": str(matpower_path(name))}
    (folder / "site.yaml").write_text(site_yaml(mapping))
    pmus = SimulatedPmus(case.network, buses, noise=0.001)
    encoder = SampleEncoder(pmus.layouts)
    with (folder / "recording.c37").open("wb") as file:
        file.write(encoder.configuration())
        for frame in range(FRAMES[name]):
            point = case.solved if frame < STEADY_FRAMES else after
            file.write(encoder.data(pmus.samples(point, pmus.time_ns(frame))))
    return len(buses)


def play(folder, backend_name):
    with Appliance(load_site(folder / "site.yaml"), load_backend(backend_name), paced=False) as appliance:
        for snapshot in align(read_recordings([folder / "recording.c37"])):
            sweep = appliance.process(snapshot).instant.sweep
    return len(sweep.ranking), sweep.outage_count, peak_mb()
