"""The [stations] section: where the fleet and the grid meet."""

import numpy as np
import pandas as pd

from cosim.arrays import Ints, Labels
from cosim.case.document import Document
from cosim.faults import refusal
from cosim.tables.file import Column, TableFile
from cosim.tables.table import Table
from grids.connections import Connections
from transport.fleet import Stations

COLUMNS = (
    Column("station", "station_id id name"),
    Column("node", "node_id road_node"),
    Column("bus", "bus_id"),
    Column("plugs", "plug_count ports"),
    Column("plug_kw", "power_kw charger_kw kw"),
    Column("power_factor"),
    Column("transformer_kva"),
    Column("inverter_kw"),
)


def load_stations(
    document: Document, nodes: Labels | None, buses: Labels | None
) -> tuple[Stations, Connections] | None:
    """Each row is one kind of charger. Rows that share a name are one station."""
    settings = document.settings.stations
    if settings.file is None:
        document.missing("stations.file", "name the file of charging stations")
        return None
    file = TableFile(document.source(settings.file), COLUMNS)
    file.check_unused()
    file.require("station", "node", "bus", *(name for name in ("plugs", "plug_kw") if getattr(settings, name) is None))
    table = file.read()
    if not len(table):
        raise refusal(file.source, "it has no stations; add a row for each")
    station, label = pd.factorize(table.labels("station"))
    label = np.array(label, dtype=str)
    plugs = table.numbers("plugs", settings.plugs, least=0, most=1e6, whole=True)
    stations = Stations(
        label=label,
        node=_agreed(table, station, "node", table.positions("node", nodes, "road node")).astype(np.int64),
        charger_station=station,
        charger_plugs=np.nan_to_num(plugs).astype(np.int64),
        charger_kw=table.numbers("plug_kw", settings.plug_kw, above=0),
    )
    ratings = {}
    for name, most in (("power_factor", 1), ("transformer_kva", np.inf), ("inverter_kw", np.inf)):
        given = _agreed(table, station, name, table.numbers(name, np.nan, above=0, most=most))
        ratings[name] = np.where(np.isnan(given), getattr(settings, name) or np.nan, given)
    bus = _agreed(table, station, "bus", table.positions("bus", buses, "bus of the feeder")).astype(np.int64)
    return stations, Connections(label, bus, **ratings)


def _agreed(table: Table, station: Ints, name: str, values: np.ndarray) -> np.ndarray:
    """A value of the whole station, which its rows may repeat but not contradict."""
    first = pd.Series(values).groupby(station).first().to_numpy()
    table.reject_cells(name, np.abs(values - first[station]) > 0, "but an earlier row of this station says otherwise")
    return np.asarray(first)
