"""One sweep as a whole process, with one worker and with two.

python benchmarks/sweep_cores.py
"""

import tempfile

from measure import cosim

if __name__ == "__main__":
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        case = ["solar-city", "--set=controller.name=rec"]
        cosim("run", *case, "--set=time.steps=100", "--set=demand.requests=100", "--out", f"{folder}/caches")
        for workers in (1, 2):
            words = ["--vary=fleet.size=700,750", "--seeds=6", f"--workers={workers}", "--out", f"{folder}/{workers}"]
            seconds.append(cosim("sweep", *case, *words).seconds)
    print(
        f"12 runs: {seconds[0]:.1f} s and {seconds[1]:.1f} s, {seconds[0] / seconds[1]:.2f} times faster on two cores"
    )
