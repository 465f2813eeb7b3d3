"""A feeder as a table of buses and a table of lines."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.faults import refusal
from cosim.inputs.readers.feeder_columns import BUS_COLUMNS, LINE_COLUMNS, read_understood
from cosim.inputs.readers.feeder_neighbours import refuse_other_files, refuse_other_sheets
from cosim.inputs.readers.pi_models import build_network
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table

_ROUNDING = 0.05  # the share by which two statements of one quantity may differ
_KEEP_ONE = "correct one, or leave its column out by starting its name with note"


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
    pair = replace(source, path=buses[0]), replace(source, path=lines[0])
    refuse_other_files(*pair)
    return pair


def read_tables(bus_source: Source, line_source: Source, written_path: str) -> Any:
    if bus_source.path == line_source.path:
        refuse_other_sheets(bus_source)
    bus_table, line_table = read_understood([(bus_source, BUS_COLUMNS), (line_source, LINE_COLUMNS)], written_path)
    bus_table.file.require("bus", "kv")
    line_table.file.require("from_bus", "to_bus")
    buses = _buses(bus_table, _base_mva(bus_table, line_table))
    branches = _branches(line_table, buses, _base_mva(line_table, bus_table))
    bus_source.diagnostics.raise_faults()
    return build_network(buses, branches)


def load_kva(table: Table, kw: Floats, default_kvar: Floats | float) -> np.ndarray:
    """Complex load. Where no reactive power is given, a power factor gives a lagging one."""
    factor = table.numbers("power_factor", np.nan, above=0, most=1)
    kvar = table.numbers("load_kvar", default_kvar)
    load = kw + 1j * np.where(np.isnan(kvar), kw * np.tan(np.arccos(np.nan_to_num(factor, nan=1))), kvar)
    _reject_contradiction(table, "power_factor", factor * np.abs(load), np.abs(kw), 1)
    return np.asarray(load)


def _reject_contradiction(table: Table, name: str, stated: Floats, used: Floats, last_digit: float) -> None:
    """A column that a row's other columns override must agree with them. Zero is taken for a blank."""
    differs = (stated != 0) & (np.abs(stated - used) > _ROUNDING * np.abs(used) + last_digit)
    table.reject(differs, lambda _: f"'{table.file.header(name)}' contradicts the rest of this row; {_KEEP_ONE}")


def _base_mva(table: Table, other: Table) -> Floats:
    """Per row, the base of per-unit values: its own, else the only one that either table states."""
    own, theirs = (each.numbers("base_mva", np.nan, above=0) for each in (table, other))
    stated = pd.Series(own if np.isfinite(own).any() else theirs).dropna().unique()
    base = np.where(np.isnan(own), stated[0] if len(stated) == 1 else np.nan, own)
    per_unit = [name for name in ("r_pu", "x_pu", "b_pu", "load_p_pu", "load_q_pu") if name in table]
    if per_unit and np.isnan(base).any():
        mend = "add a column base_mva that holds the base power"
        raise refusal(table.file.source, f"'{table.file.header(per_unit[0])}' is per unit; {mend}", "header")
    return base


def _buses(table: Table, base_mva: Floats) -> pd.DataFrame:
    if not len(table):
        raise refusal(table.file.source, "it has no buses; add a row for each")
    source_pu = table.numbers("source_pu", np.where(table.flags("source", False), 1.0, np.nan), least=0.5, most=1.5)
    label = table.labels("bus", unique=True)
    if np.isnan(source_pu).all():
        source_pu[0] = 1.0
        table.file.source.note(f"no bus has a source_pu, so the first, {label[0]}, is the source at 1 pu")
    source_kva = table.numbers("source_kva", np.nan, above=0)
    table.reject(
        np.isfinite(source_kva) & np.isnan(source_pu),
        lambda _: "this bus has a source_kva but is no source; give it a source_pu, or rate its line with rating_kva",
    )
    kw_by_base = 1000 * base_mva * table.numbers("load_p_pu", np.nan)
    kw = table.numbers("load_kw", kw_by_base)
    kva = table.numbers("load_kva", np.nan, least=0)
    factor = table.numbers("power_factor", np.nan, above=0, most=1)
    table.reject(np.isnan(kw) & (kva > 0) & np.isnan(factor), lambda _: "a load in kVA needs a power_factor")
    active_kw = np.nan_to_num(np.where(np.isnan(kw), kva * factor, kw))
    kvar_by_base = 1000 * base_mva * table.numbers("load_q_pu", np.nan)
    kvar = np.where(np.isnan(kvar_by_base) & np.isnan(factor), np.sqrt((kva**2 - kw**2).clip(0)), kvar_by_base)
    load = load_kva(table, active_kw, kvar)
    _reject_contradiction(table, "load_kva", kva, np.abs(load), 1)
    _reject_contradiction(table, "load_p_pu", kw_by_base, load.real, 1)
    _reject_contradiction(table, "load_q_pu", kvar_by_base, load.imag, 1)
    generation = table.numbers("generation_kw", 0) + 1j * table.numbers("generation_kvar", 0)
    return pd.DataFrame(
        {
            "label": label,
            "kv": table.numbers("kv", above=0),
            "in_service": table.flags("in_service", True),
            "source_pu": source_pu,
            "source_kva": source_kva,
            "min_pu": table.numbers("min_voltage_pu", np.nan, above=0, most=1.5),
            "max_pu": table.numbers("max_voltage_pu", np.nan, above=0, most=1.5),
            "load_kva": load,
            "generation_kva": generation,
            "shunt_kva": -1j * table.numbers("capacitor_kvar", 0),
            **{axis: table.raw_numbers(axis)[0] for axis in ("lon", "lat") if axis in table},
        }
    )


def _branches(table: Table, buses: pd.DataFrame, base_mva: Floats) -> pd.DataFrame:
    known = np.array(buses.label.unique(), dtype=str)
    start, end = (table.positions(name, known, "bus in the table of buses") for name in ("from_bus", "to_bus"))
    kv = buses.kv.to_numpy()
    km = table.numbers("length_km", np.nan, least=0)
    base_ohm = kv[end] ** 2 / base_mva

    def total(name: str, per_unit: str, base: Floats, least: float) -> Floats:
        """As it is given: whole, per length, or per unit."""
        per_km = table.numbers(f"{name}_per_km", np.nan, least=least)
        by_base = base * table.numbers(per_unit, np.nan, least=least)
        value = table.numbers(name, np.where(np.isnan(km * per_km), by_base, km * per_km), least=least)
        table.reject(np.isnan(value) & (per_km > 0), lambda _: f"{name}_per_km needs a length_km")
        _reject_contradiction(table, f"{name}_per_km", km * per_km, value, 0.005)
        _reject_contradiction(table, per_unit, by_base, value, 0.005)
        return value

    r = total("r_ohm", "r_pu", base_ohm, 0)
    x = total("x_ohm", "x_pu", base_ohm, -np.inf)
    b = total("b_us", "b_pu", 1e6 / base_ohm, 0)
    rating_a, rating_kva = (table.numbers(name, np.nan, least=0) for name in ("rating_a", "rating_kva"))
    kva = table.numbers("transformer_kva", np.nan, above=0)
    tap = table.numbers("tap", 1.0, least=0.5, most=1.5)
    vk = table.numbers("vk_percent", np.nan, above=0)
    vkr = table.numbers("vkr_percent", np.nan, least=0)
    changes_kv = (np.abs(kv[start] - kv[end]) > 0) & (start >= 0) & (end >= 0)
    is_transformer = np.isfinite(kva) | np.isfinite(vk) | (tap != 1) | changes_kv
    nameplate_kva = kva
    kva = np.where(is_transformer & np.isnan(kva) & (rating_kva > 0), rating_kva, kva)
    if not table.file.source.diagnostics.faults:
        table.reject(
            is_transformer & ~((vk >= vkr) & (kva > 0)),
            lambda _: "this is a transformer; give it transformer_kva, vk_percent, and a vkr_percent no larger",
        )
        table.reject(
            ~is_transformer & np.isnan(r + x),
            lambda _: "a line needs r_ohm and x_ohm, or length_km with r_ohm_per_km and x_ohm_per_km",
        )
    leakage = (vkr + 1j * np.sqrt(np.abs(vk**2 - vkr**2))) * (10 * kv[end] ** 2 / kva)
    if (rating_kva > kva).any():
        table.file.source.note("a transformer is held to its rating_kva, which is above its transformer_kva")
    if (is_transformer & (rating_a > 0)).any():
        table.file.source.note("a transformer's rating_a is held against its low-voltage side")
    if (is_transformer & (np.fmax(r, np.abs(x)) > 0)).any():
        table.file.source.note("a transformer's impedance is taken from vk_percent and vkr_percent, not from r and x")
    return pd.DataFrame(
        {
            "start": start,
            "end": end,
            "closed": table.flags("closed", True),
            "ohms": np.where(is_transformer, leakage, r + 1j * x),
            "siemens": np.nan_to_num(b) * 1e-6,
            "length_km": km,
            "tap": tap,
            "shift": 0.0,
            "is_transformer": is_transformer,
            "rating_a": np.where(rating_a > 0, rating_a, np.nan),
            "rating_kva": np.where(rating_kva > 0, rating_kva, kva),
            "nameplate_kva": nameplate_kva,
        }
    )
