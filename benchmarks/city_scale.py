"""Time and memory of a day under `rec`, from a tenth of a 13,000-vehicle fleet to all of it.

    COSIM_DATA=... python benchmarks/city_scale.py [--validate]

The streets are Manhattan's and the requests are resampled from one day's there. The traffic, the 290 stations and
the 38 feeders are synthetic. A last run is on a synthetic grid of 40,000 junctions.
"""

import json
import os
import random
import sys
import tempfile
from pathlib import Path

from measure import cosim

FEEDERS = 38
BUSES = 8
STATIONS = 290
SIDE = 200
CASE = """
format_version = 1
seed = 1000
time = { start = 2014-12-21T00:00:00, step_minutes = 1, steps = 1440 }
roads = { file = "data:manhattan/manhattan_network.json", max_snap_km = 10_000, traffic = "traffic.csv" }
demand = { file = "data:manhattan/nyc_20k.csv", resample_minutes = 15 }
fleet = { battery_kwh = 40, kwh_per_km = 0.143, idle_kw = 0.8, taper_soc = 0.8, start_soc = 0.5 }
stations = { file = "stations.csv", plug_kw = 50, buses = "spread" }
grid.feeder = "."
controller.name = "rec"
"""


def write_city(folder: Path, nodes: list[int]) -> None:
    def table(name: str, header: str, rows: list[str]) -> None:
        (folder / f"{name}.csv").write_text("\n".join([header, *rows]))

    (folder / "case.toml").write_text(CASE)
    table("traffic", "time,factor", [f"{hour}:00,{1.3 if hour < 7 else 2 + hour % 3 / 10}" for hour in range(24)])
    table("stations", "node", [str(node) for node in random.Random(0).sample(nodes, STATIONS)])
    every = [(feeder, bus) for feeder in range(FEEDERS) for bus in range(1, BUSES + 1)]
    sources = [f"{feeder}-0,27,0,1.02" for feeder in range(FEEDERS)]
    table("buses", "bus,kv,load_kw,source_pu", sources + [f"{feeder}-{bus},27,2000," for feeder, bus in every])
    table("lines", "from_bus,to_bus,r_ohm,x_ohm", [f"{f}-{bus - 1},{f}-{bus},0.2,0.3" for f, bus in every])


def run(folder: Path, share: float, *overrides: str) -> None:
    sizes = (f"fleet.size={13_000 * share:.0f}", f"demand.requests={330_000 * share:.0f}")
    settings = [*sizes, f"stations.plugs={max(15 * share, 2):.0f}", *overrides]
    out = folder / "results"
    usage = cosim("run", folder, "--out", out, "--overwrite", "--json", *(f"--set={each}" for each in settings))
    summary = json.loads(usage.output)
    print(
        f"{summary['vehicles']:>6,} vehicles, {summary['requests']:>7,} requests, {summary['steps']:,} steps: "
        f"{usage.seconds:5.1f} s ({1000 * usage.seconds / summary['vehicles']:.1f} ms per vehicle), "
        f"{usage.megabytes:.0f} MB, {summary['served'] / summary['requests']:.1%} served, "
        f"{summary['stranded']} stranded",
        flush=True,
    )
    if "--validate" in sys.argv and share == 1:
        check = cosim("validate", out)
        print(
            f"{check.output}in {check.seconds / usage.seconds:.2f} of the run's time and {check.megabytes:.0f} MB",
            flush=True,
        )


def warm_caches(folder: Path) -> None:
    cosim("run", folder, "--out", folder / "results", "--set=fleet.size=100", "--set=stations.plugs=1")


def street_nodes() -> list[int]:
    streets = json.loads(Path(os.environ["COSIM_DATA"], "manhattan/manhattan_network.json").read_text())
    return [node["id"] for node in streets["nodes"]]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_city(folder, street_nodes())
        warm_caches(folder)
        for share in (0.1, 0.25, 0.5, 1):
            run(folder, share)
        print("Twice as long, with the same requests:")
        run(folder, 0.25, "time.steps=2880")
        print("On the synthetic grid:")
        write_city(folder, list(range(SIDE**2)))
        links = [(n, n + 1) for n in range(SIDE**2) if (n + 1) % SIDE] + [(n - SIDE, n) for n in range(SIDE, SIDE**2)]
        speeds = random.Random(0).choices((30, 40, 60), k=len(links))
        rows = (f"{a},{b},0.1,{speed},yes" for (a, b), speed in zip(links, speeds, strict=True))
        (folder / "roads.csv").write_text("\n".join(["from,to,length_km,speed_kmh,two_way", *rows]))
        rows = (f"{n},{-74.08 + n % SIDE / 843},{40.68 + n // SIDE / 1112}" for n in range(SIDE**2))
        (folder / "junctions.csv").write_text("\n".join(["node,lon,lat", *rows]))
        run(folder, 0.1, "roads.file=roads.csv", "roads.nodes=junctions.csv")


if __name__ == "__main__":
    main()
