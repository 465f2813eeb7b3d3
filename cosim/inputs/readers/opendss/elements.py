"""The commands that create, edit and switch elements."""

from collections.abc import Callable

from cosim.core.faults import suggestion
from cosim.inputs.readers.opendss import limits
from cosim.inputs.readers.opendss.draft import Draft
from cosim.inputs.readers.opendss.limits import Budget, LineError
from cosim.inputs.readers.opendss.patterns import matching_steps
from cosim.inputs.readers.opendss.properties import Properties
from cosim.inputs.readers.opendss.remarks import Remarks
from cosim.inputs.readers.opendss.tokens import Param, folded, named, quote, scan, shown, split, whole_number, written
from cosim.inputs.readers.opendss.vocabulary import CLASSES, LIBRARY, Words

NO_CIRCUIT = "name the model's master file, the one with 'New Circuit' in it, rather than a file that it includes"
_DROPPED = {
    "monitor": "dropped the monitors, since every voltage and current is recorded anyway",
    "dynamicexp": "dropped what only a dynamic simulation uses",
}
_SHUNTS = ("load", "generator", "pvsystem", "storage", "indmach012")
# The engine crashes if one of these lists names something that is not defined.
_LISTED_CLASSES = {"cncables": "cndata", "tscables": "tsdata"}
# The commands that follow a meter's zone: their parameters, and the class that their editstring applies to.
_ZONE_COMMANDS = {
    "reconductor": (Words("line1 line2 linecode geometry editstring nphases"), "line"),
    "remove": (Words("elementname keepload editstring"), "load"),
}


class Elements:
    """Each command names its element in full, so nothing depends on which element the engine holds active."""

    def __init__(
        self, draft: Draft, properties: Properties, budget: Budget, remarks: Remarks, emit: Callable[[str, str], None]
    ) -> None:
        self.allow_duplicates = False
        self._draft = draft
        self._properties = properties
        self._budget = budget
        self._remarks = remarks
        self._emit = emit
        self._kind = ""
        self._active: dict[str, str] = {}  # in each class, the element that a continuation line edits
        self._copied = False  # whether the active element is so only because another was made like it

    def new(self, params: list[Param]) -> None:
        kind, name = target(params)
        self._check_circuit(kind)
        if name not in self._draft.names[kind]:
            self._draft.define(kind, name)
            self._edit("new", kind, name, params[1:])
            return
        if kind not in LIBRARY and kind not in _DROPPED:
            if self.allow_duplicates:
                raise LineError(f"there is already a {kind} named {shown(name, 60)}; give each a name of its own")
            self._remarks.note("elements that are defined twice were edited the second time", f"{kind}.{name}")
        self._edit("edit", kind, name, params[1:])

    def source(self, params: list[Param]) -> str:
        """The properties after a new circuit's name. They are those of its source, whose bus is already given."""
        self._draft.define("vsource", "source")
        self._activate("vsource", "source")
        return written(self._properties.of_element("vsource", "source", params, start=1))

    def edit(self, params: list[Param]) -> None:
        kind, name = target(params)
        if kind == "circuit":
            self._remarks.note("'Edit Circuit' does nothing in OpenDSS; edit Vsource.Source instead")
            return
        self._activate(kind, name)
        self._edit("edit", kind, name, params[1:])

    def more(self, params: list[Param]) -> None:
        if self._kind not in self._active:
            raise LineError("it is not clear which element this line continues; start it with Edit Class.Name")
        name = self._active[self._kind]
        if self._copied and params:
            kind = "as in OpenDSS, a line that continues one with like= edits the element that was copied"
            self._remarks.note(kind, f"{self._kind}.{name}")
        self._edit("edit", self._kind, name, params)

    def assign(self, params: list[Param]) -> None:
        """A line that starts `class.name.property=value`, where the class, or the class and name, may be left out."""
        owner, _, word = params[0].name.rpartition(".")
        if owner:
            self.select(owner)
        self.more([Param(word, params[0].value, quoted=params[0].quoted), *params[1:]])

    def select(self, full_name: str) -> None:
        kind, name = target([Param("", full_name if "." in full_name else f"{self._kind}.{full_name}")])
        if kind == "circuit":
            return
        if not self._draft.has(kind, name):
            raise LineError(f"no {kind} named {shown(name, 60)} has been defined")
        self._activate(kind, name)

    def select_class(self, word: str) -> None:
        self._kind = _class(word)
        self._copied = False

    def query(self, path: str) -> None:
        """Asking for a property makes its element the active one."""
        kind, _, name = folded(path.rpartition(".")[0]).partition(".")
        if kind in CLASSES and self._draft.has(kind, name):
            self._activate(kind, name)

    def batch_edit(self, params: list[Param]) -> None:
        kind, _ = target(params)
        if kind == "circuit":
            return
        self._check_circuit(kind)
        pattern = params[0].value.partition(".")[2]
        steps = matching_steps(pattern, max(self._draft.longest_name[kind], len("defaultvsource")))
        self._budget.spend(limits.PATTERN_STEPS, steps * (len(self._draft.names[kind]) + 1))
        edits = written(self._properties.of_many(kind, params[1:]))
        self._budget.spend(limits.BATCH_EDITS, len(self._draft.names[kind]) * (1 + len(edits) // 100))
        self._kind = kind
        self._active.pop(kind, None)
        if edits and kind not in _DROPPED:
            self._emit(f"batchedit {quote(f'{kind}.{pattern}')}{edits}", kind)

    def switch(self, verb: str, params: list[Param]) -> None:
        """Open, Close, Enable or Disable. The engine takes the terminal and conductor by position, however named."""
        kind, name = target(params)
        if kind == "circuit" or kind in LIBRARY:
            raise LineError(f"{verb} applies to an element of the circuit, not to a {kind}")
        self._check_circuit(kind)
        places = []
        if verb in ("open", "close"):
            self.select(f"{kind}.{name}")
            for word, param in zip(("term", "cond"), params[1:], strict=False):
                places.append(Param(word, str(whole_number(param._replace(name=word), 0, limits.CONDUCTORS))))
        elif name == "*":
            self._budget.spend(limits.BATCH_EDITS, len(self._draft.names[kind]))
        else:
            self._visit(kind, name)
        if kind not in _DROPPED:
            self._emit(f"{verb} {quote(f'{kind}.{name}')}{written(places)}", kind)

    def in_zone(self, verb: str, params: list[Param]) -> None:
        """Reconductor or Remove. Each takes a string of properties, which is rebuilt as any other edit is."""
        if not self._draft.names["energymeter"]:
            raise LineError(f"{verb} works within the zone of an energy meter; define one first")
        words, kind = _ZONE_COMMANDS[verb]
        kept = []
        for param in named(params, words, f"parameter of {verb}"):
            if param.name == "editstring":
                edits = [edit for edit in split(param.value) if edit.value]
                if edits and not edits[0].name:
                    raise LineError("name the first property in the editstring")
                param = Param(param.name, written(self._properties.of_many(kind, edits)).strip(), quoted=True)
            elif any(letter in param.value for letter in " \t,=!\"'[{") or param.value.startswith("("):
                # The engine pastes these values into a command of its own.
                raise LineError(f"{param.name} must be one plain word, not {shown(param.value)}")
            if param.value:
                kept.append(param)
        self._draft.needs_meters = True
        self._emit(verb + written(kept), "")

    def _edit(self, verb: str, kind: str, name: str, params: list[Param]) -> None:
        self._check_circuit(kind)
        self._visit(kind, name)
        if kind in _DROPPED:
            self._remarks.note(_DROPPED[kind])
            return
        edits = self._properties.of_element(kind, name, params)
        if edits or verb == "new":
            self._emit(f"{verb} {quote(f'{kind}.{name}')}{written(edits)}", kind)
        if verb == "new" and kind in _SHUNTS and self._draft.solved:
            self._draft.without_bus[f"{kind}.{name}"] = self._draft.entries[-1]
        for edit in edits:
            if edit.name == "bus1":
                self._draft.without_bus.pop(f"{kind}.{name}", None)
            elif edit.name == "like":
                self._active[kind] = folded(edit.value)
                self._copied = True
            elif edit.name in _LISTED_CLASSES:
                self._check_listed(edit)
            elif edit.name == "derlist" and any("." not in item.value for item in scan(edit.value) if item.value):
                raise LineError("each name in a derlist needs its class, as in PVSystem.PV1")

    def _check_listed(self, edit: Param) -> None:
        kind = _LISTED_CLASSES[edit.name]
        for item in scan(edit.value):
            if item.value and not self._draft.has(kind, folded(item.value)):
                raise LineError(f"no {kind} named {shown(item.value, 60)} has been defined")

    def _visit(self, kind: str, name: str) -> None:
        if not self._draft.has(kind, name):
            self._remarks.note("as in OpenDSS, edits of elements that are not defined do nothing", f"{kind}.{name}")
        if (kind, name) != (self._kind, self._active.get(kind)):
            self._activate(kind, name)

    def _activate(self, kind: str, name: str) -> None:
        self._kind = kind
        self._active[kind] = name
        self._copied = False

    def _check_circuit(self, kind: str) -> None:
        if self._draft.circuit is None and kind not in LIBRARY:
            raise LineError(f"this {kind} comes before any circuit; {NO_CIRCUIT}")


def target(params: list[Param]) -> tuple[str, str]:
    """The class and name that a command starts with."""
    if not params or not "object".startswith(params[0].name.lower()) or "." not in params[0].value:
        raise LineError("the command must be followed by an element, as in Line.L1")
    word, _, name = params[0].value.partition(".")
    if not name.strip() or len(name) > limits.NAME_LENGTH:
        raise LineError(f"an element's name must have from 1 to {limits.NAME_LENGTH} characters")
    if "=" in name:
        raise LineError("an element's name cannot have an '=' in it")  # the engine pastes names into its own commands
    return ("circuit" if word.lower() == "circuit" else _class(word)), folded(name)


def _class(word: str) -> str:
    if word.lower() not in CLASSES:
        raise LineError(f"{shown(word)} is no class of element that is known here; {suggestion(word[:40], CLASSES)}")
    return word.lower()
