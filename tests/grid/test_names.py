"""Outages by their buses and names, and from .con, .sub and .mon files and contingency tables."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage, describe_outage, outage_name, parse_outage, single_outages
from nosepoint.grid.study_files.monitored import read_monitored
from nosepoint.grid.study_files.subsystems import subsystem_in
from nosepoint.reports.grid_tables import equipment_of
from nosepoint.stability.outage_list import outages_named
from tests.grid.raw_files import generator, line, raw_network, winding
from tools.cases import matpower_folder

# Branch rows: 1 and 2 are 1-20, 3 is 20-21, 4 is 21-22, 5 is 22-1, and 6 to 8 the windings at 1, 30 and 3001.
BUSES = [
    (1, "NORTH", 230, 3, 1),
    (20, "SAINT-MALO", 230, 1, 1),
    (21, "O'HARE", 230, 1, 2),
    (22, "Süd", 230, 2, 2),
    (30, "NORTH", 115, 1, 1),
    (3001, "TERTIARY", 13.8, 1, 1),
]
GRID = raw_network(
    buses=[f"{number}, '{name}', {kv}, {kind}, {area}, 7, 1, 1, 0" for number, name, kv, kind, area in BUSES],
    generators=[generator(33), generator(33).replace("G1", "G2"), generator(33, 22).replace("G1", "1")],
    lines=[
        line(33, *ends).replace("'A '", circuit)
        for *ends, circuit in [(1, 20, "2"), (20, 1, "1"), (20, 21, "1"), (21, 22, "1"), (22, 1, "1")]
    ],
    transformers=["1, 30, 3001, 'T', 1, 1, 1, 0, 0, 2, '', 1", "0, 0.1, 100, 0, 0.2, 100, 0, 0.2, 100, 1, 0"]
    + [winding(33)] * 3,
)
SUBSYSTEMS = """/PSS(R)E 35
COM made by hand
SUBSYSTEM 'EAST SIDE'
  AREA 2
END
SYSTEM HIGH
  JOIN 'G'
    AREAS 1 1
    KVRANGE 200. 400.0
  END
  BUS 3001
END
SUBSYSTEM ALL ZONE 7 END
END
"""
CONTINGENCIES = """COM Two lines at once
CONTINGENCY 'O'HARE 1'
  OPEN LINE FROM BUS 1 TO BUS 20 CIRCUIT '2 '  / a remark
  trip branch from bus 22 to bus 21
END
CONTINGENCY UNIT
  REMOVE MACHINE G2 FROM BUS 1
END
CONTINGENCY BUS
  DISCONNECT BUS 'SÜD         230.00'
END
CONTINGENCY BANK
  DISCONNECT BRANCH FROM BUS 3001 TO BUS 1 TO BUS 30 CKT T
END
CONTINGENCY WINDING
  OPEN THREEWINDING AT BUS 30 TO BUS 1 TO BUS 3001 CKT T
END
END
"""
EXPECTED = {
    "O'HARE 1": Outage((1, 4)),
    "UNIT": Outage((), (2,)),
    "BUS": Outage((4, 5), (3,)),
    "BANK": Outage((6, 7, 8)),
    "WINDING": Outage((7,)),
}


@pytest.fixture
def saved(tmp_path):
    def save(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    save("grid.sub", SUBSYSTEMS)
    return save


def listed_in(path, network=GRID):
    return outages_named(str(path), network, Path())


@pytest.mark.parametrize(
    ("text", "branches", "generators"),
    [
        ("line 22-21", (4,), ()),
        ("21 – 22 + unit at 22", (4,), (3,)),
        ("branch 1-20 circuit 2 + branch 3", (1, 3), ()),
        ("saint-malo-north 230 ckt 1", (2,), ()),
        ("SAINT-MALO to O'Hare", (3,), ()),
        ("transformer 30-3001-1", (6, 7, 8), ()),
        ("unit g2 at NORTH 230 kV", (), (2,)),
        ("bus Saint-Malo", (1, 2, 3), ()),
        ("bus SU\u0308D", (4, 5), (3,)),
    ],
)
def test_ways_to_name_an_outage(text, branches, generators):
    assert parse_outage(text, GRID) == Outage(branches, generators)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1-20", "1-20 has 2 circuits. Say which: circuit 2, 1."),
        ("1-20 circuit 3", "has no circuit '3'"),
        ("1-21", "No branch of grid joins buses 1 and 21"),
        ("line 1-99", "has no bus 99"),
        ("unit at 1", "Say which: unit G1, G2"),
        ("unit at 21", "no unit at bus 21"),
        ("bus north", "1 (230 kV), 30 (115 kV)"),
        ("bus tertiery", "Did you mean 'TERTIARY'"),
        ("line 3", "not an outage"),
        ("1-" * 50_000, "has no bus"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_unknown_or_ambiguous_is_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_outage(text, GRID)


def with_misleading_names(network):
    """Each bus is named by the number of another."""
    names = tuple(map(str, np.roll(network.buses.number, 1)))
    return replace(network, buses=replace(network.buses, name=names))


@pytest.mark.parametrize("network", [GRID, load_case("case118"), with_misleading_names(load_case("case57"))])
def test_all_that_is_printed_reads_back(network):
    for outage in single_outages(network):
        texts = [
            describe_outage(outage, network),
            equipment_of(outage, network),
            outage_name(outage, network),
        ]
        assert {parse_outage(text, network) for text in texts if text} == {outage}


@pytest.mark.parametrize(
    ("resave", "encoding"),
    [
        (str, "utf-8"),
        (lambda text: text.replace("\n", "\r\n\r\n") + "\x1a", "cp1252"),
        (lambda text: text.replace(" BUS ", "\tBUS\xa0").replace("\n", ",,\n"), "utf-16"),
        (lambda text: re.sub(r"(?m)^(.*'.*)$", r'"\1"', text).replace('"  ', '"'), "utf-8-sig"),
        (lambda text: text.removesuffix("END\n").replace("'", "’"), "utf-8"),
    ],
)
def test_a_con_file(saved, resave, encoding):
    outages = listed_in(saved("a.CON", resave(CONTINGENCIES), encoding))
    assert {outage.name: outage for outage in outages} == EXPECTED


@pytest.mark.parametrize(
    ("text", "texts"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM 'EAST SIDE'", ["branch 4"]),
        ("SINGLE TIE FROM SUBSYSTEM 'east side'", ["branch 3", "branch 5"]),
        ("DOUBLE TIE FROM AREA 2", ["branch 3 + branch 5"]),
        ("SINGLE MACHINE IN SUBSYSTEM HIGH", ["generator 1", "generator 2"]),
        ("SINGLE LINE IN AREA 1\nSKIP\n1 TO 20 CKT 2\nEND", ["branch 2", "branch 6 + branch 7 + branch 8"]),
    ],
)
def test_a_con_file_s_rules(saved, text, texts):
    assert list(map(str, listed_in(saved("other.con", text)))) == texts


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("BUS 22", "BUS 23", "line 4: grid has no bus 23"),
        ("bus 21", "bus 21 CIRCUIT 4", "line 4: 22-21 has no circuit '4'"),
        ("G2", "G3", "line 7: Bus 1 has no unit 'G3'"),
        ("trip", "trap", "line 4: Expected OPEN.* 'trap'"),
        ("MACHINE G2", "LOAD 1", "line 7: Expected a branch, a machine or a bus.* 'LOAD'"),
        ("bus 21", "bus 21 soon", "line 4: .* 'soon'"),
        ("END\nCONTINGENCY UNIT", "CONTINGENCY UNIT", "line 5: .*the END of the contingency"),
        ("END\nEND\n", "", "contingency of line 15 has no END"),
        ("COM Two lines at once", "SINGLE LINE IN SUBSYSTEM WEST", "line 1: .*There is no 'WEST'"),
    ],
)
def test_a_wrong_con_file_is_refused_at_its_line(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        listed_in(saved("a.con", CONTINGENCIES.replace("bus 22", "BUS 22").replace(old, new, 1)))


def test_a_rule_that_makes_too_many_outages_is_refused(saved, monkeypatch):
    monkeypatch.setattr("nosepoint.grid.study_files.contingencies.MAX_OUTAGES", 14)
    with pytest.raises(InputError, match="line 1: This makes more than 14"):
        listed_in(saved("a.con", "DOUBLE BRANCH IN SUBSYSTEM ALL"))


def test_selectors_add_up_but_in_a_join_they_meet(saved):
    chosen = subsystem_in(saved("grid.sub", SUBSYSTEMS), "high", GRID)
    assert [number for number in GRID.buses.number[chosen] if number <= 3001] == [1, 20, 3001]
    with pytest.raises(InputError, match=r"line 4: Expected BUS or .* 'OWNER'"):
        subsystem_in(saved("grid.sub", SUBSYSTEMS.replace("AREA 2", "OWNER 2")), "high", GRID)


def test_a_mon_file_leaves_limits_only_on_what_it_monitors(saved):
    text = """MONITOR BRANCHES IN SUBSYSTEM 'EAST SIDE'
    MONITOR BRANCHES
      1 20 2
    END
    MONITOR INTERFACE EXPORT RATING 200 MW
      1 22
      FROM BUS 20 TO BUS 21 CKT 1
    END
    MONITOR INTERFACE TIES
      TIES FROM AREA 2
    END
    MONITOR VOLTAGE RANGE AREA 2 0.95 1.05
    END"""
    monitored = read_monitored(saved("a.mon", text), GRID)
    assert monitored.network.branches.rating_pu.tolist() == [1, *[np.inf] * 2, 1, *[np.inf] * 4]
    assert monitored.network.buses.v_min_pu.tolist() == [0, 0, 0.95, 0.95, 0, 0, 0]
    assert monitored.interfaces == {"export": "-branch 5, branch 3", "ties": "-branch 3, branch 5"}
    assert "the rating of EXPORT" in monitored.network.notes[-1]
    with pytest.raises(InputError, match=r"line 12: Expected .* 'VOLTS'"):
        read_monitored(saved("a.mon", text.replace("VOLTAGE", "VOLTS")), GRID)


def test_a_contingency_table(saved):
    rows = (
        "1 0 CT_TBRCH 4 BR_STATUS CT_REP 0; 1 0 2 3 8 1 0 % both\n7, 0.5, CT_TBUS, 3, BUS_TYPE, CT_REP, NONE"
    )
    text = f"function chgtab = a\ndefine_constants;\nchgtab = [\n{rows}\n];\n"
    assert listed_in(saved("a.m", text)) == [Outage((4,), (3,)), Outage((3, 4))]
    with pytest.raises(InputError, match=r"line 4: 'CT_TBRCH 4 RATE_A CT_REP 0' is not an outage"):
        listed_in(saved("a.m", text.replace("BR_STATUS", "RATE_A")))
    with pytest.raises(InputError, match="must end with one matrix"):
        listed_in(saved("a.m", f"{text}chgtab(1, :) = 0;"))


def test_matpower_s_own_contingency_table():
    folder = matpower_folder() / "data"
    outages = listed_in(folder / "contab_ACTIVSg200.m", load_case(folder / "case_ACTIVSg200.m"))
    assert outages == [Outage((row,)) for row in range(1, 246)]


@pytest.mark.parametrize(
    "text",
    [
        "From Bus;To Bus;Ckt;Name;Owner\n1;20;2;A;us\nO'Hare;22.0;;B;them\n",
        'Our list\nName,"Margin, %",Outage\nA,"5,5",line 1-20 circuit 2 # new\nB,7,branch 4\n',
    ],
)
def test_a_spreadsheet_with_headings(saved, text):
    assert [(outage.name, *outage.branches) for outage in listed_in(saved("a.csv", text))] == [
        ("A", 1),
        ("B", 4),
    ]


def test_a_spreadsheet_s_error_is_no_comment(saved):
    with pytest.raises(InputError, match="line 3: '#REF!' is not an outage"):
        listed_in(saved("a.csv", "outage\nbranch 1\n#REF!\n"))
