"""A table of the upgrades that can be bought, with their sizes and costs."""

import numpy as np
import pandas as pd

from cosim.core.faults import listing, refusal
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.source import Source

KINDS = ("conductor", "transformer", "plug", "battery")
COLUMNS = (
    Column("kind", "type"),
    Column("name", "description"),
    Column("size", "rating"),
    Column("kw", "power_kw"),
    Column("r_ohm_per_km"),
    Column("cost", "price"),
    Column("cost_per_km"),
)
_UNITS = dict(zip(KINDS, ("A", "kVA", "kW", "kWh"), strict=True))
_BATTERY_HOURS = 2.0


def read_upgrade_costs(source: Source) -> pd.DataFrame:
    """`size` is a conductor's A, a transformer's kVA, a plug's kW or a battery's kWh."""
    file = TableFile(source, COLUMNS)
    file.require("kind", "size", "cost")
    file.check_unused()
    table = file.read()
    if not len(table):
        raise refusal(source, "it lists no upgrade")
    kind = np.array([text.casefold().replace("batteries", "battery").removesuffix("s") for text in table.texts("kind")])
    table.reject_cells("kind", ~np.isin(kind, KINDS), f"but should be one of {listing(KINDS)}")
    size = table.numbers("size", above=0)
    is_conductor = kind == "conductor"
    resistance = table.numbers("r_ohm_per_km", np.nan, above=0)
    table.reject(is_conductor & np.isnan(resistance), lambda _: "a conductor needs its r_ohm_per_km")
    cost = table.numbers("cost", np.nan, least=0)
    cost_per_km = table.numbers("cost_per_km", np.nan, least=0)
    table.reject(is_conductor & np.isnan(cost_per_km), lambda _: "a conductor needs its cost_per_km, even if that is 0")
    table.reject(np.isnan(cost) & ~is_conductor, lambda _: "this upgrade has no cost")
    usual_names = [f"{amount:g} {_UNITS.get(each, '')} {each}" for amount, each in zip(size, kind, strict=True)]
    power_kw = table.numbers("kw", np.nan, above=0)
    return pd.DataFrame(
        {
            "kind": kind,
            "name": np.where(table.texts("name") == "", usual_names, table.texts("name")),
            "size": size,
            "kw": np.where(np.isnan(power_kw) & (kind == "battery"), size / _BATTERY_HOURS, power_kw),
            "r_ohm_per_km": resistance,
            "cost": np.nan_to_num(cost),
            "cost_per_km": np.where(is_conductor, cost_per_km, np.nan),
        }
    )
