"""How long `coordinated` takes: beside a rule, beside the first release, and as the horizon grows.

    COSIM_DATA=... python benchmarks/day_speed.py [san-francisco-day] [three-prices] [horizon]

Each run is a whole process with warm caches, and writes no report.
"""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measure import cosim
from release import Release
from tables import FIRST_SEED, interval

CASES = Path(__file__).parent.resolve() / "cases"
SEEDS = range(FIRST_SEED, FIRST_SEED + 3)


def run(folder: Path, case: object, *words: object, command=cosim) -> pd.Series:
    out = folder / ("ours" if command is cosim else "theirs")
    usage = command("run", case, "--out", out, "--overwrite", "--json", "--no-report", *words)
    return pd.Series({"seconds": usage.seconds, **json.loads(usage.output)})


def beside_a_rule(folder: Path) -> None:
    case = CASES / "san-francisco-day"
    run(folder, case, "--set=time.steps=20")
    pairs = [
        [run(folder, case, "--seed", seed, "--controller", name) for name in ("rec", "coordinated")] for seed in SEEDS
    ]
    rule, exact = map(pd.DataFrame, zip(*pairs, strict=True))
    print(f"san-francisco-day: {interval(exact.seconds / rule.seconds, 1)} times rec's time")
    for name, runs in (("rec", rule), ("coordinated", exact)):
        figures = ("seconds", "unserved_percent", "bill_per_kwh", "empty_km", "charges_per_day", "violation_steps")
        print(f"  {name}: {'; '.join(f'{key} {interval(runs[key], 3)}' for key in figures)}")
    print(f"  largest gap {exact.largest_gap.max():.0%}, and {exact.largest_gap_money.max():.0f} in money", flush=True)


def beside_the_release(folder: Path) -> None:
    release = Release(folder)
    case = CASES / "three-prices"
    run(folder, case, "--set=time.steps=2", command=release.cosim)
    run(folder, case, "--set=time.steps=2")
    theirs = run(folder, case, "--seed", FIRST_SEED, command=release.cosim)
    ours = run(folder, case, "--seed", FIRST_SEED)
    print(
        f"three-prices: {ours.mean_solve_seconds:.3f} s a window against {theirs.mean_solve_seconds:.2f}: "
        f"{theirs.mean_solve_seconds / ours.mean_solve_seconds:.0f} times faster, and "
        f"{theirs.seconds / ours.seconds:.0f} times as whole processes; {ours.served} served against {theirs.served}",
        flush=True,
    )


def by_horizon(folder: Path) -> None:
    """With 20 vehicles, the first windows are solved by groups."""
    for horizon, size in ((6, 10), (12, 10), (16, 10), (24, 10), (24, 20)):
        settings = (f"controller.horizon={horizon}", f"fleet.size={size}", f"demand.scale={size / 10}")
        found = run(folder, "salt-lake-city", *(f"--set={each}" for each in settings))
        print(
            f"salt-lake-city, {size} vehicles, horizon {horizon}: {found.mean_solve_seconds:.2f} s a window, "
            f"largest gap {found.largest_gap:.2%} and {found.largest_gap_money:.2f} in money, "
            f"profit {found.profit:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"san-francisco-day": beside_a_rule, "three-prices": beside_the_release, "horizon": by_horizon}
    with tempfile.TemporaryDirectory() as temporary:
        for part in sys.argv[1:] or parts:
            parts[part](Path(temporary))
