"""The least city ramping that any fleet could reach, against a run of p2charging.

    python benchmarks/ramping_bound.py RESULTS

The fleet is free to draw any power up to a cap, in any slot, and needs no energy at all.
"""

import sys

import cvxpy as cp
import pandas as pd

import cosim

if __name__ == "__main__":
    results = cosim.Results(sys.argv[1])
    summary = results.summary
    load = results.steps.set_index("time").load_kw
    base = pd.Series(load.resample("10min").mean()).between_time("09:00", "19:00").to_numpy()
    for name, share in (("p2charging's own peak", 1), ("the target peak, 44.2% lower", 0.558)):
        charging = cp.Variable(len(base), bounds=[0, share * summary["peak_charging_kw"]])
        least = cp.Problem(cp.Minimize(cp.norm1(cp.diff(base + charging)))).solve(solver="HIGHS")
        print(f"Within {name}: {least / 1000:,.0f} MW, or {least / summary['city_ramping_kw'] - 1:+.1%}")
