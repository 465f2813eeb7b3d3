"""The command line's contract, and the results folder."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from builders import small_case, write_case

import cosim

COLUMNS = {
    "vehicles": "step vehicle node activity energy_kwh charge_kw distance_km",
    "requests": "request origin destination request_time pickup_time dropoff_time vehicle",
    "stations": "step station bus plugged queued charging_kw solar_kw curtailed_kw storage_kw storage_kwh "
    "grid_kw grid_kvar",
    "buses": "step bus load_kw load_kvar voltage_pu",
    "branches": "step branch from_bus to_bus current_a loading_percent loss_kw",
    "solves": "step solver status objective gap seconds solver_seconds",
}
FIGURES = """format_version case controller seed steps vehicles requests served stranded activity_percent charged_kwh
fleet_start_kwh fleet_end_kwh min_voltage_pu max_loading_percent violation_steps peak_charging_kw reverse_flow_kwh
grid_import_kwh city_ramping_kw region_ramping_kw profit mean_solve_seconds versions"""


def test_a_run_keeps_the_contract(command, tmp_path):
    status, shown, progress = command(
        "run", "salt-lake-city", "--json", "--csv", "--seed", 7, "--out", tmp_path / "run"
    )
    summary = json.loads(shown)
    assert (status, summary["seed"], "24/24" in progress) == (0, 7, True)
    assert set(FIGURES.split()) <= set(summary)
    assert summary == json.loads((tmp_path / "run/summary.json").read_text("utf-8"))
    for table, columns in COLUMNS.items():
        stored, copy = (pd.read_parquet(tmp_path / f"run/{table}.parquet"), pd.read_csv(tmp_path / f"run/{table}.csv"))
        assert set(columns.split()) <= set(stored)
        assert (list(copy), len(copy)) == (list(stored), len(stored))
    assert cosim.Results(tmp_path / "run").buses.bus.unique().tolist() == list(range(1, 34))


def test_help_imports_nothing_heavy():
    heavy = {"numpy", "pandas", "pooch", "pydantic"}
    code = f"import sys, cosim.cli; cosim.cli.build_parser(); print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


def test_a_small_run_imports_only_what_it_needs(salt_lake_city, tmp_path):
    heavy = {"cvxpy", "distributed", "matplotlib", "networkx", "numba", "pandapower", "plotly", "pvlib"}
    words = ["run", "salt-lake-city", "--out", str(tmp_path)]
    code = f"import sys, cosim.cli; cosim.cli.main({words}); print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.endswith(
        "set()\n"
    )


def test_every_public_name_exists():
    assert [getattr(cosim, name).__name__ for name in cosim.__all__] == cosim.__all__


def test_cases_and_init(command, tmp_path):
    assert "salt-lake-city-peak" in command("cases")[1]
    assert command("init", "salt-lake-city", tmp_path / "mine")[0] == 0
    assert "No faults" in command("check", tmp_path / "mine")[1]
    (tmp_path / "mine/roads.csv").write_text("edited")
    assert command("init", "salt-lake-city", tmp_path / "mine")[0] == 2
    assert (tmp_path / "mine/roads.csv").read_text() == "edited"
    assert "did you mean 'salt-lake-city'" in command("run", "salt-lake")[2]


def test_results_are_overwritten_only_when_asked(command, tmp_path):
    case, out = write_case(tmp_path / "case"), tmp_path / "out"
    assert command("run", case, "--out", out, "--csv")[0] == 0
    (out / "notes.txt").write_text("mine")
    status, _, errors = command("run", case, "--out", out, "--controller", "greedy")
    assert (status, "--overwrite" in errors, cosim.Results(out).summary["controller"]) == (2, True, "coordinated")
    assert command("run", case, "--out", out, "--controller", "greedy", "--overwrite")[0] == 0
    assert cosim.Results(out).summary["controller"] == "greedy"
    assert ((out / "notes.txt").read_text(), list(out.glob("*.csv"))) == ("mine", [])
    assert command("run", case, "--out", case, "--overwrite")[0] == 2
    assert command("run", case, "--out", case / "roads.csv/x")[0] == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case", "out"]


def test_the_default_folder_is_always_new_and_stays_in_results(command, tmp_path, monkeypatch):
    monkeypatch.chdir(write_case(tmp_path))
    for _ in range(2):
        assert command("run", ".", "--set", "name=../my case")[0] == 0
    assert sorted(path.name for path in (tmp_path / "results").iterdir()) == [
        "my-case-coordinated",
        "my-case-coordinated-2",
    ]


def test_a_run_that_fails_leaves_the_old_results(command, tmp_path, monkeypatch):
    case, out = write_case(tmp_path / "case"), tmp_path / "out"
    command("run", case, "--out", out)
    monkeypatch.setattr("cosim.outputs.recording.recorder.summarise", lambda *_: 1 / 0)
    monkeypatch.delenv("COSIM_DEBUG", raising=False)
    status, _, errors = command("run", case, "--out", out, "--overwrite")
    assert (status, "Traceback" in errors) == (3, False)
    assert cosim.validate(out).ok


def test_names_stay_text_in_csv_copies(tmp_path):
    case = small_case(tmp_path, stations="station,node,bus,plugs,plug_kw\n=1+1,b,18,2,50\n007,a,2,1,50\n")
    results = cosim.run(case, csv=True)
    assert results.stations.station.unique().tolist() == ["=1+1", "007"]
    assert pd.read_csv(results.path / "stations.csv", dtype=str).station.unique().tolist() == ["'=1+1", "007"]


def test_powerflow(command):
    status, shown, _ = command("powerflow", "ieee33")
    assert (status, "202.677 kW" in shown, "0.91309 pu at bus 18" in shown) == (0, True, True)
    status, shown, _ = command("powerflow", "ieee33", "--load", "18=90000", "--json")
    assert (status, json.loads(shown)["solved"], json.loads(shown)["loss_kw"]) == (3, False, None)


@pytest.mark.parametrize("load", ["34=10", "16", "16=much", "16=nan"])
def test_powerflow_refuses_a_bad_load(command, load):
    assert command("powerflow", "ieee33", "--load", load)[0] == 2
