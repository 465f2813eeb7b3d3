"""The columns of a table of vehicles, and tables of charging stations, the AFDC's layout among them."""

from collections import Counter

import numpy as np

from cosim.inputs.geo import KM_PER_UNIT
from cosim.inputs.readers.positions import POSITION
from cosim.inputs.readers.trips import Tally
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table

_PLACE = (Column("node", "start_node node_id road_node"), *POSITION, Column("zone", "zone_id"))
VEHICLE_COLUMNS = (
    Column("vehicle", "vehicle_id id name"),
    *_PLACE,
    Column("battery_kwh", "capacity_kwh battery_capacity_kwh"),
    Column(
        "start_soc", "initial_soc soc", dict.fromkeys(("start_soc_percent", "soc_percent", "initial_soc_percent"), 0.01)
    ),
    Column("start_kwh", "energy_kwh initial_kwh"),
    Column("reserve_soc"),
    Column("kwh_per_km", units={"kwh_per_mile": 1 / KM_PER_UNIT["mile"], "wh_per_km": 1e-3, "kwh_per_100km": 1e-2}),
    Column("idle_kw"),
    Column("max_charge_kw"),
    Column("charge_efficiency"),
    Column("taper_soc"),
    Column("max_discharge_kw"),
)
AFDC_COUNTS = {"level_1": "ev_level1_evse_num", "level_2": "ev_level2_evse_num", "dc_fast": "ev_dc_fast_count"}
STATION_COLUMNS = (
    Column("station", "station_id id idx name station_name"),
    *_PLACE,
    Column("bus", "bus_id"),
    Column("phases", "phase"),
    Column("plugs", "plug_count ports charger_count chargers chg_points"),
    Column("plug_kw", "power_kw kw"),
    Column("charger", "charger_type charger_id"),
    Column("power_factor"),
    Column("transformer_kva"),
    Column("transformer_impedance_percent"),
    Column("inverter_kw", "import_kw"),
    Column("inverter_kva"),
    Column("export_kw"),
    Column("price_factor"),
    Column("inverter_efficiency"),
    Column("solar_kwp", "solar_kw pv_kw pv_kwp", {"solar_mw": 1e3}),
    Column("storage_kwh", "battery_kwh", {"storage_mwh": 1e3}),
    Column("storage_kw"),
    Column("ev_level1_evse_num"),
    Column("ev_level2_evse_num"),
    Column("ev_dc_fast_count", "ev_dc_fast_num"),
    Column("fuel_type_code"),
    Column("status_code"),
)
_CHARGER_NAMES = {
    "level1": "level_1",
    "l1": "level_1",
    "level2": "level_2",
    "l2": "level_2",
    "dcfc": "dc_fast",
    "dcfast": "dc_fast",
}


def charger_kind(name: str) -> str:
    return _CHARGER_NAMES.get(header_key(name), name.casefold())


def is_afdc(file: TableFile) -> bool:
    return any(column in file for column in AFDC_COUNTS.values())


def read_stations(source: Source) -> tuple[Table, Tally]:
    """Of the AFDC's rows, only the electric stations that are open and have a plug."""
    file = TableFile(source, STATION_COLUMNS)
    if not is_afdc(file):
        file.check_unused()
    table = file.read()
    tally = Tally(len(table), Counter())
    keep = np.ones(len(table), bool)
    if is_afdc(file):
        keep = tally.keep(keep, ~np.isin(np.char.upper(table.texts("fuel_type_code")), ["ELEC", ""]), "not electric")
        keep = tally.keep(keep, ~np.isin(np.char.upper(table.texts("status_code")), ["E", ""]), "not open")
        plugs = sum(table.numbers(column, 0, least=0, whole=True) for column in AFDC_COUNTS.values())
        keep = tally.keep(keep, np.asarray(plugs == 0), "with no plug")
    return table.take(keep), tally
