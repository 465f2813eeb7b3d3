"""The books of reactive power, batteries, vehicle-to-grid and demand response: they add up, and edits are caught."""

import json

import pandas as pd
import pytest
from bare_opendss import STEADY_TOWN
from builders import NOBODY, mismatches, small_case
from interruptions import fail_after_each_checkpoint

import cosim
from cosim import running

pytestmark = pytest.mark.long

RESPONSE = {"kind": "demand_response", "start": "08:15", "end": "08:45", "limit_kw": -30}
EVERYTHING = {
    "time": {"start": "2020-01-06T08:00:00", "steps": 4, "step_minutes": 15},
    "fleet": {"battery_kwh": 80, "start_soc": 0.6, "max_discharge_kw": 20, "discharge_efficiency": 0.8},
    "stations": {
        "inverter_kva": 50,
        "reactive": "controlled",
        "price_factor": 2,
        "upgrades": [{"station": "S", "plugs": 1, "storage_kwh": 100, "storage_kw": 40, "transformer_kva": 60}],
    },
    "solar.storage_start_soc": 0.5,
    "grid.ratings": [{"from_bus": 17, "to_bus": 18, "current_a": 200, "r_ohm_per_km": 0.2}],
    "events": [RESPONSE],
}


class Responder:
    """Two vehicles charge at 10 kW each. When asked, they give 15 kW each and the battery adds 10 kW."""

    saved_state = ()

    def decide(self, observation, forecast):
        instructions = cosim.Instructions()
        if observation.net_limit_kw < 0:
            instructions.discharge([0, 1], 0, power_kw=15)
            instructions.hold(0, grid_kw=-40, kvar=-100)
        else:
            instructions.charge([0, 1], 0, power_kw=10)
            instructions.hold(0, grid_kw=20)
        return instructions


def parked(folder, overrides, bus="18"):
    stations = f"station,node,bus,plugs,plug_kw\nS,b,{bus},2,50\n"
    return small_case(folder, overrides, stations=stations, vehicles="node\nb\nb\n", requests=NOBODY)


def books_alone(monkeypatch):
    """The replay is most of the time, and has nothing to say on these edits."""

    def no_replay(books):
        return books.frame("violations"), 0.0

    monkeypatch.setattr("cosim.outputs.validation.validate.audit_balanced", no_replay)


def edit(folder, table, row, column, value):
    frame = pd.read_parquet(folder / f"{table}.parquet")
    frame.loc[row, column] = value
    frame.to_parquet(folder / f"{table}.parquet")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return parked(tmp_path_factory.mktemp("case"), EVERYTHING)


@pytest.fixture(scope="module")
def results(case):
    return cosim.run(case, controller=Responder)


def test_a_run_with_all_of_it_adds_up(results):
    validation = cosim.validate(results)
    assert (validation.mismatches, validation.ok) == ([], True)
    summary = results.summary
    assert (summary["charged_kwh"], summary["discharged_kwh"]) == pytest.approx((10, 15))
    assert summary["fleet_end_kwh"] == pytest.approx(96 + 10 * 0.9 - 15 / 0.8)
    assert summary["profit"] == pytest.approx(20 * 0.4 - 10 * 0.4 - 15 * 0.05)
    assert summary["unused_solar_kwh"] == 0


def test_a_response_is_held_against_the_run_without_it(results):
    summary = results.summary
    [entry] = summary["responses"]
    expected = {"met_minutes": 30, "short_kwh": 0, "mean_kw": -40, "baseline_mean_kw": 20, "delivered_kwh": 30}
    assert {key: entry[key] for key in expected} == pytest.approx(expected)
    assert summary["response_profit_change"] == pytest.approx(3.25 + 20 * 0.4)
    assert summary["response_fleet_end_change_kwh"] == pytest.approx(-10 * 0.9 - 15 / 0.8)
    assert summary["response_storage_end_change_kwh"] == pytest.approx(-5 * 1.1)


def test_the_text_and_the_report_show_it(results):
    page = cosim.report(results).read_text("utf-8")
    for words in ("gave back 15.0 kWh", "earned 8.00", "15.0 kvarh", "was met throughout", "30.0 kWh delivered"):
        assert words in repr(results)
        assert words in page
    assert all(f'id="{name}"' in page for name in ("response-1", "two-way", "battery-levels", "reactive"))


def test_none_of_it_shows_where_it_is_not_in_use(tmp_path):
    plain = cosim.run(small_case(tmp_path), controller="greedy")
    assert [key for key in plain.summary if key.startswith("response")] == ["responses"]
    assert not any(word in repr(plain) for word in ("Support", "Response", "export", "wear"))
    assert "Support for the grid" not in cosim.report(plain).read_text("utf-8")


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "caught"),
    [
        ("inputs/fleet", 0, "discharge_efficiency", 0.9, ["energy does not balance", "fleet.discharge_efficiency"]),
        ("inputs/fleet", 0, "max_discharge_kw", 14.0, ["gives faster than it can", "fleet.max_discharge_kw"]),
        ("inputs/fleet", 0, "max_discharge_kw", 0.0, ["cannot discharge"]),
        ("inputs/fleet", 0, "floor_kwh", 45.0, ["below its floor", "fleet.discharge_floor_soc"]),
        ("stations", 1, "grid_kvar", -31.0, ["more than its rating leaves", "reactive_kvarh"]),
        ("stations", 1, "grid_kw", -20.0, ["costs.export", "profit", "responses.0.met", "table of bills"]),
        ("inputs/stations", 0, "storage_controlled", 0.0, ["does not follow its rule", "stations.storage is"]),
        ("inputs/stations", 0, "storage_kw", 45.0, ["solar.storage_hours"]),
        ("inputs/stations", 0, "transformer_kva", 70.0, ["stations.upgrades"]),
        ("inputs/events", 0, "limit_kw", -10.0, ["no such demand_response"]),
    ],
)
def test_an_edited_table_is_caught(results, tmp_path, monkeypatch, table, row, column, value, caught):
    books_alone(monkeypatch)
    folder = results.save(tmp_path / "copy")
    edit(folder, table, row, column, value)
    found = mismatches(folder)
    assert [words for words in caught if words not in found] == []


def test_an_edited_summary_or_setting_is_caught(results, tmp_path, monkeypatch):
    books_alone(monkeypatch)
    folder = results.save(tmp_path / "copy")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    keys = ["discharged_kwh", "storage_end_kwh", "response_profit_change", "response_short_kwh"]
    summary["responses"][0]["delivered_kwh"] += 1
    (folder / "summary.json").write_text(json.dumps(summary | dict.fromkeys(keys, 77)), "utf-8")
    settings = (folder / "case.toml").read_text("utf-8")
    settings = settings.replace("r_ohm_per_km = 0.2", "r_ohm_per_km = 0.3")
    (folder / "case.toml").write_text(settings.replace("wear_per_kwh = 0.05", "wear_per_kwh = 1"), "utf-8")
    found = mismatches(folder)
    caught = [*keys, "responses.0.delivered_kwh", "costs.wear", "stored network's r_ohm_per_km"]
    assert [words for words in caught if words not in found] == []


def test_a_missed_response_is_no_success_and_an_object_has_no_baseline(tmp_path):
    keys = EVERYTHING | {"events": [RESPONSE | {"limit_kw": -44}], "tariff.export_price_per_kwh": 0.1}
    missed = cosim.run(parked(tmp_path, keys), controller=Responder())
    [entry] = missed.summary["responses"]
    assert (entry["met"], entry["short_kwh"], entry["delivered_kwh"]) == (False, pytest.approx(2), None)
    assert missed.summary["costs"]["export"] == pytest.approx(-2)
    assert "MISSED" in repr(missed)
    assert "given as an object" in repr(missed)
    assert "1 of 1 demand response(s) missed" in missed._repr_html_()
    validation = cosim.validate(missed)
    assert (validation.mismatches, validation.ok) == ([], False)


def test_a_simulation_stepped_from_outside_says_why_it_has_no_baseline(case):
    simulation = cosim.Simulation(case)
    while not simulation.done:
        simulation.step(Responder().decide(simulation.observe(), None))
    assert simulation.results().summary["response_served_change"] is None
    assert "stepped from outside" in repr(simulation.results())


def test_the_baseline_is_kept_in_the_checkpoint(case, results, tmp_path, monkeypatch):
    options = {"controller": Responder, "out": tmp_path / "out", "resume": True}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        fail_after_each_checkpoint(patch)
        cosim.run(case, checkpoint_seconds=0, **options)
    monkeypatch.delattr(running, "_baseline")
    resumed = cosim.run(case, **options).summary
    assert all(resumed[key] == value for key, value in results.summary.items() if key.startswith("response"))


def test_a_comparison_shows_who_responded(case, tmp_path):
    study = cosim.compare(case, [Responder, "greedy"], out=tmp_path / "study", workers=1)
    assert study.runs.response_missed_minutes.tolist() == [0, 30]
    assert study.runs.response_profit_change.notna().all()
    assert all(words in repr(study) for words in ("Discharged, kWh", "Station batteries' end, kWh", "MISSED"))
    assert "A demand response was missed" in cosim.report(study).read_text("utf-8")


def test_an_import_past_the_inverter_s_kva_is_found_again(tmp_path):
    keys = {"stations.inverter_kva": 40, "stations.power_factor": 0.9, "fleet.start_soc": 0.1, "time.steps": 2}
    validation = cosim.validate(cosim.run(parked(tmp_path, keys), controller="greedy"))
    assert validation.mismatches == []
    assert [(each["kind"], each["element"]) for each in validation.violations] == [("inverter", "S (kVA)")]


@pytest.mark.parametrize(
    ("bus", "script", "keys"),
    [
        ("18", None, {}),
        ("hill.2", STEADY_TOWN + "set controlmode=off\n", {}),
        (
            "hill",
            STEADY_TOWN + "set controlmode=off\n",
            {"stations.transformer_kva": 300, "stations.transformer_impedance_percent": 5},
        ),
    ],
    ids=["balanced", "one phase", "new transformer"],
)
def test_volt_var_is_held_against_its_curve(tmp_path, bus, script, keys):
    keys = keys | {
        "stations.reactive": "volt-var",
        "stations.inverter_kva": 400,
        "fleet.start_soc": 0.1,
        "time.steps": 2,
    }
    if script:
        (tmp_path / "m.dss").write_text(script)
        keys["grid.feeder"] = "m.dss"
    run = cosim.run(parked(tmp_path, keys, bus), controller="greedy")
    assert -0.44 * 400 < run.stations.grid_kvar[0] < -1
    assert mismatches(run.path) == ""
    edit(run.path, "stations", 0, "grid_kvar", run.stations.grid_kvar[0] + 1)
    assert "not on its volt-var curve" in mismatches(run.path)
