"""One window's vehicles and moves as arrays, and the ways through them that are best at given prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import sparse

from cosim.control.interface import Forecast, Observation
from cosim.control.rolling.moves import paths, window
from cosim.control.rolling.moves.copies import Moves, copy_moves
from cosim.control.rolling.moves.graph import Graph
from cosim.control.rolling.settings import RollingSettings
from cosim.control.solvers.model import Coupling, Model, Program
from cosim.control.solvers.outer import CutPool
from cosim.core.arrays import Floats, Ints
from grids.capacity import HostingCapacity
from transport.charging import accepted_kw
from transport.compiled import Kernel, kernel

_COMPILE_ABOVE_MOVES = 3_000
_MOST_SWAPPING = 100  # vehicles in one assignment, whose time grows with the cube of their number


@dataclass(frozen=True)
class Prices:
    shared: Floats  # per request, (slot, charger) and place on a road
    per_kw: Floats  # by slot, then station
    rest: float = 0.0  # the part of the bound at these prices that is no vehicle's


class Routing:
    """A *plan* is a (vehicle, slot) array of the move that starts then, or -1."""

    def __init__(
        self,
        observation: Observation,
        forecast: Forecast,
        graph: Graph,
        settings: RollingSettings,
        kwh_worth: Floats,
        room: HostingCapacity | None,
        pool: CutPool,
    ) -> None:
        system = observation.system
        self.observation = observation
        self.forecast = forecast
        self.graph = graph
        self.settings = settings
        self.room = room
        self.pool = pool
        self.fleet = _batteries(observation, graph, settings, kwh_worth)
        self.uses, self.free = _shared(observation, graph)
        self.arcs = _arcs(observation, graph, self.uses)
        self.entering = np.flatnonzero(graph.start >= 0)
        self.cost = window.move_costs(observation, graph, settings)  # per move, whoever makes it
        self.cell = graph.slot * len(system.stations) + system.stations.charger_station[graph.charger]  # of `per_kw`
        import_prices = window.energy_prices(observation, forecast, settings.horizon)
        self.tariff = import_prices / system.plants.inverter_efficiency  # (slot, station): per kW at the plugs
        self._order = np.argsort(-self.fleet.worth[:, 0], kind="stable")  # the emptiest choose first
        self._search = paths.new_search(len(graph.reach), settings.horizon)
        self._compiled = graph.size > _COMPILE_ABOVE_MOVES

    def supplied(self, model: Model, station_kw: Ints) -> tuple[Program, Coupling | None]:
        """The program in which these (slot, station) variables are paid for, and held to the grid's limits."""
        import_kw = window.add_imports(model, self.observation, self.forecast, station_kw)
        return window.couple(self.observation, model.program(), import_kw, self.room)

    def own_prices(self, per_kw: Floats) -> Prices:
        """For a vehicle that takes what others have left: a passenger saves the penalty, and only power has a price."""
        is_request = np.arange(len(self.free)) < len(self.graph.requests)
        return Prices(np.where(is_request, -float(self.settings.unserved_penalty), 0.0), per_kw)

    def least_cost(self, prices: Prices) -> float:
        """The Lagrangian bound: each vehicle pays for all that it takes up, and there is plenty."""
        return prices.rest + float(self._kernel(paths.least_costs)(*self._at(prices), self._plenty()).sum())

    def promising(self, prices: Prices, plan: Ints, count: int) -> tuple[Moves, float]:
        """A plan's moves and about `count` that add least to their vehicle's cost; and a bound with any other."""
        least, extra = self._kernel(paths.extra_costs)(*self._at(prices), self._plenty())
        finite = np.sort(extra[np.isfinite(extra)])
        most = finite[count] if count < len(finite) else np.inf
        chosen = (extra <= most) & np.isfinite(extra)
        vehicle, slot = np.nonzero(plan >= 0)
        chosen[vehicle, plan[vehicle, slot]] = True
        # Rounding may have left out the way on from some move.
        first = self.arcs.first
        for state in reversed(range(len(first) - 1)):
            is_dead_end = ~chosen[:, first[state] : first[state + 1]].any(axis=1)
            chosen[np.ix_(is_dead_end, self.graph.head == state)] = False
        vehicle, move = np.nonzero(chosen)
        moves = copy_moves(self.graph, vehicle, move, np.arange(len(plan)))
        return moves, float(prices.rest + least.sum() + extra[~chosen].min(initial=np.inf))

    def no_plan(self) -> Ints:
        return np.full((len(self.graph.start), self.settings.horizon), -1)

    def moves_of(self, plan: Ints) -> Moves:
        vehicle, slot = np.nonzero(plan >= 0)
        return copy_moves(self.graph, vehicle, plan[vehicle, slot], np.arange(len(plan)))

    def plan_of(self, moves: Moves, values: Floats | None, taken: Ints) -> Ints:
        plan = self.no_plan()
        if values is not None:
            chosen = values[taken] > 0.5
            plan[moves.owner[chosen], moves.slot[chosen]] = moves.move[chosen]
        return plan

    def following(self, prices: Prices, group: Ints, flow: Floats) -> Ints:
        """A plan that keeps to the (group, move) `flow`."""
        plan = self.no_plan()
        self._kernel(paths.choose_in_turn)(*self._at(prices), self.free.copy(), plan, self._order, group, flow, True)
        return plan

    def in_turn(self, prices: Prices, plan: Ints, *, counts_on_charging: bool = True) -> Ints:
        """The plan after each vehicle has taken its best path around the others'."""
        plan = plan.copy()
        left = self.free - np.bincount(plan[plan >= 0], minlength=len(self.cost)) @ self.uses
        no_flow = np.zeros(len(plan), np.int64), np.zeros((0, len(self.cost)))
        self._kernel(paths.choose_in_turn)(*self._at(prices), left, plan, self._order, *no_flow, counts_on_charging)
        return plan

    def swapped(self, prices: Prices, plan: Ints) -> Ints:
        """The plan after vehicles that meet have shared out the rest of their paths in the cheapest way."""
        from scipy.optimize import linear_sum_assignment

        plan = plan.copy()
        arcs = self._arcs_at(prices)
        costs_of_swaps = self._kernel(paths.costs_of_swaps)
        for slot in range(plan.shape[1]):
            for who in self._meetings(plan[:, slot]):
                cost = costs_of_swaps(arcs, self.fleet, who, plan, slot)
                is_stuck = np.isinf(cost.diagonal())  # it needs a charge that does not pay, so it keeps its path
                cost[is_stuck] = np.inf
                cost[is_stuck, is_stuck] = 0
                taken = linear_sum_assignment(cost - 1e-9 * np.eye(len(who)))[1]
                plan[who, slot:] = plan[who[taken], slot:]
        return plan

    def _meetings(self, move: Ints) -> Iterator[Ints]:
        """The vehicles whose moves start in one state."""
        present = np.flatnonzero(move >= 0)
        state = self.graph.tail[move[present]]
        for each in np.flatnonzero(np.bincount(state) > 1):
            together = present[state == each]
            yield from np.array_split(together, ceil(len(together) / _MOST_SWAPPING))

    def _plenty(self) -> Floats:
        return np.full(len(self.free), np.inf)

    def _at(self, prices: Prices) -> tuple[paths.Arcs, paths.Batteries, paths.Search, Floats]:
        return self._arcs_at(prices), self.fleet, self._search, self.cost + self.uses @ prices.shared

    def _arcs_at(self, prices: Prices) -> paths.Arcs:
        return self.arcs._replace(kw_cost=prices.per_kw[self.cell])

    def _kernel(self, function: Kernel) -> Kernel:
        return kernel(function, self._compiled, *paths.HELPERS)


def _batteries(observation: Observation, graph: Graph, settings: RollingSettings, kwh_worth: Floats) -> paths.Batteries:
    system = observation.system
    kwh = observation.vehicles.arrival_kwh
    fleet = system.fleet
    hours = system.clock.period_s / 3600
    every = np.arange(len(kwh))[:, None]
    most_kw = accepted_kw(fleet, every, kwh[every], system.stations.charger_kw)
    columns = (
        kwh,
        fleet.battery_kwh,
        fleet.kwh_per_km,
        fleet.idle_kw * hours,
        fleet.reserve_kwh,
        fleet.charge_efficiency * hours,
        window.energy_worth(observation, settings, kwh_worth)[:, ::-1].cumsum(axis=1)[:, ::-1],
        window.far_cost(observation, settings),
        most_kw,
        most_kw.max(axis=1, initial=0) * fleet.charge_efficiency * hours,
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


def _arcs(observation: Observation, graph: Graph, uses: sparse.csr_array) -> paths.Arcs:
    system = observation.system
    return paths.Arcs(
        np.searchsorted(graph.tail, np.arange(len(graph.reach) + 1)),
        graph.reach,
        graph.head,
        graph.slot,
        graph.km,
        (~graph.drives & (graph.charger < 0)).astype(float),
        graph.drives.astype(float),
        graph.request,
        np.nan_to_num(system.charger_km[graph.end_node], posinf=0),
        graph.charger,
        np.zeros(len(graph.tail)),
        uses.indptr.astype(np.int64),
        uses.indices.astype(np.int64),
    )
