"""An OpenDSS script and all that it includes, as commands that define a circuit and can do nothing else.

The engine's own commands can write files and load native code, so no line of a user's file reaches it. Each line is
parsed here, and a new one is built from the words that are known to be safe.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from cosim.core.faults import refusal
from cosim.inputs.readers.opendss.elements import NO_CIRCUIT
from cosim.inputs.readers.opendss.interpreter import Interpreter
from cosim.inputs.readers.opendss.limits import LineError
from cosim.inputs.tables.source import Source


@dataclass(frozen=True)
class Command:
    text: str  # one line, safe to give to the engine's Text.Command
    file: str  # as str(Source) shows it, for messages
    line: int


@dataclass(frozen=True)
class Script:
    commands: tuple[Command, ...]
    coordinates: Mapping[str, tuple[float, float]]  # lower-case bus name to (x, y); LatLongCoords gives (lon, lat)
    files: tuple[Path, ...]  # every file read, the master first, each once
    ignored: tuple[str, ...]  # phrases for what was dropped although it bears on the flow


def read_script(source: Source) -> Script:
    """The last circuit that the script defines. What was skipped goes to the source's notes."""
    interpreter = Interpreter(source)
    try:
        interpreter.read(source)
    except LineError as error:
        raise refusal(source, str(error)) from None
    draft = interpreter.draft
    if draft.circuit is None:
        raise refusal(source, f"it defines no circuit, or ends by clearing it; {NO_CIRCUIT}")
    draft.check_buses()
    entries = draft.needed()
    if len(entries) < len(draft.entries):
        interpreter.remarks.note("dropped the energy meters and sensors, since no command here needs them")
    for note in interpreter.remarks.notes():
        source.note(note)
    return Script(
        commands=tuple(Command(entry.text, entry.file, entry.line) for entry in entries),
        coordinates=draft.coordinates,
        files=interpreter.files.paths,
        ignored=interpreter.remarks.ignored,
    )
