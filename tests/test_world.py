"""The simulator, driven by hand."""

import numpy as np
import pytest
from builders import small_case

import cosim

A, B, C = range(3)


def drive_world(case, *orders):
    """Each order is a function that fills in one step's instructions; after the last, none are given."""
    simulation, orders = cosim.Simulation(case), list(orders)
    while not simulation.done:
        instructions = cosim.Instructions()
        if orders:
            orders.pop(0)(instructions)
        simulation.step(instructions)
    results = simulation.results()
    assert cosim.validate(results).mismatches == []
    return results


def by_vehicle(results, column):
    return results.vehicles.pivot(index="vehicle", columns="step", values=column).to_numpy().tolist()


def test_queues_are_first_come_first_served(tmp_path):
    case = small_case(
        tmp_path, {"time.steps": 7}, vehicles="node\nc\na\nb\n", stations="station,node,bus,plugs,plug_kw\nS,b,2,1,50\n"
    )
    results = drive_world(case, lambda i: i.charge([1, 2], 0, minutes=[5, 20]), lambda i: i.charge(0, 0, minutes=1))
    assert [[word[0] for word in row] for row in by_vehicle(results, "activity")] == [
        list("irqqqci"),
        list("rqqqcii"),
        list("cccciii"),
    ]
    assert results.stations.charging_kw.tolist() == pytest.approx([50, 50, 50, 50, 50, 10, 0])


def test_charging_stops_at_the_target_and_at_full(tmp_path):
    case = small_case(tmp_path, vehicles="node,soc\nb,0.5\nb,0.9\n")
    results = drive_world(case, lambda i: i.charge([0, 1], 0, until_kwh=[30, 99]))
    assert np.array(by_vehicle(results, "energy_kwh")) == pytest.approx(
        np.array([[28.75, 30, 30, 30], [48.75, 50, 50, 50]])
    )


def test_the_world_refuses_what_physics_refuses(tmp_path):
    def orders(instructions):
        instructions.pick_up([0, 1, 2, 3], 0)
        instructions.drive(2, B)
        instructions.drive(3, C, routes=[[0]])

    results = drive_world(small_case(tmp_path, vehicles="node,soc\na,0.03\nc,1\na,1\na,1\n"), orders)
    assert results.summary["refused_instructions"] == {
        "the battery does not cover the drive": 1,
        "the vehicle would come too late": 1,
        "the passenger is not waiting": 1,
        "the vehicle has a passenger": 1,
        "no such route exists": 1,
    }
    assert results.requests.vehicle.tolist() == [3]


def test_a_vehicle_out_of_reach_of_every_station_is_stranded(tmp_path):
    results = drive_world(small_case(tmp_path, vehicles="node,soc\nb,0.03\nb,0.05\n"), lambda i: i.drive([0, 1], C))
    assert results.summary["stranded"] == 1


def test_a_full_road_holds_vehicles_back(tmp_path):
    roads = "from,to,length_km,minutes,capacity,two_way\na,b,5,7,1,yes\nb,c,5,5,,yes\n"
    results = drive_world(small_case(tmp_path, roads=roads, vehicles="node\na\na\n"), lambda i: i.drive([0, 1], B))
    assert results.moves.enter_s.tolist() == [0, 600]


def test_a_speed_limit_slows_a_road(tmp_path):
    case = small_case(
        tmp_path, roads="from,to,length_km,minutes,speed_limit_kmh,two_way\na,b,5,5,30,yes\nb,c,5,5,90,yes\n"
    )
    ride = drive_world(case, lambda i: i.pick_up(0, 0)).requests.iloc[0]
    assert (ride.dropoff_time - ride.pickup_time).total_seconds() == 900
    assert "slowed to their speed limit" in case.notes[0]


def test_a_road_takes_the_time_that_holds_when_it_is_entered(tmp_path):
    case = small_case(tmp_path, {"roads.travel_times": "t.csv"}, t="from,to,time,minutes\nb,c,08:05,12\nb,c,08:10,5\n")
    assert drive_world(case, lambda i: i.pick_up(0, 0)).moves.leave_s.tolist() == [300, 1020]


def test_an_empty_vehicle_turns_round_at_the_next_node(tmp_path):
    case = small_case(tmp_path, {"time.step_minutes": 2, "time.steps": 6})
    results = drive_world(case, lambda i: i.drive(0, C), lambda i: i.drive(0, A))
    assert by_vehicle(results, "node")[0] == list("aabbaa")
    assert results.summary["empty_km"] == pytest.approx(10)


def test_the_step_divides_the_control_period(tmp_path):
    overrides = {"time.step_minutes": 1, "time.steps": 18, "controller.period_minutes": 5, "grid.min_voltage_pu": 0.956}
    results = cosim.run(small_case(tmp_path, overrides))
    assert results.solves.step.tolist() == [0, 5, 10, 15]
    assert (results.summary["served"], results.summary["min_voltage_pu"]) == (1, pytest.approx(0.956, abs=1e-5))
    assert cosim.validate(results).ok


def test_the_grid_answers_a_controller(tmp_path):
    stations = "station,node,bus,plugs,plug_kw\nS,b,16,5,50\nT,c,2,1,50\n"
    simulation = cosim.Simulation(small_case(tmp_path, {"grid.load_scale": 1, "fleet.size": 10}, stations=stations))
    assert simulation.observe().room_kw == pytest.approx([196.04, 50], abs=0.02)
    instructions = cosim.Instructions()
    instructions.charge([1, 3, 5, 7, 9], 0)
    assert simulation.step(instructions).voltage_pu.min() == pytest.approx(0.89631, abs=5e-6)


@pytest.mark.parametrize(
    "order",
    [
        lambda i: i.drive(-1, A),
        lambda i: i.drive(0, 3),
        lambda i: i.charge(0, 1),
        lambda i: i.charge(0, 0, power_kw=-1),
    ],
)
def test_a_meaningless_instruction_is_an_error(order, tmp_path):
    with pytest.raises(ValueError, match=r"counted from 0|not negative"):
        drive_world(small_case(tmp_path), order)
