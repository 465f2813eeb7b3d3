"""`validate` catches a results folder that was tampered with."""

import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
from builders import mismatches, random_town, small_case

import cosim
from cosim.control.solvers.model import SolverError
from cosim.outputs.validation import stretches
from cosim.outputs.validation.books import Books
from cosim.outputs.validation.replay import Replay


@pytest.fixture(scope="module")
def original():
    return cosim.run(cosim.load_case("salt-lake-city", overrides={"time.steps": 8}))


@pytest.fixture(scope="module")
def strained(tmp_path_factory):
    """A line is overloaded at every step, most of all while it is derated, and the fleet ends below its target."""
    overrides = {
        "grid.ratings": [{"from_bus": 17, "to_bus": 18, "current_a": 2}],
        "events": [{"kind": "derating", "from_bus": 17, "to_bus": 18, "factor": 0.5, "start": "08:05", "end": "08:10"}],
        "fleet.start_soc": 0.05,
        "fleet.end_soc": 0.9,
    }
    tables = {"vehicles": "node\nb\n", "requests": "time,origin,destination\n"}
    return cosim.run(small_case(tmp_path_factory.mktemp("strained"), overrides, **tables), controller="rec")


@pytest.fixture
def folder(original, tmp_path):
    return original.save(tmp_path / "copy")


def edit(folder, table, rows, column, change):
    frame = pd.read_parquet(folder / f"{table}.parquet")
    row = frame.query(rows).index[0]
    frame.loc[row, column] = change(frame.loc[row, column])
    frame.to_parquet(folder / f"{table}.parquet")


@pytest.mark.parametrize(
    ("table", "rows", "column", "change", "caught"),
    [
        (
            "buses",
            "step == 3 and bus == 18",
            "voltage_pu",
            lambda v: v + 1e-5,
            "voltage is not pandapower's: bus 18 at step 3",
        ),
        ("buses", "bus == 5", "load_kw", lambda v: v / 2, "load is not the network's"),
        ("branches", "branch == '15-16'", "loading_percent", lambda v: v - 1, "loading_percent"),
        ("branches", "step == 2", "loss_kw", lambda v: v * 0.99, "loss_kw"),
        ("steps", "step == 2", "load_kw", lambda v: v + 1, "a step's load_kw is not the replay's: step 2"),
        ("steps", "step == 2", "stations_kw", lambda v: v + 1, "a step's stations_kw is not the replay's: step 2"),
        ("stations", "grid_kw > 0", "grid_kw", lambda v: v - 5, "power does not balance"),
        ("stations", "plugged > 0", "plugged", lambda v: v + 1, "plugged is not the sum"),
        ("stations", "step == 1", "queued", lambda v: v + 1, "queue"),
        ("stations", "step == 1", "held_back_by", lambda v: "line 1-2", "summary's held_back"),
        ("vehicles", "step == 4", "energy_kwh", lambda v: v + 0.01, "energy does not balance"),
        ("vehicles", "activity == 'carrying'", "charge_kw", lambda v: 10.0, "without a plug"),
        ("vehicles", "activity == 'idle'", "node", lambda v: "n12", "not where its roads took it"),
        ("vehicles", "activity == 'idle'", "activity", lambda v: "carrying", "not what it did"),
        ("vehicles", "distance_km > 0", "distance_km", lambda v: v / 2, "distance_km is not that of its roads"),
        ("vehicles", "step == 2", "step", lambda v: 3, "exactly one row"),
        ("moves", "step == 0", "leave_s", lambda v: v - 60, "faster than the road allows"),
        ("moves", "step == 3", "step", lambda v: 2, "listed under another step"),
        ("moves", "step == 3", "request", lambda v: "r1", "passenger aboard"),
        ("solves", "step == 2", "gap_money", lambda v: 5.0, "gap in money"),
        ("solves", "step == 2", "gap_money", lambda v: np.nan, "gap in money"),
        ("moves", "step == 3", "road", lambda v: (v + 7) % 32, "jumps between roads"),
        (
            "requests",
            "request == 'r1'",
            "dropoff_time",
            lambda t: t - pd.Timedelta("5min"),
            "not at the passenger's destination",
        ),
        ("requests", "request == 'r1'", "request_time", lambda t: t - pd.Timedelta("5min"), "after the longest wait"),
        ("requests", "request == 'r1'", "vehicle", lambda v: "e99", "not in the case"),
        ("solves", "step == 2", "gap", lambda v: -0.01, "negative gap: step 2"),
        ("solves", "step == 2", "gap", lambda v: 0.01, "step 2 is called optimal at a gap of 0.01"),
        ("solves", "step == 2", "solver_seconds", lambda v: -1.0, "seconds are negative"),
        ("solves", "step == 2", "status", lambda v: "fine", "unknown status"),
        ("solves", "step == 2", "step", lambda v: 1, "out of order"),
        ("inputs/chargers", "station == 'S1'", "plugs", lambda v: 1, "than there are plugs"),
        ("inputs/chargers", "station == 'S1'", "plug_kw", lambda v: 20.0, "faster than it can"),
    ],
)
@pytest.mark.long
def test_an_edited_cell(folder, table, rows, column, change, caught):
    edit(folder, table, rows, column, change)
    assert caught in mismatches(folder)


@pytest.mark.parametrize("cells", [1, 50])
def test_the_verdict_does_not_depend_on_how_many_steps_are_read_at_once(cells, monkeypatch, tmp_path):
    overrides = {"time.steps": 12, "time.step_minutes": 2, "stations.plug_in_minutes": 3, "controller.name": "greedy"}
    results = cosim.run(random_town(tmp_path / "town", 1, overrides))
    edited = results.save(tmp_path / "edited")
    vehicles = results.vehicles.assign(energy_kwh=results.vehicles.energy_kwh + 0.01 * (results.vehicles.step % 4 == 3))
    vehicles.sample(frac=1, random_state=0).to_parquet(edited / "vehicles.parquet")
    at_once = cosim.validate(edited).mismatches
    monkeypatch.setattr(stretches, "STRETCH_CELLS", cells)
    assert cosim.validate(results).mismatches == []
    assert results.summary["served"] and results.summary["charged_kwh"]
    assert "energy does not balance" in at_once[0]
    assert sorted(cosim.validate(edited).mismatches) == sorted(at_once)


def test_a_step_with_no_power_flow_spoils_none_that_is_replayed_with_it(tmp_path):
    results = cosim.run(small_case(tmp_path, {"time.steps": 24, "controller.name": "greedy"}))
    replay = Replay(Books(results.path, results.summary))
    station_kva = 10.0 * np.arange(24, dtype=complex)[:, None]
    station_kva[7] = 1e6
    together = replay.run(np.arange(24), station_kva).voltage_pu
    assert np.isnan(together).any(axis=1).tolist() == [step == 7 for step in range(24)]
    for step in (0, 6, 8, 22, 23):
        assert together[step] == pytest.approx(replay.run(np.array([step]), station_kva).voltage_pu[step], abs=1e-8)


def test_a_seat_used_twice(original, folder):
    edit(folder, "requests", "request == 'r2'", "vehicle", lambda _: original.requests.vehicle[0])
    assert "a seat is used twice" in mismatches(folder)


def test_every_figure_of_the_summary_is_checked(folder):
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    labels = {"format_version", "seed"}
    figures = [key for key, value in summary.items() if isinstance(value, int | float) and key not in labels]
    (folder / "summary.json").write_text(json.dumps(summary | {key: summary[key] + 1 for key in figures}))
    found = mismatches(folder)
    assert [key for key in figures if f"summary's {key} is" not in found] == []


@pytest.mark.parametrize(
    ("key", "change", "caught"),
    [
        ("violations", lambda v: [v[0] | {"worst_value": v[0]["worst_value"] - 0.01}], "worst_value in the summary"),
        ("violations", lambda v: [v[0] | {"limit": 2}], "limit in the summary"),
        ("violations", lambda v: [v[0] | {"unit": "kVA"}], "unit in the summary"),
        ("violations", lambda v: [v[0] | {"worst_step": 0, "limit": 2}], "worst_step in the summary"),
        ("violations", lambda v: [v[0] | {"worst_step": 9}], "worst_step in the summary"),
        ("violations", lambda v: [v[0] | {"first_step": 1}], "first_step in the summary"),
        ("violations", lambda v: [v[0] | {"last_step": 1}], "last_step in the summary"),
        ("violations", lambda v: v + v, "list of violations"),
        ("minutes_over", lambda v: [v[0] | {"base_minutes": 15}], "without the stations"),
        ("minutes_over", lambda v: [v[0] | {"base_minutes": 25}], "without the stations"),
        ("end_shortfall_kwh", lambda v: 0, "end_shortfall_kwh is 0"),
        ("end_shortfall_kwh", lambda v: None, "end_shortfall_kwh is nan"),
        ("held_back", lambda v: [{"station": "S", "limit": "line 17-18", "minutes": 5}], "held_back"),
    ],
)
@pytest.mark.long
def test_an_edited_entry_of_the_summary(strained, tmp_path, key, change, caught):
    folder = strained.save(tmp_path / "copy")
    (folder / "summary.json").write_text(json.dumps(strained.summary | {key: change(strained.summary[key])}))
    (found,) = cosim.validate(folder).mismatches
    assert caught in found


@pytest.mark.parametrize("column", ["value", "limit", "base_value"])
@pytest.mark.long
def test_an_edited_violation(strained, tmp_path, column):
    folder = strained.save(tmp_path / "copy")
    edit(folder, "violations", "step == 0", column, lambda v: v + 0.01)
    assert cosim.validate(folder).mismatches == [
        "the table of violations is not what the replay finds: line 17-18 at step 0"
    ]


def test_a_hidden_violation(salt_lake_city, tmp_path):
    folder = cosim.run(salt_lake_city, controller="uncoordinated", out=tmp_path / "run").path
    pd.read_parquet(folder / "violations.parquet").iloc[:0].to_parquet(folder / "violations.parquet")
    verdict = cosim.validate(folder)
    assert verdict.violations[0]["element"] == "15-16"
    assert "table of violations" in verdict.mismatches[0]


@pytest.mark.parametrize("name", ["vehicles.parquet", "buses.parquet", "inputs/network.json", "case.toml"])
@pytest.mark.parametrize(
    "damage", [lambda file: file.unlink(), lambda file: file.write_bytes(file.read_bytes()[:-200])]
)
def test_a_missing_or_cut_file(folder, name, damage, command):
    damage(folder / name)
    if name == "case.toml" and (folder / name).exists():
        (folder / name).write_text("[time")
    status, shown, _ = command("validate", folder)
    assert (status, "FAILED" in shown) == (1, True)


def test_a_moved_folder_validates_without_its_case(command, tmp_path):
    command("init", "salt-lake-city", tmp_path / "case")
    command("run", tmp_path / "case", "--set", "time.steps=3", "--out", tmp_path / "run")
    shutil.rmtree(tmp_path / "case")
    assert command("validate", (tmp_path / "run").rename(tmp_path / "moved"))[0] == 0
    assert command("validate", tmp_path)[0] == 2


@pytest.mark.parametrize("recorded", [True, False], ids=["case.toml alone", "its record too"])
def test_edited_settings(folder, recorded):
    edits = {
        ("grid", "load_scale"): 0.9,
        ("stations", "power_factor"): 0.95,
        ("fleet", "battery_kwh"): 60,
        ("fleet", "size"): 11,
        ("tariff", "price_per_kwh"): 0.3,
    }
    settings = tomllib.loads((folder / "case.toml").read_text("utf-8"))
    sources = json.loads((folder / "inputs/sources.json").read_text("utf-8"))
    for (section, key), value in edits.items():
        settings[section][key] = value
        if not recorded:
            sources["settings"][section][key] = value
    (folder / "case.toml").write_text(tomli_w.dumps(settings), "utf-8")
    (folder / "inputs/sources.json").write_text(json.dumps(sources), "utf-8")
    found = mismatches(folder)
    for (section, key), value in edits.items():
        assert f"case.toml's {section}.{key} is {value}, but" in found
        assert (f"edited: {section}.{key} is {value}, but" in found) == recorded


def test_an_edit_that_no_table_shows(folder):
    file = folder / "case.toml"
    file.write_text(file.read_text("utf-8").replace("horizon = 6", "horizon = 7"), "utf-8")
    assert cosim.validate(folder).mismatches == ["case.toml was edited: controller.horizon is 7, but the run had 6"]


def test_what_was_not_checked_is_said(folder, command):
    status, shown, _ = command("validate", folder)
    assert status == 0
    assert "Unchecked 31 of 32 branches are unrated" in shown
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    (folder / "summary.json").write_text(json.dumps(summary | {"unchecked": ["a tap controller was ignored"]}))
    unchecked = json.loads(command("validate", folder, "--json")[1])["unchecked"]
    assert {"31 of 32 branches are unrated", "a tap controller was ignored"} < set(unchecked)
    assert "[forecast]" in unchecked[-1]


def test_a_run_with_no_solved_window_does_not_pass(command, monkeypatch):
    def refuse(*_, **__):
        raise SolverError("no licence")

    monkeypatch.setattr("cosim.control.rolling.moves.planner.build_window", refuse)
    results = cosim.run(cosim.load_case("salt-lake-city", overrides={"time.steps": 2}))
    status, shown, _ = command("validate", results.path)
    assert status == 1
    assert "all add up" in shown
    assert "2 fell back because: no licence" in shown
    assert "FAILED: no window was solved" in shown
