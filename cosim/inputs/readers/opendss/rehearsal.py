"""A first run of a model in another process. Some faults in a model make the engine crash, and not complain."""

import json
import re
import subprocess
import sys
from collections.abc import Sequence

# The reader checks these well enough for the engine to be trusted with them.
_PLAIN_CLASSES = frozenset(
    {"circuit", "vsource", "line", "linecode", "linegeometry", "linespacing", "wiredata", "transformer", "xfmrcode"}
    | {"load", "loadshape", "capacitor", "reactor", "regcontrol", "capcontrol", "pvsystem", "generator", "fuse"}
)
_PLAIN_COMMANDS = frozenset({"set", "calcvoltagebases", "solve", "open", "close", "setkvbase", "makebuslist"})
_MOST_SECONDS = 120
_PROGRAM = """
import json, sys
from dss import DSS, DSSException
for position, command in enumerate([*json.load(sys.stdin), "solve", "clear"]):
    print(position, flush=True)
    try:
        DSS.Text.Command = command
    except DSSException as error:
        if error.args[0] != 485:
            break
"""


def crashing_command(commands: Sequence[str]) -> int | None:
    """The position of the command at which the engine crashes or hangs. If later, the first unusual one."""
    if all(map(_is_plain, commands)):
        return None
    try:
        ended = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM],
            input=json.dumps(list(commands)).encode(),
            capture_output=True,
            timeout=_MOST_SECONDS,
            check=False,
        )
        output = ended.stdout if ended.returncode else b""
    except subprocess.TimeoutExpired as error:
        output = error.stdout or b""
    position = next((int(line) for line in reversed(output.splitlines()) if line.isdigit()), None)
    if position is None or (position < len(commands) and not _is_plain(commands[position])):
        return position
    return next(at for at, command in enumerate(commands) if not _is_plain(command))


def _is_plain(command: str) -> bool:
    verb, _, rest = command.partition(" ")
    if re.search(r"fuse\..* (action|state|normal)=", rest):
        return False
    if verb in ("new", "edit", "batchedit"):
        return rest.lstrip("[\"'({").partition(".")[0] in _PLAIN_CLASSES or rest.endswith("..* enabled=no")
    return verb in _PLAIN_COMMANDS
