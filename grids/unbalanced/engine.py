"""One OpenDSS engine with one circuit in it."""

import weakref
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from grids.arrays import Complexes

_spare: list[Any] = []  # the library never frees a context, so cleared ones are used again


class EngineError(ValueError):
    """The engine refused the `position`th command."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(position, message)
        self.position = position
        self.message = message

    def __str__(self) -> str:
        return self.message


class Engine:
    """`commands` must come from the script reader, as the engine itself will write files and load code if told to."""

    def __init__(self, commands: Iterable[str]) -> None:
        self.dss = _spare.pop() if _spare else _new_context()
        weakref.finalize(self, _give_back, self.dss).atexit = False
        self.circuit = self.dss.ActiveCircuit
        self.run(commands)

    def run(self, commands: Iterable[str]) -> None:
        from dss import DSSException

        for position, command in enumerate(commands):
            try:
                self.dss.Text.Command = command
            except DSSException as error:
                if not is_hunting(error):
                    raise EngineError(position, str(error.args[-1])) from None

    @property
    def volts(self) -> Complexes:
        """The engine's own array of node voltages, with the ground first. A solution starts from what it holds."""
        return self._shared(self.dss.YMatrix.GetVPointer())

    @property
    def injected_amps(self) -> Complexes:
        """Likewise, the currents from which it works out the next voltages."""
        return self._shared(self.dss.YMatrix.GetIPointer())

    def _shared(self, pointer: Any) -> Complexes:
        from dss_python_backend import ffi

        return np.frombuffer(ffi.buffer(pointer, 16 * (self.circuit.NumNodes + 1)), complex)


def is_hunting(error: Exception) -> bool:
    """Whether the engine only says that the controls did not come to rest."""
    return bool(error.args[0] == 485)


def _new_context() -> Any:
    from dss import DSS

    # Else a new context moves the whole process back to the folder in which the library was imported.
    allowed = DSS.AllowChangeDir
    DSS.AllowChangeDir = False
    try:
        context = DSS.NewContext()
    finally:
        DSS.AllowChangeDir = allowed
    context.AllowForms = False
    return context


def _give_back(context: Any) -> None:
    from dss import DSSException

    with suppress(DSSException):
        if context.NumCircuits:  # two settings outlast a circuit
            context.Text.Command = "set earthmodel=deri"
        context.ClearAll()
        context.Text.Command = "set defaultbasefrequency=60"
        _spare.append(context)
