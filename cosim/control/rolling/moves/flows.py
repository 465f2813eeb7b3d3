"""Like vehicles merged into flows: a linear program whose duals price passengers, plugs, roads and power."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np
from scipy import sparse

from cosim.control.interface import Forecast, Observation
from cosim.control.rolling.moves import window
from cosim.control.rolling.moves.copies import copy_moves
from cosim.control.rolling.moves.graph import Graph
from cosim.control.rolling.moves.paths import Arcs, Batteries
from cosim.control.rolling.settings import RollingSettings
from cosim.control.solvers.choice import open_session
from cosim.control.solvers.model import Cost, Model
from cosim.control.solvers.outer import CutPool, solve_with_cuts
from cosim.core.arrays import Floats, Ints
from grids.capacity import HostingCapacity

_INTERIOR_ABOVE_COLUMNS = 5_000  # beyond which the simplex method sometimes stalls for many seconds


@dataclass(frozen=True)
class Prices:
    shared: Floats  # per request, (slot, charger) and place on a road
    per_kw: Floats  # (slot, station)
    rest: float  # the part of the bound that is no vehicle's
    flow: Floats  # (group, move), or empty
    seconds: float = 0.0


@dataclass(frozen=True)
class Flows:
    observation: Observation
    forecast: Forecast
    settings: RollingSettings
    graph: Graph
    arcs: Arcs
    fleet: Batteries
    group: Ints  # per vehicle
    cost: Floats  # per move, whoever makes it
    uses: sparse.csr_array  # (move, shared thing)
    deadline: float

    def solve(self, free: Floats, room: HostingCapacity | None, pool: CutPool) -> Prices | None:
        """Each group is its members' mean. None if time ran out."""
        observation = self.observation
        graph = self.graph
        arcs = self.arcs
        slots = self.settings.horizon
        mean, possible = self._merged()
        owner, move = np.nonzero(possible)
        moves = copy_moves(graph, owner, move, self.group)
        model = Model()
        taken, conserved = window.add_moves(model, moves, whole=False)
        unserved = model.variables(len(graph.requests))
        (row, use) = self.uses[move].nonzero()
        wanted = np.where(np.arange(len(free)) < len(unserved), free, -np.inf)
        terms = (use, taken[row], 1), (np.arange(len(unserved)), unserved, 1)
        limited = model.constrain("passengers, plugs and roads", len(free), *terms, lower=wanted, upper=free)
        plug = np.flatnonzero(moves.charger >= 0)
        filling_kw = (mean.full_kwh - mean.kwh) / np.maximum(mean.stored_per_kw, 1e-9) / slots
        most_kw = np.minimum(mean.most_kw[owner[plug], moves.charger[plug]], filling_kw[owner[plug]])
        charging = window.add_charging(model, observation, moves, taken, most_kw, whole=False)
        import_kw = window.add_imports(model, observation, self.forecast, charging)
        worth = mean.worth[owner, moves.slot]
        used = moves.km * mean.kwh_per_km[owner] + arcs.idles[move] * mean.idle_kwh[owner]
        far = (moves.head < 0) * arcs.onward_km[move] * mean.far_cost[owner]
        model.minimise(
            Cost(taken, self.cost[move] + used * worth + far),
            Cost(charging.power, -(worth * mean.stored_per_kw[owner])[plug]),
            Cost(unserved, self.settings.unserved_penalty),
            Cost(import_kw, window.energy_prices(observation, self.forecast, slots)),
        )
        program, coupling = window.couple(observation, model.program(), import_kw, room)
        session = open_session(program, "highs", interior=len(program.cost) > _INTERIOR_ABOVE_COLUMNS)
        solution = solve_with_cuts(session, program, coupling, pool, self.deadline - perf_counter(), 0.0)
        if (values := solution.values) is None or (duals := solution.duals) is None:
            return None
        flow = np.zeros(possible.shape)
        flow[owner, move] = values[taken]
        rest = solution.objective - float(moves.supply @ duals[conserved])
        return Prices(-duals[limited], duals[charging.balance], rest, flow, solution.seconds)

    def _merged(self) -> tuple[Batteries, np.ndarray]:
        """The groups' means, and (group, move) for what some member can reach and the mean one can afford."""
        graph = self.graph
        arcs = self.arcs
        entering = np.flatnonzero(self.graph.start >= 0)
        members = np.zeros((self.group.max() + 1, len(self.group)), np.float32)
        members[self.group[entering], entering] = 1
        shares = members / np.maximum(members.sum(axis=1, keepdims=True, dtype=float), 1)
        mean = Batteries._make(shares @ column for column in self.fleet)
        need_kwh = np.outer(mean.kwh_per_km, arcs.km + arcs.onward_km) + np.outer(mean.reserve_kwh, graph.request >= 0)
        reached = members @ graph.reach.T.astype(np.float32) > 0
        return mean, reached[:, graph.tail] & (~graph.drives | (need_kwh <= mean.kwh[:, None]))


def form_groups(graph: Graph, fleet: Batteries, count: int) -> Ints:
    """k-means on the worth of a vehicle's energy. Its charge counts a little too, which sets the full ones apart."""
    key = fleet.worth[:, 0] - 0.3 * fleet.kwh / fleet.full_kwh
    present = key[graph.start >= 0] if (graph.start >= 0).any() else key
    centres = np.linspace(present.min(), present.max(), count)
    for _ in range(20):
        nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, present)
        sums = np.bincount(nearest, present, count)
        sizes = np.bincount(nearest, minlength=count)
        centres = np.where(sizes > 0, sums / np.maximum(sizes, 1), centres)
    return np.asarray(np.unique(np.searchsorted((centres[1:] + centres[:-1]) / 2, key), return_inverse=True)[1])
