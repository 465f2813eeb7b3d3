"""How `coordinated`'s time and memory grow: with the fleet up to 10,000 vehicles, and with the run up to a week.

    COSIM_DATA=... python benchmarks/growth.py [fleet] [week]

The fleets are in the city of city_scale.py for two hours, with no foresight and a window every five minutes.
"""

import json
import sys
import tempfile
from pathlib import Path

from city_scale import street_nodes, warm_caches, write_city
from measure import cosim
from tables import FIRST_SEED

REQUESTS_PER_VEHICLE = 2.1  # in two hours, as in city_scale.py


def run(case: object, out: Path, *settings: str) -> None:
    words = ["--out", out, "--overwrite", "--json", "--no-report", "--controller", "coordinated", "--seed", FIRST_SEED]
    usage = cosim("run", case, *words, *(f"--set={each}" for each in settings))
    summary = json.loads(usage.output)
    print(
        f"{summary['vehicles']:>6,} vehicles, {summary['steps']:>5,} steps: {usage.seconds:5.1f} s, "
        f"{summary['mean_solve_seconds']:.3f} s a window, {usage.megabytes:.0f} MB, "
        f"{100 - summary['unserved_percent']:.1f}% served, largest gap {summary['largest_gap_money']:,.0f} in money, "
        f"{summary['fallback_solves'] + summary['time_limited_solves']} windows unsolved",
        flush=True,
    )


def by_fleet(folder: Path) -> None:
    write_city(folder, street_nodes())
    usual = ("time.start=2014-12-21T12:00:00", "time.steps=120", "controller.period_minutes=5", "forecast.kind=learned")
    warm_caches(folder)
    for size in (1_000, 2_500, 5_000, 10_000):
        sizes = (f"fleet.size={size}", f"demand.requests={REQUESTS_PER_VEHICLE * size:.0f}")
        run(folder, folder / "results", *usual, *sizes, f"stations.plugs={max(size // 900, 1)}")


def by_days(folder: Path) -> None:
    for days in (1, 2, 7):
        run("salt-lake-city-day", folder / "results", f"time.steps={288 * days}", f"demand.scale={days}")


if __name__ == "__main__":
    parts = {"fleet": by_fleet, "week": by_days}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as temporary:
            parts[part](Path(temporary))
