import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from nosepoint.grid.control_files import with_controls
from tests.grid.case_checks import noted
from tests.grid.raw_files import raw_network

UNITS = ["1, 'A', 50, 0, 80, -30, 1, 0, 200", "1, '2', 50, 0, 80, -30, 1, 0, 300"]
DYR = """\
1 'GENROU' 'A ' 7.0 0.05 1.5 0.05 6.0 0.0
      2.2 2.0 0.3 0.4 0.2 0.15 0.10000 0.30000 / the thermal unit
1 'ESST1A' A 1 1 0.01 99 -99 1 10 1 1 0.12E+03 0 4 -4 4 -4 0 0 1 0 3 /
1 'MAXEX2' A 1 2.9 1.1 40 1.2 30 1.5 15 1.05 0.01 -0.05 /
1 'TGOV1' A 0.05 0.5 0.9 0 2.1 7 0 /
1 'PSS2A' A 1 0 3 0 5 1 /
1, 'GENSAL', 2, 5, 0.05, 0.1, 3, 0, 1.1, 0.7, 0.25, 0.2, 0.12, 0, 0 /
1 'ESST4B' 2 0 3 3 1 -1 0.01 1 0 1 -1 0 6 0 8 0.1 0 0 /
1 'HYGOV' 2 0.04 0.5 5 0.05 0.2 0.1 1.0 0 1 1.2 0.5 0.1 /
20 'GENROU' 1 7.0 0.05 1.5 0.05 6.0 0.0 2.2 2.0 0.3 0.4 0.2 0.15 0.1 0.3 /
"""


@pytest.fixture
def attach(tmp_path):
    def attach(text, network=None, encoding="utf-8"):
        (tmp_path / "grid.dyr").write_bytes(text.encode(encoding))
        return with_controls(network or raw_network(generators=UNITS), tmp_path / "grid.dyr")

    return attach


@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_the_steady_state_of_each_model(attach, ending, encoding):
    network = attach(DYR.replace("\n", ending), encoding=encoding)
    machines = network.machines
    expected = {
        "rating_pu": [2, 3],
        "xd_pu": [2.2, 1.1],
        "xq_pu": [2, 0.7],
        "xl_pu": [0.15, 0.12],
        "avr_gain": [120, np.inf],
        "field_limit_pu": [2.9 * 1.05, np.nan],
        "turbine_pu": [1.8, 3 * 1.2 * 0.9],
        "governor_participation": [2 / 0.05, 3 * 1.2 / 0.04],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(machines, name), values, err_msg=name)
    assert machines.saturation_m * 1.2**machines.saturation_n == pytest.approx([0.3, 0])
    assert machines.saturation_m == pytest.approx([0.1, 0])
    assert noted(network, "the models PSS2A (1).")
    assert noted(network, "match none of the case's, 20 '1'.")


def test_a_matpower_case_needs_no_ids(attach):
    machines = attach(DYR.replace("20 ", "2 "), load_case("case9")).machines
    np.testing.assert_array_equal(machines.xd_pu, [np.nan, 2.2, np.nan])  # bus 1 has one unit, not two


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.30000 /", "0.30000", "line 1: this record does not end with a slash"),
        ("0.1 0.3 /", "0.1", "line 10: .*cut short"),
        (" 0.10000 0.30000", "", "line 1: this GENROU record is too short"),
        ("2.2 2.0 0.3 0.4 0.2 0.15 0.10000", "2,2 2,0 0,3 0,4 0,2 0,15 0,10000", "line 2: a comma stands"),
        ("0.05 0.5 0.9", "R 0.5 0.9", "line 5: value 1 of TGOV1"),
        (DYR, "7 'GENROU' 1 /", "Is it for another case"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(attach, old, new, message):
    with pytest.raises(InputError, match=message):
        attach(DYR.replace(old, new))
