"""Following a script and its includes line by line, and deciding what each command contributes to the circuit."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from cosim.core.faults import refusal, suggestion
from cosim.inputs.readers.opendss import limits, policy
from cosim.inputs.readers.opendss.data_files import DataFiles
from cosim.inputs.readers.opendss.draft import Draft, Entry
from cosim.inputs.readers.opendss.elements import NO_CIRCUIT, Elements, target
from cosim.inputs.readers.opendss.files import Files
from cosim.inputs.readers.opendss.limits import Budget, LineError
from cosim.inputs.readers.opendss.properties import Properties
from cosim.inputs.readers.opendss.remarks import Remarks
from cosim.inputs.readers.opendss.tokens import (
    Param,
    calculate,
    is_yes,
    named,
    number,
    quote,
    shown,
    split,
    written,
)
from cosim.inputs.readers.opendss.variables import Variables
from cosim.inputs.readers.opendss.vocabulary import COMMANDS, LIBRARY, OPTIONS, Words
from cosim.inputs.tables.source import Source

_BUS_POSITION = Words("bus x y")
_NEW = re.compile(r"^[ \t]*+new[ \t]", re.IGNORECASE | re.MULTILINE)
_DISABLES = re.compile(r"""^disable | enabled=(?![\["]?[yYtT])""")


class Interpreter:
    def __init__(self, master: Source) -> None:
        self._budget = Budget()
        self.remarks = Remarks()
        self.files = Files(master, self._budget, self.remarks)
        self._data = DataFiles(self.files, self._budget)
        self._variables = Variables(self._budget)
        self._open: list[Path] = []
        self._inclusions: Counter[Path] = Counter()
        self._file = str(master)
        self._line = 0
        self._frequency: Entry | None = None  # the one setting that outlives a Clear
        self._snapshot = True
        self.draft = Draft(self._budget)
        self._properties = Properties(self._data, self._budget, self.remarks)
        self._elements = Elements(self.draft, self._properties, self._budget, self.remarks, self._emit)
        self._handlers: dict[str, Callable[[list[Param]], None]] = {
            "new": self._new,
            "edit": lambda params: self._elements.edit(params),
            **dict.fromkeys(("more", "m", "~"), lambda params: self._elements.more(params)),
            "batchedit": lambda params: self._elements.batch_edit(params),
            "select": lambda params: self._elements.select(_first(params, "an element")),
            **{verb: partial(self._switch, verb) for verb in ("open", "close", "enable", "disable")},
            **{verb: partial(self._in_zone, verb) for verb in ("reconductor", "remove")},
            "redirect": self._redirect,
            "compile": self._compile,
            "cd": lambda params: self.files.change_folder(_first(params, "a folder")),
            **dict.fromkeys(("clear", "clearall"), lambda _: self._clear()),
            "set": self._set,
            **dict.fromkeys(("solve", "solveall"), self._solve),
            **dict.fromkeys(("allocateloads", "estimate"), lambda _: self._allocate_loads()),
            "setloadandgenkv": lambda _: self._set_load_voltages(),
            "reset": self._reset,
            "setkvbase": self._set_kv_base,
            "buscoords": partial(self._read_coordinates, swapped=False),
            "latlongcoords": partial(self._read_coordinates, swapped=True),
            "setbusxy": self._set_bus_position,
        }

    def read(self, source: Source) -> None:
        text = self.files.text(source)
        self._budget.spend(limits.LINES, text.count("\n") + 1)
        self._budget.foresee(limits.ELEMENTS, len(_NEW.findall(text)))
        file = str(source)
        self._open.append(source.path.resolve())
        self.files.folder = source.path.parent
        for line, command in _uncommented(text):
            self._file = file
            self._line = line
            try:
                self._run(split(command))
            except LineError as error:
                raise refusal(file, str(error), f"line {line}") from None
            except OSError as error:
                raise refusal(file, f"what it names cannot be read ({error.strerror})", f"line {line}") from None
        self._open.pop()

    def _run(self, params: list[Param]) -> None:
        if not params or not params[0].value:
            return
        if params[0].name:
            owner = self._variables.expand(Param("", params[0].name)).value
            self._elements.assign(self._values([params[0]._replace(name=owner), *params[1:]]))
            return
        word = self._variables.expand(params[0]).value
        command = COMMANDS.full(word)
        if command is None:
            near = suggestion(word[:40], COMMANDS.names)
            mend = near if near.startswith("did") else "correct it, or start a comment with !"
            raise LineError(f"{shown(word)} is no OpenDSS command that is known here; {mend}")
        if command in self._handlers:
            self._handlers[command](self._values(params[1:]))
        elif command == "var":
            for param in params[1:]:
                if param.name and param.value:
                    self._variables.define(param)
        elif command in policy.PASSED_COMMANDS:
            self._emit_slow(command)
        elif command in policy.SKIPPED_COMMANDS:
            self.remarks.note(policy.SKIPPED_COMMANDS[command], command)
            if command == "?" and params[1:]:
                self._elements.query(params[1].value)
        elif command in policy.IGNORED_COMMANDS:
            self.remarks.ignore(policy.IGNORED_COMMANDS[command])
        else:
            raise LineError(f"the command {command} {policy.REFUSED_COMMANDS[command]}")

    def _values(self, params: list[Param]) -> list[Param]:
        """The parameters up to the first empty one, where the engine stops reading, with their variables expanded."""
        values = []
        for index, param in enumerate(params):
            if not param.value:
                if any(later.value for later in params[index:]):
                    place = f"{Path(self._file).name} line {self._line}"
                    self.remarks.note("as in OpenDSS, the rest of a line after an empty value is not read", place)
                break
            values.append(self._variables.expand(param))
        return values

    def _emit(self, text: str, kind: str = "") -> None:
        self.draft.add(Entry(text, self._file, self._line, kind))

    def _emit_slow(self, text: str) -> None:
        self._need_circuit()
        self._budget.spend(limits.SOLVES)
        self.draft.check_buses()
        self.draft.solved = True
        self._emit(text)

    def _need_circuit(self) -> None:
        if self.draft.circuit is None:
            raise LineError(f"this command comes before any circuit; {NO_CIRCUIT}")

    def _redirect(self, params: list[Param]) -> None:
        folder = self.files.folder
        self._compile(params)
        self.files.folder = folder

    def _compile(self, params: list[Param]) -> None:
        source = self.files.find(_first(params, "a file"), suffix=".dss")
        path = source.path.resolve()
        if path in self._open:
            loop = " > ".join(link.name for link in [*self._open[self._open.index(path) :], path])
            raise LineError(f"the files include each other in a loop ({loop}); remove this line")
        if len(self._open) >= limits.INCLUDE_DEPTH:
            raise LineError(f"includes are nested more than {limits.INCLUDE_DEPTH} deep")
        self._inclusions[path] += 1
        if self._inclusions[path] > limits.INCLUDES_OF_ONE_FILE:
            raise LineError(f"{source.path.name} is included more than {limits.INCLUDES_OF_ONE_FILE} times")
        self.read(source)
        self.files.folder = source.path.parent

    def _clear(self) -> None:
        self._properties = Properties(self._data, self._budget, self.remarks)
        self._start_afresh()

    def _start_afresh(self) -> None:
        if self.draft.circuit is not None:
            self.remarks.note("only the last circuit is used, and these were discarded", self.draft.circuit)
        self.remarks.forget_ignored()
        self._snapshot = True
        self.draft = Draft(self._budget)
        self._elements = Elements(self.draft, self._properties, self._budget, self.remarks, self._emit)
        if self._frequency:
            self.draft.add(self._frequency)

    def _new(self, params: list[Param]) -> None:
        kind, name = target(params)
        if kind != "circuit":
            self._elements.new(params)
            return
        earlier = self.draft
        library = []
        if earlier.circuit is not None:
            # With no Clear between, line codes and shapes stay defined for the next circuit.
            self._start_afresh()
            library = [entry for entry in earlier.entries if entry.kind in LIBRARY]
            for library_kind in LIBRARY:
                for known in earlier.names[library_kind]:
                    self.draft.define(library_kind, known)
        self.draft.circuit = name
        source = self._elements.source(params[1:])
        self._emit(f"new {quote(f'circuit.{name}')}{'' if library else source}")
        for entry in library:
            self.draft.add(entry)
        if library and source:
            self._emit(f"edit vsource.source{source}", "vsource")

    def _switch(self, verb: str, params: list[Param]) -> None:
        self._elements.switch(verb, params)

    def _in_zone(self, verb: str, params: list[Param]) -> None:
        self._budget.spend(limits.BATCH_EDITS, len(self.draft.names["line"]))
        self._elements.in_zone(verb, params)

    def _set(self, params: list[Param]) -> None:
        for option in named(params, OPTIONS, "option of Set"):
            if option.name in policy.PASSED_OPTIONS:
                self._pass_option(option)
            elif option.name in limits.ITERATIONS:
                self._pass_option(self._bounded(option))
            elif option.name in ("element", "object"):
                self._elements.select(option.value)
            elif option.name in ("type", "class"):
                self._elements.select_class(option.value)
            elif option.name == "allowduplicates":
                self._elements.allow_duplicates = is_yes(option.value)
            elif option.name in policy.IGNORED_OPTIONS:
                if number(option.value) != 0 and option.value.lower() not in ("no", "n", "false", "f", "none"):
                    self.remarks.ignore(policy.IGNORED_OPTIONS[option.name])
            else:
                self._skip_option(option)

    def _pass_option(self, option: Param) -> None:
        if option.name != "defaultbasefrequency":
            self._need_circuit()
        if option.name == "voltagebases" and "=" in option.value:
            option = Param(option.name, " ".join(self._data.array(option.value, 100)) or "0", quoted=True)
        if "=" in option.value:
            raise LineError(f"{option.name} cannot be {shown(option.value)}")
        if option.name == "voltagebases" and len(split(option.value)) > 100:
            raise LineError("there are more than 100 voltage bases here")
        if option.name in policy.BATCH_OPTIONS:
            self._budget.spend(limits.BATCH_EDITS, len(self.draft.names["load"]) + len(self.draft.names["line"]))
        self._emit(f"set{written([option])}")
        if option.name == "defaultbasefrequency":
            self._frequency = self.draft.entries[-1]

    def _bounded(self, option: Param) -> Param:
        most = limits.ITERATIONS[option.name]
        asked = round(calculate(option))
        if asked > most:
            self.remarks.note("lowered the number of iterations", f"{option.name} to {most:,}")
        return Param(option.name, str(max(min(asked, most), 0)))

    def _skip_option(self, option: Param) -> None:
        if option.name == "mode":
            self._snapshot = option.value.startswith(("s", "S"))
            if self._snapshot:
                return
        if option.name == "datapath":
            self.files.change_folder(option.value)  # the engine reads from there too
        self.remarks.note(policy.SKIPPED_OPTIONS.get(option.name, policy.OTHER_OPTIONS), option.name)

    def _solve(self, params: list[Param]) -> None:
        self._set([param for param in params if param.name or param.value.lower() != "all"])
        if self._snapshot:
            self._emit_slow("solve")
        else:
            self.remarks.note(policy.OTHER_MODES)

    def _allocate_loads(self) -> None:
        self._emit_slow("allocateloads")
        self.draft.needs_meters = True

    def _set_load_voltages(self) -> None:
        """The engine crashes on a load or generator that is on no bus of its list."""
        for entry in self.draft.entries:
            if entry.kind in ("load", "generator") and _DISABLES.search(entry.text):
                raise LineError("SetLoadAndGenKV cannot follow the disabling of a load or generator; move it earlier")
        if not self.draft.entries or self.draft.entries[-1].text != "makebuslist":
            self._emit_slow("makebuslist")
        self._emit_slow("setloadandgenkv")

    def _reset(self, params: list[Param]) -> None:
        """Resetting faults and controls moves switches. The rest of Reset clears only records."""
        letter = params[0].value[0].lower() if params else ""
        for what in ("faults", "controls"):
            if what.startswith(letter):
                self._need_circuit()
                self._budget.spend(limits.BATCH_EDITS, sum(map(len, self.draft.names.values())))
                self._emit(f"reset {what}")
        if letter not in ("f", "c"):
            self.remarks.note(policy.REPORTS, "reset")

    def _set_kv_base(self, params: list[Param]) -> None:
        self._need_circuit()
        if len(params) < 2:
            raise LineError("SetkVBase needs a bus and a voltage, as in SetkVBase bus=a kVLL=12.47")
        voltage = "kvln" if params[1].name.lower() == "kvln" else "kvll"
        self._emit("setkvbase" + written([params[0]._replace(name="bus"), params[1]._replace(name=voltage)]))

    def _read_coordinates(self, params: list[Param], swapped: bool) -> None:
        for bus, first, second in self._data.coordinates(_first(params, "a file")):
            self.draft.coordinates[bus] = (second, first) if swapped else (first, second)

    def _set_bus_position(self, params: list[Param]) -> None:
        given = {param.name: param for param in named(params, _BUS_POSITION, "parameter of SetBusXY")}
        if len(given) < 3:
            raise LineError("SetBusXY needs a bus, x and y")
        self.draft.coordinates[given["bus"].value.lower()] = (calculate(given["x"]), calculate(given["y"]))


def _first(params: list[Param], what: str) -> str:
    if not params:
        raise LineError(f"the command must be followed by {what}")
    return params[0].value


def _uncommented(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines. A block comment opens only in the first column, and takes all of the line on which it closes."""
    in_comment = False
    for line, command in enumerate(text.split("\n"), 1):
        if in_comment or command.startswith("/*"):
            in_comment = "*/" not in command
        elif command:
            yield line, command.rstrip("\0\x1a\f")  # left behind by exporters and old editors
