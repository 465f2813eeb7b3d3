"""How many threads a solver may use."""

import os


def threads() -> int:
    """1 in a worker that shares the cores with others, and else 0, which leaves it to the solver."""
    return int(os.environ.get("OMP_NUM_THREADS") == "1")
