"""The benchmark's 33 recordings, replayed: python -m tools.campaigns.nordic.recordings FOLDER

The benchmark's simulator writes them into that folder if they are not there. Each is replayed with the two
tables and with the bare case, and otherwise with default settings.
"""

import argparse
import csv
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import yaml

from nosepoint._api.replaying import RecordingReplay
from nosepoint.site.loader import site_from_mapping
from nosepoint.stability import live_equilibrium
from nosepoint.stability.demand import Demand
from nosepoint_kernels import load_backend
from tools.campaigns import switches
from tools.campaigns.nordic import simulator
from tools.campaigns.results import table

SWING_S = 20.0  # after the last event, before margins are compared


def site_of(folder, tables, **sections):
    mapping = yaml.safe_load((folder / "site.yaml").read_text()) | {"methods": {"enabled": False}}
    if tables:
        stem = mapping["network"].removesuffix(".m")
        mapping |= {"machines": f"{stem}_machines.csv", "tap_changers": f"{stem}_tap_changers.csv"}
    return site_from_mapping(mapping | sections, None, folder / "site.yaml")


def instants(folder, site):
    """Each with its time from the first frame."""
    first_s = None
    for instant, _ in RecordingReplay(site, sorted(folder.glob("*.c37")), load_backend("native"), False):
        first_s = first_s or instant.decision.time_s
        yield round(instant.decision.time_s - first_s, 2), instant


def first_trip_s(folder, tables):
    played = instants(folder, site_of(folder, tables))
    return next((time_s for time_s, instant in played if instant.decision.trips), None)


def long_term_margins_percent(folder, from_s):
    """With tap ranges and turbine ratings lifted, as the benchmark's equilibria are solved.

    The recorded taps do run out of range, so their steps are counted within the true one.
    """
    site = site_of(folder, tables=True)
    machines, taps = site.network.machines, site.network.tap_changers
    network = replace(
        site.network,
        machines=replace(machines, turbine_pu=machines.turbine_pu + 1000),
        tap_changers=replace(taps, ratio_min=taps.ratio_min / 3),
    )
    with patch.object(live_equilibrium, "Demand", lambda _, measured: Demand(site.network, measured)):
        return [
            instant.long_term.margin.margin_percent
            for time_s, instant in instants(folder, replace(site, network=network))
            if time_s >= from_s and instant.long_term and not instant.decision.blocks
        ]


def _rows_of(path):
    with path.open() as file:
        return {row["scenario"]: row for row in csv.DictReader(file)}


def _compare_trips(folder, index):
    rows, leads_s, failed = [], {True: [], False: []}, False
    for name, row in index.items():
        trips_s = {tables: first_trip_s(folder / name, tables) for tables in leads_s}
        relay_s = float(row["relay_s"] or "inf")
        for tables, trip_s in trips_s.items():
            if relay_s <= float(row["recorded_s"]):
                leads_s[tables].append(relay_s - (trip_s or np.inf))
            failed |= row["outcome"] == "stable" and trip_s is not None
        rows.append([name, row["outcome"], row["relay_s"], *(trip_s or "" for trip_s in trips_s.values())])
    for label, figure in (("median lead", np.median), ("least lead", min)):
        rows.append([label, "", "", *(round(figure(leads), 1) for leads in leads_s.values())])
    print(table(["scenario", "outcome", "relay, s", "with the tables, s", "bare case, s"], rows))
    return failed or min(map(min, leads_s.values())) < -1


def _compare_margins(folder, index):
    rows = []
    for name, row in _rows_of(simulator.folder() / "equilibrium.csv").items():
        if abs(true_percent := float(row["margin_with_dead_band_percent"])) <= 5:
            last_event_s = float(index[name]["event_s"] or 0) + 200 * ("ramp" in name) + 60 * ("then" in name)
            errors = np.array(long_term_margins_percent(folder / name, last_event_s + SWING_S)) - true_percent
            if len(errors):
                within = f"{100 * np.mean(np.abs(errors) <= 0.5):.0f}"
                rows.append([name, true_percent, *np.percentile(errors, [50, 1, 99]).round(2), within])
    titles = ["scenario", "equilibrium, %", "median error", "1st percentile", "99th", "frames within 0.5, %"]
    print(table(titles, rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--margins", action="store_true", help="compare margins with equilibrium.csv instead")
    switches.add_option(parser)
    options = parser.parse_args()
    switches.apply(options)
    if not (options.folder / "index.csv").exists():
        command = [sys.executable, "-B", simulator.folder() / "simulator" / "campaign.py"]
        subprocess.run(command, env=os.environ | {"NORDIC_OUT": str(options.folder)}, check=True)
    compare = _compare_margins if options.margins else _compare_trips
    return int(bool(compare(options.folder, _rows_of(simulator.folder() / "index.csv"))))


if __name__ == "__main__":
    sys.exit(main())
