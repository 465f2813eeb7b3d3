"""The settings in a results folder's case.toml, and which of them its tables have been held against."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cosim.outputs.validation.books import Books, close

SOURCES = "inputs/sources.json"
_NO_EFFECT = ("format_version", "description", "siting")  # on a run
# The replay of the grid and the summary's figures are worked out from these.
_HELD_ELSEWHERE = (
    "time.steps",
    "time.step_minutes",
    "fleet.end_soc",
    "fleet.maintenance_per_km",
    "fleet.wear_per_kwh",
    "tariff.export_price_per_kwh",
    "stations.plug_in_minutes",
    "stations.plug_in_cost",
    "grid.substation_kva",
    "grid.max_unbalance_percent",
    "grid.controls",
    "metrics.ramping_minutes",
    "metrics.ramping_from_hour",
    "metrics.ramping_to_hour",
)
_MOST_KEYS_NAMED = 8  # of one section


class SettingsAudit:
    def __init__(self, books: Books) -> None:
        self.books = books
        self.held: set[str] = {*_NO_EFFECT, *_HELD_ELSEWHERE}
        self.doubts: list[str] = []
        self._files: dict[str, Any] = {}
        self._recorded = False

    def audit_edits(self) -> None:
        """Hold case.toml against the run's own record of it, which the first release did not keep."""
        books = self.books
        if SOURCES not in books.summary["files"] and not (books.folder / SOURCES).exists():
            return
        record = json.loads((books.folder / SOURCES).read_text("utf-8-sig"))
        self._files = record["files"]
        self._recorded = True
        if record["unchecked"] != books.summary.get("unchecked"):
            books.mismatches.append("the summary does not list what the run left unchecked")
        then = dict(_leaves(record["settings"]))
        now = dict(_leaves(json.loads(json.dumps(books.settings, default=lambda moment: moment.isoformat()))))
        for key in then | now:
            if then.get(key) != now.get(key):
                change = f"{key} is {_shown(now.get(key))}, but the run had {_shown(then.get(key))}"
                books.mismatches.append(f"case.toml was edited: {change}")

    def value(self, key: str) -> Any:
        """By its dotted key; None if it is not set."""
        found: Any = self.books.settings
        for part in key.split("."):
            found = found.get(part) if found is not None else None
        return found

    def use(self, key: str) -> Any:
        """The value of a setting that the caller goes on to hold."""
        self.held.add(key)
        return self.value(key)

    def file(self, key: str) -> Any:
        """What the run recorded of the file under this key; None if nothing."""
        return self._files.get(key)

    def require(self, key: str, holds: object, found: str) -> None:
        self.held.add(key)
        if not holds:
            self.books.mismatches.append(f"{self._stating(key)}, but {found}")

    def doubt(self, key: str, found: str) -> None:
        """A difference that may have a good reason, which the folder cannot show."""
        self.held.add(key)
        self.doubts.append(f"{self._stating(key)} and could not be held: {found}")

    def compare(
        self,
        key: str,
        found: np.ndarray,
        expected: np.ndarray | float | None,
        where: Callable[[int], str],
        *,
        own: np.ndarray | bool | None = False,
        within: float = 0.0,
    ) -> None:
        """`own` marks the rows for which a file overrides the setting, and is None where that is not known."""
        self.held.add(key)
        wanted = np.broadcast_to(np.asarray(expected, float), found.shape)
        differing = np.flatnonzero(~(close(found, wanted, within + 1e-9) | (False if own is None else own)))
        if not len(differing):
            return
        first = int(differing[0])
        text = f"{where(first)} is {_shown(found[first])} where {_shown(wanted[first])} is expected"
        text += f", and {len(differing) - 1:,} more differ" if len(differing) > 1 else ""
        if own is None:
            self.doubt(key, f"{text}; an input file may override it")
        else:
            self.require(key, False, text)

    def unchecked(self) -> list[str]:
        """Sentences that name every setting against which no table was held."""
        names = []
        for section, content in self.books.settings.items():
            if section in self.held:
                continue
            if not isinstance(content, dict):
                names.append(section)
                continue
            keys = [f"{section}.{key}" for key, value in content.items() if _is_set(value)]
            left = [key for key in keys if key not in self.held and not _names_files(self.value(key))]
            if len(left) > _MOST_KEYS_NAMED:
                left = [f"the rest of [{section}]"]
            elif len(left) == len(keys) > 2:
                left = [f"[{section}]"]
            names += left
        listed = ", ".join([*names, "the random draws", "how the input files were read"])
        if self._recorded:
            return [*self.doubts, f"checked for edits, but not for their effect: {listed}"]
        return [*self.doubts, f"checked neither for edits nor for their effect: {listed}"]

    def _stating(self, key: str) -> str:
        value = self.value(key)
        return f"case.toml sets {key}" if isinstance(value, dict | list) else f"case.toml's {key} is {_shown(value)}"


def plain_label(label: object) -> str:
    """A setting's 7 names a file's 7.0, and its -a names the '-a of an exported table."""
    return re.sub(r"^(\d+)[.,]0+$|^'(?=[-=+@])", r"\1", str(label))


def _is_set(value: object) -> bool:
    return value is not False and value not in ([], {})


def _names_files(value: object) -> bool:
    return isinstance(value, dict) and ("path" in value or any(map(_names_files, value.values())))


def _leaves(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(item, f"{key}.{name}" if key else name)
    elif value != []:
        yield key, value


def _shown(value: object) -> str:
    if isinstance(value, float):
        return "none" if np.isnan(value) else f"{value:.10g}"
    return "none" if value is None else f"{value!s:.80}"
