"""The siting kernel against its plain version, and the paper's whole schedule on one core.

COSIM_DATA=... python benchmarks/siting.py
"""

import json
import os
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from measure import cosim

from cosim.inputs.case.case import origin_of
from cosim.studies.siting.load import load_siting
from transport.replay import replay

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import plain_replay

if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        words = ["--set=siting.chains=1", "--out", f"{folder}/design", "--json"]
        usage = cosim("site", "san-francisco", *words, env={"NUMBA_CACHE_DIR": folder})
        built = pd.read_csv(f"{folder}/design/stations.csv")
    summary = json.loads(usage.output)
    print(
        f"{summary['simulations']:,} simulations of {summary['taxis']:.0f} cabs: {usage.seconds:.0f} s and "
        f"{usage.megabytes:.0f} MB as a whole process, with reading, compiling, baselines and the report"
    )
    case = load_siting(origin_of("san-francisco", None, None, None).document())
    problem = case.problem
    design = np.zeros((len(case.problem.sites), 3), np.int64)
    design[
        pd.Index(case.candidates.label).get_indexer(built.station), np.searchsorted(problem.drawn_kw, built.plug_kw)
    ] = built.plugs
    for shortest_wait in (False, True):
        arguments = (
            problem.days[0],
            problem.taxis._replace(shortest_wait=shortest_wait),
            problem.sites,
            design,
            problem.drawn_kw,
        )
        same = plain_replay.same(replay(*arguments), plain_replay.replay(*arguments))
        ours, plain = (
            min(timeit.repeat("run(*arguments)", number=1, repeat=9, globals=globals() | {"run": run}))
            for run in (replay, plain_replay.replay)
        )
        print(
            f"{'shortest wait' if shortest_wait else 'closest'}: {1000 * ours:.2f} ms against {1000 * plain:.0f} ms, "
            f"{plain / ours:.0f} times faster, with {'the same' if same else 'DIFFERENT'} results"
        )
