"""Every command meets a new user's slips with one message and exit status 2."""

from pathlib import Path

import pytest
import typer.main

from nosepoint import cli

SITE, RECORDING = "recorded/site.yaml", "recorded/recording.c37"
ON_A_CASE = "boundary contingencies indices margin noses place powerflow shed study thevenin"
ON_A_SITE = "events history icd points reset run selftest thresholds"
SOUND_ARGUMENTS = {
    **{name: ["case9"] for name in ON_A_CASE.split()},
    **{name: [SITE] for name in ON_A_SITE.split()},
    **{name: [SITE, RECORDING] for name in ("check", "estimates", "replay")},
    "decode": [RECORDING],
    "demo": [],
    "init": ["case9", RECORDING],
    "qv": ["case9", "--buses=5"],
    "transfer": ["case9", "--source=2", "--sink=5"],
    "simulate": ["steady.yaml"],
}
WRONG_FILES = ["lost.raw", "folder", "empty.yaml", "noise.bin", "red\x1b[31m.m"]
OUTPUT_FLAGS = {"--output": "x.csv", "--csv": "x.csv", "--report": "x.html", "--record": "x"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slips")
    (folder / "folder").mkdir()
    (folder / "empty.yaml").touch()
    (folder / "noise.bin").write_bytes(bytes(range(256)) * 9)
    (folder / "steady.yaml").write_text("network: case9\nduration_s: 1\n")
    with pytest.raises(SystemExit, match="0"):
        cli.main(["simulate", str(folder / "steady.yaml"), "--record", str(folder / "recorded")])
    return folder


@pytest.fixture(params=cli.command_names())
def name(request, folder, monkeypatch):
    monkeypatch.chdir(folder)
    return request.param


def assert_one_message(done, naming):
    assert (done.status, done.out) == (2, ""), naming
    (message,) = done.err.splitlines()
    assert message.isprintable()
    assert naming in message


def test_a_wrong_flag_input_or_output_is_refused(nosepoint, name):
    sound = SOUND_ARGUMENTS[name]
    assert nosepoint(name, *sound, "--backend", "abacus").status == 2
    for place in (place for place, text in enumerate(sound) if not text.startswith("--")):
        for wrong in WRONG_FILES:
            if wrong != "folder" or name not in ("events", "history"):  # to them, an empty journal
                done = nosepoint(name, *sound[:place], wrong, *sound[place + 1 :], "--json")
                assert_one_message(done, wrong.partition("\x1b")[0])
    options = typer.main.get_command(cli.build_app([name])).commands[name].params
    for flag in {option.opts[0] for option in options} & set(OUTPUT_FLAGS):
        done = nosepoint(name, *sound, flag, Path("noise.bin", OUTPUT_FLAGS[flag]), "--json")
        assert_one_message(done, "noise.bin")
