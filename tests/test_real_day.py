"""The day plan, the window of itineraries, and the layer at every step."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import NOBODY, by_both_methods, random_town, small_case
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.control.expected_demand import ExpectedDemand
from cosim.control.rolling.backlog import Backlog
from transport.demand import Requests

AT_THE_STATION = {"vehicles": "node\nb\nb\n", "requests": NOBODY}
EIGHT_HOURS = {"time.step_minutes": 15, "time.steps": 32, "forecast.kind": "learned", "fleet.end_soc": 0.8}
PRICES = "time,price_per_kwh\n00:00,0.4\n11:00,0.1\n13:00,0.4\n23:00,0.4\n"


def by_hour(results):
    steps = results.steps
    return steps.stations_kw.groupby(steps.time.dt.hour).mean()


@pytest.mark.parametrize("window", ["itineraries", "moves"])
def test_it_waits_hours_for_the_cheap_ones_and_meets_the_end_target(tmp_path, window):
    overrides = EIGHT_HOURS | {"tariff.prices": "prices.csv", "controller.window": window, "controller.horizon": 2}
    overrides |= {"controller.urgency_per_kwh": 0, "controller.shortfall_per_kwh_hour": 0}
    results = cosim.run(small_case(tmp_path, overrides, prices=PRICES, **AT_THE_STATION))
    assert results.summary["bill_per_kwh"] == pytest.approx(0.1, abs=0.002)
    assert (results.summary["fleet_end_kwh"] >= 80, results.summary["end_shortfall_kwh"]) == (True, 0)
    assert cosim.validate(results).ok


def test_a_demand_charge_spreads_the_energy_evenly(tmp_path):
    flat = [[0] * 24] * 12
    rate = {
        "energyratestructure": [[{"rate": 0.1}]],
        "energyweekdayschedule": flat,
        "energyweekendschedule": flat,
        "flatdemandstructure": [[{"rate": 30}]],
        "flatdemandmonths": [0] * 12,
    }
    (tmp_path / "rate.json").write_text(json.dumps(rate))
    summary = cosim.run(small_case(tmp_path, EIGHT_HOURS | {"tariff.rate": "rate.json"}, **AT_THE_STATION)).summary
    least_kw = 30 / 0.9 / 8
    assert least_kw <= summary["peak_charging_kw"] < 1.1 * least_kw
    assert summary["end_shortfall_kwh"] == 0


def test_a_target_out_of_reach_is_reported(tmp_path):
    results = cosim.run(small_case(tmp_path, EIGHT_HOURS | {"stations.inverter_kw": 2}, **AT_THE_STATION))
    assert results.summary["end_shortfall_kwh"] == pytest.approx(30 - 2 * 8 * 0.9, abs=0.01)
    assert "short of its target" in repr(results)


@pytest.mark.parametrize("controller", ["coordinated", "uncoordinated"])
@pytest.mark.parametrize("window", ["itineraries", "moves"])
def test_a_connection_agreement_is_kept(tmp_path, controller, window):
    limits = "station,hour,limit_kw\n" + "".join(f"S,{hour},{12 * (hour in (8, 9, 10))}\n" for hour in range(24))
    overrides = EIGHT_HOURS | {"stations.limits": "limits.csv", "controller.window": window}
    results = cosim.run(small_case(tmp_path, overrides, limits=limits, **AT_THE_STATION), controller=controller)
    assert (results.summary["violation_steps"], results.summary["end_shortfall_kwh"]) == (0, 0)
    assert by_hour(results).max() <= 12 + 1e-6
    assert results.summary["held_back"][0]["limit"] == "connection S"


def test_an_agreement_is_used_in_the_part_of_a_period_that_it_allows(tmp_path):
    limits = "station,hour,limit_kw\n" + "".join(f"S,{hour},{20 * (hour % 2)}\n" for hour in range(24))
    overrides = EIGHT_HOURS | {"stations.limits": "limits.csv", "controller.period_minutes": 60}
    overrides["time.start"] = "2020-01-06T08:30:00"
    summary = cosim.run(small_case(tmp_path, overrides, limits=limits, **AT_THE_STATION)).summary
    assert (summary["violation_steps"], summary["end_shortfall_kwh"]) == (0, 0)


def test_charged_vehicles_come_back_from_a_distant_depot(tmp_path):
    """Passengers ride between a and c all day. The depot is an hour away."""
    tables = {
        "roads": "from,to,length_km,minutes,two_way\na,c,3,10,true\nc,b,30,60,true\n",
        "requests": NOBODY + "".join(f"{hour:02}:10,a,c\n{hour:02}:40,c,a\n" for hour in range(8, 16)),
        "vehicles": "node\nb\nb\n",
    }
    overrides = EIGHT_HOURS | {"demand.max_wait_minutes": 20, "fleet.start_soc": 1, "fleet.end_soc": 0}
    assert cosim.run(small_case(tmp_path, overrides, **tables)).summary["served"] >= 12


def test_none_is_stranded_while_others_hold_the_only_plug(tmp_path):
    tables = {"vehicles": "node\nb\nb\nb\na\nc\n", "stations": "station,node,bus,plugs,plug_kw\nS,b,18,1,11\n"}
    overrides = EIGHT_HOURS | {"fleet.idle_kw": 2, "fleet.start_soc": 0.1, "fleet.end_soc": 0.1}
    summary = cosim.run(small_case(tmp_path, overrides, requests=NOBODY, **tables)).summary
    assert (summary["stranded"], summary["refused_instructions"]) == (0, {})


def test_a_full_idle_fleet_stands_still(tmp_path):
    overrides = {"time.steps": 48, "forecast.kind": "learned", "fleet.start_soc": 0.7, "fleet.end_soc": 0.6}
    summary = cosim.run(small_case(tmp_path, overrides, requests=NOBODY)).summary
    assert (summary["empty_km"], summary["charges_per_day"]) == (0, 0)


def test_passengers_who_come_and_go_between_solves_are_served(tmp_path):
    overrides = {"time.step_minutes": 1, "time.steps": 30, "controller.period_minutes": 15, "forecast.kind": "learned"}
    requests = "time,origin,destination,max_wait_minutes\n08:02,a,b,2\n08:19,b,c,2\n"
    overrides |= {"fleet.end_soc": 0, "controller.expected_fares": 0}  # so that no vehicle leaves for the last call
    results = cosim.run(small_case(tmp_path, overrides, requests=requests))
    assert (results.summary["served"], results.solves.step.tolist()) == (2, [0, 15])
    assert results.summary["forecast"] == "learned from the run so far"


def test_it_learns_where_passengers_call(tmp_path):
    """They call at a, ten minutes from where they are left, and wait for only five."""
    days = "".join(f"2020-01-0{day} {8 + k // 2:02}:{30 * (k % 2):02},a,c\n" for day in (5, 6) for k in range(1, 8))
    overrides = {"time.steps": 48, "demand.max_wait_minutes": 5, "fleet.end_soc": 0, "fleet.start_soc": 1}
    overrides |= {"forecast.kind": "learned", "forecast.days": ["2020-01-05"]}
    case = small_case(tmp_path, overrides, requests=NOBODY + days, vehicles="node\nc\nc\nc\n")
    summary = cosim.run(case).summary
    assert (summary["served"], summary["forecast"]) == (7, "learned from 2020-01-05")
    assert cosim.run(case, controller="greedy").summary["served"] == 0


def test_a_learned_run_does_not_depend_on_what_is_still_to_come(tmp_path):
    early = NOBODY + "08:00,a,c\n08:20,a,b\n08:40,c,a\n"
    overrides = {"time.steps": 24, "demand.max_wait_minutes": 10, "forecast.kind": "learned"}
    quiet, busy = (
        cosim.run(small_case(tmp_path / str(len(later)), overrides, requests=early + later)).vehicles.query("step < 12")
        for later in ("", "09:01,c,a\n" * 9)
    )
    pd.testing.assert_frame_equal(quiet, busy)


def test_plugging_in_takes_its_time(tmp_path):
    overrides = {"stations.plug_in_minutes": 7, "fleet.start_soc": 0.1}
    results = cosim.run(small_case(tmp_path, overrides, **AT_THE_STATION), controller="greedy")
    assert results.steps.stations_kw.tolist() == pytest.approx([0, 60, 100, 100])


def ramp(folder, **overrides):
    """Eight vehicles want all that a weak bus can give, while the base load climbs."""
    settings = {"time.steps": 18, "controller.period_minutes": 15, "controller.gap": 0.01, "grid.load_scale": 1}
    settings |= {"grid.load": {"path": "load.csv", "between": "linear"}, "fleet.size": 8, "fleet.start_soc": 0.1}
    settings |= {"fleet.battery_kwh": 200, "fleet.end_soc": 0.9, "forecast.kind": "noisy", "forecast.load_error": 0.1}
    tables = {"load": "time,kw\n08:00,6\n10:00,10\n", "stations": "station,node,bus,plugs,plug_kw\nS,b,18,8,100\n"}
    return cosim.run(small_case(folder, settings | overrides, **tables, **AT_THE_STATION)).summary


@pytest.mark.parametrize("window", ["itineraries", "moves"])
def test_a_noisy_ramp_breaks_no_limit(tmp_path, window):
    summary = ramp(tmp_path, **{"controller.window": window})
    assert (summary["violation_steps"], summary["min_voltage_pu"]) == (0, pytest.approx(0.9, abs=1e-4))


@pytest.mark.parametrize("name", ["coordinated", "rec"])
def test_a_safety_margin_covers_a_measurement_error(tmp_path, name):
    error = {"grid.measurement_error": 0.03, "controller.name": name, "controller.feeder_limits": True}
    assert ramp(tmp_path, **error)["violation_steps"] > 0
    careful = ramp(tmp_path, **error, **{"controller.safety_margin": 0.1})
    assert (careful["violation_steps"], careful["charged_kwh"] > 100) == (0, True)


@pytest.mark.parametrize("kind", ["perfect", "learned"])
def test_a_line_that_the_base_load_overloads_blocks_only_those_who_would_worsen_it(kind):
    case = cosim.load_case("salt-lake-city", overrides={"grid.ratings.0.current_a": 9.5, "forecast.kind": kind})
    results = cosim.run(case)
    charged = results.stations.groupby("station").charging_kw.sum() / 12
    assert (charged.sum() > 20, charged["S7"] < 1) == (True, True)
    assert set(results.violations.cause) == {"base"}
    held = {each["station"]: each for each in results.summary["held_back"]}
    assert held["S7"]["limit"] == "line 15-16"
    assert "station S7 was held back" in cosim.report(results).read_text("utf-8").replace("Station", "station")
    assert cosim.validate(results).mismatches == []


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long), pytest.param(2, marks=pytest.mark.long)])
def test_both_methods_agree_on_itineraries(tmp_path, seed):
    overrides = {"forecast.kind": "learned", "grid.min_voltage_pu": 0.955, "controller.gap": 1e-6, "time.steps": 3}
    case = random_town(tmp_path, seed, overrides | {"controller.period_minutes": 5, "fleet.end_soc": 0.9})
    for cuts, whole in by_both_methods(case):
        assert (cuts.status, whole.status) == ("optimal", "optimal")
        assert whole.objective == pytest.approx(cuts.objective, rel=1e-3)


@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_any_town_keeps_its_books_and_limits(tmp_path_factory, seed):
    overrides = {"forecast.kind": "learned", "grid.min_voltage_pu": 0.955, "stations.plug_in_minutes": seed % 3}
    results = cosim.run(random_town(tmp_path_factory.mktemp("town"), seed, overrides))
    assert (results.summary["fallback_solves"], results.summary["stranded"]) == (0, 0)
    assert cosim.validate(results).ok


def evenly(per_hour, hours):
    time_s = np.arange(per_hour * hours) * 3600 / per_hour
    none = np.zeros(len(time_s), int)
    return Requests(none, none, none, time_s, time_s, 0.0 * none)


@pytest.mark.parametrize("hour", [0, 0.3, 5, 10])
def test_a_steady_rate_is_learned_up_to_the_ends_of_the_run(hour):
    expected = ExpectedDemand(evenly(600, 10), 2, 36000.0, evenly(1, 0), 0.0)
    assert expected.around(3600 * hour, 200)[1].sum() == pytest.approx(300, rel=0.02)


def test_a_day_that_proves_the_history_wrong_is_believed_for_a_while():
    expected = ExpectedDemand(evenly(100, 24), 1, 86400.0, evenly(400, 3), 3 * 3600.0)
    assert expected.around(3 * 3600, 500)[1].sum() == pytest.approx(400, rel=0.02)
    assert expected.around(20 * 3600, 500)[1].sum() == pytest.approx(100, rel=0.02)


@pytest.mark.long
def test_the_bundled_day_beats_the_rule():
    case = cosim.load_case("salt-lake-city-day")
    results, rule = cosim.run(case), cosim.run(case, controller="greedy").summary
    summary = results.summary
    assert summary["served"] > rule["served"]
    assert summary["bill_per_kwh"] < 0.9 * rule["bill_per_kwh"]
    assert summary["fleet_end_kwh"] >= summary["fleet_start_kwh"]
    assert cosim.validate(results).ok


@pytest.mark.long
def test_twenty_vehicles_in_sioux_falls(data):
    overrides = {"forecast.kind": "learned", "time.steps": 72, "fleet.size": 20, "demand.requests": 330}
    study = cosim.compare(cosim.load_case("sioux-falls", overrides=overrides), ["greedy", "coordinated"], seeds=4)
    means = study.means.pivot(index="figure", columns="controller", values="mean")
    ratio = means.coordinated / means.greedy
    assert (ratio.served >= 1, ratio.fleet_end_kwh >= 1, ratio.empty_km <= 1.3) == (True, True, True)
    assert means.coordinated.charges_per_day <= 8


def test_a_fleet_that_falls_behind_its_plans_is_pressed_harder():
    backlog = Backlog()
    factors = []
    for hour, kwh in enumerate([500, 600, 670, 670, 900]):  # each plan expects 100 kWh more in an hour
        backlog.follow(3600.0 * np.array([hour, hour + 1]), np.array([kwh, kwh + 100.0]))
        factors.append(backlog.insistence(1000))
    assert factors == pytest.approx([1, 1, 3, 5, 1])
