"""A feeder as a table of buses and a table of lines."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cosim.faults import refusal
from cosim.readers.pi_models import build_network
from cosim.tables.file import Column, TableFile
from cosim.tables.source import Source
from cosim.tables.table import Table

BUS_COLUMNS = (
    Column("bus", "bus_id id node name"),
    Column("kv", "base_kv vn_kv voltage_kv"),
    Column("load_kw", "p_kw pd_kw kw", {"load_mw": 1e3, "p_mw": 1e3}),
    Column("load_kvar", "q_kvar qd_kvar kvar", {"load_mvar": 1e3, "q_mvar": 1e3}),
    Column("generation_kw", units={"generation_mw": 1e3}),
    Column("generation_kvar", units={"generation_mvar": 1e3}),
    Column("capacitor_kvar"),
    Column("source_pu"),
    Column("source_kva", units={"source_mva": 1e3}),
    Column("source", "slack is_source"),
    Column("min_voltage_pu", "min_vm_pu vmin"),
    Column("max_voltage_pu", "max_vm_pu vmax"),
)
LINE_COLUMNS = (
    Column("from_bus", "from fbus"),
    Column("to_bus", "to tbus"),
    Column("r_ohm", "r_ohms resistance_ohm"),
    Column("x_ohm", "x_ohms reactance_ohm"),
    Column("b_us", "b_microsiemens"),
    Column("length_km", units={"length_m": 1e-3}),
    Column("r_ohm_per_km", "r_ohm_km"),
    Column("x_ohm_per_km", "x_ohm_km"),
    Column("b_us_per_km", "b_us_km"),
    Column("rating_a", "current_a max_current_a ampacity_a", {"max_i_ka": 1e3}),
    Column("closed", "in_service status"),
    Column("transformer_kva"),
    Column("vk_percent"),
    Column("vkr_percent"),
    Column("tap"),
)


def find_pair(source: Source) -> tuple[Source, Source]:
    """The two tables in a folder, or one of them and its neighbour: x_buses.csv goes with x_lines.csv."""
    path = source.path
    kinds = re.compile("buses|bus|nodes|lines|line|branches|branch", re.IGNORECASE)
    stem = None if path.is_dir() else kinds.sub("", path.name).lower()
    files = [
        file
        for file in sorted((path if stem is None else path.parent).iterdir())
        if file.is_file() and not file.name.startswith((".", "~")) and stem in (None, kinds.sub("", file.name).lower())
    ]
    buses, nodes, lines = (
        [file for file in files if re.search(word, file.name, re.I)] for word in ("bus", "nodes", "line|branch")
    )
    buses = buses or nodes  # beside a table of buses, nodes are the roads'
    if len(buses) != 1 or len(lines) != 1 or buses == lines:
        mend = "keep one buses.csv and one lines.csv side by side, or name a .m, .mat, .json or .xlsx file"
        raise refusal(source, f"a feeder in tables needs a table of buses and a table of lines; {mend}")
    return replace(source, path=buses[0]), replace(source, path=lines[0])


def read_tables(bus_source: Source, line_source: Source) -> Any:
    files = [
        TableFile(replace(source, columns={k: v for k, v in source.columns.items() if k in names}), columns)
        for source, columns in ((bus_source, BUS_COLUMNS), (line_source, LINE_COLUMNS))
        for names in [{name for column in columns for name in (column.name, *column.units)}]
    ]
    for file in files:
        file.check_unused()
    files[0].require("bus", "kv")
    files[1].require("from_bus", "to_bus")
    buses = _buses(files[0].read())
    branches = _branches(files[1].read(), buses)
    bus_source.findings.raise_faults()
    return build_network(buses, branches)


def _buses(table: Table) -> pd.DataFrame:
    if not len(table):
        raise refusal(table.file.source, "it has no buses; add a row for each")
    source_pu = table.numbers("source_pu", np.where(table.flags("source", False), 1.0, np.nan), least=0.5, most=1.5)
    label = table.labels("bus", unique=True)
    if np.isnan(source_pu).all():
        source_pu[0] = 1.0
        table.file.source.note(f"no bus has a source_pu, so the first, {label[0]}, is the source at 1 pu")
    load, generation = (
        table.numbers(f"{name}_kw", 0) + 1j * table.numbers(f"{name}_kvar", 0) for name in ("load", "generation")
    )
    return pd.DataFrame(
        {
            "label": label,
            "kv": table.numbers("kv", above=0),
            "in_service": True,
            "source_pu": source_pu,
            "source_kva": table.numbers("source_kva", np.nan, above=0),
            "min_pu": table.numbers("min_voltage_pu", np.nan, above=0, most=1.5),
            "max_pu": table.numbers("max_voltage_pu", np.nan, above=0, most=1.5),
            "load_kva": load,
            "generation_kva": generation,
            "shunt_kva": -1j * table.numbers("capacitor_kvar", 0),
        }
    )


def _branches(table: Table, buses: pd.DataFrame) -> pd.DataFrame:
    known = np.array(buses.label.unique(), dtype=str)
    start, end = (table.positions(name, known, "bus in the table of buses") for name in ("from_bus", "to_bus"))
    kv, km = buses.kv.to_numpy(), table.numbers("length_km", np.nan, least=0)
    r, x, b = (
        table.numbers(name, km * table.numbers(f"{name}_per_km", np.nan, least=least), least=least)
        for name, least in (("r_ohm", 0), ("x_ohm", -np.inf), ("b_us", 0))
    )
    kva, tap = table.numbers("transformer_kva", np.nan, above=0), table.numbers("tap", 1.0, least=0.5, most=1.5)
    vk, vkr = table.numbers("vk_percent", np.nan, above=0), table.numbers("vkr_percent", np.nan, least=0)
    is_transformer = np.isfinite(kva) | (tap != 1) | ((np.abs(kv[start] - kv[end]) > 0) & (start >= 0) & (end >= 0))
    if not table.file.source.findings.faults:
        table.reject(
            is_transformer & ~((vk >= vkr) & (kva > 0)),
            lambda _: "this is a transformer; give it transformer_kva, vk_percent, and a vkr_percent no larger",
        )
        table.reject(
            ~is_transformer & np.isnan(r + x),
            lambda _: "a line needs r_ohm and x_ohm, or length_km with r_ohm_per_km and x_ohm_per_km",
        )
    leakage = (vkr + 1j * np.sqrt(np.abs(vk**2 - vkr**2))) * (10 * kv[end] ** 2 / kva)
    rating_a = table.numbers("rating_a", np.nan, least=0)
    return pd.DataFrame(
        {
            "start": start,
            "end": end,
            "closed": table.flags("closed", True),
            "ohms": np.where(is_transformer, leakage, r + 1j * x),
            "siemens": np.nan_to_num(b) * 1e-6,
            "tap": tap,
            "shift": 0.0,
            "is_transformer": is_transformer,
            "rating_a": np.where(rating_a > 0, rating_a, np.nan),
            "rating_kva": kva,
        }
    )
