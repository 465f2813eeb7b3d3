"""Runs and studies that are killed, and a cluster that loses a worker."""

import errno
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from builders import every_controller, random_town, small_case, write_case
from interruptions import TIMINGS, assert_same, fail_after_each_checkpoint, resumed_to_the_end

import cosim
from cosim.control.registry import CONTROLLERS
from cosim.outputs.recording import recorder
from cosim.outputs.results import staging
from cosim.studies.executor import Executor
from grids import simulator

EVENTS = [
    {"kind": "station_outage", "station": 0, "start": "08:20", "end": "08:40", "announced": False},
    {"kind": "road_closure", "from_node": 0, "to_node": 1, "start": "08:10", "end": "08:50", "announced": False},
]


@pytest.mark.parametrize("name", every_controller("coordinated", "drivers", "greedy", "sac", "poet"))
def test_a_run_broken_at_every_step_gives_the_same_tables(name, tmp_path, monkeypatch):
    overrides = {"events": EVENTS, "fleet.unmanaged_share": 0.2, "grid.min_voltage_pu": 0.955, "time.steps": 10}
    case = random_town(tmp_path, list(CONTROLLERS).index(name), overrides)
    monkeypatch.setattr(recorder, "BUFFER_ROWS", 25)
    monkeypatch.setattr(simulator, "BATCH_CELLS", 500)
    whole = cosim.run(case, controller=name)
    fail_after_each_checkpoint(monkeypatch)
    results, breaks = resumed_to_the_end(case, tmp_path / "run", controller=name)
    assert breaks in (4, 9)
    assert_same(whole, results)
    assert not (tmp_path / "run" / staging.UNFINISHED).exists()


def test_an_unfinished_run_is_neither_read_nor_lost_nor_mixed(command, tmp_path, monkeypatch):
    words = ["run", write_case(tmp_path), "--out", tmp_path / "run", "--checkpoint-seconds=0"]
    with monkeypatch.context() as patch:
        fail_after_each_checkpoint(patch, OSError(errno.ENOSPC, "No space left on device"))
        status, _, errors = command(*words)
    assert (status, "the disk is full" in errors) == (3, True)
    assert "not finished" in command("validate", tmp_path / "run")[2]
    assert "--resume" in command(*words)[2]
    assert "has changed" in command(*words, "--resume", "--set=fleet.size=3")[2]
    path = tmp_path / "run" / staging.UNFINISHED / staging.CHECKPOINT
    saved = path.read_bytes()
    path.write_bytes(saved[:-1])
    assert "damaged" in command(*words, "--resume")[2]
    path.write_bytes(saved)
    assert [command(*words, "--resume")[0] for _ in range(2)] == [0, 0]
    assert command(*words, "--resume", "--set=fleet.size=3")[0] == 2
    assert cosim.validate(tmp_path / "run").ok


def test_two_runs_do_not_share_a_folder(tmp_path):
    simulation = cosim.Simulation(small_case(tmp_path), out=tmp_path / "run")
    with pytest.raises(cosim.InputError, match="another run is writing"):
        cosim.run(simulation.case, out=tmp_path / "run", overwrite=True)


@pytest.mark.long
@pytest.mark.parametrize("name", ["coordinated", "sac", "drivers"])
def test_runs_killed_at_random_moments(name, tmp_path):
    folder, random, kills = tmp_path / "run", np.random.default_rng(0), 0
    overrides = {"controller.name": name, "demand.max_wait_minutes": 10, "fleet.start_soc": 0.25}
    words = [sys.executable, "-m", "cosim", "run", "salt-lake-city", "--out", folder, "--resume", "--no-report"]
    words += ["--checkpoint-seconds=0.02", *(f"--set={key}={value}" for key, value in overrides.items())]
    while kills < 8:
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            while (line := process.stderr.read1()) and b"step" not in line:  # its progress bar
                pass
            time.sleep(random.uniform(0, 0.15))
            process.kill()
        if (folder / "summary.json").exists():
            break
        kills += 1
    subprocess.run(words, check=True, capture_output=True)
    assert kills
    assert_same(cosim.run(cosim.load_case("salt-lake-city", overrides=overrides)), cosim.Results(folder))


def test_a_job_that_kills_its_process_fails_alone():
    def work(number):
        if number == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    with Executor(4, workers=2) as executor:
        outcomes = dict(executor.map(work, range(4)))
    assert "killed" in str(outcomes.pop(1))
    assert outcomes == {0: 0, 2: 2, 3: 3}


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_sweep(tmp_path):
    distributed = pytest.importorskip("distributed")
    case = small_case(tmp_path / "case", {"time.steps": 12}, requests="origin,destination,trips\na,c,6\nc,a,5\n")
    vary, started = {"fleet.size": [1, 2, 3]}, []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, "--host=127.0.0.1", "--no-dashboard"]
        command += [f"--scheduler-file={tmp_path}/scheduler.json", "--dashboard-address=127.0.0.1:0"]
        started.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port=0")
        for _ in range(2):
            start("worker", "--nthreads=1", "--no-nanny")
        with distributed.Client(scheduler_file=tmp_path / "scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            words = ["sweep", tmp_path / "case", "--set=time.steps=12", "--vary=fleet.size=1,2,3", "--seeds=3"]
            words += ["--scheduler", client.scheduler.address, "--out", tmp_path / "remote", "--no-report"]
            started.append(sweep := subprocess.Popen([sys.executable, "-m", "cosim", *words]))
            while sweep.poll() is None and not all(client.processing().values()):
                time.sleep(0.01)
            assert sweep.poll() is None
            started[1].kill()
            assert (sweep.wait(120), len(client.nthreads())) == (0, 1)
    finally:
        for process in started:
            process.kill()
            process.wait()
    local = cosim.sweep(case, vary, seeds=3, out=tmp_path / "local", workers=1)
    tables = (pd.read_csv(tmp_path / name / "runs.csv").drop(columns=TIMINGS[-1]) for name in ("local", "remote"))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert_same(*(cosim.Results(tmp_path / name / local.runs.folder[8]) for name in ("local", "remote")))
