import inspect
import json
import os
import pkgutil
import re
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import nosepoint as api
from nosepoint.cli import main
from nosepoint.cli._output import json_record

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    (folder / "steady.yaml").write_text("network: case9\nduration_s: 1\n")
    with pytest.raises(SystemExit, match="0"):
        main(["simulate", str(folder / "steady.yaml"), "--record", str(folder / "out")])
    return folder / "out/site.yaml", folder / "out/recording.c37"


def as_json(value):
    return json.loads(json.dumps(value))


def test_importing_the_package_loads_nothing_else():
    loaded = "sorted(m for m in sys.modules if m.startswith(('nosepoint', 'numpy')))"
    script = f"import sys, nosepoint; print(*{loaded})"
    assert subprocess.check_output([sys.executable, "-c", script]) == b"nosepoint nosepoint.errors\n"


def test_no_subpackage_can_shadow_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(api.__path__)} & set(api.__all__)


def test_a_type_checker_sees_the_names_that_a_program_gets():
    seen = {}
    exec(inspect.getsource(api).replace("if TYPE_CHECKING:", "if True:"), seen)
    assert {name: seen[name] for name in api.__all__} == {name: getattr(api, name) for name in dir(api)}
    assert not hasattr(api, "solver")


def test_the_page_lists_every_name_argument_and_field():
    pages = ("python", "margin", "transfers", "studies")  # it refers to the others for their records
    spans = re.findall(r"`([^`\n]+)`", "".join((ROOT / f"docs/{page}.md").read_text() for page in pages))
    words = set(re.findall(r"\w+", " ".join(spans)))
    for name in api.__all__:
        value = getattr(api, name)
        parts = inspect.signature(value).parameters if inspect.isfunction(value) else {}
        fields = {} if value is api.Network else getattr(value, "__dataclass_fields__", {})
        assert {name, *parts, *fields} - words == set()


def test_margin_has_the_reference_value():
    assert api.margin("case39").lambda_max == pytest.approx(1.29918, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "flags"),
    [
        ({"outage": "branch 3 + generator 2"}, ["--outage=3", "--outage-generator=2"]),
        ({"grow": np.array([7, 8]), "q_limits": False}, ["--grow=7,8", "--no-q-limits"]),
        ({"grow": {7: 1, 8: 2}, "q_limits": (31, 32)}, ["--grow=7,8=2", "--q-limits-at=31,32"]),
        (
            {"grow": "odd", "zip_shares": (0.2, 0.1), "backend": "numpy"},
            ["--grow=odd", "--zip=0.2,0.1", "--backend=numpy"],
        ),
    ],
)
def test_margin_equals_its_command(nosepoint, arguments, flags):
    found = api.margin(api.load_case("case39"), **arguments)
    printed = nosepoint("margin", "case39", *flags, "--json").json
    assert as_json(vars(found)).items() <= printed.items()


def test_the_other_questions_about_a_case_equal_their_commands(nosepoint):
    def printed(command, *flags):
        return nosepoint(command, "case14", *flags, "--json").json

    flows = api.power_flow("case14", outage="branch 3")
    assert list(map(vars, flows)) == printed("powerflow", "--outage=3")["buses"]
    assert list(map(json_record, api.thevenin("case14"))) == printed("thevenin")["buses"]
    assert [(str(each.outage), each.lambda_max) for each in api.contingencies("case14")] == [
        (each["outage"], each["lambda_max"]) for each in printed("contingencies")["contingencies"]
    ]
    advice = api.advise_shedding("case14", target_percent=90, most_percent=30)
    assert 0 < advice.total_mw == printed("shed", "--target-percent=90", "--most-percent=30")["shed_mw"]
    boundary = as_json(asdict(api.boundary("case14", grow="odd")))
    assert boundary.items() <= printed("boundary", "--grow=odd").items()
    assert list(map(vars, api.noses("case14", buses=[9, 4]))) == printed("noses", "--buses=9,4")["buses"]
    found, shown = api.indices("case14", equivalent="two-point"), printed("indices", "--equivalent=two-point")
    assert list(map(json_record, found.buses)) == shown["buses"]
    assert [list(vars(line).values()) for line in found.lines] == [list(x.values()) for x in shown["lines"]]
    assert list(api.place_pmus("case14", redundancy=2).buses) == printed("place", "--redundancy=2")["buses"]


def test_questions_about_a_recording_equal_their_commands(nosepoint, recorded):
    assert as_json(list(api.replay(*recorded))) == nosepoint("replay", *recorded, "--json").lines != []
    readings = list(map(vars, api.decode(recorded[1])))
    assert as_json(readings) == nosepoint("decode", recorded[1], "--json").lines
    result = api.check(*recorded)
    assert as_json({"ok": result.ok, **asdict(result)}) == nosepoint("check", *recorded, "--json").json


def test_any_path_like_object_names_a_file(recorded):
    with os.scandir(recorded[1].parent) as entries:
        (entry,) = (each for each in entries if each.name == recorded[1].name)
    assert next(api.decode(entry)) == next(api.decode(recorded[1]))


def test_an_outage_may_be_longer_than_a_files_name():
    text = " + ".join(["branch 3"] * 40)
    assert [str(each.outage) for each in api.contingencies("case9", outages=text)] == ["branch 3"]


def test_a_zip_fit_recovers_the_shares():
    voltage = np.linspace(200, 240, 20)
    power = 50 * (0.3 * (voltage / 230) ** 2 + 0.2 * voltage / 230 + 0.5)
    load = api.fit_zip(voltage, power, reference_voltage=230)
    assert (load.impedance, load.current, load.power) == pytest.approx((0.3, 0.2, 0.5))


@pytest.mark.parametrize(
    ("voltage", "words"),
    [
        (np.linspace(200, 240, 20), "far from the reference_voltage"),
        (np.linspace(0.9, 1, 20) * np.exp(0.5j), "voltage is complex"),
        (["0,98"] * 20, "voltage takes a list of numbers"),
    ],
)
def test_a_zip_fit_refuses_voltages_that_it_would_misread(voltage, words):
    with pytest.raises(api.InputError, match=words):
        api.fit_zip(voltage, np.linspace(45, 50, 20))


def test_a_note_is_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match="Bus 8 is cut off") as caught:
        api.power_flow("case14", outage="branch 14")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (api.margin, {"grow": [99]}),
        (api.margin, {"grow": {5: float("nan")}}),
        (api.margin, {"grow": {5: 1e308}}),
        (api.margin, {"grow": 7}),
        (api.margin, {"zip_shares": 0.3}),
        (api.boundary, {"directions_deg": "45"}),
        (api.noses, {"buses": 5}),
        (api.place_pmus, {"installed": 5}),
        (api.margin, {"q_limits": "no"}),
        (api.margin, {"q_limits": ""}),
        (api.margin, {"zip_shares": (0.7, 0.7)}),
        (api.margin, {"zip_shares": (0.3, 0.3, 0.4)}),
        (api.margin, {"outage": "line 3"}),
        (api.margin, {"outage": 3}),
        (api.margin, {"backend": "gpu"}),
        (api.contingencies, {"outages": ["branch 10"]}),
        (api.advise_shedding, {"target_percent": float("nan")}),
        (api.indices, {"equivalent": "two_point"}),
        (api.run_study, {"processes": 0}),
        (api.run_study, {"processes": 2, "scheduler": "tcp://127.0.0.1:0"}),
    ],
)
def test_a_wrong_argument_is_an_input_error(function, arguments):
    with pytest.raises(api.InputError):
        function("case9", **arguments)


def test_no_answer_is_its_own_error():
    with pytest.raises(api.NoSolutionError, match="does not converge"):
        api.power_flow("case39", outage="generator 10")
