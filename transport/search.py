"""Shortest-path kernels. They take arrays only, so that `transport.compiled` can compile them."""

from typing import NamedTuple

import numpy as np

from transport.roads import Flags, Floats, Ints

SLOWDOWN_HOLDS_S = 3600.0


class Graph(NamedTuple):
    """Roads grouped by the node that they leave; in a reversed graph, by the node that they reach."""

    first: Ints  # node u's entries are first[u]:first[u + 1]
    road: Ints  # per entry
    far: Ints  # per entry
    near: Ints  # per road
    passable: Flags
    length_km: Floats  # per road


class Weights(NamedTuple):
    """A road entered at cost c costs table[row_of_step[c // step], road]."""

    table: Floats
    row_of_step: Ints
    step: float
    landmarks: Floats  # (node, k): each landmarks[u] - landmarks[t] is a lower bound from u to t
    slowdown: Floats  # per step: a factor on those bounds that is safe for SLOWDOWN_HOLDS_S from then on


class Labels(NamedTuple):
    """Scratch space, one entry per node but for the heap. `cost` and `heap_key` are all inf between searches."""

    cost: Floats
    km: Floats
    via: Ints
    ahead: Floats
    touched: Ints
    found: Ints
    settled: Ints
    heap_key: Floats  # a heap with four children to each entry; it grows to at most one entry per road
    heap_node: Ints


class Trees(NamedTuple):
    """Searches that are kept: the nodes that each one settled, in order. Source s has first[s]:end[s]."""

    first: Ints
    end: Ints
    is_whole: Flags  # per source: its search ran out of nodes
    node: np.ndarray
    cost: Floats
    km: Floats
    used: Ints  # one number: how many entries are in use


def settle(
    graph: Graph,
    weights: Weights,
    labels: Labels,
    source: int,
    start: float,
    limit: float,
    stop: float,
    target: int,
    marks: Ints,
    quota: int,
    slowdown: float,
) -> tuple[int, int, int]:
    """Dijkstra's search, or A* where there is a target.

    It reaches no node past the cost `limit`. It ends at the target, at the first node past `stop`, or once the settled
    nodes' `marks` add up to `quota`. Returns how many it put in `labels.touched`, `found` (if marked) and `settled`.
    """
    cost, km, via, ahead, touched, found, settled, keys, nodes = labels
    first, road_of, far, _, passable, length_km = graph
    table, row_of_step, step, landmarks, _ = weights
    cost[source] = start
    km[source] = 0.0
    via[source] = -1
    ahead[source] = 0.0
    touched[0] = source
    count = 1
    hits = 0
    done = 0
    keys[0] = start
    nodes[0] = source
    size = 1
    while size:
        key = keys[0]
        node = nodes[0]
        size -= 1
        last = keys[size]
        at = 0
        keys[size] = np.inf
        while 4 * at + 1 < size:  # written without branches, which a processor cannot foresee here
            child = 4 * at + 1
            left = child + (keys[child + 1] < keys[child])
            right = child + 2 + (keys[child + 3] < keys[child + 2])
            child = left + (right - left) * (keys[right] < keys[left])
            if keys[child] >= last:
                break
            keys[at] = keys[child]
            nodes[at] = nodes[child]
            at = child
        if size:
            keys[at] = last
            nodes[at] = nodes[size]
        here = cost[node]
        if key > here + ahead[node]:
            continue
        if target < 0:  # A* may settle a node twice
            settled[done] = node
            done += 1
        if node == target or here > stop:
            break
        if marks[node] > 0:
            found[hits] = node
            hits += 1
            quota -= marks[node]
            if quota <= 0:
                break
        if not passable[node] and node != source:
            continue
        row = row_of_step[min(int(here / step), len(row_of_step) - 1)] if len(table) > 1 else 0
        for entry in range(first[node], first[node + 1]):
            road = road_of[entry]
            other = far[entry]
            there = here + table[row, road]
            if there < cost[other] and there <= limit:
                if cost[other] == np.inf:
                    touched[count] = other
                    count += 1
                    bound = 0.0
                    if target >= 0:
                        for k in range(landmarks.shape[1]):
                            gap = landmarks[other, k] - landmarks[target, k]
                            if gap > bound:
                                bound = gap
                    ahead[other] = bound * slowdown
                cost[other] = there
                km[other] = km[node] + length_km[road]
                via[other] = road
                if passable[other] or marks[other] > 0 or other == target:
                    key = there + ahead[other]
                    at = size
                    size = size + 1
                    while at and keys[(at - 1) >> 2] > key:
                        above = (at - 1) >> 2
                        keys[at] = keys[above]
                        nodes[at] = nodes[above]
                        at = above
                    keys[at] = key
                    nodes[at] = other
    keys[:size] = np.inf
    return count, hits, done


def find_routes(
    graph: Graph, weights: Weights, labels: Labels, origins: Ints, destinations: Ints, starts: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Best routes: their roads end to end, where each begins there, its km, and its final cost (inf if none)."""
    roads = np.empty(64 * len(origins) + len(labels.cost), np.int64)
    offsets = np.zeros(len(origins) + 1, np.int64)
    km = np.full(len(origins), np.inf)
    costs = np.full(len(origins), np.inf)
    unmarked = np.zeros(len(labels.cost), np.int64)
    count = 0
    for i in range(len(origins)):
        end = offsets[i]
        node = destinations[i]
        slowdown = weights.slowdown[min(int(starts[i] / weights.step), len(weights.slowdown) - 1)]
        # Without landmarks, one search serves every route that follows from the same origin at the same time.
        is_shared = i + 1 < len(origins) and origins[i + 1] == origins[i] and starts[i + 1] == starts[i]
        is_shared = is_shared and weights.landmarks.shape[1] == 0
        target = -1 if is_shared else node
        if not count:
            count = settle(
                graph, weights, labels, origins[i], starts[i], np.inf, np.inf, target, unmarked, 1, slowdown
            )[0]
        if slowdown > 1 and weights.landmarks.shape[1] and labels.cost[node] > starts[i] + SLOWDOWN_HOLDS_S:
            _forget(labels, count)
            count = settle(graph, weights, labels, origins[i], starts[i], np.inf, np.inf, node, unmarked, 1, 1.0)[0]
        if labels.cost[node] < np.inf:
            km[i] = labels.km[node]
            costs[i] = labels.cost[node]
            if end + count > len(roads):
                roads = np.concatenate((roads, np.empty(len(roads), np.int64)))
            while labels.via[node] >= 0:
                roads[end] = labels.via[node]
                node = graph.near[roads[end]]
                end += 1
            roads[offsets[i] : end] = roads[offsets[i] : end][::-1].copy()
        offsets[i + 1] = end
        if not is_shared:
            _forget(labels, count)
            count = 0
    return roads[: offsets[-1]], offsets, km, costs


def find_marked(
    graph: Graph,
    weights: Weights,
    labels: Labels,
    sources: Ints,
    starts: Floats,
    limits: Floats,
    marks: Ints,
    quota: int,
) -> tuple[Ints, Ints, Floats, Floats]:
    """The marked nodes nearest to each source: (which source, node, final cost, km)."""
    most = len(sources) * min(quota, int(np.count_nonzero(marks)))
    which = np.empty(most, np.int64)
    nodes = np.empty(most, np.int64)
    costs = np.empty(most)
    km = np.empty(most)
    size = 0
    for i in range(len(sources)):
        count, hits, _ = settle(graph, weights, labels, sources[i], starts[i], limits[i], np.inf, -1, marks, quota, 1.0)
        for k in range(hits):
            node = labels.found[k]
            which[size] = i
            nodes[size] = node
            costs[size] = labels.cost[node]
            km[size] = labels.km[node]
            size += 1
        _forget(labels, count)
    return which[:size], nodes[:size], costs[:size], km[:size]


def find_marked_in_trees(
    graph: Graph, weights: Weights, labels: Labels, trees: Trees, sources: Ints, limits: Floats, marks: Ints, quota: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """Like `find_marked` from a cost of 0, but a source is searched from again only if its tree is too small.

    Every node must be passable, so that the order in which they are settled depends on the source alone.
    """
    most = len(sources) * min(quota, int(np.count_nonzero(marks)))
    which = np.empty(most, np.int64)
    entries = np.empty(len(labels.cost), np.int64)
    nodes = np.empty(most, np.int64)
    costs = np.empty(most)
    km = np.empty(most)
    size = 0
    for i, source in enumerate(sources):
        hits = _scan(trees, source, limits[i], marks, quota, entries)
        if hits < 0:
            _grow(graph, weights, labels, trees, source, limits[i], marks, quota)
            hits = _scan(trees, source, limits[i], marks, quota, entries)
        for entry in entries[:hits]:
            which[size] = i
            nodes[size] = trees.node[entry]
            costs[size] = trees.cost[entry]
            km[size] = trees.km[entry]
            size += 1
    return which[:size], nodes[:size], costs[:size], km[:size]


def _scan(trees: Trees, source: int, limit: float, marks: Ints, quota: int, entries: Ints) -> int:
    """Fill `entries` with the marked ones of a tree. Returns how many, or -1 if the tree ends too soon."""
    hits = 0
    for entry in range(trees.first[source], trees.end[source]):
        if trees.cost[entry] > max(limit, 0.0):
            return hits
        if marks[trees.node[entry]] > 0:
            entries[hits] = entry
            hits += 1
            quota -= marks[trees.node[entry]]
            if quota <= 0:
                return hits
    return hits if trees.is_whole[source] else -1


def _grow(
    graph: Graph, weights: Weights, labels: Labels, trees: Trees, source: int, limit: float, marks: Ints, quota: int
) -> None:
    stop = max(limit, 0.0)
    count, hits, done = settle(graph, weights, labels, source, 0.0, np.inf, stop, -1, marks, quota, 1.0)
    if trees.used[0] + done > len(trees.node):  # all are forgotten
        trees.used[0] = 0
        trees.end[:] = 0
        trees.is_whole[:] = False
    for k in range(hits):
        quota -= marks[labels.found[k]]
    trees.is_whole[source] = quota > 0 and labels.cost[labels.settled[done - 1]] <= stop
    trees.first[source] = first = trees.used[0]
    trees.end[source] = trees.used[0] = first + done
    for k in range(done):
        node = labels.settled[k]
        trees.node[first + k] = node
        trees.cost[first + k] = labels.cost[node]
        trees.km[first + k] = labels.km[node]
    _forget(labels, count)


def _forget(labels: Labels, count: int) -> None:
    for k in range(count):
        labels.cost[labels.touched[k]] = np.inf


HELPERS = (settle, _scan, _grow, _forget)
