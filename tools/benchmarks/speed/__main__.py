"""Nosepoint beside lightsim2grid, in one run.

    python -m tools.benchmarks.speed [noses] [outages] [transfers] [frames] [limits] [--backend cuda]

With no part named, all run. They need the `campaigns` extra, and an idle machine.
"""

import argparse

from nosepoint_kernels import load_backend
from tools.benchmarks.speed import frames, limits, noses, outages, transfers, worst_outages

PARTS = {
    "noses": noses.run,
    "outages": outages.run,
    "transfers": transfers.run,
    "worst": worst_outages.run,
    "frames": frames.run,
    "limits": limits.run,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--backend", default="auto", choices=["auto", "cuda", "native", "numpy"])
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    backend = load_backend(options.backend)
    for name in options.parts or PARTS:
        print(f"\n## {name}, on {backend.name}\n", flush=True)
        PARTS[name](backend)


if __name__ == "__main__":
    main()
