"""Whether requirements.lock still matches pyproject.toml. Needs uv and the package index.

    python -m tools.checks.lock             check it
    python -m tools.checks.lock --write     bring it into line, and keep the pins that still fit
    python -m tools.checks.lock --upgrade   take the newest versions

It holds what an appliance needs to build and to run, with CuPy on aarch64 only, by JetPack's Python.
Each package in it must have its licence in THIRD_PARTY_NOTICES.md.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
LOCK = ROOT / "requirements.lock"
NOTICES = ROOT / "THIRD_PARTY_NOTICES.md"
HEADER = "# Made from pyproject.toml by `python -m tools.checks.lock --write`.\n"
EXTRAS = ("gpio", "modbus", "dnp3", "iec104")
CUPY = {"cuda12": "python_version < '3.12'", "cuda13": "python_version >= '3.12'"}


def listed(key):
    """Python 3.10 has no tomllib, and these are plain lists of strings on one line."""
    line = re.search(rf"^{key} = \[(.*)\]", (ROOT / "pyproject.toml").read_text(), re.MULTILINE)
    return re.findall(r'"(.*?)"', line[1])


def resolved(preferring):
    on_jetson = "sys_platform == 'linux' and platform_machine == 'aarch64'"
    more = [f"{each}; {on_jetson} and {python}" for extra, python in CUPY.items() for each in listed(extra)]
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "lock.txt")
        output.write_text(preferring)
        options = [
            "--universal",
            "--generate-hashes",
            "--no-header",
            "--no-annotate",
            "--python-version=3.10",
        ]
        options += [f"--python={sys.executable}", *(f"--extra={extra}" for extra in EXTRAS)]
        command = ["uv", "pip", "compile", "--quiet", ROOT / "pyproject.toml", "-", *options, "-o", output]
        subprocess.run(command, input="\n".join([*more, *listed("requires")]), text=True, check=True)
        return HEADER + output.read_text()


def pins(lock):
    """Not the hashes, to which a release may add, nor the markers, which each uv spells in its own way."""
    return set(re.findall(r"^[\w.-]+==[^\s;]+", lock, re.MULTILINE))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--upgrade", action="store_true")
    options = parser.parse_args()
    committed = "" if options.upgrade else LOCK.read_text()
    wanted = resolved(committed)
    if options.write or options.upgrade:
        LOCK.write_text(committed := wanted)
    if "://" in committed:
        sys.exit(f"{LOCK.name} holds a download address.")
    if differing := pins(committed) ^ pins(wanted):
        sys.exit(f"{LOCK.name} is out of date for {', '.join(sorted(differing))}. Run this with --write.")
    noticed = set(re.findall(r"[\w.-]+", NOTICES.read_text().lower()))
    if missing := {pin.partition("==")[0] for pin in pins(committed)} - noticed:
        sys.exit(f"{NOTICES.name} lacks the licence of {', '.join(sorted(missing))}.")


if __name__ == "__main__":
    main()
