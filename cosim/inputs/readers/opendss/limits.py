"""How large a model may be, so that a mistaken or hostile one is refused before it exhausts the machine."""

from collections import Counter
from dataclasses import dataclass

from cosim.inputs.tables.source import MEGABYTE


class LineError(Exception):
    """What is wrong with the line being read. Whoever reads the file adds its name and the line's number."""


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str


BYTES_READ = Limit(256 * MEGABYTE, "bytes in its files")
BYTES_WRITTEN = Limit(256 * MEGABYTE, "bytes once its data files and variables are written out")
BYTES_SCANNED = Limit(8_192 * MEGABYTE, "bytes of data files, counted at each use")
LINES = Limit(2_000_000, "lines of script")
FILES = Limit(20_000, "files to read")
ELEMENTS = Limit(500_000, "elements")
POINTS = Limit(30_000_000, "points in its shapes and curves")
DATA_ROWS = Limit(30_000_000, "rows in its data files")
SOLVES = Limit(50, "commands that solve or rebuild the circuit")
BATCH_EDITS = Limit(5_000_000, "elements visited by commands that edit many at once")
PATTERN_STEPS = Limit(1_000_000_000, "possible steps to match its BatchEdit patterns")

INCLUDE_DEPTH = 32
INCLUDES_OF_ONE_FILE = 100
VALUES_ON_A_LINE = 2_000
NAME_LENGTH = 255
PATH_LENGTH = 1_000
NODES_OF_A_TERMINAL = 40
VARIABLE_DEPTH = 8
POINTS_OF_A_SHAPE = 2_000_000
CONDUCTORS = 32

# The engine allocates or indexes by these properties without checking them: the least and the most of each.
COUNTS = {
    "npts": (0, POINTS_OF_A_SHAPE),
    "numharm": (0, 10_000),
    "phases": (1, CONDUCTORS),
    "nphases": (1, CONDUCTORS),
    "nconds": (1, CONDUCTORS),
    "cond": (1, CONDUCTORS),
    "ndc": (1, CONDUCTORS),
    "windings": (2, 10),
    "winding": (1, 10),
    "tapwinding": (1, 10),
    "terminal": (1, 10),
    "monitoredterm": (1, 10),
    "switchedterm": (1, 10),
    "numsteps": (1, 100),
    "seasons": (1, 100),
    "shots": (1, 100),
    "avgwindowlen": (0, 100_000),
    "dynreacavgwindowlen": (0, 100_000),
}
# The engine's models of these classes crash with more phases.
THREE_PHASE_CLASSES = ("load", "transformer", "autotrans", "xfmrcode")
# Options that make a solve repeat are lowered to these.
ITERATIONS = {"maxiterations": 500, "miniterations": 20, "maxcontroliter": 1_000, "numallociterations": 50}


class Budget:
    """What a model has used of each limit."""

    def __init__(self) -> None:
        self._used: Counter[Limit] = Counter()

    def left(self, limit: Limit) -> int:
        return limit.most - self._used[limit]

    def spend(self, limit: Limit, amount: int = 1) -> None:
        self.foresee(limit, amount)
        self._used[limit] += amount

    def foresee(self, limit: Limit, amount: int) -> None:
        """Refuse now what would be refused after a long time of reading."""
        if amount > self.left(limit):
            raise LineError(f"the model is over the limit of {limit.most:,} {limit.unit}; make it smaller")
