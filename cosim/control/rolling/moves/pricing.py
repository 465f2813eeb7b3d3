"""Better prices, from more groups than a linear program could take in the time.

Each group spreads over its paths, the more thinly the dearer they are. A thing that is then asked for too much gets
dearer, as in Sinkhorn's scaling. The spread narrows from round to round.
"""

from time import perf_counter

import numpy as np
from scipy import sparse

from cosim.control.rolling.moves.flows import Flows
from cosim.control.rolling.moves.groups import Groups
from cosim.control.rolling.moves.routes import Prices, Routing
from cosim.control.solvers.highs import HighsSession
from cosim.control.solvers.model import Model
from cosim.control.solvers.outer import CutPool, GridCuts
from cosim.core.arrays import Floats

_FIRST_SPREAD = 8.0  # times the last
_STEP = 0.7  # of the change in a price that would meet demand, were it the only one to change
_MOMENTUM = 0.7
_MOST_STEP = 3.0  # spreads
_ROUNDS_PER_CUT = 20
_NEVER = 1e7  # the cost of a move that a group cannot make
_SHARES = np.array([0, 0.3, 0.6, 0.8, 0.9, 0.97, 1.03, 1.1, 1.25, 1.6, 3])  # of a station's demand: its curve's corners
_POWER_STEP = 1.5  # like `_STEP`
_LEAST_PLUG_KW = 5.0  # keeps the price of an unused station from leaping


def refine_prices(
    routing: Routing, groups: Groups, prices: Prices, last_spread: float, rounds: int, deadline: float
) -> Flows | None:
    """`last_spread` is in money: a path that costs that much more gets 1/e of the vehicles. None if time ran out."""
    started = perf_counter()
    paths = _SpreadPaths(routing, groups)
    market = _PowerMarket(routing)
    plug = np.flatnonzero(routing.graph.charger >= 0)
    cell = routing.cell[plug]
    most_kw = groups.most_kw.T[plug]  # (move, group), like all that follow
    worth_per_kw = groups.worth_per_kw.T[plug]
    own_cost = np.ascontiguousarray(np.where(groups.possible, groups.cost, _NEVER).T, np.float32)
    least = routing.own_prices(prices.per_kw).shared
    shared = prices.shared
    per_kw = prices.per_kw
    change = np.zeros(len(shared))
    for left, spread in zip(range(rounds)[::-1], last_spread * np.geomspace(_FIRST_SPREAD, 1, rounds), strict=True):
        saving = most_kw * (worth_per_kw - per_kw[cell, None]) / spread
        expected_saving = np.logaddexp(0, saving)
        cost = own_cost + (routing.uses @ shared).astype(np.float32)[:, None]
        cost[plug] -= spread * expected_saving
        flow = paths.flow(cost, float(spread))

        excess = np.log((flow.sum(axis=1) @ routing.uses + 1e-9) / (routing.free + 1e-9))
        step = _STEP * spread * excess.clip(-_MOST_STEP, _MOST_STEP)
        change = np.maximum(shared + step + _MOMENTUM * change, least) - shared
        shared = shared + change
        if left % 2:
            continue
        drawn_kw = flow[plug] * most_kw * np.exp(saving - expected_saving)
        demand_kw = np.bincount(cell, drawn_kw.sum(axis=1), len(per_kw)).astype(float) + 1e-3
        each_kw = np.bincount(cell, (drawn_kw * most_kw).sum(axis=1), len(per_kw)) / demand_kw + _LEAST_PLUG_KW
        cleared = market.clear(per_kw, demand_kw, spread / each_kw, deadline, cut=left % _ROUNDS_PER_CUT == 2)
        if cleared is None:
            return None
        per_kw, supply_cost = cleared
    refined = Prices(shared, per_kw, supply_cost - float(shared @ routing.free))
    return Flows(groups, flow.T.astype(float), refined, perf_counter() - started)


class _SpreadPaths:
    """The graph slot by slot. Arrays are (move or state, group)."""

    def __init__(self, routing: Routing, groups: Groups) -> None:
        graph = self.graph = routing.graph
        states = len(graph.reach)
        self.entering = np.zeros((states + 1, len(groups)), np.float32)  # the last state is past the horizon
        np.add.at(self.entering, (graph.start[routing.entering], groups.of_vehicle[routing.entering]), 1)
        self.slots = []
        for slot in np.unique(graph.slot):
            moves = slice(*np.searchsorted(graph.slot, [slot, slot + 1]))
            own, first = np.unique(graph.tail[moves], return_index=True)
            count = moves.stop - moves.start
            layout = (np.ones(count, np.float32), graph.head[moves] % (states + 1), np.arange(count + 1))
            self.slots.append((moves, own, first, sparse.csc_array(layout, shape=(states + 1, count))))

    def flow(self, cost: np.ndarray, spread: float) -> np.ndarray:
        """Overwrites `cost`."""
        tail = self.graph.tail
        to_go = np.zeros_like(self.entering)
        total = np.ones_like(self.entering)
        for moves, states, first, _ in reversed(self.slots):
            weight = cost[moves]
            weight += to_go[self.graph.head[moves]]
            to_go[states] = np.minimum.reduceat(weight, first)
            weight -= to_go[tail[moves]]
            weight *= -1 / spread
            np.exp(np.maximum(weight, -20, out=weight), out=weight)
            total[states] = np.add.reduceat(weight, first)
            to_go[states] -= spread * np.log(total[states])
        present = self.entering.copy()
        for moves, _, _, arriving in self.slots:
            cost[moves] *= (present / total)[tail[moves]]
            present += arriving @ cost[moves]
        return cost


class _PowerMarket:
    """What the grid can supply, against a falling curve of demand in each slot at each station."""

    def __init__(self, routing: Routing) -> None:
        model = Model()
        cells = np.arange(routing.tariff.size)
        self.station_kw = model.variables(len(cells))
        self.pieces = model.variables(len(cells) * (len(_SHARES) - 1)).reshape(len(cells), -1)
        taken = (np.repeat(cells, len(_SHARES) - 1), self.pieces.ravel(), -1)
        self.balance = model.constrain(
            "station power", len(cells), (cells, self.station_kw, 1), taken, lower=0, upper=0
        )
        self.program, coupling = routing.supplied(model, self.station_kw.reshape(routing.tariff.shape))
        self.session = HighsSession(self.program)
        self.cuts = GridCuts(self.session, coupling, CutPool(routing.pool.cuts))

    def clear(
        self, per_kw: Floats, demand_kw: Floats, slope: Floats, deadline: float, *, cut: bool
    ) -> tuple[Floats, float] | None:
        """New prices, and the least that supply could cost less its takings at them.

        Demand is `demand_kw` at `per_kw`, and 1/e of that at a price that is higher by `slope`.
        """
        middles = (_SHARES[1:] + _SHARES[:-1]) / 2
        bids = per_kw[:, None] - _POWER_STEP * np.outer(slope, np.log(middles))
        self.session.set_costs(self.pieces.ravel(), -bids.ravel())
        upper = self.program.upper.copy()
        upper[self.pieces] = np.outer(demand_kw, np.diff(_SHARES))
        solution = self.session.solve_relaxed(deadline - perf_counter(), (self.program.lower, upper))
        if solution.values is None or solution.duals is None:
            return None
        if cut:
            self.cuts.cut_off(solution.values)
        cleared = solution.duals[self.balance]
        return cleared, float(self.program.cost @ solution.values - cleared @ solution.values[self.station_kw])
