import math

import pytest

from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from tests.grid.case_checks import noted
from tests.grid.raw_files import bus, raw_network
from tools.cases import matpower_folder


def injections_mva(**sections):
    """The load leaves the stored voltages unsolved, so that the orders decide."""
    buses = [bus(33, number, 230, 1 if number > 1 else 3) for number in (1, 20, 3001, 4)]
    network = raw_network(buses=buses, loads=["4, '1', 1, 1, 1, 100, 0"], **sections)
    return 100 * network.buses.fixed_injection_pu[:3]


def two_terminal(mode, order, reactance=0):
    ends = [f"{number}, 2, 40, 5, 0, {reactance}, 230, 0.9, 1.0" for number in (20, 3001)]
    return [f"'DC', {mode}, 10, {order}, 500, 0, 0", *ends]


@pytest.mark.parametrize(("mode", "order"), [(1, 510), (1, -500), (2, 1000)])
def test_a_dc_line_carries_its_order_less_its_loss(mode, order):
    _, rectifier, inverter = injections_mva(dc=two_terminal(mode, order))
    ideal_kv = 2 * 3 * math.sqrt(2) / math.pi * 230 * 0.9
    # At 1 kA and with no overlap, the apparent power is the ideal DC voltage times the current.
    assert rectifier == pytest.approx(-510 - 1j * math.sqrt(ideal_kv**2 - 510**2))
    assert inverter == pytest.approx(500 - 1j * math.sqrt(ideal_kv**2 - 500**2))


def test_a_blocked_line_carries_nothing_and_an_impossible_order_is_refused():
    assert not injections_mva(dc=two_terminal(0, 500)).any()
    with pytest.raises(InputError, match="cannot carry its order"):
        injections_mva(dc=["'DC', 1, 10, 500, 0", *two_terminal(1, 500)[1:]])


def test_a_vsc_line_supplies_its_losses_at_the_end_that_holds_the_voltage():
    vsc = ["'V', 1, 10", "20, 1, 1, 300, 1.0, 1000, 0.5, 0", "3001, 2, 2, 290, 0.8, 1000, 0.5, 0"]
    assert injections_mva(vsc=vsc)[1:] == pytest.approx([-303, 290 + 217.5j])


def test_a_multi_terminal_line_balances_at_the_converter_that_holds_the_voltage():
    ends = [
        f"{number}, 2, 40, 5, 0, 0, 230, 1, 1, 1.5, 0.5, 0.01, {order}"
        for number, order in ((1, 300), (20, 500), (3001, -100))
    ]
    assert injections_mva(multi=["'M', 3, 1, 1, 1, 20", *ends, "1, 1", "1, 2"]).real == pytest.approx(
        [-300, 200, 100]
    )


def test_the_converter_equations_agree_with_a_file_that_psse_solved(tmp_path):
    solved = matpower_folder() / "lib" / "t" / "t_psse_case3.raw"
    exact = load_case(solved)
    unsolved = tmp_path / "unsolved.raw"
    unsolved.write_text(solved.read_text().replace("100.00, 30", "200.00, 30", 1))
    estimated = load_case(unsolved)
    assert noted(estimated, "estimated")
    assert not noted(exact, "estimated")
    for number in (301, 3022, 3005):
        at = exact.bus_position(number)
        assert 200 * estimated.buses.fixed_injection_pu[at] == pytest.approx(
            100 * exact.buses.fixed_injection_pu[at], rel=0.01
        )
