"""The upgrades that can be bought, and which of them would relieve a limit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Ints
from cosim.core.faults import Diagnostics
from cosim.inputs.case.case import Case
from cosim.inputs.readers.conductors import read_conductors
from cosim.inputs.readers.upgrade_costs import read_upgrade_costs
from cosim.inputs.tables.source import Source
from cosim.studies.interconnection.envelope import PLUGS
from cosim.studies.interconnection.verdicts import Verdict

ASSUMED_COSTS = Path(__file__).with_name("assumed-costs.csv")
_LARGER = 1.25  # the least by which new equipment must exceed the old
_MORE_PLUGS = 0.5  # of those that a station has
_BATTERY_HOURS = 2.0  # of a station's mean import, which a new battery should hold


@dataclass(frozen=True)
class Upgrade:
    kind: str
    name: str
    cost: float
    key: str  # the list of the case file that it adds to
    entries: tuple[dict[str, Any], ...]

    @property
    def substation(self) -> str | None:
        """The one that it gives a new transformer, as a factor on the case's own rating."""
        return self.entries[0].get("substation")


def with_upgrade(bought: Sequence[Upgrade], new: Upgrade) -> tuple[Upgrade, ...]:
    """A substation's new transformer takes the place of one that was chosen before."""
    return (*(each for each in bought if new.substation is None or each.substation != new.substation), new)


def read_costs(file: Path | None) -> tuple[pd.DataFrame, list[str]]:
    """The table, and notes on it."""
    diagnostics = Diagnostics()
    costs = read_upgrade_costs(Source(file or ASSUMED_COSTS, diagnostics))
    diagnostics.raise_faults()
    return costs, diagnostics.notes


def candidates(case: Case, costs: pd.DataFrame, stop: Verdict, bought: Sequence[Upgrade] = ()) -> list[Upgrade]:
    """For the limit that stops the fleet, then one of each other kind, then for the other limits that hold it back."""
    advisor = _Advisor(case, costs, bought)
    stations = case.system.stations.label.tolist()
    ranked = sorted(stop.held, key=lambda pair: pair[1] != stop.limit) or [(stations[0], stop.limit)]
    if ranked[0][1] != stop.limit:
        ranked.insert(0, (stations[0], stop.limit))
    of_the_grid = [each for station, limit in ranked for each in advisor.for_the_grid(limit, stations.index(station))]
    full = [stations.index(station) for station, limit in stop.held if limit == PLUGS] or list(range(len(stations)))
    plugs = list(advisor.more_plugs(full))
    batteries = list(advisor.battery(stations.index(ranked[0][0]), stop))
    leading = plugs + of_the_grid[:1] if stop.limit == PLUGS else of_the_grid[:1] + plugs
    return list({each.name: each for each in [*leading, *batteries, *of_the_grid[1:]]}.values())


class _Advisor:
    def __init__(self, case: Case, costs: pd.DataFrame, bought: Sequence[Upgrade]) -> None:
        self._bought = bought
        self._system = case.system
        self._costs = costs
        self._elements = case.system.grid.elements
        self._lines = read_conductors(case.system.grid.network, Source(case.origin.path))

    def for_the_grid(self, limit: str, station: int) -> Iterator[Upgrade]:
        kind, _, element = limit.partition(" ")
        elements = self._elements
        branches = elements.branches
        name = element.partition(" phase ")[0].removesuffix(" (A)").removesuffix(" (kVA)")
        branch = np.flatnonzero(branches.label == name)
        if kind == "line" and len(branch):
            yield from self._for_a_current(int(branch[0]), station)
        elif kind == "transformer" and len(branch):
            yield from self._transformer(int(branch[0]))
        elif kind in ("low_voltage", "unbalance"):
            name = element if elements.phases is None else element.partition(".")[0]
            yield from self._for_a_voltage(int(np.flatnonzero(elements.buses.label == name)[0]))
        elif kind == "station_transformer":
            yield from self._station_transformer(self._system.stations.label.tolist().index(element))
        elif kind == "substation" and element in elements.sources.label:
            kva = float(elements.sources.rating_kva[elements.sources.label == element][0])
            factor = next((each.entries[0]["factor"] for each in self._bought if each.substation == element), 1.0)
            for new in self._next_size("transformer", factor * kva):
                entry = {"kind": "derating", "substation": element, "factor": new["size"] / kva}
                yield Upgrade("transformer", f"{new['name']} at substation {element}", new["cost"], "events", (entry,))

    def more_plugs(self, chosen: list[int]) -> Iterator[Upgrade]:
        stations = self._system.stations
        offered = self._costs[self._costs.kind == "plug"].sort_values("size")
        if offered.empty:
            return
        entries = []
        cost = 0.0
        for station in dict.fromkeys(chosen):
            own = stations.charger_station == station
            count = max(int(np.ceil(_MORE_PLUGS * stations.charger_plugs[own].sum())), 1)
            row = min(np.searchsorted(offered["size"], stations.charger_kw[own].max()), len(offered) - 1)
            cost += count * offered.cost.iloc[row]
            entries.append({"station": str(stations.label[station]), "plugs": count})
        where = ", ".join(f"{entry['plugs']} at {entry['station']}" for entry in entries)
        yield Upgrade("plugs", f"more plugs: {where}", cost, "stations.upgrades", tuple(entries))

    def battery(self, station: int, stop: Verdict) -> Iterator[Upgrade]:
        system = self._system
        offered = self._costs[self._costs.kind == "battery"]
        if offered.empty:
            return
        wanted_kwh = _BATTERY_HOURS * stop.import_kwh / len(system.stations) * 3600 / system.clock.end_s
        new = offered.iloc[np.abs(np.log(offered["size"] / max(wanted_kwh, 1.0))).argmin()]
        label = str(system.stations.label[station])
        entry = {"station": label, "storage_kwh": float(new["size"]), "storage_kw": float(new["kw"])}
        yield Upgrade("battery", f"{new['name']} at {label}", new["cost"], "stations.upgrades", (entry,))

    def _for_a_current(self, branch: int, station: int) -> Iterator[Upgrade]:
        """Every line on the station's way that is no stronger goes too, or the next of them would bind at once."""
        rating_a = self._elements.branches.rating_a
        way = self._way_to(int(self._system.grid.connections.bus[station]))
        for new in self._next_size("conductor", rating_a[branch], self._lines.r_ohm_per_km[branch]):
            weak = way[rating_a[way] < _LARGER * rating_a[branch]] if branch in way else way[:0]
            yield self._reconductored(np.union1d(weak, [branch]), new, branch)

    def _for_a_voltage(self, bus: int) -> Iterator[Upgrade]:
        """The lines on the way that lose most for their length, until half of what could be saved is."""
        way = self._way_to(bus)
        way = way[np.isfinite(self._lines.r_ohm_per_km[way])]
        if not len(way):
            return
        ohms_per_km = self._lines.r_ohm_per_km[way]
        rating_a = np.nan_to_num(self._elements.branches.rating_a[way[ohms_per_km.argmax()]])
        for new in self._next_size("conductor", rating_a, ohms_per_km.max() / 2):
            order = np.argsort(-ohms_per_km, kind="stable")
            saved = (np.maximum(ohms_per_km - new["r_ohm_per_km"], 0) * self._lines.km[way])[order].cumsum()
            chosen = way[order[: np.searchsorted(saved, saved[-1] / 2) + 1]]
            yield self._reconductored(chosen, new, int(chosen[0]))

    def _reconductored(self, lines: Ints, new: Any, first: int) -> Upgrade:
        branches = self._elements.branches
        km = float(np.nansum(self._lines.km[lines]))
        entries = []
        for line in lines.tolist():
            entry = {**self._ends(line), "current_a": float(np.fmax(new["size"], branches.rating_a[line]))}
            if new["r_ohm_per_km"] < self._lines.r_ohm_per_km[line]:
                entry["r_ohm_per_km"] = float(new["r_ohm_per_km"])
            entries.append(entry)
        others = f" and {len(lines) - 1} more" * (len(lines) > 1)
        assumed = ", assumed" if self._lines.length_assumed[lines].any() else ""
        name = f"{new['name']} on line {branches.label[first]}{others} ({km:.2f} km{assumed})"
        return Upgrade("conductor", name, new["cost"] + km * new["cost_per_km"], "grid.ratings", tuple(entries))

    def _transformer(self, branch: int) -> Iterator[Upgrade]:
        branches = self._elements.branches
        network = self._system.grid.network
        if network.secondary_bus is not None and branches.label[branch] in network.secondary_bus:
            yield from self._station_transformer(network.secondary_bus.tolist().index(branches.label[branch]))
            return
        units = int((branches.between(*self._ends(branch).values()) & branches.is_transformer).sum())
        for new in self._next_size("transformer", branches.rating_kva[branch]):
            entry = {**self._ends(branch), "kva": float(new["size"]), "new_transformer": True}
            name = f"{new['name']} for {branches.label[branch]}" + f" and the {units - 1} beside it" * (units > 1)
            yield Upgrade("transformer", name, units * new["cost"], "grid.ratings", (entry,))

    def _station_transformer(self, station: int) -> Iterator[Upgrade]:
        label = str(self._system.stations.label[station])
        for new in self._next_size("transformer", self._system.grid.connections.transformer_kva[station]):
            entry = {"station": label, "transformer_kva": float(new["size"])}
            yield Upgrade(
                "transformer", f"{new['name']} at station {label}", new["cost"], "stations.upgrades", (entry,)
            )

    def _next_size(self, kind: str, size: float, r_ohm_per_km: float = np.nan) -> Iterator[Any]:
        """The smallest that is clearly larger, with a lower resistance if there is such a one. There may be none."""
        offered = self._costs[(self._costs.kind == kind) & (self._costs["size"] >= _LARGER * size)].sort_values("size")
        better = offered[offered.r_ohm_per_km < r_ohm_per_km]
        yield from (better if len(better) else offered).head(1).to_dict("records")

    def _ends(self, branch: int) -> dict[str, str]:
        branches = self._elements.branches
        return {"from_bus": str(branches.from_bus[branch]), "to_bus": str(branches.to_bus[branch])}

    def _way_to(self, bus: int) -> Ints:
        """The lines between a bus and its source."""
        buses = self._elements.buses
        branches = self._elements.branches
        on_the_way = [bus]
        while buses.fed_by[on_the_way[-1]] >= 0:
            on_the_way.append(int(buses.fed_by[on_the_way[-1]]))
        return np.flatnonzero(branches.between(*buses.label[on_the_way]) & ~branches.is_transformer)
