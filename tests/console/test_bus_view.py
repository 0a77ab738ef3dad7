"""Why a bus is weak: finding it, its neighbours, its curve, its plants and its place."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from nosepoint.console.bus_view import find_buses, support_per_mvar
from nosepoint.console.coordinates import read_coordinates
from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.reports.layout import lay_out
from nosepoint.site.loader import site_from_mapping
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.solver import MarginSolver, q_limit_mask
from tests.chromium import watched_page
from tests.console.support import await_every_panel, shown
from tools.appliance_rig import ALARM, loaded_points


@pytest.mark.parametrize("bus", [7, 15, 28, 33])
def test_the_shares_of_support_are_those_of_a_power_flow_with_one_more_mvar(bus):
    network = load_case("case39")
    solver = MarginSolver(network, choose_backend(), q_limit_mask(network, False))
    before = solver.power_flow(stored_point(network))
    after = solver.power_flow(replace(before, load_pu=before.load_pu + 0.01j * (np.arange(39) == bus - 1)))
    supplied = (after.generation_pu - before.generation_pu).imag / 0.01
    assert support_per_mvar(before, bus - 1) == pytest.approx(supplied, abs=1e-3)


def test_what_the_neighbours_deliver_is_the_load_and_the_curve_is_the_buses_own(in_alarm):
    truth = loaded_points("case39")[1][ALARM]
    rows = in_alarm.fetch("/api/neighbours?bus=4")["rows"]
    assert [row["bus"] for row in rows] == [3, 5, 14]
    assert sum(complex(row["p_mw"], row["q_mvar"]) for row in rows) == pytest.approx(
        100 * truth.load_pu[3], abs=0.5
    )
    (curve,) = in_alarm.fetch("/api/curve?bus=28")["buses"]
    assert (curve["bus"], curve["voltage_pu"][0]) == (28, pytest.approx(abs(truth.voltage_pu[27]), abs=1e-4))
    assert [in_alarm.get(f"/api/support{query}").status for query in ("", "?bus=99")] == [400, 400]


def test_buses_are_found_by_number_or_name():
    network = load_case("case9")
    names = ("NORTH 1", "North  12", "Süd", "7", "", "", "", "", "")
    network = replace(network, buses=replace(network.buses, name=names))
    found = {
        "north": [1, 2],
        "north 1": [1],
        " NORTH 12": [2],
        "SÜD": [3],
        "7": [7],
        "Bus 9": [9],
        "x": [],
        "": [],
    }
    assert {text: [each["bus"] for each in find_buses(network, text)] for text in found} == found


def test_the_diagram_the_table_and_the_search_lead_to_a_bus(browser, in_alarm):
    with watched_page(browser, in_alarm.url) as page:
        held = []
        page.route("**/figures/network*", held.append, times=1)
        page.goto(in_alarm.url + "#/network")
        page.get_by_label("Find bus").press_sequentially("12\n")  # before there is a diagram
        expect(shown(page, "tr[aria-current] td").first).to_have_text("12")
        held[0].continue_()
        expect(shown(page, ".annotation").last).to_have_text("Bus 12")
        expect(shown(page, '[data-table="neighbours"] td[data-key="bus"]')).to_have_text(["11", "13"])
        expect(shown(page, '[data-table="support"] tbody tr').first).to_contain_text(
            re.compile("32.*at Qmax")
        )

        shown(page, '[data-table="neighbours"]').get_by_role("link", name="13").click()
        expect(shown(page, ".annotation").last).to_have_text("Bus 13")
        expect(shown(page, '[data-figure="curve"]')).to_contain_text("Bus 13: P-V curve")
        await_every_panel(page)
        point = shown(page, '[data-figure="network"] .point').first
        point.hover(force=True)  # Plotly takes a click only on a point whose label is up
        expect(shown(page, '[data-figure="network"] .hovertext')).to_be_visible()
        point.click(force=True)
        expect(page).not_to_have_url(re.compile("/13$"))
        expect(shown(page, "tr[aria-current] td").first).to_have_text(page.url.rpartition("/")[2])

        shown(page, '[data-table="buses"] summary').click()
        expect(shown(page, '[data-table="buses"] dl')).to_contain_text(
            re.compile("VSLBI.*VSI.*TPSI.*VIP.*PTSI")
        )


def coordinates(folder, text):
    (folder / "places.csv").write_text(text)
    settings = {"network": "case9", "base_kv": 345, "pmus": {"A": {"bus": 1, "voltage": "V"}}}
    site = site_from_mapping(
        settings | {"console": {"coordinates_file": "places.csv"}}, path=folder / "site.yaml"
    )
    return read_coordinates(site)


def test_buses_stand_at_their_coordinates_and_the_rest_between(tmp_path):
    text = "Bus;Name;Latitude;Longitude\n1;A;60;179,5\n4;A;60;179,5\n"
    text += "6;B;60;-178,5\n8;C;61;179,5\n77;X;0;0\n5;D;;\n"
    places = lay_out(load_case("case9"), coordinates(tmp_path, text))
    station = places[0]
    east, north = places[5] - station, places[7] - station
    assert east == pytest.approx(-1j * north, rel=0.02)  # two degrees east at 60° are one degree north
    assert north.imag > 0
    assert places[4] == pytest.approx(station + east / 2)
    assert len(set(places.round(2))) == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,latitude,longitude\n1,95.5,10\n", "line 2: latitude is 95.5"),
        ("bus,x,y\n1,1,1\n1,2,2\n", "line 3: bus 1 has another place"),
        ("bus,x,y\n1,1,\n", "needs y"),
        ("bus,x,y\n100,1,1\n", "places no bus of case9"),
    ],
)
def test_bad_coordinates_are_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        coordinates(tmp_path, text)
