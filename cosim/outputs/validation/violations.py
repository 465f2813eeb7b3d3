"""Find the violations in a replay, and hold the run's own account of them against these."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.outputs.validation.agreements import connection_kw
from cosim.outputs.validation.books import Books, close
from cosim.outputs.validation.inverters import inverter_kva

_MARGINS = {"pu": 1e-4, "%": 0.01}  # any other is a thousandth of its limit
_PLACE = ["step", "kind", "element"]
_ENTRY = ["kind", "element", "cause"]
_CAUSES = ("fleet", "worsened", "base")


@dataclass(frozen=True)
class Gauge:
    """One kind of limit, on all its elements."""

    kind: str
    unit: str
    names: np.ndarray
    value: np.ndarray  # (step, element)
    limit: np.ndarray | float  # NaN for none

    def past(self, reference: np.ndarray | float, leeway: np.ndarray | float = 0.0) -> np.ndarray:
        """Where the value is worse than `reference` by more than the margin and the leeway."""
        margin = _MARGINS.get(self.unit, self.limit / 1000)
        if self.kind == "connection":
            margin = np.maximum(margin, 0.001)
        worse = reference - self.value if self.kind == "low_voltage" else self.value - reference
        return np.asarray(worse > margin + leeway)


@dataclass(frozen=True)
class Noise:
    """How far two solutions of the same flow may differ."""

    by_unit: Mapping[str, float]
    share: float = 0.0  # of the value, in any unit but pu

    def of(self, unit: str, value: np.ndarray) -> np.ndarray | float:
        return self.by_unit.get(unit, 0.0) + (0.0 if unit == "pu" else self.share * np.abs(value))


class StationLimits:
    def __init__(self, books: Books) -> None:
        self._stations = books.frame("inputs/stations")
        self._connection_kw = connection_kw(books)
        self._inverter_kva = inverter_kva(books)

    def gauges(self, steps: np.ndarray, kva: np.ndarray) -> list[Gauge]:
        stations = self._stations
        names = stations.station.to_numpy()
        return [
            Gauge("station_transformer", "kVA", names, np.abs(kva), stations.transformer_kva.to_numpy(float)),
            Gauge("inverter", "kW", names, kva.real.clip(0), stations.inverter_kw.to_numpy(float)),
            Gauge("inverter", "kVA", np.char.add(names.astype(str), " (kVA)"), np.abs(kva), self._inverter_kva),
            Gauge("connection", "kW", names, kva.real.clip(0), self._connection_kw[steps]),
        ]


class ViolationAudit:
    """Where `noise` alone decides whether a limit is broken, or by whom, the run's word is taken.

    The run's numbers must be the replay's within `tolerance`.
    """

    def __init__(self, books: Books, noise: Noise, tolerance: Noise) -> None:
        self._books = books
        self._noise = noise
        self._tolerance = tolerance
        self._parts: list[pd.DataFrame] = []
        self._surely_in_twin: Counter[tuple[str, str]] = Counter()  # steps over each limit
        self._maybe_in_twin: Counter[tuple[str, str]] = Counter()

    def add_unsolved(self, steps: np.ndarray, twin_is_solved: np.ndarray) -> None:
        cause = np.where(twin_is_solved, "fleet", "base")
        rows = {"step": steps, "kind": "no_solution", "element": "", "value": np.nan, "limit": np.nan, "unit": ""}
        flags = {"sure": True} | {f"may_be_{each}": cause == each for each in _CAUSES}
        self._parts.append(pd.DataFrame(rows | {"base_value": np.nan, "cause": cause} | flags))

    def add(self, steps: np.ndarray, gauges: Sequence[Gauge], twin_gauges: Sequence[Gauge]) -> None:
        for gauge, twin in zip(gauges, twin_gauges, strict=True):
            names = np.array(list(map(str, gauge.names)), object)
            noise = self._tolerance.of(twin.unit, twin.value)
            for counts, leeway in ((self._surely_in_twin, noise), (self._maybe_in_twin, -noise)):
                over = twin.past(twin.limit, leeway).sum(axis=0)
                counts.update({(twin.kind, names[at]): over[at] for at in np.flatnonzero(over)})
            marks = gauge.past(gauge.limit, -self._noise.of(gauge.unit, gauge.value))
            if marks.any():
                step, at = np.nonzero(marks)
                limit = np.broadcast_to(gauge.limit, marks.shape)[marks]
                marked = Gauge(gauge.kind, gauge.unit, names[at], gauge.value[marks], limit)
                self._parts.append(self._rows(steps[step], marked, twin.value[marks]))

    def compare(self) -> pd.DataFrame:
        """Returns the violations."""
        books = self._books
        stated = books.frame("violations")
        found = self._decided(stated)
        keys = [*_PLACE, "cause"]
        both = found.merge(stated, on=keys, how="outer", suffixes=("", "_stated"), indicator=True)
        agree = (both._merge == "both").to_numpy() & (both.unit == both.unit_stated).to_numpy()
        for unit, rows in both.groupby("unit").indices.items():
            value = both.value.to_numpy(float)[rows]
            for column in ("value", "limit", "base_value"):
                own = both[column].to_numpy(float)[rows]
                theirs = both[f"{column}_stated"].to_numpy(float)[rows]
                # A base value near zero may be the difference of large flows, and is no surer than they are.
                tolerance = self._tolerance.of(unit, np.fmax(np.abs(own), np.abs(value)))
                agree[rows] &= (np.abs(own - theirs) <= tolerance) | (np.isnan(own) & np.isnan(theirs))
        if len(both) > len(found) and agree.all():
            books.mismatches.append("the table of violations has a row twice")
        books.require(
            agree,
            "the table of violations is not what the replay finds",
            lambda row: "{kind} {element} at step {step}".format(**both.iloc[row]),
        )
        listed = [
            ((each["kind"], each["element"], each["cause"]), each["steps"]) for each in books.summary["violations"]
        ]
        if Counter(listed) != Counter(found.groupby(_ENTRY).size().items()):
            books.mismatches.append("the summary's list of violations is not what the replay finds")
        _audit_entries(books, stated)
        counted = found[found.kind != "no_solution"].groupby(["kind", "element"]).size() * (books.step_s / 60)
        if self._stated_minutes("minutes") != counted.to_dict():
            books.mismatches.append("the summary's minutes over each limit are not what the replay finds")
        return found

    def compare_twin(self, skipped_steps: int = 0) -> None:
        """In each step at which the twin was not replayed, it may or may not have broken a limit."""
        minutes = self._stated_minutes("base_minutes")
        step_minutes = self._books.step_s / 60
        for limit in minutes.keys() | self._maybe_in_twin.keys():
            steps = round(minutes.get(limit, 0) / step_minutes, 6)
            if not self._surely_in_twin[limit] <= steps <= self._maybe_in_twin[limit] + skipped_steps:
                self._books.mismatches.append("the summary's minutes over each limit without the stations are wrong")
                return

    def _stated_minutes(self, key: str) -> dict[tuple[str, str], float]:
        return {(each["kind"], each["element"]): each[key] for each in self._books.summary["minutes_over"] if each[key]}

    def _rows(self, steps: np.ndarray, gauge: Gauge, base_value: np.ndarray) -> pd.DataFrame:
        """The gauge holds one value for each of `steps`."""
        limit = gauge.limit
        twin = Gauge(gauge.kind, gauge.unit, gauge.names, base_value, limit)
        noise = self._noise.of(gauge.unit, gauge.value)
        is_known = np.isfinite(base_value)
        adds_little = is_known & ~gauge.past(base_value)
        columns = {
            "step": steps,
            "kind": gauge.kind,
            "element": gauge.names,
            "value": gauge.value,
            "limit": limit,
            "unit": gauge.unit,
            "base_value": base_value,
            "cause": np.array(_CAUSES, object)[np.select([adds_little, twin.past(limit)], [2, 1], 0)],
            "sure": gauge.past(limit, noise),
            "may_be_fleet": ~twin.past(limit, noise),
            "may_be_worsened": twin.past(limit, -noise) & gauge.past(base_value, -2 * noise),
            "may_be_base": is_known & ~gauge.past(base_value, 2 * noise),
        }
        return pd.DataFrame(columns)

    def _decided(self, stated: pd.DataFrame) -> pd.DataFrame:
        rows = pd.concat([part for part in self._parts if len(part)] or self._parts, ignore_index=True)
        claims = stated[[*_PLACE, "cause"]].drop_duplicates(_PLACE)
        claimed = rows[_PLACE].merge(claims, on=_PLACE, how="left").cause
        for cause in _CAUSES:
            rows.loc[rows.pop(f"may_be_{cause}") & (claimed == cause), "cause"] = cause
        return rows[rows.pop("sure") | claimed.notna()]


def _audit_entries(books: Books, table: pd.DataFrame) -> None:
    """Hold the summary's entries against the table of violations. Of steps that are equally bad, any may be named."""
    if table.empty or not books.summary["violations"]:
        return
    # A limit may be zero, and a step with no solution has none.
    excess = ((table.value - table.limit).abs() / table.limit.abs().clip(lower=1e-9)).fillna(0)
    table = table.assign(excess=excess)
    groups = table.groupby(_ENTRY)
    own = table.assign(
        first_step=groups.step.transform("min"),
        last_step=groups.step.transform("max"),
        most_excess=groups.excess.transform("max"),
    ).rename(columns={"step": "worst_step", "value": "worst_value"})
    entries = pd.DataFrame(books.summary["violations"])
    both = entries.merge(own, on=[*_ENTRY, "worst_step"], how="left", suffixes=("_stated", ""))
    is_listed = both.excess.notna().to_numpy()
    agree = {
        "worst_step": is_listed & close(both.excess.to_numpy(), both.most_excess.to_numpy(), 1e-9),
        "unit": ~is_listed | (both.unit_stated == both.unit).to_numpy(),
    }
    for name in ("first_step", "last_step", "worst_value", "limit"):
        agree[name] = ~is_listed | close(both[f"{name}_stated"].to_numpy(float), both[name].to_numpy(float), 1e-9)
    for name, holds in agree.items():
        rule = f"a violation's {name} in the summary is not the table's"
        books.require(holds, rule, lambda row: "{kind} {element}".format(**both.iloc[row]))
