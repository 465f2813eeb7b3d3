"""A window too large to solve vehicle by vehicle.

Like vehicles are merged into flows, whose linear program gives prices for passengers, plugs, roads and power. Single
vehicles then follow those flows on their own batteries. At the same prices, each vehicle's least cost adds up to a
Lagrangian bound on the whole window, vehicle by vehicle, whatever the groups were.
"""

from dataclasses import dataclass
from time import perf_counter

import numpy as np
from scipy import sparse

from cosim.control.interface import Forecast, Observation
from cosim.control.rolling.moves import paths, window
from cosim.control.rolling.moves.copies import Moves, copy_moves
from cosim.control.rolling.moves.flows import Flows, Prices, form_groups
from cosim.control.rolling.moves.graph import Graph
from cosim.control.rolling.settings import RollingSettings
from cosim.control.solvers.outer import CutPool
from cosim.core.arrays import Floats
from grids.capacity import HostingCapacity
from transport.charging import accepted_kw
from transport.compiled import kernel

_COMPILE_ABOVE_MOVES = 3_000
_PASSES = 2  # in which each vehicle may improve on its own path


@dataclass(frozen=True)
class Routed:
    moves: Moves  # one path for each vehicle
    bound: float
    solver_seconds: float
    in_time: bool


def route_fleet(
    observation: Observation,
    forecast: Forecast,
    graph: Graph,
    settings: RollingSettings,
    room: HostingCapacity | None,
    kwh_worth: Floats,
    pool: CutPool,
    deadline: float,
) -> Routed:
    """If the flows are not solved by the `deadline`, the vehicles choose one after another at the tariff."""
    fleet = _batteries(observation, graph, settings, kwh_worth)
    (uses, free) = _shared(observation, graph)
    group = form_groups(graph, fleet, settings.groups)
    cost = window.move_costs(observation, graph, settings)
    tariff = (
        window.energy_prices(observation, forecast, settings.horizon) / observation.system.plants.inverter_efficiency
    )
    arcs = _arcs(observation, graph, uses, tariff)
    no_flow = np.zeros((0, 0))
    flows = Flows(observation, forecast, settings, graph, arcs, fleet, group, cost, uses, deadline)
    found = flows.solve(free, room, pool) if perf_counter() < deadline else None
    prices = found or Prices(np.zeros(len(free)), np.minimum(tariff, 0), 0.0, no_flow)
    compiled = graph.size > _COMPILE_ABOVE_MOVES
    least_costs = kernel(paths.least_costs, compiled, *paths.HELPERS)
    choose_paths = kernel(paths.choose_paths, compiled, *paths.HELPERS)

    priced = arcs._replace(kw_cost=_kw_cost(observation, graph, prices.per_kw))
    priced_cost = cost + uses @ prices.shared
    bound = prices.rest + least_costs(priced, fleet, priced_cost).sum()
    chosen = np.full((len(graph.start), settings.horizon), -1)
    order = np.argsort(-fleet.worth[:, 0], kind="stable")
    if found:
        arcs = priced
        choose_paths(arcs, fleet, priced_cost, order, chosen, free, group, found.flow)
    for _ in range(_PASSES):
        own = cost - settings.unserved_penalty * (graph.request >= 0)
        choose_paths(arcs, fleet, own, order, chosen, free, group, no_flow)
    vehicle, slot = np.nonzero(chosen >= 0)
    moves = copy_moves(graph, vehicle, chosen[vehicle, slot], np.arange(len(graph.start)))
    return Routed(moves, float(bound) + window.standing_cost(observation, settings), prices.seconds, found is not None)


def _batteries(observation: Observation, graph: Graph, settings: RollingSettings, kwh_worth: Floats) -> paths.Batteries:
    system = observation.system
    kwh = observation.vehicles.arrival_kwh
    fleet = system.fleet
    hours = system.clock.period_s / 3600
    every = np.arange(len(kwh))[:, None]
    columns = (
        kwh,
        fleet.battery_kwh,
        fleet.kwh_per_km,
        fleet.idle_kw * hours,
        fleet.reserve_kwh,
        fleet.charge_efficiency * hours,
        window.energy_worth(observation, settings, kwh_worth)[:, ::-1].cumsum(axis=1)[:, ::-1],
        window.far_cost(observation, settings),
        accepted_kw(fleet, every, kwh[every], system.stations.charger_kw),
    )
    return paths.Batteries._make([graph.start, *(np.array(column, float, order="C") for column in columns)])


def _shared(observation: Observation, graph: Graph) -> tuple[sparse.csr_array, Floats]:
    """(move, thing): the requests, plugs and places on roads that each move takes up; and how many there are."""
    on_roads, road_room = window.road_uses(observation, graph)
    trips = np.flatnonzero(graph.request >= 0)
    plugs = np.flatnonzero(graph.charger >= 0)
    count = len(graph.requests)
    things = np.append(graph.request[trips], count + graph.slot[plugs] * graph.plugs.shape[1] + graph.charger[plugs])
    shape = len(graph.tail), count + graph.plugs.size
    others = sparse.csr_array((np.ones(len(things)), (np.append(trips, plugs), things)), shape)
    return sparse.hstack([others, on_roads], format="csr"), np.concatenate(
        [np.ones(count), graph.plugs.ravel(), road_room]
    )


def _arcs(observation: Observation, graph: Graph, uses: sparse.csr_array, per_kw: Floats) -> paths.Arcs:
    system = observation.system
    return paths.Arcs(
        np.searchsorted(graph.tail, np.arange(len(graph.reach) + 1)),
        graph.head,
        graph.slot,
        graph.km,
        (~graph.drives & (graph.charger < 0)).astype(float),
        graph.drives.astype(float),
        graph.request,
        np.nan_to_num(system.charger_km[graph.end_node], posinf=0),
        graph.charger,
        _kw_cost(observation, graph, per_kw),
        uses.indptr.astype(np.int64),
        uses.indices.astype(np.int64),
    )


def _kw_cost(observation: Observation, graph: Graph, per_kw: Floats) -> Floats:
    """Per move, from a price by (slot, station)."""
    return np.asarray(per_kw[graph.slot, observation.system.stations.charger_station[graph.charger]])
