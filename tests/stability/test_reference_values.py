import csv
from pathlib import Path

import pytest

from nosepoint.grid.cases import BUNDLED_CASES, load_case
from nosepoint.grid.outage import Outage
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.growth import parse_growth
from tests.stability.cases import published

with (Path(__file__).parent / "reference_values" / "loadability.csv").open() as table:
    ROWS = list(csv.DictReader(table))
MOST_BUSES_ON_NUMPY = 300


@pytest.mark.parametrize("name", sorted({row["case"] for row in ROWS}))
def test_the_margin_matches_every_reference_row(name, backend):
    network = load_case(name) if name in BUNDLED_CASES else published(name)
    if backend.name == "numpy" and len(network.buses) > MOST_BUSES_ON_NUMPY:
        pytest.skip("too slow on NumPy")
    for row in (row for row in ROWS if row["case"] == name):
        settings = MarginSettings(grow=parse_growth(row["grow"]), q_limits=row["q_limits"] == "yes")
        outage = Outage(*(tuple(map(int, row[kind].split())) for kind in ("branch", "generator")))
        margin = CaseStudy(network, backend, settings, outage).margin()
        assert margin.lambda_max == pytest.approx(float(row["lambda_max"]), abs=2e-6), row
        assert (margin.limit, margin.side) == (row["limit"], "upper"), row


def test_the_compiled_kernels_need_no_help_from_the_pivoting_solver(native, monkeypatch):
    monkeypatch.setattr("nosepoint.stability.solver.load_backend", None)
    for row in (row for row in ROWS if not row["branch"] + row["generator"]):
        settings = MarginSettings(grow=parse_growth(row["grow"]), q_limits=row["q_limits"] == "yes")
        margin = CaseStudy(published(row["case"]), native, settings).margin()
        assert margin.lambda_max == pytest.approx(float(row["lambda_max"]), abs=2e-6), row
