"""The rows of the paper's Tables 3, 4 and 5, from our runs.

python benchmarks/salt_lake_city.py

The case's requests and vehicles are fixed, so only `random` depends on the seed.
"""

import pandas as pd
from tables import FIRST_SEED, interval

import cosim

RANDOM_SEEDS = range(FIRST_SEED, FIRST_SEED + 20)


def figures(name: str, controller: str, seed: int = FIRST_SEED) -> dict[str, float]:
    summary = cosim.run(cosim.load_case(name, seed=seed), controller=controller).summary
    return {
        **{f"cost: {key}": value for key, value in summary["costs"].items()},
        **{f"time %: {key}": value for key, value in summary["activity_percent"].items()},
        "energy used in driving": summary["costs"]["carrying"] + summary["costs"]["rebalancing"],
        "served %": 100 * summary["served"] / summary["requests"],
        "charged kWh": summary["charged_kwh"],
        "violation steps": summary["violation_steps"],
    }


if __name__ == "__main__":
    columns = {
        f"{controller}, {traffic}": figures(name, controller)
        for controller in ("uncoordinated", "coordinated")
        for traffic, name in (("light", "salt-lake-city"), ("heavy", "salt-lake-city-peak"))
    }
    columns["greedy, light"] = figures("salt-lake-city", "greedy")
    runs = [figures("salt-lake-city", "random", seed) for seed in RANDOM_SEEDS]
    columns["random, light"] = {figure: interval(values, 2) for figure, values in pd.DataFrame(runs).items()}
    print(pd.DataFrame(columns).round(2).to_string())
