"""Writes small RAW files of any version, and reads them back."""

from pathlib import Path

from nosepoint.grid.cases import parse_case

BUSES = {1: (230.0, 3), 20: (115.0, 1), 3001: (13.8, 1)}


def bus(version, number, base_kv, kind, name="'BUS'", vm=1.0, va=0.0):
    shunt = "0.0, 0.0, " if version == 30 else ""
    owner = ", 1" if version == 30 else ", 1.07, 0.93, 1.1, 0.9" if version >= 33 else ""
    places = "2, 3" if version == 30 else "2, 3, 1"
    return f"{number}, {name}, {base_kv}, {kind}, {shunt}{places}, {vm}, {va}{owner}"


def generator(version, number=1, p=50, q=10, regulated=0, status=1, share=100, mode="0, 1.0"):
    node, base_load = ("0, ", "0, ") if version >= 35 else ("", "")
    return (
        f"{number}, 'G1', {p}, {q}, 80, -30, 1.02, {regulated}, {node}100, 0, 1, 0, 0, 1, {status}, {share},"
        f" 120, 0, {base_load}1, 1, 0, 1, 0, 1, 0, 1, {mode}"
    )


def line(version, start=1, end=20, r=0.01, x=0.1, status=1):
    ratings = "'NAME', " + "100, " * 12 if version >= 34 else "100, " * 3
    return f"{start}, {end}, 'A ', {r}, {x}, 0.2, {ratings}0.001, 0.002, 0.003, 0.004, {status}, 1, 0, 1, 1"


def winding(
    version, ratio=1.0, nominal_kv=0, angle=0, control=0, table=0, target=0, limits="1.1, 0.9, 1.1, 0.9"
):
    ratings, node = "0, " * (12 if version >= 34 else 3), "0, " * (version >= 35)
    return f"{ratio}, {nominal_kv}, {angle}, {ratings}{control}, {target}, {node}{limits}, 33, {table}, 0, 0"


def raw_text(version=33, first=None, **given):
    """Each keyword is a section, as a list of lines."""
    sections = {
        "buses": [bus(version, number, *rest) for number, rest in BUSES.items()],
        "generators": [generator(version)],
        "lines": [line(version)],
        **given,
    }
    order = ["buses", "loads", *["shunts"] * (version > 30), *["droops"] * (version >= 36), "generators"]
    order += [*["ratings"] * (version >= 36), "lines"]
    order += [*["switches"] * (version >= 34), "transformers", "areas", "dc", "vsc"]
    order += [*["switched"] * (version == 30), "tables", "multi", "groups"]
    order += ["zones", "transfers", "owners", "facts"]
    order += [*["switched"] * (version > 30), *["gne"] * (version >= 32), *["motors"] * (version >= 33)]
    order += ["substations"] * ("substations" in given)
    lines = [first or f"0, 100.0, {version}, 0, 0, 60 / a comment", "A title", ""]
    lines += ["GENERAL, THRSHZ=0.0001", "0 / end"] * (version >= 34)
    for name in order:
        lines += [*sections.get(name, []), f"0 / end of {name}"]
    return "\n".join([*lines, "Q", ""])


def parse_raw(text, encoding="utf-8"):
    return parse_case(text.encode(encoding), Path("grid.raw"))


def raw_network(version=33, **sections):
    return parse_raw(raw_text(version, **sections))
