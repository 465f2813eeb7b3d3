"""Seconds per control step, building included, and peak memory, over a whole day.

python benchmarks/control_steps.py CASE CONTROLLER...
"""

import json
import sys
import tempfile

from measure import cosim

if __name__ == "__main__":
    for controller in sys.argv[2:] or sys.exit(__doc__):
        with tempfile.TemporaryDirectory() as folder:
            usage = cosim("run", sys.argv[1], "--controller", controller, "--out", folder, "--json", "--no-report")
        seconds = json.loads(usage.output)["mean_solve_seconds"]
        print(f"{controller}: {seconds:.2f} s per step; {usage.seconds:.0f} s and {usage.megabytes:.0f} MB in all")
