"""The commands that define the circuit so far, and the elements that they have named."""

from collections import defaultdict
from dataclasses import dataclass

from cosim.core.faults import refusal
from cosim.inputs.readers.opendss.limits import BYTES_WRITTEN, ELEMENTS, Budget
from cosim.inputs.readers.opendss.vocabulary import BUILT_IN

METERS = ("energymeter", "sensor")


@dataclass(frozen=True, slots=True)
class Entry:
    text: str
    file: str
    line: int
    kind: str = ""  # the class that it acts on, if it acts on only one


class Draft:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.entries: list[Entry] = []
        self.names: defaultdict[str, set[str]] = defaultdict(set)  # for each class
        self.longest_name: defaultdict[str, int] = defaultdict(int)
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.circuit: str | None = None
        self.needs_meters = False
        self.solved = False
        self.without_bus: dict[str, Entry] = {}  # loads and the like, defined since a solve

    def add(self, entry: Entry) -> None:
        self._budget.spend(BYTES_WRITTEN, len(entry.text) + 1)
        self.entries.append(entry)

    def define(self, kind: str, name: str) -> None:
        self._budget.spend(ELEMENTS)
        self.names[kind].add(name)
        self.longest_name[kind] = max(self.longest_name[kind], len(name))

    def has(self, kind: str, name: str) -> bool:
        return name in self.names[kind] or name in BUILT_IN.get(kind, ())

    def check_buses(self) -> None:
        """The engine crashes when it solves again with such an element."""
        for element, entry in self.without_bus.items():
            raise refusal(entry.file, f"{element} is on no bus; give it a bus1", f"line {entry.line}")

    def needed(self) -> list[Entry]:
        return [entry for entry in self.entries if self.needs_meters or entry.kind not in METERS]
