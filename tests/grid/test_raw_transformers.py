import math

import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.grid.admittance import branch_admittances, bus_admittance
from nosepoint.grid.network import BusKind
from tests.grid.case_checks import noted
from tests.grid.raw_files import raw_network, winding

# One transformer, 241.5 to 120.75 kV on buses of 230 and 115 kV, rated 250 MVA at 220 and 110 kV.
RATIOS = {1: (1.05, 1.05), 2: (241.5, 120.75), 3: (241.5 / 220, 120.75 / 110)}
IMPEDANCES = {1: "0.002, 0.04, 100", 2: "0.005, 0.1, 250", 3: f"1250000, {math.hypot(0.005, 0.1)}, 250"}


def two_winding(codes="1, 1, 1", magnetising="0, 0", status=1):
    return f"1, 20, 0, 'T1', {codes}, {magnetising}, 2, 'NAME', {status}"


def transformer(*lines, version=33, **sections):
    return raw_network(version, lines=[], transformers=list(lines), **sections)


@pytest.mark.parametrize("cw", RATIOS)
@pytest.mark.parametrize("cz", IMPEDANCES)
def test_every_unit_code_describes_the_same_transformer(cw, cz):
    one, two = RATIOS[cw]
    lines = two_winding(f"{cw}, {cz}, 1"), IMPEDANCES[cz], winding(33, one, 220), f"{two}, 110"
    branches = transformer(*lines).branches
    assert branches.tap[0] == pytest.approx(1)
    assert branches.impedance_pu[0] == pytest.approx((0.002 + 0.04j) * 1.05**2)


@pytest.mark.parametrize("cw", [1, 3])
def test_nomv_0_means_the_bus_base_and_both_ratios_count(cw):
    first = winding(33, 0.98, 0, angle=30)
    network = transformer(two_winding(f"{cw}, 2, 1"), "0, 0.1, 200", first, "1.05, 0")
    y, t1, t2 = 1 / 0.05j, 0.98 * np.exp(1j * np.pi / 6), 1.05
    between_two_ideal_transformers = [y / abs(t1) ** 2, -y / (t1.conjugate() * t2), -y / (t1 * t2), y / t2**2]
    assert np.ravel(branch_admittances(network.branches)) == pytest.approx(between_two_ideal_transformers)


def test_magnetising_data_in_per_unit_and_from_a_no_load_test():
    rest = ("0, 0.1, 250", winding(33, 1, 220), "1, 0")
    given = transformer(two_winding("1, 1, 1", "0.003, -0.004"), *rest).branches
    assert given.from_shunt_pu[0] == 0.003 - 0.004j
    # 300 kW and 0.2 % of 250 MVA, both at 220 kV, are 0.3 MW and 0.4 Mvar.
    tested = transformer(two_winding("1, 1, 2", "300000, 0.002"), *rest).branches
    assert tested.from_shunt_pu[0] == pytest.approx((0.003 - 0.004j) * (230 / 220) ** 2)


@pytest.mark.parametrize(
    ("version", "table", "factor"),
    [
        (33, ["7, -30, 1.2, 0, 1.0, 30, 1.4"], 1.2),
        (34, ["7, -30, 1.2, 0, 0, 1.0, 0, 30, 1.4, 0.2, 0, 0, 0"], 1.2 + 0.1j),
        (
            35,
            ["7, " + "".join(f"{angle}, 1, 0, " for angle in range(-50, 1, 10)), "30, 1.4, 0, 0, 0, 0"],
            1.2,
        ),
    ],
)
def test_a_correction_table_scales_the_impedance(version, table, factor):
    shifter = winding(version, angle=15, control=3, table=7)
    network = transformer(two_winding(), "0, 0.1, 100", shifter, "1, 0", version=version, tables=table)
    assert network.branches.impedance_pu[0] == pytest.approx(0.1j * factor)


def three_winding(status, impedances="0, 0.1, 100, 0, 0.6, 200, 0, 0.13, 50"):
    return transformer(f"1, 20, 3001, '1', 1, 2, 1, 0, 0, 2, '', {status}", impedances, *[winding(33)] * 3)


@pytest.mark.parametrize(
    ("status", "live"), [(0, [0, 0, 0]), (1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_stat_takes_out_only_the_winding_that_it_names(status, live):
    network = three_winding(status)
    assert network.branches.in_service.tolist() == live
    assert network.buses.number[3] == 10001
    assert network.buses.kind[3] == (BusKind.LOAD if status else BusKind.ISOLATED)


@pytest.mark.parametrize(("one", "two", "reactance"), [(0, 1, 0.1), (1, 2, 0.3), (2, 0, 0.26)])
def test_a_short_circuit_test_between_two_windings_finds_their_impedance(one, two, reactance):
    admittance = bus_admittance(three_winding(1)).toarray()
    kept = [bus for bus in range(4) if bus != two]
    impedance = np.linalg.inv(admittance[np.ix_(kept, kept)])
    assert impedance[kept.index(one), kept.index(one)] == pytest.approx(1j * reactance)


@pytest.mark.parametrize("zcod", [0, 1])
def test_corrections_that_are_meant_for_pairs_of_windings_are_noted(zcod):
    first = f"1, 20, 3001, '1', 1, 1, 1, 0, 0, 2, '', 1, {'1, 1.0, ' * 4}'', {zcod}"
    windings = winding(35, table=7), winding(35), winding(35)
    table = ["7, 0.9, 1.2, 0, 1.1, 1.4, 0, 0, 0, 0"]
    network = transformer(first, "0, 0.1, 100, " * 3, *windings, version=35, tables=table)
    assert noted(network, "ZCOD 1 is ignored") == zcod


def test_a_star_leg_of_no_impedance_stays_solvable():
    assert three_winding(1, "0, 0.1, 100, 0, 0.2, 100, 0, 0.3, 100").branches.impedance_pu[1] == 1e-5j


def test_a_ratio_in_kv_needs_a_base_voltage():
    with pytest.raises(InputError, match="bus 20 has no base voltage"):
        transformer(two_winding("2, 1, 1"), "0, 0.1", "230", "115", buses=["1, '', 230, 3", "20"])
