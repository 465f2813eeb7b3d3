"""The switches of our additions to the zone papers, the charging level, road closures and depots."""

import numpy as np
import pytest
from builders import NOBODY, faults, small_case
from zone_plans import first_window

import cosim
from cosim.control.registry import CONTROLLERS, additions_of
from cosim.control.zonal.policies import POLICIES

STATIONS = "station,node,bus,plugs,plug_kw\nW,a,2,30,50\nE,c,3,30,50\n"
ALL_ON = {
    "smooth_power": True,
    "level_charging": True,
    "serve_outskirts": True,
    "standby_value": 0.3,
    "energy_value": 0.4,
}


def additions(case, name):
    return set(additions_of(CONTROLLERS[name], case.settings.controller.given, case.system))


def idling(folder, overrides=None):
    """Sixty vehicles of 50 kWh that use 300 kW between them for six hours, and so draw 333 kW on average."""
    settings = {"fleet.size": 60, "fleet.idle_kw": 5, "fleet.start_soc": 0.5, "fleet.end_soc": 0.5, "time.steps": 72}
    settings |= {"controller.period_minutes": 10, "controller.horizon": 3, "grid.min_voltage_pu": 0.8}
    return small_case(folder, settings | (overrides or {}), stations=STATIONS, requests=NOBODY, vehicles="node\na\nc\n")


def total_kw(results):
    return results.stations.groupby("step").charging_kw.sum().to_numpy()


@pytest.mark.parametrize("name", POLICIES)
def test_every_zone_model_takes_every_switch_and_as_published_turns_them_off(name, tmp_path):
    on = small_case(tmp_path, {"controller": ALL_ON, "fleet.end_soc": 0.6})
    off = small_case(tmp_path, {"controller.as_published": True, "fleet.end_soc": 0.6})
    assert (additions(on, name), additions(off, name)) == ({*ALL_ON, "end_soc"}, set())
    for case, present in ((on, True), (off, False)):
        controller, inputs = first_window(case, name)
        families = set(controller.window(inputs)[0].model.program().family)
        assert [each in families for each in ("spare taxis", "end energy", "charging level")] == [present] * 3
        summary = cosim.run(case, controller=name).summary
        assert (summary["served"], summary["fallback_solves"]) == (1, 0)


def test_a_switch_that_is_set_outranks_as_published(tmp_path):
    case = small_case(tmp_path, {"controller.as_published": True, "controller.smooth_power": True})
    assert additions(case, "poet") == {"smooth_power"}


def test_as_published_puts_no_worth_on_the_energy_left(tmp_path):
    case = small_case(tmp_path, {"controller.as_published": True}, requests=NOBODY)
    assert [cosim.run(case, controller=name).summary["charged_kwh"] for name in ("p2charging", "poet")] == [0, 0]
    assert cosim.run(small_case(tmp_path, requests=NOBODY), controller="p2charging").summary["charged_kwh"] > 0


@pytest.mark.parametrize("name", ["poet", "p2charging"])
def test_the_level_is_a_tenth_above_the_mean_need(name, tmp_path):
    switches = {"controller.smooth_power": True, "controller.level_charging": True}
    results = cosim.run(idling(tmp_path, switches), controller=name)
    assert 300 < total_kw(results).max() <= 1.1 * 333 + 45
    assert results.summary["fleet_end_kwh"] == pytest.approx(1500, abs=45)


@pytest.mark.parametrize("overrides", [{"controller.usual_charging_kw": 200}, {"controller.level_charging": False}])
def test_no_run_ends_in_a_rush(overrides, tmp_path):
    kw = total_kw(
        cosim.run(idling(tmp_path, overrides | {"controller.gamma": 0.2, "fleet.end_soc": 0.55}), controller="poet")
    )
    assert kw[-6:].max() <= 1.1 * kw[:-6].max()


def test_smoothing_draws_the_planned_mean_throughout_a_slot(tmp_path):
    """A plan counts on nine tenths of a plug's power."""
    settings = {"time.step_minutes": 2, "time.steps": 5, "controller.period_minutes": 10}
    for on, kw in ((True, 45), (False, 50)):
        case = small_case(
            tmp_path, settings | {"controller.smooth_power": on}, requests=NOBODY, vehicles="node,soc\nb,0.2\n"
        )
        assert total_kw(cosim.run(case, controller="p2charging")) == pytest.approx([kw] * 5)


@pytest.mark.parametrize("announced", [True, False])
def test_a_plan_sees_the_closures_that_are_known(announced, tmp_path):
    """From b, the station at a is a minute away, and the one at c four. Then the road to a closes."""
    closure = {"kind": "road_closure", "from_node": "a", "to_node": "b", "start": "08:20", "end": "18:00"}
    case = small_case(
        tmp_path,
        {"events": [closure | {"announced": announced}], "controller.period_minutes": 10, "time.steps": 12},
        roads="from,to,km,minutes,two_way\na,b,1,1,yes\nb,c,1,4,yes\n",
        stations=STATIONS,
        vehicles="node\nb\n",
    )
    _, inputs = first_window(case, "p2charging")
    zone_of_a, zone_of_c = case.system.zones.of_node[case.system.stations.node]

    def offers_a_way_from_c_to_a(slot):
        to_a = np.flatnonzero(inputs.sites.zone == zone_of_a)
        return any(
            ((each.source == zone_of_c) & np.isin(each.site, to_a)).any()
            for each in slot
            if each.kind in ("start", "approach")
        )

    assert [offers_a_way_from_c_to_a(slot) for slot in inputs.slots] == [True, True, not announced]


def test_a_low_vehicle_is_not_sent_down_a_closed_road(tmp_path):
    closure = {"kind": "road_closure", "from_node": "a", "to_node": "b", "start": "08:00", "end": "18:00"}
    case = small_case(
        tmp_path,
        {"events": [closure], "controller.period_minutes": 10},
        roads="from,to,km,minutes,two_way\na,b,1,1,yes\nb,c,1,4,yes\n",
        stations=STATIONS,
        requests=NOBODY,
        vehicles="node,soc\nb,0.14\n",
    )
    assert set(cosim.run(case, controller="p2charging").stations.query("charging_kw > 0").station) == {"E"}


def test_rec_stops_at_full_soc_and_waits_at_a_depot(tmp_path):
    settings = {"time.steps": 24, "controller": {"full_soc": 0.6, "depots": ["E"], "depot_after_minutes": 20}}
    case = small_case(tmp_path, settings, stations=STATIONS, requests=NOBODY, vehicles="node,soc\na,0.1\na,0.9\n")
    results = cosim.run(case, controller="rec", out=tmp_path / "run", checkpoint_seconds=0)
    low, full = (own for _, own in results.vehicles.groupby("vehicle"))
    assert low.energy_kwh.max() == pytest.approx(30)
    assert (low.node.iloc[-1], full.node.iloc[4], full.node.iloc[-1]) == ("c", "a", "c")
    assert "there is no station 'X'" in faults(tmp_path, {"controller.depots": ["X"]})[0]


def test_without_an_end_target_the_runs_end_does_not_raise_the_level(tmp_path):
    case = idling(tmp_path, {"fleet.end_soc": None, "fleet.start_soc": 1.0, "time.steps": 144})
    kw = total_kw(cosim.run(case, controller="poet"))
    assert kw.max() <= 1.1 * 333 + 45


def test_with_no_day_to_learn_from_the_level_allows_for_work(tmp_path):
    levels = [
        first_window(idling(tmp_path, {"forecast.kind": kind, "fleet.idle_kw": 0}), "poet")[1].charging_level.kw
        for kind in ("perfect", "learned")
    ]
    assert levels[0] == 45 < levels[1]


def test_no_vehicle_is_sent_to_charge_above_full_soc(tmp_path):
    case = small_case(tmp_path, {"controller.full_soc": 0.3}, requests=NOBODY, vehicles="node,soc\na,0.45\n")
    assert cosim.run(case, controller="proactive-full").summary["empty_km"] == 0
    assert "reserve" in faults(tmp_path, {"controller.full_soc": 0.2, "fleet.reserve_soc": 0.25})[0]
