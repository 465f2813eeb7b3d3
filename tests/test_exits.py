"""Exit statuses under closed pipes and failed solvers, and workers whose parent is killed."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import filelock
import pandas as pd
import pytest
from builders import write_case

import cosim
from cosim.cli import main
from cosim.outputs.recording import recorder

# Each worker locks a file, and then stays in C code that holds the interpreter, as a solver does.
BUSY_WORKERS = """
import ctypes, os, pathlib, sys, filelock
from cosim.studies.executor import Executor

def work(path):
    with filelock.FileLock(path + ".lock"):
        pathlib.Path(path + ".pid").write_text(str(os.getpid()))
        ctypes.PyDLL(None).sleep(90)

with Executor(2, workers=2) as executor:
    list(executor.map(work, sys.argv[1:]))
"""


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return os.fdopen(writer, "w", buffering=1)


@pytest.mark.parametrize("closed", [["stdout"], ["stderr"], ["stdout", "stderr"]])
def test_a_closed_pipe_changes_nothing(closed, tmp_path, monkeypatch):
    def status(*words):
        with ExitStack() as stack, monkeypatch.context() as patch:
            for name in closed:
                patch.setattr(sys, name, stack.enter_context(closed_pipe()))
            return main([str(word) for word in words])

    case = [write_case(tmp_path / "case"), "--set=grid.load_scale=1.3", "--set=controller.name=rec"]
    assert status("run", *case, "--out", tmp_path / "run") == 0
    assert status("compare", *case, "--controllers=rec", "--json", "--out", tmp_path / "study") == 0
    assert sorted(path.parent.name for path in tmp_path.glob("*/report.html")) == ["run", "study"]
    assert status("validate", tmp_path / "run") == 1
    assert status("run", tmp_path / "nowhere", "--json") == 2
    assert status("powerflow", "ieee33", "--load=18=90000") == 3


@pytest.mark.parametrize(("words", "status"), [(["--help"], 0), (["run"], 2), (["report", "x", "--figures=x"], 2)])
def test_a_closed_pipe_does_not_spoil_the_end_of_the_process(words, status):
    with closed_pipe() as pipe:
        assert subprocess.run([sys.executable, "-m", "cosim", *words], stdout=pipe, stderr=pipe).returncode == status


def fall_back(patch, when):
    def decision(self, step, plan, *rest, real=recorder.Recorder.decision):
        if plan.solve.solver != "none" and when(step):
            plan.solve = type(plan.solve)(**vars(plan.solve) | {"status": "fallback", "detail": "licence expired"})
        real(self, step, plan, *rest)

    patch.setattr(recorder.Recorder, "decision", decision)


def opening_of(folder):
    return (folder / "report.html").read_text("utf-8").partition("<header")[2].partition("</header>")[0]


def test_a_run_with_no_solved_window_fails(command, tmp_path, monkeypatch):
    fall_back(monkeypatch, lambda _: True)
    words = ["run", write_case(tmp_path / "case"), "--out", tmp_path / "run", "--resume"]
    for _ in range(2):
        status, _, errors = command(*words)
        assert (status, "no window was solved" in errors) == (3, True)
    assert "<h1>The run failed" in opening_of(tmp_path / "run")
    assert "licence expired (4)" in opening_of(tmp_path / "run")


@pytest.mark.parametrize(
    "words",
    [
        ["compare", "--controllers=coordinated"],
        ["compare", "--controllers=coordinated,rec"],
        ["hosting", "--max-vehicles=1", "--service=0", "--end-energy=0"],
    ],
)
def test_a_study_counts_such_a_run_as_failed_and_tries_it_again(words, command, tmp_path, monkeypatch):
    out = tmp_path / "study"
    words = [*words, write_case(tmp_path / "case"), "--out", out, "--workers=1"]
    with monkeypatch.context() as patch:
        fall_back(patch, lambda _: True)
        status, output, _ = command(*words)
    assert (status, "no window was solved" in output, "no window was solved" in opening_of(out)) == (3, True, True)
    if words[0] == "hosting":
        assert pd.read_csv(out / "hosting.csv").max_vehicles.tolist() == [0]
    fall_back(monkeypatch, lambda step: step == 1)
    status, output, _ = command(*words)
    sentence = "1 window(s) fell back to the safe plan: licence expired (1)."
    assert (status, sentence in output, sentence in opening_of(out)) == (0, True, True)
    assert json.loads((out / "summary.json").read_text())["fallback_reasons"] == {"licence expired": 1}
    assert cosim.Results(out / pd.read_csv(out / "runs.csv").folder[0]).summary["failed"] is None


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a worker that holds the interpreter")
@pytest.mark.parametrize("name", ["SIGKILL", pytest.param("SIGTERM", marks=pytest.mark.long)])
def test_workers_end_with_their_parent(name, tmp_path):
    paths = [str(tmp_path / each) for each in "ab"]
    with subprocess.Popen([sys.executable, "-c", BUSY_WORKERS, *paths], stderr=subprocess.DEVNULL) as parent:
        while len(list(tmp_path.glob("*.pid"))) < 2 and parent.poll() is None:
            time.sleep(0.05)
        parent.send_signal(getattr(signal, name))
    assert parent.returncode == -getattr(signal, name)
    freed = []
    for path in paths:
        with suppress(filelock.Timeout), filelock.FileLock(f"{path}.lock", timeout=10):
            freed.append(path)
    assert freed == paths
