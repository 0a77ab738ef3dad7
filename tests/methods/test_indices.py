import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.network import BusKind
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage
from nosepoint.methods.indices import INDEX_NAMES, compute_indices, least
from nosepoint.methods.vcpi import line_indices
from nosepoint.stability.outages import apply_outage
from tests.methods.rigs import PAPER_LOAD, PAPER_NOSE, PAPER_Z, two_bus, two_bus_limit
from tests.stability.cases import changed


def indices_of(backend, z, power, **more):
    return compute_indices(backend, *np.array([[z, *two_bus(z, power, **more)]]).T)


@pytest.mark.parametrize(
    ("loading", "expected"),
    [
        (1, (0.94131, 17.03842, 0.79490, 0.44701, 3.97448, 0.20510)),
        (3, (0.76174, 4.19714, 0.38469, 0.31267, 1.92344, 0.61531)),
        (two_bus_limit(PAPER_Z, PAPER_LOAD), (0, 1, 0, 0, 0, 1)),
    ],
)
def test_the_two_bus_values(backend, loading, expected):
    indices = indices_of(backend, PAPER_Z, loading * PAPER_LOAD)
    assert [getattr(indices, name).item() for name in INDEX_NAMES] == pytest.approx(expected, abs=6e-6)
    assert indices.e_th_pu == pytest.approx([1])
    assert indices.power_margin * loading == pytest.approx([PAPER_NOSE - loading], abs=6e-6)


def test_the_power_margin_is_negative_on_the_lower_half(backend):
    indices = indices_of(backend, PAPER_Z, 3 * PAPER_LOAD, lower=True)
    assert indices.power_margin * 3 == pytest.approx([3 - PAPER_NOSE], abs=6e-6)


@pytest.mark.parametrize("resistance", [0, 1e-12, 1e-7])
def test_vsi_keeps_its_digits_on_a_lossless_line(backend, resistance):
    # At a leading power factor the limit on P alone is the nearest.
    power, reactance = 2 - 1j, 0.2
    q_max = 1 / (4 * reactance) - power.real**2 * reactance
    p_max = np.sqrt(1 - 4 * power.imag * reactance) / (2 * reactance)
    s_share = 1 / two_bus_limit(1j * reactance, power)
    expected = min(1 - power.real / p_max, 1 - power.imag / q_max, 1 - s_share)
    assert expected == 1 - power.real / p_max
    assert indices_of(backend, resistance + 1j * reactance, power).vsi == pytest.approx([expected], abs=1e-6)


def test_vcpi_is_the_share_of_each_live_lines_own_limit(backend):
    point = apply_outage(stored_point(load_case("case14")), Outage(branches=(3,)))
    lines, branches = line_indices(backend, point), point.network.branches
    assert lines.row.tolist() == [row for row in range(1, 21) if row != 3]
    for row, vcpi in zip(lines.row - 1, lines.vcpi, strict=True):
        z = branches.impedance_pu[row]
        ends = [
            point.voltage_pu[branches.from_bus[row]] / branches.tap[row],
            point.voltage_pu[branches.to_bus[row]],
        ]
        received = [(end * np.conj((start - end) / z), abs(start)) for start, end in (ends, ends[::-1])]
        if abs(received[0][0].real) > 1e-3:
            power, source = max(received, key=lambda option: option[0].real)
            assert vcpi == pytest.approx(1 / two_bus_limit(z, power, source))


def test_a_line_to_an_isolated_bus_has_no_vcpi(backend):
    network = load_case("case14")
    kind = np.where(network.buses.number == 8, BusKind.ISOLATED, network.buses.kind)
    lines = line_indices(backend, stored_point(changed(network, "buses", kind=kind)))
    assert lines.row.tolist() == [row for row in range(1, 21) if row != 14]


def test_the_least_value_is_a_finite_one():
    assert least(np.array([np.nan, 3, -np.inf, 2])) == 3
    assert least(np.array([np.nan])) is least(np.zeros(0)) is None
