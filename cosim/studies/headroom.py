"""How many more kW each bus and each station could take on top of the base load: step by step, and at the least."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.core.events import Timeline
from cosim.core.faults import refusal
from cosim.inputs.case.case import Case
from cosim.outputs.recording.inputs import bus_outline
from cosim.outputs.results.writing import Names
from cosim.studies.headroom_cost import step_seconds
from cosim.studies.headroom_map import RecordScreen, as_geojson, least_of_steps
from grids.connections import Connections
from grids.grid import Grid
from grids.violations import network_gauges

TABLES = ("headroom", "station_headroom", "headroom_map", "buses", "branches")
GEOJSON = "headroom.geojson"
MAX_ROWS = 20_000_000
MAX_SECONDS = 1800.0
_NO_ROOM_KW = 0.05  # less is shown as 0.0


@dataclass(frozen=True)
class Headroom:
    tables: dict[str, pd.DataFrame]  # `TABLES`
    texts: dict[str, str]  # by file name: `GEOJSON`, if any bus has coordinates in degrees
    summary: dict[str, Any]  # its keys of a study's summary


def study_headroom(case: Case, every: int = 1, progress: bool = False) -> Headroom:
    """By bus, at unity power factor; and by station, at its own and within its own ratings and agreement.

    Those two tables hold every `every`th step of the run. The map holds each bus's least over the whole load record
    and those steps, which alone have the run's deratings.
    """
    from tqdm import tqdm

    system = case.system
    grid = system.grid
    _refuse_too_much(case, every)
    steps = np.arange(0, system.clock.steps, every)
    buses = len(grid.elements.buses.label)
    probes = _probes(grid)
    ratings = Timeline(system, case.scenario.events).rating_factors(steps)
    screen = RecordScreen(case, steps)
    form = "{l_bar}{bar}| {elapsed}<{remaining}"
    work = len(steps) * len(probes.bus) + screen.work
    with tqdm(total=work, desc="Headroom", bar_format=form, disable=not progress) as bar:
        kw, limit = grid.network.headroom(case.scenario.base_load.load_kva(steps), ratings, probes, bar.update)
        least = screen.lowered(least_of_steps(system.clock, steps, kw[:, :buses], limit[:, :buses]), bar.update)
    bus = Names(grid.elements.buses.label).all.to_numpy(zero_copy_only=False)
    station = Names(grid.connections.label).all.to_numpy(zero_copy_only=False)
    by_bus = _table(steps, {"bus": bus}, kw[:, :buses], limit[:, :buses])
    by_station = _table(
        steps,
        {"station": station, "bus": bus[grid.connections.bus]},
        *_within_own_limits(grid.connections, system.connection_kw[steps], kw[:, buses:], limit[:, buses:]),
    )
    mapped = pd.DataFrame({"bus": bus, "headroom_kw": _to_watts(least.kw), "limit": least.limit, "time": least.time})
    degrees = grid.network.bus_degrees
    return Headroom(
        {"headroom": by_bus, "station_headroom": by_station, "headroom_map": mapped, **_outline(grid)},
        {} if degrees is None else {GEOJSON: as_geojson(mapped, degrees)},
        {
            "tightest": _least(by_bus, "bus")[0],
            "stations": _least(by_station, "station"),
            "stations_have_room": _stations_have_room(case, by_station),
            "map": screen.summary | {"tightest": _least(mapped, "bus")[0]},
        },
    )


def _refuse_too_much(case: Case, every: int) -> None:
    """A single step is never refused, as there is nothing to thin."""
    elements = case.system.grid.elements
    factors = case.scenario.base_load.factors
    enough = every
    while enough < len(factors):
        rows = factors[::enough]
        seconds = len(np.unique(rows, axis=0)) * step_seconds(elements)
        excess = max(len(rows) * len(elements.buses.label) / MAX_ROWS, seconds / MAX_SECONDS)
        if excess <= 1:
            break
        enough = min(int(enough * excess) + 1, len(factors))
    if enough > every:
        raise refusal("every", f"there are too many steps for this many buses; try --every {enough}")


def _probes(grid: Grid) -> Connections:
    """Each bus, then each station."""
    stations = grid.connections
    labels = grid.elements.buses.label
    unrated = Connections.unrated(
        np.append(labels, stations.label),
        np.append(np.arange(len(labels)), grid.drawing_bus),
        np.append(np.ones(len(labels)), stations.power_factor),
    )
    return replace(unrated, phases=np.array([*[""] * len(labels), *map(stations.phases_of, range(len(stations.bus)))]))


def _within_own_limits(
    stations: Connections, agreed_kw: Floats, kw: Floats, limit: np.ndarray
) -> tuple[Floats, np.ndarray]:
    kind = np.where(stations.max_kw == stations.inverter_kw, "inverter ", "station_transformer ")
    for most_kw, prefix in ((stations.max_kw, kind), (agreed_kw, np.array("connection "))):
        limit = np.where(most_kw < kw, np.char.add(prefix, stations.label), limit)
        kw = np.minimum(kw, most_kw)
    return kw, limit


def _stations_have_room(case: Case, by_station: pd.DataFrame) -> bool:
    """The margin by which a broken limit may be worsened does not count as room."""
    grid = case.system.grid
    network = grid.network.fork()
    timeline = Timeline(case.system, case.scenario.events)
    idle = np.zeros((1, len(grid.connections.bus)), complex)
    for step, limits in by_station[by_station.headroom_kw >= _NO_ROOM_KW].groupby("step").limit:
        steps = np.array([step])
        flows = network.step(network.initial_state, case.scenario.base_load.load_kva(steps), grid.connections, idle)[0]
        gauges = network_gauges(grid.elements, flows, timeline.rating_factors(steps))
        broken = {f"{gauge.kind} {name}" for gauge in gauges for name in gauge.element[gauge.beyond(gauge.limit)[0]]}
        if not broken.issuperset(limits):
            return True
    return False


def _outline(grid: Grid) -> dict[str, pd.DataFrame]:
    """What the report needs to draw the feeder."""
    buses = pd.DataFrame(bus_outline(grid.elements))
    if (degrees := grid.network.bus_degrees) is not None:
        buses[["lon", "lat"]] = degrees
    branches = grid.elements.branches
    ends = pd.DataFrame({"branch": branches.label, "from_bus": branches.from_bus, "to_bus": branches.to_bus})
    return {"buses": buses, "branches": ends}


def _table(steps: Ints, keys: dict[str, np.ndarray], kw: Floats, limit: np.ndarray) -> pd.DataFrame:
    columns = {name: np.tile(labels, len(steps)) for name, labels in keys.items()}
    return pd.DataFrame(
        {"step": np.repeat(steps, kw.shape[1]), **columns, "headroom_kw": _to_watts(kw).ravel(), "limit": limit.ravel()}
    )


def _to_watts(kw: Floats) -> Floats:
    """Rounded down."""
    return np.asarray(np.floor(kw * 1000 + 1e-6) / 1000)


def _least(table: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    """Each one's tightest row, the tightest first."""
    return list(table.sort_values("headroom_kw", kind="stable").drop_duplicates(key).to_dict("records"))
