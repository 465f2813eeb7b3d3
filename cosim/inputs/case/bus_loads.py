"""grid.bus_loads: a series of kW for each bus or load, as from meters."""

import re
from collections import defaultdict

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.clock import Clock
from cosim.core.faults import InputError, listing, refusal, suggestion
from cosim.inputs.case.curves import per_step
from cosim.inputs.case.document import Document
from cosim.inputs.readers.series import SeriesFile
from cosim.inputs.tables.source import Source
from grids.elements import Elements

_KW_PER_UNIT = {"w": 1e-3, "wh": 1e-3, "kw": 1.0, "kwh": 1.0, "mw": 1e3, "mwh": 1e3}
_UNIT_ANYWHERE = re.compile(r"(?<![a-z])([km]?wh?|[km]?va(?:rh?|h)?)(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(r"(.+?)(?:\s*[(\[]([^)\]]*)[)\]]|[_ ]([km]?wh?|k?var))\s*", re.IGNORECASE)


def metered_kw(document: Document, elements: Elements, clock: Clock | None) -> dict[int, Floats]:
    """Per step, for each load that has a meter. Loads that share one share its kW as they do their nominal power."""
    series = document.settings.grid.bus_loads
    if series is None:
        return {}
    file = SeriesFile(document.source(series), of_meters=True)
    source = file.source
    offered, key = (file.names, "name") if file.names else (file.columns, "column")
    if not offered:
        raise refusal(source, "it has no column of numbers beside its times")
    if (only := getattr(series, key)) is not None:
        offered = [only]
    meters = _Meters(elements)
    found: dict[int, Floats] = {}
    for name in offered:
        members = meters.find(name, source)
        if taken := [load for load in members if load in found]:
            raise refusal(source, f"'{name}' is a second series for {elements.loads.label[taken[0]]}; keep one")
        own = series.model_copy(update={key: name})
        readings = file.read(own.column, own.name)
        unit = _unit(readings.column, is_a_name=key == "column") or _unit_in_rows(file)
        scale = document.settings.grid.load_scale * _kw_per_unit(unit, readings.column, source, series.factor)
        try:
            kw = scale * per_step(document, readings, own, clock, energy=unit.endswith("wh"))[0]
        except InputError as error:
            raise refusal(source, f"for {name}, {error.faults[0].message}", error.faults[0].place) from None
        nominal = np.abs(elements.loads.load_kva[members].real)
        shares = nominal / nominal.sum() if nominal.any() else np.full(len(members), 1 / len(members))
        found |= {load: share * kw for load, share in zip(members, shares, strict=True)}
    if meters.by_number:
        name, label = meters.by_number[0]
        source.note(f"{len(meters.by_number):,} series are matched to loads by their number, such as {name} to {label}")
    loads = elements.loads
    if len(others := np.setdiff1d(np.flatnonzero(loads.load_kva), list(found))):
        source.note(f"it has no series for {listing(loads.label[others], 5)}, so the usual curve applies there")
    if len(silent := [name for name in file.text_columns if not file.names]):
        source.note(f"{listing(silent, 5)} hold(s) no numbers, and so no load")
    used = file.file.found.values()
    for at, name in enumerate(file.file.headers):
        if not name and at not in used and any(file.file.sample(at)):
            source.note(f"column {at + 1} has no name, so its values are no load")
    return found


def _unit(column: str, *, is_a_name: bool) -> str:
    """A load's name states its unit only at the end. Any other header may state it anywhere, as in kWh_delivered."""
    if not is_a_name and (anywhere := _UNIT_ANYWHERE.search(column)):
        return anywhere[1].casefold()
    stated = _UNIT.fullmatch(column)
    return (stated[2] or stated[3] or "").strip().casefold() if stated else ""


def _unit_in_rows(file: SeriesFile) -> str:
    """From a column that holds nothing but units."""
    for column in file.text_columns:
        units = set(np.char.lower(file.table.texts(f"value {column}")).tolist()) - {""}
        if units and all(map(_UNIT_ANYWHERE.fullmatch, units)):
            if len(units) > 1:
                raise refusal(file.source, f"its rows are in several units ({listing(sorted(units))}); keep one")
            return str(units.pop())
    return ""


def _kw_per_unit(unit: str, column: str, source: Source, factor: float | None) -> float:
    if unit and unit not in _KW_PER_UNIT and factor is None:
        raise refusal(source, f"{column} is not in W, kW or MW, nor in their hours; remove it, or give a factor to kW")
    return _KW_PER_UNIT.get(unit, 1.0)


class _Meters:
    """Finds the loads that a series is for: by their bus, else by their own name, else by the number in either."""

    def __init__(self, elements: Elements) -> None:
        loads = elements.loads
        self._labels = loads.label
        self._buses = elements.buses.label
        self._at_bus: dict[str, list[int]] = defaultdict(list)
        self._named: dict[str, list[int]] = {}
        self._numbered: dict[str, list[int]] = defaultdict(list)
        self._bus = loads.bus
        self.by_number: list[tuple[str, str]] = []
        for load in np.flatnonzero(~loads.generates & (loads.label != "")).tolist():
            label = str(loads.label[load]).casefold()
            bus = str(self._buses[loads.bus[load]]).casefold()
            self._at_bus[bus].append(load)
            self._named[label] = self._named[label.removeprefix("load.")] = [load]
            for number in {numbers[0] for name in (label, bus) if len(numbers := re.findall(r"\d+", name)) == 1}:
                self._numbered[number].append(load)

    def find(self, name: str, source: Source) -> list[int]:
        with_unit = _UNIT.fullmatch(name)
        names = [name.casefold(), *([with_unit[1].casefold()] if with_unit else [])]
        names += [re.sub(r"^(\d+)[.,]0+$", r"\1", each) for each in names]
        for each in names:
            if found := self._at_bus.get(each) or self._named.get(each):
                return found
        number = re.fullmatch(r"(?:bus|load|node|meter)?[ _#]?(\d+)", names[-1])
        found = self._numbered.get(number[1], []) if number else []
        if len(set(self._bus[found])) > 1:
            raise refusal(source, f"'{name}' could be any of {listing(self._labels[found], 5)}; name one of them")
        if found:
            self.by_number.append((name, str(self._labels[found[0]])))
            return found
        if names[0] in np.char.lower(self._buses):
            raise refusal(source, f"the model has no load at bus {name}; add one there, which gives its phases")
        hint = suggestion(name, [*self._at_bus, *self._named][:4000], 8)
        raise refusal(source, f"'{name}' is no bus or load of the feeder; {hint}")
