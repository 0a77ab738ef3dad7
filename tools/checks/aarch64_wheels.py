"""Whether every dependency has an aarch64 wheel for JetPack 6 and 7. Needs uv and the package index.

python -m tools.checks.aarch64_wheels
"""

import subprocess
import sys
from pathlib import Path

from tools.checks.lock import EXTRAS, LOCK

PROJECT = Path(__file__).parents[2] / "pyproject.toml"
BUILD_TOOLS = "scikit-build-core\ncmake\n"
# Python, glibc, and the extra that holds CuPy.
JETPACKS = {"JetPack 6": ("3.10", "2_35", "cuda12"), "JetPack 7": ("3.12", "2_39", "cuda13")}


def resolve(python, glibc, cuda):
    extras = [f"--extra={extra}" for extra in (cuda, *EXTRAS, "cluster")]
    return compile_for(python, glibc, [PROJECT, *extras])


def compile_for(python, glibc, sources):
    target = [f"--python-version={python}", f"--python-platform=aarch64-manylinux_{glibc}"]
    options = ["--only-binary=:all:", "--no-header", "--no-annotate", f"--python={sys.executable}"]
    command = ["uv", "pip", "compile", *sources, "-", *target, *options]
    return subprocess.run(command, input=BUILD_TOOLS, capture_output=True, text=True)


def main():
    failures = 0
    for name, target in JETPACKS.items():
        resolved = resolve(*target)
        failures += resolved.returncode != 0
        print(f"{name}: {resolved.stderr if resolved.returncode else ' '.join(resolved.stdout.split())}")
        locked = compile_for(*target[:2], [LOCK])
        failures += locked.returncode != 0
        print(f"{name}, as locked: {locked.stderr if locked.returncode else 'every pin has a wheel'}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
