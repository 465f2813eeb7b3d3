"""Ctrl-C inside a solver. Python acts on a signal only between its own instructions, so a solver must be told."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

Outcome = TypeVar("Outcome")
_POLL_S = 0.1  # on Windows, a wait without a time limit cannot be interrupted


@contextmanager
def deferred() -> Iterator[threading.Event]:
    """For a solver that calls back. Ctrl-C sets the event, and KeyboardInterrupt is raised once the block ends."""
    pressed = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


def in_background(solve: Callable[[], Outcome], stop: Callable[[], object] = lambda: None) -> Outcome:
    """For a solver that releases Python's lock. Ctrl-C ends the wait at once, and `stop` asks the solver to follow."""
    outcome: Future[Outcome] = Future()

    def work() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        while thread.is_alive():
            thread.join(_POLL_S)
    except KeyboardInterrupt:
        stop()
        raise
    return outcome.result()
