"""How many vehicles under each kind of connection, and what to upgrade."""

import pandas as pd
import pytest
from bare_opendss import STEADY_TOWN, bare
from builders import small_case, write_case
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.studies.fleet_size import restores_energy, shortfall
from cosim.studies.interconnection.catalogue import candidates, read_costs, with_upgrade
from cosim.studies.interconnection.sizes import PRECISION, Sizes
from cosim.studies.interconnection.verdicts import Verdict

TABLES = {
    "requests": "time,origin,destination\n" + "".join(f"{hour:02}:10,a,c\n{hour:02}:40,c,a\n" for hour in range(1, 9)),
    "stations": "station,node,bus,plugs,plug_kw\nS,b,18,20,50\n",
    "load": "time,load\n00:00,0.6\n05:00,1\n07:00,0.6\n23:00,0.6\n",
}
HALF_A_DAY = {
    "time": {"start": "2020-01-06T00:00:00", "steps": 24, "step_minutes": 30},
    "demand.max_wait_minutes": 60,
    "fleet": {"battery_kwh": 100, "kwh_per_km": 0.4, "start_soc": 0.6},
    "grid": {"load": "load.csv", "load_scale": 1, "ratings": [{"from_bus": 16, "to_bus": 17, "current_a": 10}]},
    "controller.gap": 0.01,
}
QUICK = {"seeds": 1, "service": 80, "workers": 1}


def searched(passes, seeds=3, start=10, most=2000):
    """`passes(size, seed)` gives True, or the limit that a run fails by."""
    sizes = Sizes(most, 1, seeds, supply_kwh=1000)
    for trials in sizes.settle(start):
        for trial in trials:
            why = passes(trial.size, trial.seed)
            sizes.verdicts[trial] = Verdict(import_kwh=trial.size) if why is True else Verdict("service", why)
    return sizes


@given(st.integers(8, 1500), st.sets(st.integers(1, 5)), st.integers(1, 100))
def test_the_search_is_not_muddled_by_the_bad_luck_of_tiny_fleets(largest, unlucky, start):
    sizes = searched(lambda size, _: "service" if size in unlucky else size <= largest or "line 1-2", start=start)
    assert largest / (1 + PRECISION) - 1 <= sizes.hosted <= largest < sizes.fails_at
    assert sizes.stop(sizes.hosted)[1].limit == "line 1-2"


def test_the_answer_holds_under_every_seed_and_shows_their_spread():
    sizes = searched(lambda size, seed: size <= (100, 85, 108)[seed] or "plugs")
    assert 75 <= sizes.hosted <= 85
    assert 108 < sizes.fails_at <= 116
    assert searched(lambda *_: "service").hosted == 0
    assert searched(lambda *_: True, most=50).hosted == 50


@pytest.mark.long
def test_a_study_of_three_connections(command, tmp_path):
    case = small_case(tmp_path, HALF_A_DAY, **TABLES)
    out = tmp_path / "study"
    study = cosim.hosting(case, connections=["coordinated", "Firm", "flexible"], upgrades=2, out=out, **QUICK)
    firm, flexible, coordinated = study.connections.max_vehicles
    assert 0 < 1.3 * firm < flexible <= 1.1 * coordinated
    assert set(study.connections.limit) == {"line 16-17"}
    assert study.runs.fleet_violation_steps.sum() == 0
    assert "too short" in repr(study)
    assert study.summary["unchecked"] == list(case.unchecked)

    # The largest fleet passes when it is run by hand under the envelope, and cannot draw more than that allows.
    keys = {"fleet.size": int(flexible), "demand.scale": flexible / 2, "forecast.kind": "learned"}
    keys |= {"stations.limits": "study/envelope.csv", "controller.end_margin_soc": 0.03}
    results = cosim.run(small_case(tmp_path, HALF_A_DAY | keys, **TABLES), controller="uncoordinated")
    assert cosim.validate(results).ok
    assert results.summary["fleet_end_kwh"] >= results.summary["fleet_start_kwh"] - 1e-6
    assert 0.75 < results.summary["grid_import_kwh"] / study.envelope.query("hour < 12").limit_kw.sum() <= 1
    assert study.connections.bill_per_vehicle[1] == pytest.approx(results.summary["bill"] / flexible)

    assert study.upgrades.kind[0] == "conductor"
    assert study.upgrades.gain[0] > flexible / 2
    assert study.upgrades.gain_per_million.is_monotonic_decreasing
    assert command("report", out)[0] == 0
    assert f"{firm} vehicles under a firm connection" in (out / "report.html").read_text("utf-8")

    finished = {file: file.stat().st_mtime_ns for file in out.glob("runs/*/summary.json")}
    target = int(1.4 * coordinated)
    again = cosim.hosting(case, upgrades=2, target_vehicles=target, out=out, **QUICK)
    assert finished == {file: file.stat().st_mtime_ns for file in finished}
    assert again.summary["target"]["reached"]
    assert pd.read_csv(out / "target.csv").kind.tolist() == ["conductor"]
    assert (pd.read_csv(out / "target_limits.csv").limit_kw > study.envelope.limit_kw).all()


@pytest.mark.long
def test_plugs_are_named_as_the_limit_and_grow_on_request(tmp_path):
    stations = "station,node,bus,plugs,plug_kw\nS,b,2,1,22\n"
    case = small_case(tmp_path, HALF_A_DAY, **TABLES | {"stations": stations})
    fixed = cosim.hosting(case, connections=["firm"], upgrades=1, **QUICK)
    assert (fixed.connections.limit[0], fixed.upgrades.kind[0]) == ("plugs", "plugs")
    grown = cosim.hosting(case, connections=["firm"], grow_plugs=True, max_vehicles=40, upgrades=0, **QUICK)
    assert fixed.connections.max_vehicles[0] < 10
    assert "at least 40" in repr(grown)


@pytest.mark.long
def test_a_study_on_other_costs_does_not_replace_one_on_the_user_s_own(tmp_path):
    case = small_case(tmp_path, HALF_A_DAY, **TABLES)
    file = tmp_path / "costs.csv"
    terms = {"connections": ["firm"], "upgrades": 0, "max_vehicles": 2, "out": tmp_path / "study"} | QUICK
    file.write_text("kind,size,cost\nplug,50,3\n")
    cosim.hosting(case, upgrade_costs=file, **terms)
    file.write_text("kind,size,cost\nplug,50,4\n")
    with pytest.raises(cosim.InputError, match="other upgrade_costs"):
        cosim.hosting(case, upgrade_costs=file, **terms)


@pytest.mark.long
def test_the_study_runs_on_dask(tmp_path):
    from distributed import LocalCluster

    case = small_case(tmp_path, HALF_A_DAY, **TABLES)
    terms = {"connections": ["flexible"], "upgrades": 0, "max_vehicles": 4, "seeds": 2}
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        there = cosim.hosting(case, scheduler=cluster.scheduler_address, **terms)
    assert there.connections.equals(cosim.hosting(case, workers=1, **terms).connections)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--connections", "flexable"], "flexible"),
        (["--connections", "firm", "--controllers", "greedy"], "leave out the controllers"),
        (["--target-vehicles", "50", "--max-vehicles", "10"], "from 1 to 10"),
        (["--upgrade-costs", "missing.csv"], "missing.csv"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(command, tmp_path, words, message):
    status, _, errors = command("hosting", write_case(tmp_path), "--out", tmp_path / "study", *words)
    assert status == 2
    assert message in errors


def offered(case, limit, costs=None, bought=()):
    stop = Verdict("energy", limit, held=(("S", limit),), import_kwh=1000)
    return candidates(case, read_costs(costs)[0], stop, bought)


def test_a_larger_conductor_has_its_lower_resistance_in_opendss(tmp_path):
    script = STEADY_TOWN + "set controlmode=off\n"
    (tmp_path / "m.dss").write_text(script)
    keys = {"grid.feeder": "m.dss", "time.steps": 1}
    stations = "station,node,bus,plugs,plug_kw\nS,b,hill,2,50\n"
    upgrade = offered(small_case(tmp_path, keys, stations=stations), "low_voltage hill.2")[0]
    assert upgrade.kind == "conductor"
    before, after = (
        cosim.run(small_case(tmp_path, keys | change, stations=stations), controller="greedy")
        for change in ({}, {upgrade.key: list(upgrade.entries)})
    )
    assert after.summary["min_voltage_pu"] > before.summary["min_voltage_pu"] + 1e-3
    assert cosim.validate(after).mismatches == []

    circuit = bare((after.path / "inputs/network.dss").read_text())
    entry = upgrade.entries[0]
    ends = {entry["from_bus"], entry["to_bus"]}
    line = next(line for line in circuit.Lines if {bus.split(".")[0] for bus in (line.Bus1, line.Bus2)} == ends)
    own, mutual = line.Rmatrix[:2]
    per_km = {1: 1.609344, 2: 0.3048, 3: 1.0}[int(line.Units)]
    assert (own - mutual) / per_km == pytest.approx(entry["r_ohm_per_km"], rel=0.05)


def test_the_user_s_own_costs_are_used(tmp_path):
    file = tmp_path / "costs.csv"
    file.write_text("Kind;Size;Cost\nTransformers;120;1\nTransformers;400;7\nPlugs;50;3\nBatteries;100;9\n")
    case = small_case(tmp_path, {"stations.transformer_kva": 100})
    found = {each.kind: each.cost for each in offered(case, "station_transformer S", file)}
    assert found == {"transformer": 7, "plugs": 3, "battery": 9}
    file.write_text("kind,size,cost\ncable,1,1\n")
    with pytest.raises(cosim.InputError, match="conductor"):
        read_costs(file)


def test_emptying_a_station_s_battery_does_not_restore_the_fleet_s_energy():
    run = {"fleet_start_kwh": 100, "fleet_end_kwh": 110, "storage_start_kwh": 50}
    assert [restores_energy(run | {"storage_end_kwh": kwh}, 100) for kwh in (39, 40, 90)] == [False, True, True]
    assert not restores_energy(run | {"fleet_end_kwh": 99, "storage_end_kwh": 90}, 100)


def test_a_conductor_s_length_is_never_free_by_mistake(tmp_path):
    (tmp_path / "costs.csv").write_text("kind,size,r_ohm_per_km,cost,cost_per_mile\nconductor,300,0.3,1000,90000\n")
    with pytest.raises(cosim.InputError, match="cost_per_km"):
        read_costs(tmp_path / "costs.csv")


def test_a_substation_s_second_transformer_is_larger_and_replaces_the_first(tmp_path):
    file = tmp_path / "costs.csv"
    file.write_text("kind,size,cost\ntransformer,5000,5\ntransformer,7500,7\n")
    case = small_case(tmp_path, {"grid.substation_kva": 2500})
    limit = f"substation {case.system.grid.elements.sources.label[0]}"
    (first,) = offered(case, limit, file)
    (second,) = offered(case, limit, file, [first])
    assert [each.entries[0]["factor"] for each in (first, second)] == [2, 3]
    assert with_upgrade([first], second) == (second,)
    assert offered(case, limit, file, [second]) == []


def test_a_fleet_too_small_to_be_given_a_request_does_not_pass():
    run = {"served": 0, "requests": 0}
    assert [shortfall(run, 95, 0, has_demand=each) for each in (True, False)] == ["service", ""]


def test_a_conductor_priced_on_an_assumed_length_says_so(tmp_path):
    assert offered(small_case(tmp_path), "low_voltage 18")[0].name.endswith("km, assumed)")
