import numpy as np
import pytest

from nosepoint.errors import InputError, NoSolutionError
from nosepoint.methods.zip_fit import fit_zip
from tests.methods.rigs import PAPER_SHARES, zip_factor


@pytest.mark.parametrize("base", [1, 345e3])
def test_clean_data_give_the_papers_shares_in_any_units(base):
    voltage = np.linspace(0.93, 1.01, 50).astype(np.float32)
    load = fit_zip(voltage * base, (870 * zip_factor(voltage)).astype(np.float32), base)
    assert (load.impedance, load.current, load.power) == pytest.approx(PAPER_SHARES, abs=1e-3)


@pytest.mark.parametrize(
    ("voltage", "noise"),
    [
        (np.full(50, 0.98), 0),
        (np.repeat([1.0, 0.9], 25), 0),
        (np.repeat([1.0, 0.9], 25), 1e-3),
        (np.linspace(0.99, 1, 50), 1e-3),
    ],
)
def test_it_says_when_the_data_cannot_separate_the_shares(voltage, noise):
    errors = 1 + noise * np.random.default_rng(0).normal(size=(2, 50))
    with pytest.raises(NoSolutionError, match="not moved enough"):
        fit_zip(voltage * errors[0], zip_factor(voltage) * errors[1])


def test_a_rising_demand_is_not_taken_for_a_load_model():
    voltage = np.linspace(1, 0.9, 50)
    with pytest.raises(NoSolutionError, match="demand itself"):
        fit_zip(voltage, np.linspace(1, 1.2, 50) * zip_factor(voltage))


def test_the_stated_uncertainty_covers_the_error():
    random, voltage = np.random.default_rng(1), np.linspace(0.8, 1.05, 200)
    fits = [fit_zip(voltage, zip_factor(voltage) + random.normal(0, 3e-4, 200)) for _ in range(200)]
    assert 180 <= sum(abs(fit.current - PAPER_SHARES[1]) < fit.uncertainty for fit in fits) < 200


def test_unusable_input_is_refused():
    with pytest.raises(InputError):
        fit_zip([1, 0.9], [1])
    with pytest.raises(NoSolutionError, match="6 points"):
        fit_zip([1, 0.9, 0.8], [1, 0.9, 0.8])
