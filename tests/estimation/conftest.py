import pytest

from nosepoint.estimation.linearisation import Linearisation
from tools.campaigns.estimation_rig import RAMP39_PMUS, Rig
from tools.cases import case_named


@pytest.fixture(scope="session")
def case39():
    return case_named("case39")


@pytest.fixture(scope="session")
def case118():
    return case_named("case118")


@pytest.fixture
def rig(case39):
    """Fourteen PMUs that see all of case39, with 0.1 % noise."""
    return Rig(case39, RAMP39_PMUS)


@pytest.fixture
def factorisations(monkeypatch):
    """A list that grows by one with each."""
    made, real = [], Linearisation.factorised
    monkeypatch.setattr(Linearisation, "factorised", lambda *arguments: made.append(1) or real(*arguments))
    return made
