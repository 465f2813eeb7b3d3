"""Which row of a table is its header, whether it has one at all, and the row of units under it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property, lru_cache
from itertools import zip_longest

from cosim.inputs.tables.numbers import BLANKS
from cosim.inputs.tables.times import is_time
from cosim.inputs.tables.timezones import split_zone

_SEARCHED_ROWS = 60
_COMPARED_ROWS = 8
_COMPARED_COLUMNS = 40
_NUMBER = re.compile(r"[-+\u2212]?[$€£¥]?[.,]?\d[\d.,' \xa0]*([eE][-+]?\d+)? ?[%$€£¥]?")
_FORMAT = re.compile(r"[(\[]\s*((yyyy|yy|mm|dd|hh|ss)[-/.: t]*)+[)\]]", re.I)
_MEASURE = (
    r"[kmg]?(wh?r?|wp|va|varh?|v|a)|k?m[2²]?|mi|miles?|ft|mph|kph|s|sec|seconds|min|minutes|h|hr|hours|p\.?u\.?|%"
    r"|ohms?|ω|[°º]?[cf]|[$€£¥¢]|ct|cents?|p|eur|euro|usd|gbp|chf|cny|rmb|aud|cad|dkk|nok|sek|pln|jpy|inr|元"
)
_UNIT = re.compile(rf"({_MEASURE})(( ?/ ?| per )({_MEASURE})(\^?2)?)*|\S{{1,5}} ?/ ?[km]wh", re.I)
_NO_UNIT = re.compile(
    r"-*|units?:?|deg|degrees|°|text|id|count|#|local( time)?|((yyyy|yy|mm|dd|hh|ss)[-/.: t]*)+", re.I
)


def header_key(name: str) -> str:
    """A header without letter case, spaces or punctuation: "Length (km)" and "length_km" are one name."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold().replace("%", "percent"))


@lru_cache(maxsize=4096)
def time_key(name: str) -> str:
    """The key of a time column's header without its zone or format: "Time (UTC)" and "local_time" are "time"."""
    rest, zone = split_zone(_FORMAT.sub(" ", name))
    key = header_key(rest)
    return key.replace("local", "") or ("time" if zone or key else "")


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """One of blank, number, time and text."""
    text = cell.strip()
    if text.casefold() in BLANKS:
        return "blank"
    if len(text) > 80:
        return "text"
    if text.count(".") != 2 and _NUMBER.fullmatch(text):
        return "number"
    return "time" if is_time(text) else "number" if _NUMBER.fullmatch(text) else "text"


@lru_cache(maxsize=4096)
def _usual_kind(kinds: tuple[str, ...]) -> str:
    counts = Counter(kind for kind in kinds if kind != "blank")
    return counts.most_common(1)[0][0] if counts else "blank"


def with_unit(name: str, cell: str) -> str:
    """A header joined to its cell in the row of units, unless it already says as much."""
    unit = _bare_unit(cell).replace("Ω", "ohm").replace("\u2126", "ohm")
    key = header_key(name)
    said = key.endswith(header_key(unit)) or (len(unit) > 2 and key.startswith(header_key(unit)))
    return (
        name
        if not name or _NO_UNIT.fullmatch(unit) or (said and header_key(unit) in _words(name))
        else f"{name} ({unit})"
    )


def _words(name: str) -> set[str]:
    """The keys that a unit may have if this header states it: "load_kw" states kW but not W."""
    words = re.findall(r"[^\W_]+", name.casefold().replace("%", " percent"))
    return {"".join(words[at:]) for at in range(len(words))} | {words[-1][:3] if words else "", ""}


def _bare_unit(cell: str) -> str:
    return cell.strip().strip("()[]").strip().removeprefix("in ")


class Head:
    """The first rows of a table, without the empty ones. `known` holds the header keys that a reader looks for."""

    def __init__(self, rows: Sequence[list[str]], known: Collection[str]) -> None:
        self.rows = rows
        self.known = set(known)

    def header(self) -> int | None:
        """None if the table starts with data."""
        rows = [row for row in range(min(len(self.rows), _SEARCHED_ROWS)) if self._could_be_header(row)]
        rows = [row for row in rows if not self._heads_metadata(row, rows)]
        if not rows and not any(self._data):
            return 0
        return max(rows, key=lambda row: (self.names(row), self.labels_values(row), self.size(row)), default=None)

    def first_data(self) -> int:
        """The first row that is neither a title nor a comment."""
        widest = max(map(self._filled, range(len(self.rows))))
        for row, cells in enumerate(self.rows):
            alone = self._filled(row) == 1 < widest and kind_of(cells[0]) == "text"
            if not alone and not cells[0].startswith("#"):
                return row
        return 0

    def names(self, row: int) -> int:
        """How many known names a row holds."""
        cells = self.rows[row]
        words = [cell for cell, kind in zip(cells, self._kinds[row], strict=False) if kind == "text" and len(cell) < 80]
        keys = {header_key(cell) for cell in cells} | set(map(time_key, words if self._filled(row) > 1 else []))
        return len(keys & self.known)

    def size(self, row: int) -> int:
        """How many cells stand under a row."""
        width = self._width(row)
        return (width - 1) * sum(len(other) >= width for other in self.rows[row : row + 20])

    def labels_values(self, row: int) -> bool:
        """Whether a row is all words, and stands right above numbers or times."""
        if set(self._kinds[row]) - {"blank"} != {"text"} or self.rows[row][0].strip().endswith(":"):
            return False
        below = row + 1 + self.is_units(row + 1)
        if below >= len(self.rows):
            return False
        return any(own == "text" and under in ("number", "time") for own, under in self._pairs(row, below))

    def is_units(self, row: int) -> bool:
        if not 0 < row < min(len(self.rows) - 1, _SEARCHED_ROWS + 2) or {"number", "time"} & set(self._kinds[row]):
            return False
        measured = False
        for cell, under in zip(self.rows[row], self._under(row), strict=False):
            unit = _bare_unit(cell)
            bracketed = cell.strip().startswith(("(", "["))
            if (under == "number" and (_UNIT.fullmatch(unit[:40]) or bracketed)) or (
                under == "time" and split_zone(unit)[1]
            ):
                measured = True
            elif not (_NO_UNIT.fullmatch(unit[:40]) or bracketed or (under == "blank" and _UNIT.fullmatch(unit[:40]))):
                return False
        return measured and "number" not in self._kinds[row - 1][:1] and not self._data[row - 1]

    @cached_property
    def _kinds(self) -> list[list[str]]:
        rows = self.rows[: _SEARCHED_ROWS + _COMPARED_ROWS + 3]
        return [[kind_of(cell) for cell in cells[:_COMPARED_COLUMNS]] for cells in rows]

    @cached_property
    def _data(self) -> list[bool]:
        return [self._is_data(row) for row in range(min(len(self.rows), _SEARCHED_ROWS + 2))]

    def _under(self, row: int) -> list[str]:
        """The usual kind of cell in each column, in the next few rows."""
        below = self._kinds[row + 1 : row + 1 + _COMPARED_ROWS]
        columns = [*zip_longest(*below, fillvalue="blank"), *[()] * _COMPARED_COLUMNS]
        return [_usual_kind(column) for column in columns[: len(self._kinds[row])]]

    def _pairs(self, row: int, other: int) -> list[tuple[str, str]]:
        return list(zip(self._kinds[row], self._kinds[other], strict=False))

    def _is_data(self, row: int) -> bool:
        """Whether a row's numbers and times go on below it. Those of a wide or square table's header do not."""
        pairs = list(zip(self._kinds[row], self._under(row), strict=True))
        alike = [own in ("number", "time") and under in (own, "blank") for own, under in pairs]
        if not any(alike) or self._heads_square(row):
            return False
        if alike[0] or ("time", "time") in pairs:
            return True
        corner = pairs[0][0] == "blank" and pairs[0][1] != "blank"
        return not corner and not any(
            own != "blank" and under in ("number", "time") and own != under for own, under in pairs
        )

    def _heads_square(self, row: int) -> bool:
        across = [cell.strip() for cell in self.rows[row][1:] if cell.strip()]
        down = [cells[0].strip() for cells in self.rows[row + 1 :]]
        return len(down) > 1 and (set(across) == set(down) or (len(down) > 100 and across[: len(down)] == down))

    def _could_be_header(self, row: int) -> bool:
        follows_its_like = row > 0 and self._filled(row - 1) >= self._filled(row)
        if self._data[row]:  # unless it is a header with numbers in it, such as name,2023,2024
            first = header_key(self.rows[row][0])
            if len(first) > 2 and first in self.known and not follows_its_like:
                return True
            return self._kinds[row].count("text") > 2 and self.names(row) > 2
        if self.is_units(row) and self._filled(row - 1) > 1:
            return False
        if follows_its_like and self._data[row - 1]:
            return self.names(row) > 1
        title = self._width(row) == 1 and any(self._filled(other) > 1 for other in range(row, len(self.rows))[:4])
        return not title or self.names(row) > 0

    def _heads_metadata(self, row: int, candidates: list[int]) -> bool:
        """Weather files start with a small table: the site in one row, or the year that each month is from."""
        later = next((other for other in candidates if row < other <= row + 14 and self.labels_values(other)), None)
        if later is None or self.rows[later] == self.rows[row]:
            return False
        if self._is_setting(row, later):
            return True
        if not self.names(later):
            return False
        if [header_key(cell) for cell in self.rows[row] if cell.strip()] == ["month", "year"]:
            return True
        keys = {time_key(cell) for cell in self.rows[later][:_COMPARED_COLUMNS]}
        return later == row + 2 and bool(keys & {"year", "date", "time"})

    def _is_setting(self, row: int, header: int) -> bool:
        """Whether a row such as "Location,Denver" is one of the names and values above a table of times."""
        pairs = all(self._filled(above) <= 2 and self._kinds[above][0] == "text" for above in range(row, header))
        names_time = time_key(self.rows[row][0]) == "time" and self._filled(header) <= 2
        names = {header_key(cell) for cell in self.rows[row]} & self.known
        return pairs and len(names) <= 1 and not names_time and "time" in self._under(header)

    def _filled(self, row: int) -> int:
        return sum(bool(cell.strip()) for cell in self.rows[row])

    def _width(self, row: int) -> int:
        """With a blank corner above the rows' names."""
        return self._filled(row) + (not self.rows[row][0].strip())
