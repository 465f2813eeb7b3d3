"""The stored circuit, in an engine that holds nothing else."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from cosim.inputs.readers.opendss.rehearsal import crashing_command
from cosim.inputs.readers.opendss.script import read_script
from cosim.inputs.tables.source import Source
from cosim.outputs.validation.books import MODEL, Books, Unreadable

CONTROLS_RESTLESS = 485  # the engine's error number
_idle: list[Any] = []  # the library never frees a context


def stored_commands(books: Books) -> list[str]:
    """The file may have been edited, so it gets the same care as a user's own model."""
    script = read_script(Source(books.folder / MODEL))
    if len(script.files) > 1:
        raise Unreadable(f"{MODEL} reads other files, so these results do not stand alone")
    commands = [command.text for command in script.commands]
    if crashing_command(commands) is not None:
        raise Unreadable(f"OpenDSS crashes or hangs on {MODEL}")
    return commands


@contextmanager
def loaded(commands: Iterable[str]) -> Iterator[Any]:
    from dss import DSSException

    engine = _idle.pop() if _idle else _new_engine()
    try:
        execute(engine, [*commands, "makebuslist"])
        yield engine
    except DSSException as error:
        reason = " ".join(str(error.args[-1]).split())
        raise Unreadable(f"OpenDSS refuses {MODEL} or its stations: {reason:.200}") from None
    finally:
        _wipe(engine)
        _idle.append(engine)


def execute(engine: Any, commands: Iterable[str]) -> None:
    from dss import DSSException

    for command in commands:
        try:
            engine.Text.Command = command
        except DSSException as error:
            if error.args[0] != CONTROLS_RESTLESS:
                raise


def bus_of(terminal: str) -> str:
    """From the engine's "Hill.1.2"."""
    return terminal.partition(".")[0].lower()


def _new_engine() -> Any:
    from dss import DSS

    before = DSS.AllowChangeDir
    DSS.AllowChangeDir = False  # or the new context changes the folder of the whole process
    try:
        engine = DSS.NewContext()
    finally:
        DSS.AllowChangeDir = before
    engine.AllowForms = False
    return engine


def _wipe(engine: Any) -> None:
    """The earth model and the frequency survive a clearing, and the first can only be set in a circuit."""
    engine.ClearAll()
    execute(engine, ["set defaultbasefrequency=60", "new circuit.blank", "set earthmodel=deri"])
    engine.ClearAll()
