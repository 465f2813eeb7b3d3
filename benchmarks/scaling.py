"""`coordinated` on Sioux Falls: seconds per window, gap and memory, by fleet and by feeder.

    COSIM_DATA=... python benchmarks/scaling.py

Each run is two hours with a horizon of half an hour, and freshly drawn demand that grows with the fleet. The
largest grid is ten copies of MATPOWER's 141-bus feeder. There the voltage limit is raised, so that it binds.
"""

import json
import tempfile
from pathlib import Path

from measure import cosim

import cosim as package

COPIES = ", ".join(f'F{number} = "data:feeders/case141.m"' for number in range(10))


def run(folder: Path, vehicles: int, grid: str | None = None) -> None:
    settings = [f"fleet.size={vehicles}", f"demand.requests={round(5.6 * vehicles)}", "stations.sites_only=true"]
    settings += ["stations.plug_kw=50", f"stations.plugs={max(vehicles // (48 if grid else 12), 1)}"]
    if grid:  # a station at each of the 24 junctions
        settings += [f"grid={{ {grid} }}", f"stations.file={folder}/everywhere.csv", "stations.buses=spread"]
    words = ["--out", folder / "run", "--overwrite", "--json", "--no-report", *(f"--set={each}" for each in settings)]
    usage = cosim("run", "sioux-falls", *words)
    summary = json.loads(usage.output)
    results = package.Results(folder / "run")
    solves = results.solves
    activity = summary["activity_percent"]
    bound = results.stations.query("marginal_cost_per_kwh > 0.201").step.nunique()
    print(
        f"{vehicles:>5,} vehicles, {results.buses.bus.nunique():>5,} buses: {solves.seconds.mean():.2f} s per window "
        f"(most {solves.seconds.max():.1f}), gap {solves.gap.mean():.2%} (most {solves.gap.max():.2%}), "
        f"{usage.megabytes:.0f} MB; {activity['carrying'] + activity['rebalancing']:.0f}% busy, "
        f"{100 - summary['unserved_percent']:.1f}% served; the grid binds in {bound} of {len(solves)} windows, "
        f"{summary['violation_steps']} violations, {summary['fallback_solves']} fallbacks",
        flush=True,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "everywhere.csv").write_text("\n".join(["node", *map(str, range(1, 25))]))
        cosim(
            "run", "sioux-falls", "--set=time.steps=2", "--set=controller.exact_moves=0", "--out", folder / "run"
        )  # caches
        for size in (10, 100, 1000):
            run(folder, size)
        run(folder, 1000, 'feeder = "ieee33", load_scale = 0.6')
        run(folder, 1000, 'feeder = "data:feeders/case141.m"')
        run(folder, 1000, f"feeders = {{ {COPIES} }}, min_voltage_pu = 0.926")
