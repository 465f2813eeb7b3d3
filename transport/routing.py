"""Routes and travel times, searched for when they are needed: memory grows with the roads, not their square."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transport import search
from transport.compiled import kernel
from transport.roads import Floats, Ints, Roads

LANDMARKS = 8
COMPILE_ABOVE_ROADS = 400
KEPT_ENTRIES = 4_000_000  # of the searches towards passengers, at 20 bytes each


@dataclass(frozen=True)
class Routes:
    """Several routes, end to end. Where there is none, `km` and `arrive_s` are inf."""

    roads: Ints
    offsets: Ints
    km: Floats
    arrive_s: Floats

    def __getitem__(self, index: int) -> Ints:
        return self.roads[self.offsets[index] : self.offsets[index + 1]]


@dataclass(frozen=True)
class Reached:
    """Pairs of a search's source (by position) and a marked node."""

    source: Ints
    node: Ints
    seconds: Floats
    km: Floats


def closest(roads: Roads, targets: Ints) -> tuple[Ints, Floats]:
    """For every node: which of `targets` is the least distance away (-1 if none), and how far."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    size = len(roads.node)
    if not len(targets):
        return np.full(size, -1), np.full(size, np.inf)
    usable = np.flatnonzero(roads.passable[roads.head] | np.isin(roads.head, targets))
    usable = usable[np.argsort(roads.length_km[usable], kind="stable")]
    usable = usable[np.unique(roads.head[usable] * size + roads.tail[usable], return_index=True)[1]]
    ends = roads.head[usable].astype(np.int32), roads.tail[usable].astype(np.int32)
    backwards = sparse.csr_array((np.maximum(roads.length_km[usable], 1e-300), ends), shape=(size, size))
    km, _, source = dijkstra(backwards, indices=np.unique(targets), min_only=True, return_predecessors=True)
    which = np.full(size, -1)
    which[targets[::-1]] = np.arange(len(targets))[::-1]
    return np.where(source >= 0, which[source.clip(0)], -1), km


class Router:
    def __init__(self, roads: Roads, compiled: bool = False) -> None:
        self.roads = roads
        self.compiled = compiled or roads.mapped > COMPILE_ABOVE_ROADS
        size = len(roads.node)
        self._forward = self._graph(roads.tail, roads.head)
        self._backward = self._graph(roads.head, roads.tail)
        self._labels = search.Labels(
            np.full(size, np.inf),
            np.zeros(size),
            np.zeros(size, np.int64),
            np.zeros(size),
            np.zeros(size, np.int64),
            np.zeros(size, np.int64),
            np.zeros(size, np.int64),
            np.full(2 * len(roads.tail) + 8, np.inf),
            np.zeros(2 * len(roads.tail) + 8, np.int64),
        )
        self._by_length = self._fixed(roads.length_km)
        self._keeps_trees = self.compiled and bool(roads.passable.all())
        self._kept: tuple[int, search.Weights, search.Trees] | None = None  # for one state of the traffic

    def fastest(self, origins: Ints, destinations: Ints, depart_s: Floats, avoid: Ints | None = None) -> Routes:
        """Earliest arrival, with each road at the travel time that holds when it is entered."""
        weights = self._by_time
        if avoid is not None:
            weights = weights._replace(table=weights.table.copy())
            weights.table[:, avoid] = np.inf
        return Routes(*self._find(weights, origins, destinations, depart_s))

    def shortest(self, origin: int, destination: int) -> Ints:
        """The route of least distance; empty if there is none."""
        return self._find(self._by_length, np.array([origin]), np.array([destination]), np.zeros(1))[0]

    def trips(self, origins: Ints, destinations: Ints, depart_s: Floats, loop_km: Floats | None = None) -> Routes:
        """Like `fastest`, but a trip within one node takes its loop. `loop_km` is as in `Requests`."""
        routes = self.fastest(origins, destinations, depart_s)
        loops = self.roads.loops_of(origins, destinations, loop_km)
        inside = np.flatnonzero(loops >= 0)
        if not len(inside):
            return routes
        loops = loops[inside]
        routes.km[inside] = self.roads.length_km[loops]
        routes.arrive_s[inside] += self.roads.seconds[[self.roads.state_at(t) for t in depart_s[inside]], loops]
        offsets = routes.offsets + np.searchsorted(inside, np.arange(len(routes.offsets)))
        return Routes(np.insert(routes.roads, routes.offsets[inside], loops), offsets, routes.km, routes.arrive_s)

    def reach_from(self, sources: Ints, depart_s: Floats, within_s: Floats, marks: Ints, quota: int) -> Reached:
        """The nodes nearest in time from each source, until their `marks` add up to `quota`."""
        which, node, cost, km = self._marked(self._forward, self._by_time, sources, depart_s, within_s, marks, quota)
        return Reached(which, node, cost - depart_s[which], km)

    def reach_to(self, targets: Ints, time_s: float, within_s: Floats, marks: Ints, quota: int) -> Reached:
        """The nodes nearest in time to each target, in the traffic that holds at `time_s`."""
        state = self.roads.state_at(time_s)
        if not self._keeps_trees:
            weights = self._fixed(self.roads.seconds[state])
            return Reached(
                *self._marked(self._backward, weights, targets, np.zeros(len(targets)), within_s, marks, quota)
            )
        if self._kept is None or self._kept[0] != state:
            self._kept = (state, self._fixed(self.roads.seconds[state]), _no_trees(len(marks)))
        _, weights, trees = self._kept
        find = kernel(search.find_marked_in_trees, True, *search.HELPERS)
        asked = _ints(targets), _floats(within_s), _ints(marks), quota
        return Reached(*find(self._backward, weights, self._labels, trees, *asked))

    def from_everywhere(self, target: int, time_s: float) -> Reached:
        """Every node that leads to one target, in the traffic that holds at `time_s`."""
        weights = self._fixed(self.roads.seconds[self.roads.state_at(time_s)])
        size = len(self.roads.node)
        asked = np.array([target]), np.zeros(1), np.array([np.inf]), np.ones(size, np.int64), size
        return Reached(*self._marked(self._backward, weights, *asked))

    def __getstate__(self) -> dict[str, object]:
        """The trees are not worth sending to another process."""
        return vars(self) | {"_kept": None}

    def _find(
        self, weights: search.Weights, origins: Ints, destinations: Ints, starts: Floats
    ) -> tuple[Ints, Ints, Floats, Floats]:
        find = kernel(search.find_routes, self.compiled, *search.HELPERS)
        return find(self._forward, weights, self._labels, _ints(origins), _ints(destinations), _floats(starts))

    def _marked(
        self,
        graph: search.Graph,
        weights: search.Weights,
        sources: Ints,
        starts: Floats,
        within: Floats,
        marks: Ints,
        quota: int,
    ) -> tuple[Ints, Ints, Floats, Floats]:
        find = kernel(search.find_marked, self.compiled, *search.HELPERS)
        limits = _floats(starts + within)
        return find(graph, weights, self._labels, _ints(sources), _floats(starts), limits, _ints(marks), quota)

    def _graph(self, near: Ints, far: Ints) -> search.Graph:
        order = np.argsort(near[: self.roads.mapped], kind="stable")  # no search needs the trips' loops
        first = np.searchsorted(near[order], np.arange(len(self.roads.node) + 1))
        passable = np.array(self.roads.passable)
        return search.Graph(first, order, _ints(far[order]), _ints(near), passable, _floats(self.roads.length_km))

    def _fixed(self, weight: Floats) -> search.Weights:
        return search.Weights(_floats(weight[None]), np.zeros(1, np.int64), 1.0, np.zeros((1, 0)), np.ones(1))

    @cached_property
    def _by_time(self) -> search.Weights:
        roads = self.roads
        slowdown = np.ones(1)
        if len(roads.seconds) > 1 and self.compiled:
            from scipy.ndimage import minimum_filter1d

            ahead = int(search.SLOWDOWN_HOLDS_S // roads.step_s) + 2
            now = (roads.seconds / roads.seconds.min(axis=0)).min(axis=1)[roads.state_of_step]
            slowdown = minimum_filter1d(now, ahead, mode="nearest", origin=-(ahead // 2))
        table = _floats(roads.seconds)
        rows = _ints(roads.state_of_step)
        return search.Weights(table, rows, float(roads.step_s), self._landmarks(), slowdown)

    def _landmarks(self) -> Floats:
        """Times to and from a few far-flung nodes in the lightest traffic, which steer A* towards its target."""
        size = len(self.roads.node)
        if not self.compiled or self.roads.passable.mean() < 0.5:
            return np.zeros((1, 0))
        weights = self._fixed(self.roads.seconds.min(axis=0))
        everywhere = np.ones(size, np.int64)
        columns = []
        apart = np.full(size, np.inf)
        landmark = 0
        for _ in range(LANDMARKS + 1):
            for graph, sign in ((self._backward, 1), (self._forward, -1)):
                _, node, cost, _ = self._marked(
                    graph._replace(passable=np.ones(size, bool)),
                    weights,
                    np.array([landmark]),
                    np.zeros(1),
                    np.array([np.inf]),
                    everywhere,
                    size,
                )
                column = np.full(size, np.nan)  # NaN never raises a bound
                column[node] = sign * cost
                columns.append(column)
            apart = np.fmin(apart if len(columns) > 4 else np.inf, columns[-2] - columns[-1])
            landmark = int(np.argmax(np.where(np.isfinite(apart), apart, -1)))
        return np.column_stack(columns[2:])


def _no_trees(nodes: int) -> search.Trees:
    size = max(min(KEPT_ENTRIES, 2 * nodes**2), nodes)
    by_source = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.zeros(nodes, bool)
    return search.Trees(*by_source, np.empty(size, np.int32), np.empty(size), np.empty(size), np.zeros(1, np.int64))


def _ints(values: Ints) -> Ints:
    """One array type for every call, so that a kernel is compiled once."""
    return _plain(values, np.int64)


def _floats(values: Floats) -> Floats:
    return _plain(values, np.float64)


def _plain(values: np.ndarray, dtype: type) -> np.ndarray:
    array: np.ndarray = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()
