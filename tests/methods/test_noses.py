import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.methods.noses import three_point_nose
from nosepoint.methods.pooled_nose import fit_pooled_nose
from nosepoint.methods.quadratic import fit_parabolas
from tests.methods.rigs import two_bus, two_bus_limit


def test_the_papers_three_points():
    assert three_point_nose([1.03, 0.96, 0.90], [7.60, 36.16, 37.09]) == pytest.approx(39.36, abs=0.005)


@pytest.mark.parametrize(
    ("voltage", "power"),
    [
        ([1, 0.9, 0.8], [1, 2, 4]),
        ([1, 1, 1], [1, 2, 3]),
        ([1, 1, 0.9], [1, 2, 3]),
        ([1, np.nan, 0.9], [1, 2, 3]),
    ],
)
def test_there_is_no_nose_unless_three_voltages_bend_over(voltage, power):
    assert three_point_nose(voltage, power) is None


def test_too_few_points_are_refused():
    with pytest.raises(InputError):
        three_point_nose([1, 0.9], [1, 2])


def test_parabolas_and_their_doubt_agree_with_polyfit():
    random = np.random.default_rng(0)
    x, y = random.uniform(0.9, 1, (40, 3)), random.normal(size=(40, 3))
    y[:7, 1] = np.nan
    fits = fit_parabolas(x, y)
    coefficients, covariance = np.polyfit(x[7:, 1] - fits.centre[1], y[7:, 1], 2, cov=True)
    assert [fits.curvature[1], fits.slope[1], fits.value[1]] == pytest.approx(coefficients)
    student_30 = 2.04227
    doubts = [fits.curvature_doubt[1], fits.slope_doubt[1]]
    assert doubts == pytest.approx(student_30 * np.sqrt(covariance.diagonal()[:2]), rel=1e-5)


def test_the_pooled_nose_finds_a_two_bus_limit_whatever_each_buses_offset_and_gain():
    z, power = 0.02 + 0.12j, 1 + 0.45j
    limit, cosine = two_bus_limit(z, power), np.cos(np.angle(z / power))
    load = np.linspace(0.8, 0.9, 16) * limit
    voltage = np.array([abs(two_bus(z, each * power)[0]) for each in load])
    buses = np.outer(voltage, [1, 0.3, 0, -0.1]) + np.array([0, 0.7, 1.02, 1.1])
    for local_margin in (-0.05, 0.1, 1):
        assert fit_pooled_nose(load, buses, local_margin, cosine).limit == pytest.approx(limit, rel=2e-3)
    assert fit_pooled_nose(load, 2 - buses[:, :3], 0.1, cosine) is None
