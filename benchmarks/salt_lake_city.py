"""The rows of the paper's Tables 3, 4 and 5, from our runs.

python benchmarks/salt_lake_city.py
"""

import pandas as pd

import cosim

RANDOM_SEEDS = 20


def figures(name: str, controller: str, seed: int = 0) -> dict[str, float]:
    summary = cosim.run(cosim.load_case(name, seed=seed), controller=controller).summary
    return {
        **{f"cost: {key}": value for key, value in summary["costs"].items()},
        **{f"time %: {key}": value for key, value in summary["activity_percent"].items()},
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
    runs = [figures("salt-lake-city", "random", seed) for seed in range(RANDOM_SEEDS)]
    columns["random, light"] = pd.DataFrame(runs).mean().to_dict()
    print(pd.DataFrame(columns).round(2).to_string())
