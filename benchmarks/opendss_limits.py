"""A day on four public OpenDSS feeders, with a fleet that wants more than they can give. Needs COSIM_DATA.

python benchmarks/opendss_limits.py [FEEDER ...]

Each seed draws a day of 2017, which is what Iowa's meters give, and moves the other feeders' load by up to a tenth.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from tables import FIRST_SEED, interval, print_table

import cosim
from grids.violations import find_violations, network_gauges

SEEDS = range(FIRST_SEED, FIRST_SEED + 3)
DAY = str(Path(cosim.__file__).parents[1] / "cases/salt-lake-city-day/load.csv")
CURVE = {"path": DAY, "peak": 100, "between": "linear"}
METERS = {"path": "data:opendss/iowa240/kw_2017.csv.gz", "between": "ending"}
# The model, its base load, and each station's bus and kW.
FEEDERS = {
    "IEEE 13": (
        "ieee/13Bus/IEEE13Nodeckt.dss",
        {"load": CURVE, "load_scale": 0.7},
        {"675": 2400, "611.3": 600, "646": 800},
    ),
    "IEEE 123": (
        "ieee/123Bus/IEEE123Master.dss",
        {"load": CURVE, "load_scale": 0.8},
        {"65": 1500, "114.1": 500, "83": 1500},
    ),
    "IEEE 8500": (
        "ieee/8500-Node/Master.dss",
        {"load": CURVE, "load_scale": 0.6},
        {"m1047515": 1500, "m1026795": 1500, "l2823611": 1500},
    ),
    "Iowa": ("iowa240/Master.dss", {"bus_loads": METERS}, {"bus2040": 6000, "bus3082": 6000, "t_bus1003_l": 300}),
}


def write_case(folder: Path, name: str, start: str, steps: int, step_minutes: int = 15) -> Path:
    """At every plug stands a battery that takes over a day to fill, and that is to end full."""
    model, load, stations = FEEDERS[name]
    rows = [f"S{at},n{at},{bus},4,{kw / 4}" for at, (bus, kw) in enumerate(stations.items())]
    tables = {
        "stations": ["station,node,bus,plugs,plug_kw", *rows],
        "roads": ["from,to,length_km,minutes,two_way", "n0,n1,90,90,true", "n1,n2,90,90,true"],
        "vehicles": ["node,battery_kwh", *[f"n{at},{16 * kw}" for at, kw in enumerate(stations.values())] * 4],
        "requests": ["minute,origin,destination"],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for table, lines in tables.items():
        (folder / f"{table}.csv").write_text("\n".join(lines) + "\n")
    settings = {
        "format_version": 1,
        "time": {"start": start, "steps": steps, "step_minutes": step_minutes},
        "roads": {"file": "roads.csv"},
        "demand": {"file": "requests.csv"},
        "fleet": {"file": "vehicles.csv", "start_soc": 0.5, "end_soc": 1.0},
        "stations": {"file": "stations.csv"},
        "grid": {"feeder": f"data:opendss/{model}", **load},
        "controller": {"horizon": 3},
    }
    (folder / "case.toml").write_text(tomli_w.dumps(settings))
    return folder


def allowed_kw(case: cosim.Case, results: cosim.Results, *, for_good: bool) -> np.ndarray:
    """Per step: the run's station powers, scaled up by bisection on the exact flow until a limit is caused or worsened.

    Each step starts from the run's own taps. Where the run drew nothing, full power is scaled down. With `for_good`,
    the taps that a power moves must also break nothing in the rest of the run, should the stations then stop.
    """
    grid = case.system.grid
    network = grid.network.fork()
    stations = grid.connections
    full_kw = case.system.stations.full_kw
    drawn = results.stations.grid_kw.to_numpy().reshape(-1, len(full_kw))
    ratings = np.ones((1, grid.elements.ratings))

    def flow(state, step, kw):
        flows, after = network.step(state, case.scenario.base_load.load_kva([step]), stations, stations.kva(kw)[None])
        return (flows.solved, network_gauges(grid.elements, flows, ratings)), after

    def is_blameless(loaded, step):
        return (find_violations(np.zeros(1, int), loaded, twin_flows[step]).rows["cause"] == "base").all()

    def is_blameless_later(state, step):
        """The stations draw nothing from `step` on."""
        if step == len(drawn) or np.array_equal(state["controls"], twin_states[step]["controls"]):
            return True
        if (key := (step, state["controls"].tobytes())) not in verdicts:
            loaded, after = flow(state, step, 0 * full_kw)
            verdicts[key] = is_blameless(loaded, step) and is_blameless_later(after, step + 1)
        return verdicts[key]

    state = flow(network.initial_state, 0, 0 * full_kw)[1]
    verdicts = {}
    twin_states = [state]
    twin_flows = []
    for step in range(len(drawn)):
        loaded, after = flow(twin_states[-1], step, 0 * full_kw)
        twin_flows.append(loaded)
        twin_states.append(after)
    found = []
    for step, kw in enumerate(drawn):
        line = kw if kw.sum() > 1e-3 else 1e-6 * full_kw
        low = 1.0
        high = np.min(full_kw[line > 0] / line[line > 0])
        while high > 1.002 * low:
            middle = np.sqrt(low * high)
            loaded, after = flow(state, step, middle * line)
            fits = is_blameless(loaded, step) and (not for_good or is_blameless_later(after, step + 1))
            low, high = (middle, high) if fits else (low, middle)
        found.append(low * line.sum())
        state = flow(state, step, kw)[1]
    return np.array(found)


def drawn_day(folder: Path, name: str, seed: int) -> cosim.Case:
    random = np.random.default_rng(seed)
    day = pd.Timestamp("2017-01-02") + pd.Timedelta(days=random.integers(360))
    usual = FEEDERS[name][1].get("load_scale")
    overrides = {"grid.load_scale": round(usual * random.uniform(0.9, 1.1), 3)} if usual else {}
    return cosim.load_case(write_case(folder, name, day.isoformat(), 96), overrides=overrides)


def figures(case: cosim.Case) -> dict[str, float]:
    blind, ours = (cosim.run(case, controller=controller) for controller in ("uncoordinated", "coordinated"))
    drawn = ours.steps.stations_kw.sum()
    return {
        "Steps broken: blind": blind.summary["fleet_violation_steps"],
        "Coordinated": ours.summary["fleet_violation_steps"],
        "Tap operations: no fleet": ours.summary["base_tap_operations"],
        "Blind": blind.summary["tap_operations"],
        "Under coordination": ours.summary["tap_operations"],
        "Drawn, % of what a search allows": 100 * drawn / allowed_kw(case, ours, for_good=False).sum(),
        "Of what is also safe later": 100 * drawn / allowed_kw(case, ours, for_good=True).sum(),
        "Runs whose books do not add up": sum(bool(cosim.validate(each).mismatches) for each in (blind, ours)),
    }


if __name__ == "__main__":
    table = {}
    for name in sys.argv[1:] or FEEDERS:
        with tempfile.TemporaryDirectory() as folder:
            days = pd.DataFrame([figures(drawn_day(Path(folder), name, seed)) for seed in SEEDS])
        table[name] = {figure: interval(values, 1) for figure, values in days.items()}
    print_table(pd.DataFrame(table).T)
