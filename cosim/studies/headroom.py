"""How many more kW each bus and each station could take, step by step, on top of the base load."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.events import Timeline
from cosim.core.faults import refusal
from cosim.inputs.case.case import Case
from cosim.outputs.results.writing import Names
from grids.connections import Connections

MAX_ROWS = 20_000_000
MAX_WORK = 2e9  # distinct base loads, times buses, times their feeder's nodes: about half an hour


def headroom_tables(case: Case, every: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By bus, at unity power factor; and by station, at its own and within its own ratings and agreement."""
    system = case.system
    base = case.scenario.base_load
    elements = system.grid.elements
    connections = system.grid.connections
    steps = np.arange(0, system.clock.steps, every)
    buses = len(elements.buses.label)
    work = len(np.unique(base.factors[steps], axis=0)) * (np.bincount(elements.buses.region) ** 2).sum()
    if (excess := max(len(steps) * buses / MAX_ROWS, work / MAX_WORK)) > 1:
        raise refusal("every", f"there are too many steps for this many buses; try --every {int(every * excess) + 1}")
    probes = replace(
        Connections.unrated(
            np.append(elements.buses.label, connections.label),
            np.append(np.arange(buses), system.grid.drawing_bus),
            np.append(np.ones(buses), connections.power_factor),
        ),
        phases=np.array([*[""] * buses, *map(connections.phases_of, range(len(connections.bus)))]),
    )
    ratings = Timeline(system, case.scenario.events).rating_factors(steps)
    kw, limit = system.grid.network.headroom(base.load_kva(steps), ratings, probes)
    own = connections.max_kw < kw[:, buses:]
    kind = np.where(connections.max_kw == connections.inverter_kw, "inverter ", "station_transformer ")
    limit[:, buses:] = np.where(own, np.char.add(kind, connections.label), limit[:, buses:])
    kw[:, buses:] = np.minimum(kw[:, buses:], connections.max_kw)
    agreed_kw = system.connection_kw[steps]
    limit = limit.astype(object)
    limit[:, buses:] = np.where(
        agreed_kw < kw[:, buses:], np.char.add("connection ", connections.label), limit[:, buses:]
    )
    kw[:, buses:] = np.minimum(kw[:, buses:], agreed_kw)
    bus = Names(elements.buses.label).all.to_numpy(zero_copy_only=False)
    station = Names(connections.label).all.to_numpy(zero_copy_only=False)
    return (
        _table(steps, {"bus": bus}, kw[:, :buses], limit[:, :buses]),
        _table(steps, {"station": station, "bus": bus[connections.bus]}, kw[:, buses:], limit[:, buses:]),
    )


def _table(steps: np.ndarray, keys: dict[str, np.ndarray], kw: Floats, limit: np.ndarray) -> pd.DataFrame:
    """Rounded down to a watt."""
    columns = {name: np.tile(labels, len(steps)) for name, labels in keys.items()}
    kw = np.floor(kw * 1000 + 1e-6) / 1000
    return pd.DataFrame(
        {"step": np.repeat(steps, kw.shape[1]), **columns, "headroom_kw": kw.ravel(), "limit": limit.ravel()}
    )
