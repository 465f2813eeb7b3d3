"""Runs that are broken off at their checkpoints, and held against whole ones."""

import pandas as pd

import cosim
from cosim import running

TIMINGS = ["seconds", "solver_seconds", "mean_solve_seconds"]


def assert_same(first, second):
    files = [name for name in first.summary["files"] if name.endswith(".parquet")]
    for name in files:
        tables = (pd.read_parquet(each.path / name).drop(columns=TIMINGS, errors="ignore") for each in (first, second))
        pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)
    assert first.summary | dict.fromkeys(TIMINGS) == second.summary | dict.fromkeys(TIMINGS)


def fail_after_each_checkpoint(monkeypatch, error=KeyboardInterrupt):
    def save(*arguments, real=running.write_atomically):
        real(*arguments)
        raise error

    monkeypatch.setattr(running, "write_atomically", save)


def resumed_to_the_end(case, out, **options):
    """The results, and how often the run was interrupted on the way."""
    breaks = 0
    while True:
        try:
            return cosim.run(case, out=out, resume=True, checkpoint_seconds=0, **options), breaks
        except KeyboardInterrupt:
            breaks += 1
