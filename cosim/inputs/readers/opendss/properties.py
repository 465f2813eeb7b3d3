"""Which of an element's properties reach the engine, and with what values."""

import re
from collections.abc import Iterable

from cosim.inputs.readers.opendss.data_files import DataFiles
from cosim.inputs.readers.opendss.limits import (
    COUNTS,
    ELEMENTS,
    NODES_OF_A_TERMINAL,
    THREE_PHASE_CLASSES,
    Budget,
    LineError,
)
from cosim.inputs.readers.opendss.remarks import Remarks
from cosim.inputs.readers.opendss.shapes import COLUMNS, Shapes
from cosim.inputs.readers.opendss.tokens import Param, folded, is_yes, named, scan, shown, whole_number
from cosim.inputs.readers.opendss.vocabulary import properties_of

NATIVE_CODE = frozenset({"usermodel", "userdata", "shaftmodel", "shaftdata", "dynadll", "dynadata"})
_FILE_SWITCHES = ("debugtrace", "memorymapping", "phasevoltagereport")
_DYNAMICS = ("dynamiceq", "dynout")
_SWITCHING = ("relay", "recloser", "fuse", "swtcontrol")  # their action opens or closes, and no more
_BUSES = frozenset({"bus", "bus1", "bus2", "buses", "bush", "busnh", "busx", "busnx", "vbus", "monbus"})
_WINDOWS = ("avgwindowlen", "dynreacavgwindowlen")
_SECONDS = {"s": 1, "m": 60, "h": 3600}
_SPECIAL = frozenset({*NATIVE_CODE, *_FILE_SWITCHES, *_DYNAMICS, *COUNTS, "action", "wdgcurrents"})
_PER_CONDUCTOR = ("cond", "wire", "x", "h", "units", "cncable", "tscable", "wires", "cncables", "tscables", "spacing")
_LONGEST_ARRAY = 10_000  # of any class but a shape or curve
_WRITING = "dropped settings that write or map files"


class Properties:
    def __init__(self, data: DataFiles, budget: Budget, remarks: Remarks) -> None:
        self._data = data
        self._remarks = remarks
        self._shapes = Shapes(data, budget, remarks)
        self._conductors: dict[str, int] = {}  # of each line geometry

    def of_element(self, kind: str, name: str, params: Iterable[Param], start: int = 0) -> list[Param]:
        """The safe form of an edit. Its first value with no name is that of the property at `start`."""
        checked = self._checked(kind, params, start)
        if kind in COLUMNS:
            checked = self._shapes.edit(kind, name, checked)
        if kind == "linegeometry":
            self._check_conductors(name, checked)
        return [self._inlined(param) if "=" in param.value else param for param in checked]

    def of_many(self, kind: str, params: Iterable[Param]) -> list[Param]:
        checked = self._checked(kind, params, 0)
        if kind in COLUMNS:
            self._shapes.check_batch(kind, checked)
        if kind == "linegeometry" and any(param.name in ("nconds", "cond", "like") for param in checked):
            raise LineError("BatchEdit cannot set a linegeometry's conductors here; edit each one by its name")
        return [self._inlined(param) if "=" in param.value else param for param in checked]

    def _checked(self, kind: str, params: Iterable[Param], start: int) -> list[Param]:
        checked = []
        for param in named(params, properties_of(kind), f"property of a {kind}", start):
            if param.name in _BUSES:
                _check_nodes(param)
            kept = self._special(kind, param) if param.name in _SPECIAL else param
            if kept:
                checked.append(kept)
        return checked

    def _special(self, kind: str, param: Param) -> Param | None:
        if param.name in _WINDOWS:
            return _window(param)
        if param.name == "phases" and kind in THREE_PHASE_CLASSES:
            return Param(param.name, str(whole_number(param, 1, 3)))
        if param.name in COUNTS:
            return Param(param.name, str(whole_number(param, *COUNTS[param.name])))
        if param.name == "action":
            return self._action(kind, param)
        if param.name in NATIVE_CODE and param.value.strip().lower() not in ("", "none"):
            raise LineError(f"{param.name} is for a library of native code, and a model may run no code; remove it")
        if param.name in _FILE_SWITCHES and is_yes(param.value):
            self._remarks.note(_WRITING, param.name)
        if param.name in _DYNAMICS:
            self._remarks.note("dropped what only a dynamic simulation uses", param.name)
        return None

    def _action(self, kind: str, param: Param) -> Param | None:
        letter = param.value[:1].lower()
        if kind in _SWITCHING:
            return param
        if kind == "loadshape" and letter == "n":
            return Param("action", "normalize")
        if kind == "energymeter" and letter == "a":
            raise LineError("a meter's action=allocate is not supported; use the command AllocateLoads")
        if kind == "energymeter" and letter == "r":
            raise LineError("a meter's action=reduce is not supported; reduce the circuit in OpenDSS and save it")
        self._remarks.note(_WRITING, f"a {kind}'s action")
        return None

    def _inlined(self, param: Param) -> Param:
        """The engine opens a file for an array or list whose text has a name and an '=' in it."""
        if param.name.endswith("list") or param.name in ("monbus", "option"):
            values = self._data.names(param.value, ELEMENTS.most)
        else:
            values = self._data.array(param.value, _LONGEST_ARRAY)
        inlined = Param(param.name, " ".join(values), quoted=True)
        if not values or "=" in inlined.value or "@" in inlined.value:
            raise LineError(f"the file for {param.name} must hold values, with no '=' or '@' in them")
        if param.name in _BUSES:
            _check_nodes(inlined)
        return inlined

    def _check_conductors(self, name: str, params: list[Param]) -> None:
        for param in params:
            count = self._conductors.get(name, 0)
            if param.name == "nconds":
                self._conductors[name] = int(param.value)
            elif param.name == "like":
                self._conductors[name] = self._conductors.get(folded(param.value), count)
            elif param.name in _PER_CONDUCTOR and count == 0:
                raise LineError(f"give the linegeometry's nconds before its {param.name}")
            elif param.name == "cond" and int(param.value) > count:
                raise LineError(f"cond is {param.value}, but the linegeometry has only {count} conductors")


def _check_nodes(param: Param) -> None:
    """The engine reads a terminal's nodes into a buffer of fixed size, and takes a blank as it takes a dot."""
    if len(param.value) <= NODES_OF_A_TERMINAL:
        return
    buses = [bus.value for bus in scan(param.value)] if param.name in ("buses", "monbus") else [param.value]
    for bus in buses:
        nodes = bus.partition(".")[2]
        if len(re.split(r"""[.\s"'(\[{]""", nodes, maxsplit=NODES_OF_A_TERMINAL)) > NODES_OF_A_TERMINAL:
            raise LineError(f"the bus {shown(bus)} lists more than {NODES_OF_A_TERMINAL} nodes")


def _window(param: Param) -> Param:
    """A length of time that may end in its unit, as seconds."""
    unit = param.value[-1].lower()
    amount = param._replace(value=param.value[:-1]) if unit in _SECONDS else param
    scale = _SECONDS.get(unit, 1)
    least, most = COUNTS[param.name]
    return Param(param.name, str(scale * whole_number(amount, least, most // scale)))
