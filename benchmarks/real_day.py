"""`coordinated` over real days, beside the rules, with learned forecasts and with perfect foresight.

python benchmarks/real_day.py [NAME ...]      # needs COSIM_DATA

The controller's weights were chosen on other days and seeds: 22 May in San Francisco, and seeds 10 to 15.
"""

import sys
from pathlib import Path
from time import process_time

import pandas as pd

import cosim

CASES = Path(__file__).parent / "cases"
SCE = {"tariff.rate": "data:tariffs/SCE_TOU-8_Option-D_Under-2-kV.json"}
DAY_BEFORE = {"time.start": "2008-05-20T00:00:00", "forecast.days": ["2008-05-21"]}
TWENTY = {"time.steps": 72, "fleet.size": 20, "demand.requests": 330}
CITY_RULES = ["rec", "proactive-full", "drivers"]
DAYS = {  # the case, its overrides, its seeds, and the rules to set it against
    "san-francisco": (CASES / "san-francisco-day", {}, 1, CITY_RULES),
    "san-francisco-sce": (CASES / "san-francisco-day", SCE, 1, CITY_RULES),
    "san-francisco-20-may": (CASES / "san-francisco-day", DAY_BEFORE, 1, CITY_RULES),
    "three-prices": (CASES / "three-prices", {}, 5, ["greedy"]),
    "twenty-vehicles": ("sioux-falls", TWENTY, 4, ["greedy"]),
    "quarter-hours": ("sioux-falls", {"controller.period_minutes": 15}, 4, ["greedy"]),
    "salt-lake-city-day": ("salt-lake-city-day", {}, 3, ["greedy", "rec"]),
}
FIGURES = [
    "served",
    "requests",
    "mean_wait_minutes",
    "empty_km",
    "charges_per_day",
    "bill",
    "bill_per_kwh",
    "fleet_start_kwh",
    "fleet_end_kwh",
    "fleet_violation_steps",
    "fallback_solves",
]


def measure(name: str) -> pd.DataFrame:
    path, overrides, seeds, rules = DAYS[name]
    rows = []
    for seed in range(seeds):
        for kind, controllers in (("learned", [*rules, "coordinated"]), ("perfect", ["coordinated"])):
            settings = overrides | {"forecast.kind": kind, "controller.feeder_limits": True}
            case = cosim.load_case(path, overrides=settings, seed=seed)
            for controller in controllers:
                started = process_time()
                summary = cosim.run(case, controller=controller).summary
                label = controller if controller in rules else f"{controller}, {kind}"
                figures = {figure: summary[figure] for figure in FIGURES}
                rows.append({"controller": label, **figures, "seconds": process_time() - started})
    return pd.DataFrame(rows).groupby("controller", sort=False).mean()


if __name__ == "__main__":
    for each in sys.argv[1:] or DAYS:
        print(f"\n{each}\n{measure(each).round(3).to_string()}", flush=True)
