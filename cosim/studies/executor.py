"""Run independent jobs side by side: in local processes, or on a Dask cluster."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, Self, TypeVar

from cosim.core.extras import needs
from cosim.core.faults import refusal
from cosim.studies.workers import follow_parent

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

# One thread each, so that the workers together use each core once.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PATIENCE_S = 20


class Executor:
    """A context manager. `most` is how many jobs could run at once; `remote` says that workers share no disk."""

    def __init__(self, most: int, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and workers < 1:
            raise refusal("workers", "there must be at least one")
        import loky

        self.remote = scheduler is not None
        self._count = min(workers or loky.cpu_count(), most)
        self._limit = workers
        self._client = None if scheduler is None else _connect(scheduler)
        self._pool: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._client is not None:
            self._client.close()
        elif self._pool is not None:
            self._pool.shutdown(kill_workers=failure is not None)

    @property
    def width(self) -> int:
        """How many jobs are worth handing out at a time."""
        if self._client is None:
            return self._count
        return self._limit or max(sum(self._client.nthreads().values()), 1)

    def map(self, work: Callable[[Job], Outcome], jobs: Iterable[Job]) -> Iterator[tuple[int, Outcome | Exception]]:
        """Each job's position and its outcome, or what went wrong, as they finish. Jobs are drawn as needed."""
        fresh = enumerate(jobs)
        if self._count <= 1 and not self.remote:
            yield from ((position, _attempt(work, job)) for position, job in fresh)
            return
        running: dict[Future[Any], tuple[int, Job]] = {}
        suspects: deque[tuple[int, Job]] = deque()  # were running when a local worker died; each is retried alone
        while True:
            if suspects:
                running[self._submit(work, suspects[0][1])] = suspects[0]
                suspects.popleft()
            else:
                while len(running) < self.width and (entry := next(fresh, None)) is not None:
                    running[self._submit(work, entry[1])] = entry
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            if not self.remote and any(isinstance(future.exception(), BrokenExecutor) for future in done):
                done = wait(running).done
                self._pool = None
                if len(done) > 1:
                    suspects += [running.pop(future) for future in done if future.exception() is not None]
            for future in done & running.keys():
                yield running.pop(future)[0], _outcome(future)

    def _submit(self, work: Callable[[Job], Outcome], job: Job) -> Future[Any]:
        import loky

        if self._pool is None and self._client is not None:
            self._pool = self._client.get_executor(pure=False)
        elif self._pool is None:
            self._pool = loky.ProcessPoolExecutor(
                self._count, env=_ONE_THREAD, initializer=follow_parent, initargs=(os.getpid(),)
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a case must travel whole
            future: Future[Any] = self._pool.submit(_attempt, work, job)
        return future


def _outcome(future: Future[Any]) -> Any:
    if future.cancelled():
        return RuntimeError("the scheduler was lost")
    error = future.exception()
    if isinstance(error, BrokenExecutor):
        return RuntimeError("its process was killed, perhaps for lack of memory")
    return error or future.result()


def _attempt(work: Callable[[Job], Outcome], job: Job) -> Outcome | Exception:
    try:
        return work(job)
    except Exception as error:
        if os.environ.get("COSIM_DEBUG"):
            raise
        return error


def _connect(address: str) -> Any:
    needs("distributed", "dask", "a Dask scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        mend = "start one with `dask scheduler`, and give the address that it prints"
        raise refusal("scheduler", f"none answers at {address} ({error}); {mend}") from None
    try:
        client.wait_for_workers(1, timeout=_PATIENCE_S)
        if others := set(client.run(_release).values()) - {_release()}:
            raise refusal("scheduler", f"a worker has cosim {min(others)} and this is {_release()}; install the same")
    except BaseException as error:
        client.close()
        if isinstance(error, TimeoutError):
            raise refusal("scheduler", f"it has no workers; start some with `dask worker {address}`") from None
        raise
    return client


def _release() -> str:
    from importlib.metadata import version

    return version("power-transport-cosim")
