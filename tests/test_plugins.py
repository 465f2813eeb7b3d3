"""Users' controllers in runs and studies."""

import json
import pickle
import subprocess
import sys
import threading
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import NOBODY, faults, random_town, write_case
from interruptions import assert_same, fail_after_each_checkpoint, resumed_to_the_end

import cosim
from cosim.control import plugins
from cosim.core import checkpoint

EXAMPLE = f"{Path(__file__).parents[1] / 'examples/top_up.py'}:TopUp"
AT_THE_STATION = {"vehicles": "node\nb\n", "requests": NOBODY}
STEADY = """
import cosim
from {helper} import order

class Steady:
    class Settings(cosim.ControllerSettings):
        kw: float = 6.0

    def decide(self, observation, forecast):
        return order(self.settings.kw)
"""
HELPER = """
import cosim

def order(kw):
    instructions = cosim.Instructions()
    instructions.charge(0, 0, power_kw=kw)
    return instructions
"""


class Rising:
    """One kW more at each step."""

    @dataclass
    class Settings:
        method: float = 1.0  # a built-in controller has this key too, with other values

    def __init__(self, settings=None):
        self.kw = settings.method if settings else 1.0

    def decide(self, observation, forecast):
        instructions = cosim.Instructions()
        instructions.charge(0, 0, power_kw=self.kw)
        self.kw += 1
        return instructions


@pytest.fixture
def steady(tmp_path, monkeypatch):
    """A case, and beside it a controller that imports a module of its own."""
    monkeypatch.chdir(write_case(tmp_path, **AT_THE_STATION))
    monkeypatch.setattr(sys, "path", list(sys.path))
    name = f"steady_{tmp_path.name}"
    Path(f"{name}_helper.py").write_text(HELPER)
    Path(f"{name}.py").write_text(STEADY.format(helper=f"{name}_helper"))
    return name


@pytest.mark.parametrize("form", ["{}.py:Steady", "{}:Steady"])
def test_a_file_or_a_module_runs_with_its_setting(command, steady, form):
    status, shown, errors = command("run", ".", "--controller", form.format(steady), "--set=controller.kw=9", "--json")
    assert (status, json.loads(shown)["charged_kwh"]) == (0, pytest.approx(3)), errors
    [folder] = Path("results").iterdir()
    assert "kw = 9" in (folder / "case.toml").read_text()
    assert cosim.validate(folder).ok


def test_its_keys_are_checked(command, steady):
    words = ["run", ".", "--controller", f"{steady}.py:Steady"]
    assert "did you mean 'kw'" in command(*words, "--set=controller.kww=9")[2]
    assert "should be a valid number" in command(*words, "--set=controller.kw=much")[2]
    assert "not known" in command("run", ".", "--set=controller.kw=9")[2]
    assert "did you mean 'Steady'" in command("run", ".", "--controller", f"{steady}.py:Stedy")[2]
    Path("broken.py").write_text("x = 1\ny = x / 0\n")
    assert command("run", ".", "--controller", "broken.py:X")[::2] == (
        2,
        "error: broken.py, line 2: it could not be loaded: ZeroDivisionError: division by zero\n",
    )


@pytest.mark.parametrize("name", ["marks.py:X", "marks:X"])
def test_a_case_file_never_makes_code_run(command, steady, name):
    Path("marks.py").write_text("open('ran', 'w').close()")
    Path("case.toml").write_text(Path("case.toml").read_text() + f'name = "{name}"\n')
    for words in (["run"], ["check"], ["hosting"], ["sweep", "--vary=seed=1"], ["compare", "--controllers=rec"]):
        status, _, errors = command(words[0], ".", *words[1:])
        assert (status, "--controller" in errors) == (2, True)
    assert not Path("ran").exists()


def test_an_installed_controller_can_be_named_in_a_case(steady, tmp_path):
    package = tmp_path / "mine-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(f"[cosim.controllers]\nsteady = {steady}:Steady\n")
    sys.path.append(str(tmp_path))
    Path("case.toml").write_text(Path("case.toml").read_text() + 'name = "steady"\nkw = 3\n')
    assert cosim.run(cosim.load_case(".")).summary["charged_kwh"] == pytest.approx(1)
    assert "did you mean 'steady'" in faults(tmp_path / "other", {"controller.name": "stedy"})[0]


def test_classes_and_objects_in_studies(steady):
    case = cosim.load_case(".")
    runs = cosim.compare(case, [Rising, Rising(), f"{steady}.py:Steady"], seeds=2, workers=1).runs
    assert runs.controller[::2].tolist() == ["Rising", "Rising-2", f"{steady}.py:Steady"]
    assert runs.peak_charging_kw.tolist() == pytest.approx([4, 4, 4, 4, 6, 6])  # each run starts afresh
    runs = cosim.sweep(case, {"controller.method": [2, 5]}, controller=Rising, workers=1).runs
    assert runs.peak_charging_kw.tolist() == pytest.approx([5, 8])
    assert cosim.hosting(case, [Rising], max_vehicles=2, workers=1).hosting.max_vehicles.tolist() == [2]


def test_a_study_does_not_reuse_runs_of_older_code(command, steady):
    words = ["compare", ".", "--controllers", f"{steady}.py:Steady", "--out=study", "--workers=1", "--no-report"]
    assert command(*words)[0] == command(*words)[0] == 0
    Path(f"{steady}_helper.py").write_text(HELPER + "# changed\n")
    status, _, errors = command(*words)
    assert (status, "changed" in errors) == (2, True)


def test_the_code_travels_to_a_worker_that_cannot_import_it(steady, tmp_path):
    sent = pickle.dumps(plugins.find(f"{steady}.py:Steady"))
    for file in tmp_path.glob("*.py"):
        file.unlink()
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).make(None, {}, None).decide(0, 0).orders[0])"
    assert b"power_kw=array([6.])" in subprocess.check_output([sys.executable, "-c", script], input=sent)


def test_the_example_resumes_with_its_own_state(tmp_path, monkeypatch):
    case = random_town(tmp_path, 1, {"controller.name": EXAMPLE, "controller.charge_minutes": 5})
    whole = cosim.run(case)
    fail_after_each_checkpoint(monkeypatch)
    results, breaks = resumed_to_the_end(case, tmp_path / "run")
    assert breaks > 5
    assert_same(whole, results)


def test_a_state_that_is_no_plain_data_is_named(steady):
    controller = Rising()
    controller.saved_state, controller.model = ("kw", "model"), object()
    with pytest.raises(cosim.InputError, match=r"Rising\.model holds a object"):
        cosim.run(cosim.load_case("."), controller=controller, out="run", checkpoint_seconds=0)


TYPED = """
from __future__ import annotations
import dataclasses, enum, pathlib, sys
from typing import Literal
import cosim

class Mode(enum.Enum):
    slow = "slow"
    fast = "fast"

class Typed:
    class Settings(cosim.ControllerSettings):
        kw: float
        window: tuple[float, float] = (1.0, 2.0)
        mode: Mode = Mode.slow
        file: pathlib.Path = pathlib.Path("x")
        cap: float | None = 5.0

    def decide(self, observation, forecast):
        instructions = cosim.Instructions()
        instructions.charge(0, 0, power_kw=self.settings.kw)
        return instructions

class Listed(Typed):
    @dataclasses.dataclass
    class Settings:
        hours: list[int] = dataclasses.field(default_factory=lambda: [1])
        kind: Literal["x", "y"] = "x"

class Undeclared(Typed):
    class Settings:
        kw: float = 1

class Slower(Typed):
    class Settings(cosim.ControllerSettings):
        period_minutes: float = 10
        kw: float = 1

class Exits:
    def decide(self, observation, forecast):
        sys.exit(0)

class Raises:
    def decide(self, observation, forecast):
        return 1 / 0
"""


@pytest.fixture
def typed(steady):
    Path("typed.py").write_text(TYPED)


def test_settings_that_toml_has_no_type_for(command, typed):
    given = {"kw": 3, "window": [3, 4], "mode": "fast", "file": "y", "cap": "none"}
    own = plugins.find("typed.py:Typed").settings(given)
    assert (own.window, own.mode.name, own.file, own.cap) == ((3, 4), "fast", Path("y"), None)
    words = ["run", ".", "--controller=typed.py:Typed", "--out=run", "--no-report"]
    words += [f"--set=controller.{key}={value}" for key, value in given.items()]
    assert "valid number" in command(*words, "--set=controller.kw='3'")[2]
    assert command(*words)[0] == 0
    assert cosim.validate("run").ok


def test_a_required_setting_can_be_varied(command, typed):
    words = ["sweep", ".", "--controller=typed.py:Typed", "--vary=controller.kw=3,6", "--workers=1", "--no-report"]
    assert command(*words, "--out=study")[0] == 0
    assert pd.read_csv("study/runs.csv").peak_charging_kw.tolist() == pytest.approx([3, 6])


def test_settings_that_would_have_no_effect_are_refused(command, typed):
    assert "or a dataclass" in command("run", ".", "--controller=typed.py:Undeclared")[2]
    assert "set it to 10" in command("run", ".", "--controller=typed.py:Slower")[2]
    assert command("check", ".", "--controller=typed.py:Slower", "--set=controller.period_minutes=10")[0] == 0


def test_settings_travel_to_a_worker(typed):
    sent = pickle.dumps([plugins.find(f"typed.py:{name}") for name in ("Listed", "Typed")])
    script = (
        "import pickle, sys\nfor each in pickle.load(sys.stdin.buffer): print(each.settings({'kw': 1, 'mode': 'fast'}))"
    )
    shown = subprocess.check_output([sys.executable, "-c", script], input=sent)
    assert b"hours=[1], kind='x'" in shown
    assert b"Mode.fast" in shown


def test_a_controller_that_exits_or_raises_fails_its_own_run(command, typed):
    runs = cosim.compare(cosim.load_case("."), ["typed.py:Exits", "greedy"], workers=1).runs
    assert runs.error.notna().tolist() == [True, False]
    assert command("run", ".", "--controller=typed.py:Exits")[0] == 3
    status, _, errors = command("run", ".", "--controller=typed.py:Raises")
    assert (status, f"typed.py, line {len(TYPED.splitlines())}" in errors) == (3, True)


def test_an_object_that_cannot_be_copied_is_named(steady):
    controller = Rising()
    controller.lock = threading.Lock()
    assert "pass its class" in cosim.compare(cosim.load_case("."), [controller, "greedy"], workers=1).runs.error[0]


def test_a_file_of_a_package_is_to_be_named_as_a_module(command, steady):
    Path("inner.py").write_text("from . import other\n")
    assert "package.module:Class" in command("run", ".", "--controller=inner.py:X")[2]


@pytest.mark.parametrize("line", ["from {} import KW", "def later():\n    import {}"])
def test_a_changed_constant_or_late_import_is_a_change_of_code(steady, line):
    constants = Path(f"{steady}_constants.py")
    constants.write_text("KW = 1\n")
    Path("typed.py").write_text(TYPED + line.format(constants.stem))
    before = plugins.find("typed.py:Typed").digest
    assert plugins.find("typed.py:Typed").digest == before
    constants.write_text("KW = 2\n")
    assert plugins.find("typed.py:Typed").digest != before


class Counting:
    saved_state = ("counts",)

    def __init__(self):
        self.counts = defaultdict(lambda: defaultdict(int))


def test_a_state_comes_back_as_it_was_or_is_refused(tmp_path):
    saved = Counting()
    saved.counts["a"]["b"] += 2
    (tmp_path / "state").write_bytes(checkpoint.packed("case", saved))
    fresh = Counting()
    checkpoint.restore(tmp_path / "state", fresh)
    assert (fresh.counts["a"]["b"], fresh.counts["a"]["c"], fresh.counts["d"]["e"]) == (2, 0, 0)
    for saved.counts in (np.ma.masked_all(2), np.zeros(2, [("kw", float)]), [Counting()]):
        with pytest.raises(checkpoint.Unsavable, match=r"plain array|of its own"):
            checkpoint.packed("case", saved)


@pytest.mark.long
def test_a_sweep_over_its_own_setting_survives_a_kill(tmp_path):
    words = [sys.executable, "-m", "cosim", "sweep", "solar-city", "--controller", EXAMPLE, "--set=time.steps=200"]
    words += ["--vary=controller.below_soc=0.3,0.5,0.6,0.7,0.8,0.9", "--workers=2", "--no-report", "--out"]
    process = subprocess.Popen([*words, tmp_path / "killed"])
    while process.poll() is None and not list(tmp_path.glob("killed/runs/*/summary.json")):
        time.sleep(0.02)
    process.kill()
    process.wait()
    assert not (tmp_path / "killed/summary.json").exists()
    for folder in ("killed", "whole"):
        subprocess.run([*words, tmp_path / folder], check=True)
    killed, whole = (pd.read_csv(tmp_path / f"{folder}/runs.csv") for folder in ("killed", "whole"))
    assert killed.charged_kwh.tolist() == whole.charged_kwh.tolist()
    assert whole.charged_kwh.nunique() == 6


@pytest.mark.long
def test_on_dask(steady):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as cluster:
        controllers = [f"{steady}.py:Steady", f"{steady}:Steady", Rising()]
        study = cosim.compare(cosim.load_case("."), controllers, scheduler=cluster.scheduler_address)
    assert study.runs.peak_charging_kw.tolist() == pytest.approx([6, 6, 4])
