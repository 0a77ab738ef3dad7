"""What the fuzzers share. Any exception but InputError is a finding."""

import gc
import sys
import tempfile
import warnings
from pathlib import Path
from types import FunctionType

import atheris
import numpy as np

# This is imported on demand, which would escape the instrumentation.
import nosepoint.grid.raw.reader
from nosepoint.c37118.frames import END_OF_TIME_NS
from nosepoint.errors import InputError
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.cases import parse_case
from nosepoint.sources.comtrade.reader import read_comtrade
from nosepoint.sources.spreadsheet.reader import read_csv


def check_case(content, name):
    try:
        network = parse_case(content, Path(name))
    except InputError as error:
        check_message(error, name)
        return
    buses, units = network.buses, network.generators
    assert len(set(buses.number.tolist())) == len(buses)
    assert np.isfinite(bus_admittance(network).data).all()
    for values in (buses.voltage_pu, buses.load_pu, buses.fixed_injection_pu, units.power_pu):
        assert np.isfinite(values).all()


def check_recording(files):
    """`files` maps names to contents, and the first is the one to open."""
    with tempfile.TemporaryDirectory(prefix="nosepoint-fuzz-") as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        path = Path(folder, next(iter(files)))
        try:
            for sample in read_csv(path) if path.suffix == ".csv" else read_comtrade(path):
                check_sample(sample)
                assert 0 <= sample.time_ns <= END_OF_TIME_NS
                assert len(sample.phasors)
        except InputError as error:
            check_message(error, path.stem)


def check_sample(sample):
    stations = sample.layout.stations
    assert len(sample.phasors) == sum(len(station.phasor_names) for station in stations)
    assert len(sample.analogs) == sum(len(station.analog_names) for station in stations)
    assert 16 * len(sample.digital_words) == sum(len(station.digital_names) for station in stations)
    assert len(sample.status) == len(sample.frequency_hz) == len(sample.rocof_hz_per_s) == len(stations)
    for values in (sample.phasors, sample.frequency_hz, sample.rocof_hz_per_s, sample.analogs):
        assert not np.isinf(values).any()


def check_message(error, name):
    assert name in str(error)
    assert str(error).isprintable()


def instrument():
    """Function by function. Under an editable install, `instrument_imports` silently records nothing."""
    folder = str(Path(nosepoint.__file__).parent)
    for found in gc.get_objects():
        if type(found) is FunctionType and found.__code__.co_filename.startswith(folder):
            atheris.instrument_func(found)


def run(fuzz_one, seeds):
    """The first argument is the corpus folder, and the rest are libFuzzer's."""
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed.encode() if isinstance(seed, str) else seed)
    instrument()
    warnings.simplefilter("error")
    atheris.Setup([*sys.argv, f"-artifact_prefix={corpus}/", "-print_final_stats=1"], fuzz_one)
    atheris.Fuzz()
