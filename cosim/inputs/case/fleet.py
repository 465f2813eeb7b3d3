"""The [fleet] section."""

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.faults import refusal
from cosim.inputs.case.demand import copy_labels
from cosim.inputs.case.document import Document
from cosim.inputs.case.places import Places, locate
from cosim.inputs.readers.positions import has_position
from cosim.inputs.readers.sites import VEHICLE_COLUMNS
from cosim.inputs.tables.file import TableFile
from transport.fleet import Fleet

_RANGES: dict[str, tuple[float, float]] = {  # more than, at most
    "battery_kwh": (0, np.inf),
    "start_soc": (-np.inf, 1),
    "reserve_soc": (-np.inf, 1),
    "kwh_per_km": (0, np.inf),
    "idle_kw": (-np.inf, np.inf),
    "max_charge_kw": (0, np.inf),
    "charge_efficiency": (0, 1),
    "taper_soc": (0, 1),
    "max_discharge_kw": (-np.inf, np.inf),
}


def load_fleet(document: Document, places: Places | None, destinations: Ints | None) -> Fleet | None:
    """A size above the file's takes its rows again in turn. With no file, vehicles start at random nodes."""
    settings = document.settings.fleet
    defaults = {name: np.inf if getattr(settings, name) is None else getattr(settings, name) for name in _RANGES}
    values: dict[str, Floats]
    if settings.file is not None:
        file = TableFile(document.source(settings.file), VEHICLE_COLUMNS)
        file.check_unused()
        table = file.read()
        if not len(table):
            raise refusal(file.source, "it has no vehicles; add a row for each")
        node = locate(document, table, places)
        if places and "node" not in table and not document.diagnostics.faults:
            reason = places.why_unplaced(by_zone=not has_position(file))
            table.reject(node < 0, lambda _: f"this vehicle is {reason}")
        values = {
            name: table.numbers(name, defaults[name], least=0 if above < 0 else -np.inf, above=above, most=most)
            for name, (above, most) in _RANGES.items()
        }
        start_kwh = table.numbers("start_kwh", values["start_soc"] * values["battery_kwh"], least=0)
        table.reject_cells("start_kwh", start_kwh > values["battery_kwh"], "which is more than the battery holds")
        values["start_soc"] = start_kwh / values["battery_kwh"]
        named = table.labels("vehicle", unique=True) if "vehicle" in table else None
    elif settings.size is not None:
        spots = document.random("fleet").random(settings.size)
        nodes = np.flatnonzero(places.graph.connected) if places else np.zeros(1, np.int64)
        if settings.start_at == "destinations" and destinations is not None and len(destinations):
            nodes = destinations
        node = nodes[(spots * len(nodes)).astype(np.int64)]
        named = None
        values = {name: np.full(settings.size, float(value)) for name, value in defaults.items()}
    else:
        document.missing("fleet.size", "give the number of vehicles, or name a fleet.file")
        return None
    copy, rows = np.divmod(np.arange(settings.size or len(node)), len(node))
    if len(rows) < len(node):
        document.diagnostics.note(
            "fleet", f"fleet.size takes the first {len(rows):,} of the file's {len(node):,} vehicles"
        )
    values = {name: column[rows] for name, column in values.items()}
    spread = settings.start_soc_spread * document.random("start levels").uniform(-1, 1, len(rows))
    values["start_soc"] = (values["start_soc"] + spread).clip(0, 1)
    reserve_soc = values.pop("reserve_soc")
    return Fleet(
        label=np.arange(1, len(rows) + 1).astype(str) if named is None else copy_labels(named[rows], copy),
        start_node=node[rows],
        start_kwh=values.pop("start_soc") * values["battery_kwh"],
        reserve_kwh=reserve_soc * values["battery_kwh"],
        floor_kwh=np.maximum(reserve_soc, settings.discharge_floor_soc) * values["battery_kwh"],
        discharge_efficiency=np.full(len(rows), settings.discharge_efficiency or values["charge_efficiency"]),
        managed=document.random("unmanaged").permutation(len(rows)) >= round(settings.unmanaged_share * len(rows)),
        **values,
    )
