import numpy as np
import pytest

from nosepoint.errors import NoSolutionError
from nosepoint.protection.decision import Trip
from tests.simulation.support import imbalance_pu, loads_mva, points, start, voltages

CASE39_LAMBDA_MAX = 1.299182  # from an independent continuation


def test_a_ramp_has_the_known_margin_and_collapses_at_the_known_load():
    simulation = start({"load": {"percent": 40, "over_s": 4}}, network="case39", duration_s=4)
    for frame in simulation:
        if frame.time_s in (0, 1.5, 2.9):
            loading = 1 + frame.time_s / 10
            assert simulation.grid.true_margin().lambda_max == pytest.approx(
                CASE39_LAMBDA_MAX / loading, abs=1e-5
            )
    assert simulation.collapsed_at_s == 3.0


def test_only_a_change_costs_a_power_flow():
    seen = points(start({"load": {"at_s": 1, "percent": 5}}))
    assert [len(set(map(id, part))) for part in (seen[:10], seen[10:], seen)] == [1, 1, 2]


def test_load_changes_add_up_on_their_own_buses():
    seen = points(
        start(
            {"load": {"buses": [5], "percent": 20, "only": "reactive", "over_s": 1}},
            {"load": {"buses": [5, 6], "mw": 10, "mvar": -1, "at_s": 1.5}},
        )
    )
    assert loads_mva(seen, 5)[[0, 5, 14, 15]] == pytest.approx([90 + 30j, 90 + 33j, 90 + 36j, 100 + 35j])
    assert loads_mva(seen, 6)[[14, 15]] == pytest.approx([0, 10 - 1j])
    assert loads_mva(seen, 7) == pytest.approx(100 + 35j)
    assert max(imbalance_pu(point).max() for point in seen) < 1e-7


def test_a_line_that_recloses_leaves_the_grid_as_it_was():
    seen = points(start({"outage": {"at_s": 0.1, "for_s": 0.2, "branch": 9}}))
    assert [point.network.branches.in_service[8] for point in seen[:4]] == [True, False, False, True]
    assert voltages(seen, 9)[1] < voltages(seen, 9)[0] - 0.1
    assert seen[3].voltage_pu == pytest.approx(seen[0].voltage_pu, abs=1e-7)


@pytest.mark.parametrize(("network", "scale", "row"), [("case14", 1.5, 15), ("case57", 1.3, 40)])
def test_reclosing_from_the_brink_is_no_collapse(network, scale, row):
    outage = {"outage": {"at_s": 0.1, "for_s": 0.1, "branch": row}}
    seen = points(start(outage, network=network, loads={"scale": scale}))
    assert seen[2].voltage_pu == pytest.approx(seen[0].voltage_pu, abs=1e-6)


def test_a_bus_that_is_cut_off_is_dead_until_it_is_joined_again():
    seen = points(start(*({"outage": {"at_s": 0.1, "for_s": 0.1, "branch": row}} for row in (2, 3))))
    assert (voltages(seen, 5)[1], loads_mva(seen, 5)[1]) == (0, 0)
    assert seen[2].voltage_pu == pytest.approx(seen[0].voltage_pu, abs=1e-7)


def test_a_capacitor_gives_its_rating_times_the_voltage_squared():
    before, after = points(start({"shunt": {"at_s": 0.1, "bus": 9, "mvar": 30}}))[:2]
    as_load = start({"load": {"buses": [9], "mvar": -30 * voltages([after], 9)[0] ** 2}})
    assert after.voltage_pu == pytest.approx(points(as_load)[0].voltage_pu, abs=1e-7)
    assert voltages([after], 9) > voltages([before], 9)


def test_zip_loads_follow_the_voltage():
    seen = points(start(loads={"scale": 1.5, "zip": {"impedance": 0.35, "current": 0.15}}))
    v = voltages(seen, 9)
    assert loads_mva(seen, 9) == pytest.approx(1.5 * (125 + 50j) * (0.35 * v**2 + 0.15 * v + 0.5))


def test_a_recovering_load_drops_as_an_impedance_and_returns_with_its_time_constant():
    step = {"shunt": {"at_s": 0.1, "bus": 9, "mvar": -5}}
    simulation = start(step, loads={"recovery": {"time_s": 0.5}}, duration_s=4)
    seen = points(simulation)
    v, power = voltages(seen, 9), loads_mva(seen, 9).real
    assert power[:2] == pytest.approx([125, 125 * (v[1] / v[0]) ** 2])
    assert (125 - power[6]) / (125 - power[1]) == pytest.approx(np.exp(-1), rel=0.15)
    assert power[-1] == pytest.approx(125, abs=0.005)
    stiff = start(step)
    points(stiff)
    assert simulation.grid.true_margin().lambda_max == pytest.approx(
        stiff.grid.true_margin().lambda_max, abs=1e-4
    )


def test_recovering_loads_drag_the_grid_past_the_nose_before_it_collapses():
    loads = {"scale": 1.6, "recovery": {"time_s": 0.3}}
    simulation = start({"outage": {"at_s": 0.1, "branch": 9}}, loads=loads, duration_s=10, q_limits=False)
    for _ in simulation:
        grid = simulation.grid
        last = grid.true_margin() if min(abs(grid.point.voltage_pu)) < 0.45 else None
    assert simulation.collapsed_at_s > 0.5
    assert (last.side, last.margin_percent < 0) == ("lower", True)


@pytest.mark.parametrize(
    ("bus", "row"), [(12, 21), (20, 32)], ids=["ratio at the load", "ratio at the far end"]
)
def test_a_tap_changer_steps_towards_its_set_point_on_time(bus, row):
    taps = {"branches": [row], "first_delay_s": 0.5, "next_delay_s": 0.2, "steps": 3, "deadband_pu": 0.001}
    seen = points(
        start({"shunt": {"at_s": 0.1, "bus": bus, "mvar": -150}}, network="case39", tap_changers=[taps])
    )
    ratio = np.array([abs(point.network.branches.tap[row - 1]) for point in seen])
    moves = np.flatnonzero(np.diff(ratio)) + 1
    assert moves.tolist() == [6, 8, 10]
    assert abs(ratio[-1] - ratio[0]) == pytest.approx(3 * 0.00625)
    assert all(voltages(seen, bus)[moves] > voltages(seen, bus)[moves - 1])


def test_a_limiter_allows_an_overload_for_its_delay_and_lets_go_afterwards():
    reactor = {"shunt": {"at_s": 0.2, "for_s": 1, "bus": 2, "mvar": -330}}
    seen = points(start(reactor, limiters={"delay_s": 0.5}))
    mvar = np.array([100 * point.generation_pu[1].imag for point in seen])
    assert all((mvar[2:7] > 330) & (mvar[2:7] < 390))
    assert mvar[7:12] == pytest.approx(300)
    assert voltages(seen, 2)[[6, 12]] == pytest.approx(1.025)
    assert voltages(seen, 2)[7] < 1


def test_a_trip_sheds_what_it_names_or_else_what_the_scenario_says():
    simulation = start(on_trip={2: {"buses": [7], "shed_percent": 10, "trip_generators": [3]}})
    frames, seen = iter(simulation), []
    for trip in (Trip(1, shed_mw=((5, 30.0), (4, 9.0))), Trip(2), Trip(3)):
        simulation.grid.obey(trip)
        seen.append(next(frames).point)
    assert loads_mva(seen, 5) == pytest.approx([60 + 20j, 60 + 20j, 57 + 19j])
    assert loads_mva(seen, 7).real == pytest.approx([100, 90, 85.5])
    assert [point.generation_pu[2] == 0 for point in seen] == [False, True, True]
    assert simulation.grid.shed_mw == pytest.approx(315 - 57 - 85.5 - 118.75)


def test_stages_that_trip_on_one_frame_shed_what_is_counted():
    simulation = start()
    for trip in (Trip(1, shed_mw=((5, 30.0),)), Trip(2, shed_mw=((5, 20.0),)), Trip(3)):
        simulation.grid.obey(trip)
    assert loads_mva(points(simulation), 5)[0].real == pytest.approx(0.95 * 40)
    assert simulation.grid.shed_mw == pytest.approx(50 + 0.05 * 265)


def test_a_start_beyond_the_nose_says_so():
    with pytest.raises(NoSolutionError, match="before the scenario starts"):
        start(loads={"scale": 5})


def test_equipment_goes_by_name_as_well_as_by_row():
    def voltages(branch, generator):
        events = [{"outage": {"branch": branch}}]
        simulation = start(events=events, on_trip={1: {"trip_generators": [generator]}})
        simulation.grid.obey(Trip(1))
        return list(simulation)[-1].lowest_voltage_pu

    assert voltages("line 5-6", "unit at 3") == voltages(3, 3) != voltages(5, 3)
