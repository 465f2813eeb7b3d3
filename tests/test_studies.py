"""compare and sweep."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import small_case, write_case
from scipy import stats

import cosim
from cosim.studies import runs

COUNTS = "origin,destination,trips\na,c,6\nc,a,5\n"
BUSY = {"time.steps": 12, "demand.max_wait_minutes": 5}


def test_compare_gives_each_controller_the_same_demand(tmp_path):
    case = small_case(tmp_path, BUSY, requests=COUNTS)
    study = cosim.compare(case, ["random", "rec"], seeds=3, baseline="rec", out=tmp_path / "study", workers=2)
    table = pd.read_csv(tmp_path / "study/runs.csv")
    assert table[["controller", "seed"]].to_numpy().tolist() == [
        [name, seed] for name in ("random", "rec") for seed in range(3)
    ]
    asked = [cosim.Results(study.path / folder).requests.request_time.tolist() for folder in table.folder]
    assert asked[:3] == asked[3:] and asked[0] != asked[1]
    alone = cosim.run(cosim.load_case(tmp_path, overrides=BUSY, seed=2), controller="rec")
    assert table.profit[5] == pytest.approx(alone.summary["profit"])

    ours, base = table.profit[:3].to_numpy(), table.profit[3:].to_numpy()
    row = study.means.query("controller == 'random' and figure == 'profit'").iloc[0]
    assert row["mean"] + row.plus_minus == pytest.approx(stats.ttest_1samp(ours, 0).confidence_interval().high)
    change = 100 * np.array(stats.ttest_rel(ours, base).confidence_interval()) / base.mean()
    assert row.change_percent + row.change_plus_minus * np.array([-1, 1]) == pytest.approx(change)
    assert "Fleet's start, kWh" in str(study) and "Fleet's end, kWh" in str(study)


def test_sweep_crosses_its_keys(command, tmp_path):
    words = ["--vary", "fleet.size=1,3", "--vary", "controller.name=rec,greedy", "--workers", 1, "--json"]
    status, output, _ = command("sweep", write_case(tmp_path), *words, "--out", tmp_path / "study")
    table = pd.read_csv(tmp_path / "study/runs.csv")
    assert (status, json.loads(output)["runs"]) == (0, 4)
    assert table[["fleet.size", "vehicles", "controller"]].to_numpy().tolist() == [
        [size, size, name] for size in (1, 3) for name in ("rec", "greedy")
    ]


def test_a_bad_variant_is_refused_before_anything_runs(command, tmp_path):
    status, _, errors = command("sweep", write_case(tmp_path), "--vary", "fleet.size=2,-1", "--out", tmp_path / "study")
    assert (status, "fleet.size" in errors, (tmp_path / "study").exists()) == (2, True, False)
    assert command("compare", tmp_path, "--controllers", "rec,recc", "--out", tmp_path / "study")[0] == 2
    assert command("compare", tmp_path, "--controllers", "rec", "--out", tmp_path)[0] == 2


def test_a_failed_run_is_recorded_and_only_it_is_run_again(command, tmp_path, monkeypatch):
    ran, real = [], runs.run

    def flaky(case, **options):
        ran.append(case.settings.controller.name)
        if ran == ["rec"]:
            raise MemoryError("none left")
        return real(case, **options)

    monkeypatch.setattr(runs, "run", flaky)
    words = [
        "compare",
        write_case(tmp_path),
        "--controllers",
        "rec,greedy",
        "--workers",
        1,
        "--out",
        tmp_path / "study",
    ]
    status, output, _ = command(*words)
    assert (status, "none left" in output, pd.read_csv(tmp_path / "study/runs.csv").served.isna().tolist()) == (
        3,
        True,
        [True, False],
    )
    assert (command(*words)[0], ran) == (0, ["rec", "greedy", "rec"])


def test_runs_of_a_changed_case_are_not_mixed_in(command, tmp_path):
    words = ["compare", write_case(tmp_path), "--controllers", "rec", "--out", tmp_path / "study"]
    assert command(*words)[0] == 0
    assert command(*words, "--set", "fleet.size=5")[0] == 2
    (tmp_path / "vehicles.csv").write_text("node\na\n")
    status, _, errors = command(*words)
    assert (status, "have changed" in errors, (tmp_path / "study/summary.json").exists()) == (2, True, True)
    assert command(*words, "--overwrite")[0] == 0
    assert pd.read_csv(tmp_path / "study/runs.csv").vehicles.tolist() == [1]
