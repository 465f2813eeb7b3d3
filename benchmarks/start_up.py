"""How long the command takes to start, against a bare import of numpy.

python benchmarks/start_up.py
"""

import sys
import tempfile

from measure import cosim, measure

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        bare, help_, run = (
            min(attempt().seconds for _ in range(7))
            for attempt in (
                lambda: measure(sys.executable, "-c", "import numpy"),
                lambda: cosim("--help"),
                lambda: cosim("run", "salt-lake-city", "--out", folder, "--overwrite"),
            )
        )
    print(f"import numpy: {bare:.3f} s; cosim --help: {help_:.3f} s, {help_ / bare:.1f} times that")
    print(f"cosim run salt-lake-city, with its report: {run:.2f} s, {run / bare:.0f} times that")
