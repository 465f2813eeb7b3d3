"""`coordinated` on Sioux Falls: seconds per window, gap and memory, by fleet and by feeder.

    COSIM_DATA=... python benchmarks/scaling.py [ROW ...]

Each run is two hours with a horizon of half an hour, and freshly drawn demand that grows with the fleet. The
largest grid is ten copies of MATPOWER's 141-bus feeder. There the voltage limit is raised, so that it binds.
"""

import random
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from measure import Usage, cosim
from release import Release
from tables import FIRST_SEED, interval, print_table

SEEDS = range(FIRST_SEED, FIRST_SEED + 3)
COPIES = ", ".join(f'F{number} = "data:feeders/case141.m"' for number in range(10))
KINDS = ("50,0.2,50", "100,0.35,150", "30,0.12,11")  # battery_kwh, kwh_per_km, max_charge_kw


def rows(folder: Path) -> dict[str, list[str]]:
    (folder / "everywhere.csv").write_text("\n".join(["node", *map(str, range(1, 25))]))
    for count in (2, 3):
        nodes = random.Random(0).choices(range(1, 25), k=1000)
        vehicles = [f"{node},{KINDS[number % count]}" for number, node in enumerate(nodes)]
        (folder / f"kinds-{count}.csv").write_text("\n".join(["node,battery_kwh,kwh_per_km,max_charge_kw", *vehicles]))
    large_grid = [f"grid={{ feeders = {{ {COPIES} }}, min_voltage_pu = 0.926 }}", "stations.plugs=20"]
    return {
        "1000": fleet(1000),
        "100": fleet(100),
        "two-kinds": [*fleet(1000), f"fleet.file={folder}/kinds-2.csv", "stations.plug_kw=150"],
        "three-kinds": [*fleet(1000), f"fleet.file={folder}/kinds-3.csv", "stations.plug_kw=150"],
        "quiet": [*fleet(1000), "demand.requests=500", "fleet.start_soc=0.9", "fleet.start_soc_spread=0.1"],
        "1410-buses": [*fleet(1000), *large_grid, f"stations.file={folder}/everywhere.csv", "stations.buses=spread"],
    }


def fleet(size: int) -> list[str]:
    plugs = ["stations.sites_only=true", "stations.plug_kw=50", f"stations.plugs={size // 12}"]
    return [f"fleet.size={size}", f"demand.requests={round(5.6 * size)}", *plugs]


def run(command: Callable[..., Usage], folder: Path, settings: list[str], seed: int) -> dict[str, float]:
    words = ["--out", folder, "--overwrite", "--no-report", "--seed", seed, *(f"--set={each}" for each in settings)]
    usage = command("run", "sioux-falls", *words)
    solves = pd.read_parquet(folder / "solves.parquet")
    faults = len(pd.read_parquet(folder / "violations.parquet")) + solves.status.isin(["fallback", "time_limit"]).sum()
    return {
        "seconds": solves.seconds.mean(),
        "gap": solves.gap.mean(),
        "largest": solves.gap.max(),
        "money": (solves.gap * solves.objective.abs().clip(lower=1)).max(),  # the release has no column for it
        "megabytes": usage.megabytes,
        "faults": faults,
    }


def cells(runs: pd.DataFrame) -> dict[str, str]:
    return {
        "Seconds per window": interval(runs.seconds, 2),
        "Mean gap, %": interval(100 * runs.gap, 2),
        "Largest gap, %": f"{100 * runs.largest.max():.2f}",
        "Largest gap, $": f"{runs.money.max():,.0f}",
        "MB": f"{runs.megabytes.max():.0f}",
        "Violations and unsolved windows": f"{runs.faults.sum():.0f}",
    }


def main(folder: Path) -> None:
    release = Release(folder)
    settings = rows(folder)
    chosen = sys.argv[1:] or list(settings)
    for command in (cosim, release.cosim)[: 1 + ("1000" in chosen)]:  # fills the caches
        run(command, folder / "warm", [*fleet(100), "time.steps=4", "controller.gap=0.001"], 0)
    table = {}
    for name in chosen:
        ours = []
        theirs = []
        for seed in SEEDS:
            ours.append(run(cosim, folder / "ours", settings[name], seed))
            if name == "1000":
                theirs.append(run(release.cosim, folder / "theirs", settings[name], seed))
        table[name] = cells(pd.DataFrame(ours))
        if theirs:
            table["1000, in the first release"] = cells(pd.DataFrame(theirs))
            print(f"{interval(pd.DataFrame(theirs).seconds / pd.DataFrame(ours).seconds, 1)} times the release's speed")
    print_table(pd.DataFrame(table).T)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
