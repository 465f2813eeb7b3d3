"""Run independent jobs side by side."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from typing import TypeVar

from cosim.faults import refusal

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

# One thread each, so that the workers together use each core once.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def execute(
    work: Callable[[Job], Outcome], jobs: Sequence[Job], workers: int | None
) -> Iterator[tuple[int, Outcome | Exception]]:
    """Each job's position and its outcome, or what went wrong, as they finish."""
    if workers is not None and workers < 1:
        raise refusal("workers", "there must be at least one")
    import loky

    count = min(workers or loky.cpu_count(), len(jobs))
    if count <= 1:
        for position, job in enumerate(jobs):
            yield position, _attempt(work, job)
        return
    pool = loky.ProcessPoolExecutor(count, env=_ONE_THREAD)
    finished = False
    try:
        futures = {pool.submit(_attempt, work, job): position for position, job in enumerate(jobs)}
        for future in as_completed(futures):
            error = future.exception()
            yield futures[future], error if isinstance(error, Exception) else future.result()
        finished = True
    finally:
        pool.shutdown(kill_workers=not finished)


def _attempt(work: Callable[[Job], Outcome], job: Job) -> Outcome | Exception:
    try:
        return work(job)
    except Exception as error:
        if os.environ.get("COSIM_DEBUG"):
            raise
        return error
