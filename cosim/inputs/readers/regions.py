"""Regions that are each a plain transformer with its load, and no lines."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.core.faults import refusal
from cosim.inputs.readers.feeder_columns import REGION_COLUMNS, read_understood
from cosim.inputs.readers.feeder_tables import load_kva
from cosim.inputs.readers.pi_models import build_network
from cosim.inputs.tables.source import Source

_ANY_KV = 20.0  # with no impedance, the voltage level changes nothing


def read_regions(source: Source, written_path: str) -> Any:
    (table,) = read_understood([(source, REGION_COLUMNS)], written_path)
    table.file.require("region", "load_kw")
    if not len(table):
        raise refusal(source, "it has no regions; add a row for each")
    buses = {
        "label": table.labels("region", unique=True),
        "load_kva": load_kva(table, table.numbers("load_kw", least=0), np.nan),
        "source_kva": table.numbers("transformer_kva", np.nan, above=0),
        **{"kv": _ANY_KV, "in_service": True, "source_pu": 1.0, "min_pu": np.nan, "max_pu": np.nan},
        **dict.fromkeys(("generation_kva", "shunt_kva"), 0j),
    }
    buses["nameplate_kva"] = buses["source_kva"]
    is_sum = np.isin(np.char.lower(table.texts("region")), ["total", "totals", "sum", "grand total"]) & (len(table) > 1)
    table.reject_cells("region", is_sum, "which looks like the sum of the other rows; remove or rename it")
    source.diagnostics.raise_faults()
    return build_network(pd.DataFrame(buses), pd.DataFrame({"ohms": [], "is_transformer": np.zeros(0, bool)}))
