"""Headroom's speed and accuracy: against release 039c210 at 3,300 buses, and against bisection in OpenDSS.

    COSIM_DATA=... python benchmarks/headroom.py [BUSES OF IEEE 8500 TO SAMPLE]

Needs the repository's history. All times are processor time, and leave out reading the network.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from measure import measure
from plain_bisection import CircuitBisection, FeederBisection

from cosim.inputs.readers.networks import read_network
from cosim.inputs.tables.source import Source
from grids.connections import Connections

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "039c210"
BUSES = 3300
CASE = """format_version = 1
time = { start = "2020-01-06T08:00:00", steps = 1 }
roads = { file = "roads.csv" }
demand = { file = "requests.csv" }
fleet = { file = "vehicles.csv" }
stations = { file = "stations.csv" }
grid = { feeder = "feeder" }
"""
# The same call in both releases. The first, on a small feeder, takes the imports and any compiling out of the timing.
TIMED = """
import sys, time, cosim
cosim.hosting(cosim.load_case(sys.argv[1], overrides={"grid.feeder": "ieee33"}), [])
case = cosim.load_case(sys.argv[1])
started = time.process_time()
study = cosim.hosting(case, [])
print(time.process_time() - started)
study.headroom.to_csv(sys.argv[2])
"""


def write_case(folder):
    """One random feeder, with each line rated at 1.5 to 4 times its load, and never under 60 A."""
    random = np.random.default_rng(0)
    bus = np.arange(1, BUSES)
    parent = np.where(random.random(BUSES - 1) < 0.85, bus - 1, random.integers(0, bus))
    kw = np.append(0, random.uniform(0.5, 4, BUSES - 1))
    behind_kw = kw.copy()
    for child, above in zip(bus[::-1], parent[::-1], strict=True):
        behind_kw[above] += behind_kw[child]
    km = random.uniform(0.03, 0.15, BUSES - 1)
    rating_a = np.maximum(behind_kw[1:] / 20 * random.uniform(1.5, 4, BUSES - 1), 60)
    buses = pd.DataFrame({"bus": np.arange(BUSES), "kv": 12.47, "load_kw": kw, "load_kvar": 0.3 * kw})
    lines = pd.DataFrame({"from_bus": parent, "to_bus": bus, "r_ohm": 0.5 * km, "x_ohm": 0.4 * km})
    (folder / "feeder").mkdir(parents=True)
    buses.to_csv(folder / "feeder/buses.csv", index=False)
    lines.assign(rating_a=rating_a).to_csv(folder / "feeder/lines.csv", index=False)
    for name, text in {
        "case.toml": CASE,
        "roads.csv": "from,to,length_km,minutes,two_way\na,b,5,5,true\n",
        "requests.csv": "time,origin,destination\n08:00,a,b\n",
        "vehicles.csv": "node\na\n",
        "stations.csv": "station,node,bus,plugs,plug_kw\nS,b,18,2,50\n",
    }.items():
        (folder / name).write_text(text)


def balanced(folder):
    write_case(folder / "case")
    old = folder / "release"
    old.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x"], cwd=old, input=archive, check=True)
    seconds = []
    found = []
    for code in (old, ROOT):
        words = (sys.executable, "-c", TIMED, folder / "case", folder / "found.csv")
        seconds.append(float(measure(*words, cwd=code, env={"PYTHONPATH": str(code)}).output))
        found.append(pd.read_csv(folder / "found.csv", index_col="bus"))
    print(f"{BUSES:,} buses, one step: {seconds[1]:.2f} s against {seconds[0]:.1f} s in {RELEASE}")
    print(f"  {seconds[0] / seconds[1]:.1f} times faster")
    share = found[1].headroom_kw / found[0].headroom_kw
    same = (found[0].limit == found[1].limit).sum()
    print(f"  {share.min():.5f} to {share.max():.5f} of that release's figures, with the same limit at {same:,} buses")
    bisection = FeederBisection(read_network(Source(folder / "case/feeder"), "feeder").files()["network.json"])
    sample = found[1].iloc[1:].sample(8, random_state=0).headroom_kw
    share = sample / [bisection.most_kw(bus, 1e-5)[1] for bus in sample.index]
    print(f"  {share.min():.5f} to {share.max():.5f} of bisection by pandapower, at {len(sample)} buses")


def unbalanced(count, load_scale):
    master = Path(os.environ["COSIM_DATA"], "opendss/ieee/8500-Node/Master.dss")
    network = read_network(Source(master), master.name)
    elements = network.elements
    bus = np.random.default_rng(0).choice(len(elements.buses.label), count, replace=False)
    labels = elements.buses.label[bus].tolist()
    (search,) = network.headroom_searches(Connections.unrated(elements.buses.label[bus], bus))
    loads = elements.loads
    search.settle(np.where(loads.fixed_kw, 1, load_scale) * loads.net_kva, np.ones(elements.ratings))
    started = process_time()
    kw = np.array([search.find(probe)[0] for probe in range(count)])
    own_s = (process_time() - started) / count
    bisection = CircuitBisection(f'redirect "{master}"', labels, load_scale)
    started = process_time()
    brackets = [bisection.most_kw(label, 0.01) for label in labels]
    plain_s = (process_time() - started) / count
    print(
        f"IEEE 8500 at {load_scale:.0%} load, {count} buses: {1000 * own_s:.0f} ms a bus against {1000 * plain_s:.0f}"
    )
    print(f"  {plain_s / own_s:.1f} times faster")
    kw = np.floor(1000 * kw) / 1000  # as the tables give it
    bisection.circuit.Solution.Tolerance = 1e-10
    brackets = [(0.995 * low, 1.005 * high) for low, high in brackets]
    most_kw = np.array([bisection.most_kw(bus, 5e-4, *ends)[1] for bus, ends in zip(labels, brackets, strict=True)])
    share = kw / most_kw
    close = (kw >= 0.99 * most_kw - 0.001) & (share <= 1)
    print(f"  {close.sum()} are below bisection by at most 1% and a watt, and {(share > 1).sum()} are above it")
    print(f"  {sum(map(bisection.fits, labels, kw))} are safe in OpenDSS by itself")
    for at in np.flatnonzero(~close):
        is_first = share[at] < 1 and not all(
            bisection.fits(labels[at], more * kw[at]) for more in np.linspace(1.001, 1.01, 10)
        )
        why = "a limit is met within 1% above it, and a control relieves it later" if is_first else "UNEXPLAINED"
        print(f"  {labels[at]}: {kw[at]:,.3f} kW is {share[at]:.4f} of bisection; {why}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        balanced(Path(name))
    for scale in (1.0, 0.5):
        unbalanced(int(sys.argv[1]) if len(sys.argv) > 1 else 40, scale)
