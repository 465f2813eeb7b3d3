"""A day's grid steps on IEEE 8500 against a bare OpenDSS loop, and memory over a sweep. Needs COSIM_DATA.

python benchmarks/opendss_speed.py
"""

import os
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from measure import cosim as command
from opendss_limits import FEEDERS, write_case

import cosim
from grids.simulator import GridSimulator

NAME = "IEEE 8500"
STEPS = 288


def ours(case, station_kw):
    """Every step with its twin, each phase's readings, and the violations."""
    system = case.system
    ratings = system.grid.elements.ratings
    grid = GridSimulator(
        system.grid, case.scenario.base_load, lambda steps: np.ones((len(steps), ratings)), system.connection_kw
    )
    grid.step(station_kw[0] + 0j)  # builds the second engine, which the bare loop is not timed for either
    loss_kw = []
    started = perf_counter()
    for step, kw in enumerate(station_kw[1:], 2):
        grid.step(kw + 0j)
        if grid.batch_is_full or step == len(station_kw):
            loss_kw += grid.take_batch().flows.loss_kw.sum(axis=1).tolist()
    return perf_counter() - started, loss_kw[-1]


def bare(case, station_kw):
    """The same solves in two engines, on the original files. Nothing is read back but the last loss."""
    from dss import DSS

    model, _, stations = FEEDERS[NAME]
    factors = case.scenario.base_load.factors[:, 0]
    circuits = []
    for _ in range(2):
        engine = DSS.NewContext()
        engine.Text.Command = f'redirect "{Path(os.environ["COSIM_DATA"], "opendss", model)}"'
        for bus in stations:
            engine.Text.Command = (
                f"new load.at_{bus} bus1={bus} kv=12.47 kw=0 pf=1 vminpu=0 vlowpu=0 vmaxpu=9 status=fixed"
            )
        engine.Text.Command = f"set tolerance=1e-8 maxiterations=300 maxcontroliter=200 loadmult={factors[0]}"
        engine.ActiveCircuit.Solution.Solve()
        circuits.append(engine.ActiveCircuit)
    for step, (factor, drawn) in enumerate(zip(factors, station_kw, strict=True)):
        if step == 1:
            started = perf_counter()
        for bus, kw in zip(stations, drawn, strict=True):
            circuits[0].Loads.Name = f"at_{bus}"
            circuits[0].Loads.kW = kw
        for circuit in circuits:
            circuit.Solution.LoadMult = factor
            circuit.Solution.Solve()
    return perf_counter() - started, circuits[0].Losses[0] / 1000


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = write_case(Path(name, "case"), NAME, "2017-07-12T00:00:00", STEPS, step_minutes=5)
        # These come first, as a child process starts with its parent's peak memory.
        usage = command("run", folder, "--controller=uncoordinated", "--out", f"{name}/run")
        print(f"a whole run, with its tables and report: {usage.seconds:.0f} s and {usage.megabytes:.0f} MB")
        peaks = []
        for runs in (2, 20):
            words = ["--set=time.steps=6", "--set=controller.name=uncoordinated", "--vary=fleet.reserve_soc=0.1,0.2"]
            words += [f"--seeds={runs // 2}", "--workers=1", "--out", f"{name}/{runs}"]
            peaks.append(command("sweep", folder, *words).megabytes)
        print(f"a sweep in one process: {peaks[0]:.0f} MB for 2 runs, and {peaks[1]:.0f} MB for 20")
        case = cosim.load_case(folder)
        walk = np.random.default_rng(0).normal(0, 25, (STEPS, 3)).cumsum(axis=0)
        station_kw = np.abs(walk + 300)
        pairs = [(ours(case, station_kw), bare(case, station_kw)) for _ in range(3)]
        (own_s, own_kw), (bare_s, bare_kw) = map(min, zip(*pairs, strict=True))
        print(f"grid steps: {own_s:.1f} s against {bare_s:.1f} s, {own_s / bare_s:.2f} times")
        print(f"the last step loses {own_kw:.3f} kW here and {bare_kw:.3f} kW there")
