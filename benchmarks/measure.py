"""Run a command as a whole process, and take its time and peak memory. Needs Linux or macOS."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from time import perf_counter


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float
    output: str


def measure(*command: object, cwd: object = None, env: dict[str, str] | None = None) -> Usage:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=errors, cwd=cwd, env=os.environ | (env or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{errors.read()[-3000:]}")
        return Usage(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read())


def cosim(*words: object, env: dict[str, str] | None = None) -> Usage:
    return measure(sys.executable, "-m", "cosim", *words, env=env)
