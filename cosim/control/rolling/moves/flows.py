"""Groups of vehicles as flows: a linear program whose duals price passengers, plugs, roads and power."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from cosim.control.rolling.moves import window
from cosim.control.rolling.moves.copies import copy_moves
from cosim.control.rolling.moves.groups import Groups
from cosim.control.rolling.moves.routes import Prices, Routing
from cosim.control.solvers.choice import open_session
from cosim.control.solvers.model import Cost, Model
from cosim.control.solvers.outer import solve_with_cuts
from cosim.core.arrays import Floats

_INTERIOR_ABOVE = 25_000  # columns times groups, beyond which the simplex method sometimes stalls for many seconds


@dataclass(frozen=True)
class Flows:
    groups: Groups
    flow: Floats  # (group, move)
    prices: Prices
    seconds: float


def solve_flows(routing: Routing, groups: Groups, deadline: float) -> Flows | None:
    """None if time ran out."""
    free = routing.free
    owner, move = np.nonzero(groups.possible)
    moves = copy_moves(routing.graph, owner, move, groups.of_vehicle)
    model = Model()
    taken, conserved = window.add_moves(model, moves, whole=False)
    unserved = model.variables(len(routing.graph.requests))
    row, use = routing.uses[move].nonzero()
    wanted = np.where(np.arange(len(free)) < len(unserved), free, -np.inf)
    terms = (use, taken[row], 1), (np.arange(len(unserved)), unserved, 1)
    limited = model.constrain("passengers, plugs and roads", len(free), *terms, lower=wanted, upper=free)
    plugs = owner[moves.charger >= 0], move[moves.charger >= 0]
    charging = window.add_charging(model, routing.observation, moves, taken, groups.most_kw[plugs], whole=False)
    model.minimise(
        Cost(taken, groups.cost[owner, move]),
        Cost(charging.power, -groups.worth_per_kw[plugs]),
        Cost(unserved, routing.settings.unserved_penalty),
    )

    program, coupling = routing.supplied(model, charging.station_kw)
    session = open_session(program, "highs", interior=len(program.cost) * len(groups) > _INTERIOR_ABOVE)
    solution = solve_with_cuts(session, program, coupling, routing.pool, deadline - perf_counter(), 0.0)
    if (values := solution.values) is None or (duals := solution.duals) is None:
        return None
    flow = np.zeros(groups.possible.shape)
    flow[owner, move] = values[taken].clip(0)
    rest = solution.objective - float(moves.supply @ duals[conserved])
    return Flows(groups, flow, Prices(-duals[limited], duals[charging.balance].ravel(), rest), solution.seconds)
