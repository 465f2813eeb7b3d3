"""`stations.limits`: how it is read, who keeps it, and how a breach shows."""

import numpy as np
import pytest
from builders import NOBODY, faults, mismatches, random_town, small_case

import cosim
from cosim.control.zonal.policies import POLICIES

INF = np.inf
LIMITS = {"stations.limits": "limits.csv"}
LOW = {"vehicles": "node,soc\nb,0.1\nb,0.1\n", "requests": NOBODY}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("station,hour,limit_kw\nS,8,70\nS,9,30\n", [70, 30, 30, INF]),
        ("Station;Hour;Limit (MW)\nS;08:00;0,07\nS;9 AM;0,03\nS;9 PM;0\n", [70, 30, 30, INF]),
        ("station,hour_ending,limit_kw\nS,9,70\nS,10,30\nS,24,0\n", [70, 30, 30, INF]),
        ("station,month,hour,limit_kw\nS,Jan,8,70\nS,,8,5\nS,,10,0\nS,February,9,1\nS,1,8,70\n", [70, 70, INF, 0]),
    ],
)
def test_a_step_takes_the_lowest_limit_of_its_hours(tmp_path, text, expected):
    case = small_case(tmp_path, LIMITS | {"time.step_minutes": 40, "time.timezone": "America/Denver"}, limits=text)
    assert case.system.connection_kw[:, 0].tolist() == pytest.approx(expected)
    assert any("some hours of the run are not listed" in note for note in case.notes)
    assert cosim.inspect(tmp_path / "limits.csv").summary["kind"] == "limits"


def test_both_of_a_repeated_hour_have_its_limit(tmp_path):
    time = {"start": "2020-11-01T00:00:00", "timezone": "America/Denver", "step_minutes": 60}
    case = small_case(tmp_path, LIMITS | {"time": time}, limits="station,hour,limit_kw\nS,1,5\nS,2,6\n", **LOW)
    assert case.system.connection_kw[:, 0].tolist() == [INF, 5, 5, 6]


def test_a_station_that_the_case_leaves_out_may_be_listed(tmp_path):
    stations = "station,node,bus,plugs,plug_kw\nS,b,18,2,50\nT,a,17,2,50\n"
    limits = "station,hour,limit_kw\nT,8,5\n"
    case = small_case(tmp_path, LIMITS | {"stations.only": ["S"]}, stations=stations, limits=limits)
    assert np.isinf(case.system.connection_kw).all()
    assert "limits.csv: these stations are not listed, and so have no limit: S" in case.notes


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("S,1,24,5", "call the column hour_ending"),
        ("S,1,08:30,5", "one whole hour"),
        ("S,1,17-20,5", "one whole hour"),
        ("S,0,8,5", "one month"),
        ("S,Jun-Sep,8,5", "one month"),
        ("S,1,8,-5", "at least 0"),
        ("S,1,8,", "is empty"),
        ("Z,1,8,5", "no station"),
        ("S,1,8,5\nS,Jan,08:00,6", "another limit"),
        ("", "no rows"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, rows, message):
    [fault] = faults(tmp_path, LIMITS, limits=f"station,month,hour,limit_kw\n{rows}\n")
    assert message in fault


def depot(folder, limits, more=None):
    time = {"start": "2020-01-06T08:50:00", "steps": 4}
    return small_case(folder, LIMITS | {"time": time} | (more or {}), limits=f"station,hour,limit_kw\n{limits}", **LOW)


def test_a_breach_is_a_violation_everywhere(tmp_path):
    results = cosim.run(depot(tmp_path, "S,8,100\nS,9,0\n"), controller="rec")
    broken = results.violations[["step", "kind", "element", "value", "limit", "cause"]]
    assert broken.to_numpy().tolist() == [[step, "connection", "S", 100, 0, "fleet"] for step in (2, 3)]
    assert "connection agreement of station S: 100.0 kW against 0 at 09:00" in repr(results)
    assert "The tightest connection agreement: station S" in cosim.report(results).read_text("utf-8")
    checked = cosim.validate(results)
    assert (checked.mismatches, checked.violations) == ([], results.summary["violations"])
    results.stations.assign(connection_kw=100.0).to_parquet(results.path / "stations.parquet")
    assert "the limit of station S at step 2 is 100 where 0" in mismatches(results.path)


@pytest.mark.parametrize("controller", [*POLICIES, "rec"])
def test_it_is_kept_and_used_even_below_the_power_of_one_plug(tmp_path, controller):
    more = {"controller.feeder_limits": True} if controller == "rec" else {"controller.gamma": 0}
    results = cosim.run(depot(tmp_path, "S,8,30\nS,9,0\n", more), controller=controller)
    assert results.stations.grid_kw.tolist() == pytest.approx([30, 30, 0, 0], abs=1e-3)
    assert (results.summary["violation_steps"], results.summary["fallback_solves"]) == (0, 0)


@pytest.mark.parametrize("controller", ["p2charging", "sac", "poet-tou"])
def test_a_plan_sends_vehicles_where_the_agreement_has_room(tmp_path, controller):
    stations = "station,node,bus,plugs,plug_kw\nS,b,18,2,50\nT,b,18,2,50\n"
    case = small_case(tmp_path, LIMITS, limits="station,hour,limit_kw\nS,8,0\n", stations=stations, **LOW)
    results = cosim.run(case, controller=controller)
    assert results.stations.groupby("station").plugged.min().tolist() == [0, 2]


@pytest.mark.parametrize(
    "controller", [pytest.param(name, marks=[] if name == "p2charging" else pytest.mark.long) for name in POLICIES]
)
def test_it_is_kept_beside_solar_storage_and_losses(tmp_path, controller):
    (tmp_path / "limits.csv").write_text("station,hour,limit_kw\n0,8,12\n0,9,0\n1,8,25\n1,9,7\n", "utf-8")
    results = cosim.run(random_town(tmp_path, 1, LIMITS), controller=controller)
    assert results.summary["charged_kwh"] > 0
    assert (results.stations.grid_kw <= results.stations.connection_kw + 1e-6).all()
    assert cosim.validate(results).mismatches == []


@pytest.mark.long
def test_hosting_counts_it(tmp_path):
    study = cosim.hosting(depot(tmp_path, "S,9,60\n"), ["rec"], max_vehicles=2, workers=1)
    assert study.station_headroom.limit.tolist() == ["low_voltage 18"] * 2 + ["connection S"] * 2
    assert study.station_headroom.headroom_kw.tolist()[2:] == [60, 60]
    assert "hosts 1 vehicles. The limit: connection agreement of station S." in repr(study)
