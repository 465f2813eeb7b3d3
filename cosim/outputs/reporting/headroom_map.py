"""The hosting-capacity map: a feeder's buses, coloured by their least headroom."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.outputs.reporting.charts import INK, Chart, Scale, Series
from cosim.outputs.reporting.feeder_outline import MOST_LABELS, place_feeder
from cosim.outputs.text.runs import name_limit
from cosim.outputs.text.studies import map_period

_LEAST_KW = 0.1  # the scale is logarithmic, so it cannot start at zero


def headroom_map(
    summary: dict[str, Any], least: pd.DataFrame, buses: pd.DataFrame, branches: pd.DataFrame, station_bus: pd.Series
) -> Chart:
    """`least` has a row for each bus, with `headroom_kw`, `limit` and `time`."""
    least = least.set_index("bus").loc[buses.bus]
    find = pd.Index(buses.bus).get_indexer
    placed = place_feeder(buses, np.array([find(branches.from_bus), find(branches.to_bus)]))
    finite = least.headroom_kw[np.isfinite(least.headroom_kw)].clip(lower=_LEAST_KW)
    low, high = (finite.min(), finite.max()) if len(finite) else (1, 10)
    high = max(high, 1.1 * low)
    text = [_hover(bus, row) for bus, row in zip(least.index, least.itertuples(), strict=True)]
    size = 14 if len(buses) <= MOST_LABELS else 8 if len(buses) < 400 else 5
    values = least.headroom_kw.clip(low, high)
    series = [
        placed.wires,
        Series.at("Has a station", placed.xy[buses.bus.isin(station_bus)], "squares", INK, size + 9),
        Series.at("", placed.xy, "dots", size=size, values=values, text=text, labels=placed.labels(buses)),
    ]
    period = f" {map_period(summary['map'])}" if "map" in summary else ""
    return Chart(
        "headroom",
        "Headroom on the feeder",
        *placed.axes,
        series,
        f"What each bus could take at its tightest time{period}, if it alone took more. {placed.caption}",
        scale=Scale("Headroom (kW)", low, high, reverse=True, logarithmic=True),
        shape=placed.shape,
        height=540,
    )


def at_the_stations(least: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """The map's figures at the stations' buses, the tightest first."""
    rows = stations[["station", "bus"]].drop_duplicates().merge(least, on="bus").sort_values("headroom_kw")
    is_limited = np.isfinite(rows.headroom_kw)
    return pd.DataFrame(
        {
            "Station": rows.station,
            "Bus": rows.bus,
            "Least headroom, kW": np.floor(rows.headroom_kw + 1e-6).map("{:,.0f}".format).where(is_limited, "no limit"),
            "When": rows.time.where(is_limited, ""),
            "Set by": rows.limit.map(name_limit).where(is_limited, ""),
        }
    )


def _hover(bus: str, row: Any) -> str:
    if np.isinf(row.headroom_kw):
        return f"Bus {bus}: no limit"
    shown_kw = np.floor(10 * row.headroom_kw + 1e-6) / 10  # never rounded up past what is safe
    return f"Bus {bus}: {shown_kw:,.1f} kW at {row.time} ({name_limit(row.limit)})"
