import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from nosepoint.grid.control_files import with_controls
from nosepoint.journal.setup import Setup
from nosepoint.site.loader import load_site
from tests.grid.case_checks import noted

MACHINES = """\
generator_row,bus,rating_mva,xd_pu,xq_pu,xl_pu,saturation_m,saturation_n,field_limit_pu,avr_gain,turbine_mw,\
governor_droop_pu
3,3,1250,2.2,2.0,0.15,0.1,6.0257,3.062,120,1100,
1,1,250,1.1,0.7,,,,,70,240,0.04
"""
TAPS = """\
branch_row,from_bus,to_bus,controlled_bus,ratio_min,ratio_max,ratio_step,set_point_pu,half_dead_band_pu
10,5,6,12,0.9,1.1,0.00625,1.05,0.01
8,4,7,4,0.88,1.2,0.01,1.0,0.015
"""


@pytest.fixture
def attach(tmp_path):
    def attach(key, text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return with_controls(load_case("case14"), **{key: tmp_path / "table.csv"})

    return attach


def test_machines_go_to_their_rows_and_what_is_not_given_is_unknown(attach):
    network = attach("machines", MACHINES)
    machines, nan = network.machines, np.nan
    np.testing.assert_array_equal(machines.rating_pu, [2.5, nan, 12.5, nan, nan])
    np.testing.assert_array_equal(machines.field_limit_pu, [nan, nan, 3.062, nan, nan])
    np.testing.assert_array_equal(machines.saturation_m, [0, nan, 0.1, nan, nan])
    np.testing.assert_array_equal(machines.turbine_pu, [2.4, nan, 11, nan, nan])
    np.testing.assert_array_equal(machines.governor_participation, [6000, nan, 0, nan, nan])
    assert noted(network, "the case's Qmax holds, for units at buses 1, 2, 6, 8.")
    assert noted(network, "no saturation, so none is modelled, for units at buses 1.")


def test_a_tap_changer_knows_which_side_its_bus_is_on(attach):
    taps = attach("tap_changers", TAPS).tap_changers
    assert taps.branch.tolist() == [7, 9]
    assert taps.controlled_bus.tolist() == [3, 11]
    assert taps.raises_with_ratio.tolist() == [True, False]
    np.testing.assert_allclose([taps.v_min_pu, taps.v_max_pu], [[0.985, 1.04], [1.015, 1.06]])
    assert np.isnan(taps.first_delay_s).all()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            MACHINES.replace(",", ";").replace(".", ",").replace("1250", "1.250").replace("\n", "\r\n"),
            "cp1252",
        ),
        ("Machines, winter\n\n" + MACHINES.replace(",", "\t") + "\t\t\n", "utf-16"),
        (MACHINES.replace("rating_mva", "Rating (MVA)").replace("1250", '"1,250"'), "utf-8-sig"),
        (MACHINES.replace("generator_row", "name").replace("\n", ",\n"), "utf-8"),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(attach, text, encoding):
    np.testing.assert_equal(
        vars(attach("machines", text, encoding).machines), vars(attach("machines", MACHINES).machines)
    )


@pytest.mark.parametrize(
    ("key", "old", "new", "message"),
    [
        ("machines", "3,3,", "3,2,", "line 2: generator row 3 of case14 is at bus 3, not 2"),
        ("machines", "3,3,", "6,,", "line 2: the generators of case14 are rows 1 to 5"),
        ("machines", "3,3,", ",4,", "line 2: case14 has 0 units at bus 4"),
        ("machines", "3,3,", "1,1,", "line 3: generator row 1 is listed twice"),
        ("machines", "2.2,", "220,", "line 2: xd_pu is 220"),
        ("machines", "2.2,", "2,2,", "line 2: 13 cells|line 2: xl_pu"),
        ("machines", "2.2,", ",", "line 2: avr_gain needs xd_pu"),
        ("machines", "1250", "big", "line 2: rating_mva must be a number"),
        ("machines", ",240,0.04", "", "line 3: 10 cells"),
        ("tap_changers", "8,4,7", "8,7,4", "line 3: branch row 8 of case14 runs from bus 4 to bus 7"),
        ("tap_changers", "0.88,1.2", "1.2,0.88", "line 3: ratio_max is 0.88"),
        ("tap_changers", ",12,", ",99,", "line 2: case14 has no bus 99"),
        ("tap_changers", "ratio_step", "step", "line 2: every row needs ratio_step"),
        ("tap_changers", TAPS, "1,2,3\n", "no row of column names"),
    ],
)
def test_a_wrong_table_is_refused_with_its_line(attach, key, old, new, message):
    with pytest.raises(InputError, match=message):
        attach(key, {"machines": MACHINES, "tap_changers": TAPS}[key].replace(old, new))


def test_a_mark_that_may_group_thousands_is_refused(attach):
    with pytest.raises(InputError, match="may group thousands"):
        attach("machines", "bus;turbine_mw\n1;1,250\n")


def test_a_site_attaches_both_and_its_journal_keeps_them(tmp_path):
    (tmp_path / "m.csv").write_text(MACHINES)
    (tmp_path / "t.csv").write_text(TAPS)
    site = "network: case14\nmachines: m.csv\ntap_changers: t.csv\nbase_kv: 138\n"
    (tmp_path / "site.yaml").write_text(site + "pmus: {A: {bus: 4, voltage: V}}")
    stored = Setup.of(load_site(tmp_path / "site.yaml")).network()
    assert (stored.machines.xd_pu[2], len(stored.tap_changers)) == (2.2, 2)
    (tmp_path / "t.csv").unlink()
    with pytest.raises(InputError, match=r"line 3.*t\.csv does not exist"):
        load_site(tmp_path / "site.yaml")


def test_the_nordic_tables(test_data):
    stem = test_data / "nordic/cases/nordic_A"
    network = with_controls(load_case(f"{stem}.m"), f"{stem}_machines.csv", f"{stem}_tap_changers.csv")
    assert network.notes == load_case(f"{stem}.m").notes
    assert network.machines.governor_participation.sum() == pytest.approx(1, abs=1e-4)
    assert (network.machines.limiter_delay_s[5], network.machines.limiter_delay_pu_s[0]) == (20, 11)
    assert len(network.tap_changers) == 22
    assert not network.tap_changers.raises_with_ratio.any()
