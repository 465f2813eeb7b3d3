"""Standard output and error that outlast their readers."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO, cast


class _Forgiving:
    """Once the reader of a pipe has gone, what is written to it is dropped."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._dropping():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._dropping():
            self._stream.flush()

    @contextmanager
    def _dropping(self) -> Iterator[None]:
        try:
            yield
        except ConnectionError:
            # The descriptor itself is replaced, for the sake of workers, solvers and Python's own last flush.
            with suppress(io.UnsupportedOperation), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Within this, a closed pipe or descriptor stops no work and changes no exit status."""
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(_forgiving(sys.stdout, stack)))
        stack.enter_context(redirect_stderr(_forgiving(sys.stderr, stack)))
        try:
            yield
        finally:
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError):
                    stream.flush()


def _forgiving(stream: TextIO | None, stack: ExitStack) -> TextIO:
    if stream is None:
        stream = stack.enter_context(Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    return cast(TextIO, _Forgiving(stream))
