"""HIVE's Manhattan scenario in HIVE and here, each as a whole process on one core.

    COSIM_DATA=... python benchmarks/hive.py ENVIRONMENT

HIVE is installed into the folder ENVIRONMENT unless it is there already. It runs with its detailed logs off.
"""

import json
import os
import statistics
import sys
import tempfile
import venv
from pathlib import Path

from measure import cosim, measure

QUIET = ("run", "states", "events", "instructions", "station_capacities", "time_step_stats", "fleet_time_step_stats")


def main(environment: Path) -> None:
    if not (environment / "bin/hive").exists():
        venv.create(environment, with_pip=True)
        measure(environment / "bin/pip", "install", "nrel-hive==1.3.1", "networkx<3.6", "setuptools<80")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        caches = {"COSIM_CACHE": f"{name}/feeders", "NUMBA_CACHE_DIR": f"{name}/numba"}
        cold, *warm = (
            cosim("run", "manhattan-200", "--out", folder / "ours", "--overwrite", "--json", env=caches)
            for _ in range(4)
        )
        settings = [f"output_base_directory: {json.dumps(name)}", *(f"log_{log}: False" for log in QUIET)]
        (folder / ".hive.yaml").write_text("\n".join([*settings, "verbose: False"]))
        peer = measure(environment / "bin/hive", "manhattan.yaml", cwd=folder)
        theirs = json.loads(next(folder.glob("*/summary_stats.json")).read_text())
        ours = json.loads(cold.output)
        seconds = statistics.median(run.seconds for run in warm)
        print(f"HIVE: {peer.seconds:.1f} s, {peer.megabytes:.0f} MB, {theirs['requests_served_percent']:.1%} served")
        print(
            f"ours: {seconds:.2f} s warm (median of 3), {cold.seconds:.1f} s cold, {warm[0].megabytes:.0f} MB, "
            f"{ours['served'] / ours['requests']:.1%} of {ours['requests']:,} served, {ours['stranded']} stranded"
        )
        print(f"{peer.seconds / seconds:.1f} times faster warm, {peer.seconds / cold.seconds:.1f} times cold")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve()) if len(sys.argv) == 2 else sys.exit(__doc__)
