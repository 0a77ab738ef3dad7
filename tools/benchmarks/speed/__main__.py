"""Nosepoint beside lightsim2grid, in one run.

    python -m tools.benchmarks.speed [PART ...] [--backend cuda]

Each part prints one table of docs/performance.md. With none named, all run. They need the `campaigns` extra,
and an idle machine.
"""

import argparse
from importlib import import_module

from nosepoint_kernels import load_backend

PARTS = ("noses", "outages", "transfers", "scale", "frames", "worst_outages", "memory", "limits")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--backend", default="auto", choices=["auto", "cuda", "native", "numpy"])
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    backend = load_backend(options.backend)
    for name in options.parts or PARTS:
        print(f"\n## {name}, on {backend.name}\n", flush=True)
        import_module(f"{__package__}.{name}").run(backend)


if __name__ == "__main__":
    main()
