"""What `validate` needs to hold a run against its settings: a record of them, and what the input files gave.

The files are read a second time, apart from the code that merges them with the settings. A setting which that code
ignores then shows as a difference.
"""

import json
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cosim.core.faults import InputError
from cosim.inputs.case.agreements import load_agreements
from cosim.inputs.case.ambient import load_ambient
from cosim.inputs.case.base_load import region_factors
from cosim.inputs.case.bus_loads import metered_kw
from cosim.inputs.case.case import Case
from cosim.inputs.case.curves import load_series
from cosim.inputs.case.document import Document
from cosim.inputs.case.places import load_area
from cosim.inputs.case.settings import File, Series
from cosim.inputs.case.stations import read_sites
from cosim.inputs.readers import tntp
from cosim.inputs.readers.sites import AFDC_COUNTS, VEHICLE_COLUMNS, charger_kind, is_afdc
from cosim.inputs.readers.traces import has_fixes
from cosim.inputs.readers.trips import COLUMNS
from cosim.inputs.tables.file import TableFile
from cosim.inputs.tables.table import Table

_FLEET_NUMBERS = (
    "battery_kwh",
    "start_soc",
    "start_kwh",
    "reserve_soc",
    "kwh_per_km",
    "idle_kw",
    "max_charge_kw",
    "charge_efficiency",
    "taper_soc",
    "max_discharge_kw",
)
_STATION_NUMBERS = (
    "plugs",
    "plug_kw",
    "power_factor",
    "transformer_kva",
    "transformer_impedance_percent",
    "inverter_kw",
    "inverter_kva",
    "export_kw",
    "inverter_efficiency",
    "price_factor",
    "solar_kwp",
    "storage_kwh",
    "storage_kw",
)


def write_sources(case: Case, folder: Path) -> None:
    """`folder` already holds case.toml. A file that has gone or changed since the case was read is left out."""
    settings = case.settings
    readers: dict[str, tuple[Any, Callable[[Case, Document, Any], object]]] = {
        "fleet.file": (settings.fleet.file, _vehicles),
        "stations.file": (settings.stations.file, _stations),
        "stations.limits": (settings.stations.limits, _agreements),
        "demand.file": (settings.demand.file, _demand),
        "grid.load": (settings.grid.load, _shape),
        "grid.generation": (settings.grid.generation, _shape),
        "grid.region_loads": (settings.grid.region_loads, _region_shapes),
        "grid.bus_loads": (settings.grid.bus_loads, _metered_kwh),
        "solar.output": (settings.solar.output, _shape),
        "tariff.prices": (settings.tariff.prices, _prices),
        "transformers.ambient": (settings.transformers and settings.transformers.ambient, _ambient),
    }
    unscaled = settings.model_copy(update={"grid": settings.grid.model_copy(update={"load_scale": 1.0})})
    files = {}
    for key, (file, read) in readers.items():
        if file is None:
            continue
        with suppress(InputError, OSError):
            document = case.origin.document()
            document.settings = unscaled
            found = read(case, document, file)
            unchanged = all(digest in case.input_files for digest in document.fingerprints())
            if unchanged and not document.diagnostics.faults:
                files[key] = found
    record = {
        "settings": tomllib.loads((folder / "case.toml").read_text("utf-8")),
        "files": files,
        "unchecked": list(case.unchecked),
    }
    text = json.dumps(record, default=lambda moment: moment.isoformat())
    (folder / "inputs/sources.json").write_text(text, "utf-8")


def _ambient(case: Case, document: Document, series: Series) -> list[float]:
    return list(load_ambient(document, series, case.system.clock).tolist())


def _filled(table: Table, name: str) -> np.ndarray:
    values, bad = table.raw_numbers(name, share=True)
    return np.asarray(~np.isnan(values) | bad)


def _vehicles(_: Case, document: Document, file: File) -> dict[str, Any]:
    """How many rows there are, and per column the rows that fill it."""
    table = TableFile(document.source(file), VEHICLE_COLUMNS).read()
    given = {name: np.flatnonzero(_filled(table, name)).tolist() for name in _FLEET_NUMBERS if name in table}
    return {"rows": len(table), "given": given}


def _stations(_: Case, document: Document, file: File) -> dict[str, Any]:
    """Per column, the stations that fill it; and each station's kinds of charger."""
    table = read_sites(document.source(file), load_area(document))[0]
    names = table.texts("station") if "station" in table else np.arange(1, len(table) + 1).astype(str)
    given = {name: np.unique(names[_filled(table, name)]).tolist() for name in _STATION_NUMBERS if name in table}
    has_phases = (table.texts("phases") != "") | (np.char.find(table.texts("bus"), ".") >= 0)
    if has_phases.any():
        given["phases"] = np.unique(names[has_phases]).tolist()
    kinds: dict[str, list[str]] = {name: [] for name in names.tolist()}
    if is_afdc(table.file):
        given["plugs"] = list(kinds)
        for kind, column in AFDC_COUNTS.items():
            for name in names[table.raw_numbers(column)[0] > 0]:
                kinds[name].append(kind)
    else:
        for name, charger in zip(names, table.texts("charger"), strict=True):
            kinds[name].append(charger_kind(charger))
    return {"given": given, "chargers": kinds}


def _agreements(case: Case, document: Document, file: File) -> dict[str, Any]:
    """Per station, its limits by month and hour; None for no limit."""
    stations = case.system.stations.label
    limits = load_agreements(document, file, stations)
    stated = np.where(np.isinf(limits), np.array(None), limits)
    return {str(name): stated[:, :, at].tolist() for at, name in enumerate(stations)}


def _demand(_: Case, document: Document, file: File) -> dict[str, bool]:
    source = document.source(file)
    is_table = not (source.path.is_file() and tntp.is_tntp(source)) and not has_fixes(source)
    return {"gives_waits": is_table and "max_wait_minutes" in TableFile(source, COLUMNS)}


def _shape(case: Case, document: Document, series: Series) -> list[float]:
    return list(load_series(document, series, case.system.clock).tolist())


def _prices(case: Case, document: Document, series: Series) -> list[float]:
    return list(load_series(document, series, case.system.clock, price=True).tolist())


def _region_shapes(case: Case, document: Document, _: Series) -> dict[str, list[float]]:
    elements = case.system.grid.elements
    curves = region_factors(document, elements, case.system.clock)
    return {str(elements.sources.label[region]): curve.tolist() for region, curve in curves.items()}


def _metered_kwh(case: Case, document: Document, _: Series) -> dict[str, float]:
    """Each metered load's energy over the run."""
    elements = case.system.grid.elements
    hours = case.system.clock.step_s / 3600
    metered = metered_kw(document, elements, case.system.clock)
    return {str(elements.loads.label[load]): float(kw.sum() * hours) for load, kw in metered.items()}
