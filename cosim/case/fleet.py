"""The [fleet] section."""

import numpy as np

from cosim.arrays import Floats, Labels
from cosim.case.demand import copy_labels
from cosim.case.document import Document
from cosim.faults import refusal
from cosim.readers.road_tables import KM_PER_MILE
from cosim.tables.file import Column, TableFile
from transport.fleet import Fleet

COLUMNS = (
    Column("vehicle", "vehicle_id id name"),
    Column("node", "start_node node_id"),
    Column("battery_kwh", "capacity_kwh"),
    Column("start_soc", "initial_soc soc", {"start_soc_percent": 0.01, "soc_percent": 0.01}),
    Column("reserve_soc"),
    Column("kwh_per_km", units={"kwh_per_mile": 1 / KM_PER_MILE, "wh_per_km": 1e-3}),
    Column("idle_kw"),
    Column("max_charge_kw"),
    Column("charge_efficiency"),
    Column("taper_soc"),
)
_RANGES: dict[str, tuple[float, float]] = {  # more than, at most
    "battery_kwh": (0, np.inf),
    "start_soc": (-np.inf, 1),
    "reserve_soc": (-np.inf, 1),
    "kwh_per_km": (0, np.inf),
    "idle_kw": (-np.inf, np.inf),
    "max_charge_kw": (0, np.inf),
    "charge_efficiency": (0, 1),
    "taper_soc": (0, 1),
}


def load_fleet(document: Document, nodes: Labels | None) -> Fleet | None:
    """A size above the file's takes its rows again in turn. With no file, vehicles start at random nodes."""
    settings = document.settings.fleet
    defaults = {name: np.inf if getattr(settings, name) is None else getattr(settings, name) for name in _RANGES}
    values: dict[str, Floats]
    if settings.file is not None:
        file = TableFile(document.source(settings.file), COLUMNS)
        file.check_unused()
        file.require("node")
        table = file.read()
        if not len(table):
            raise refusal(file.source, "it has no vehicles; add a row for each")
        node = table.positions("node", nodes, "road node")
        values = {
            name: table.numbers(name, defaults[name], least=0 if above < 0 else -np.inf, above=above, most=most)
            for name, (above, most) in _RANGES.items()
        }
        named = table.labels("vehicle", unique=True) if "vehicle" in table else None
    elif settings.size is not None:
        spots = document.random("fleet").random(settings.size)
        node, named = (spots * (1 if nodes is None else len(nodes))).astype(np.int64), None
        values = {name: np.full(settings.size, float(value)) for name, value in defaults.items()}
    else:
        document.missing("fleet.size", "give the number of vehicles, or name a fleet.file")
        return None
    copy, rows = np.divmod(np.arange(settings.size or len(node)), len(node))
    if len(rows) < len(node):
        document.findings.note(
            "fleet", f"fleet.size takes the first {len(rows):,} of the file's {len(node):,} vehicles"
        )
    values = {name: column[rows] for name, column in values.items()}
    return Fleet(
        label=np.arange(1, len(rows) + 1).astype(str) if named is None else copy_labels(named[rows], copy),
        start_node=node[rows],
        start_kwh=values.pop("start_soc") * values["battery_kwh"],
        reserve_kwh=values.pop("reserve_soc") * values["battery_kwh"],
        **values,
    )
