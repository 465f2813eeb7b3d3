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
    heap_key: Floats  # a heap with four children to each entry; it grows to at most one entry per road
    heap_node: Ints


def settle(
    graph: Graph,
    weights: Weights,
    labels: Labels,
    source: int,
    start: float,
    limit: float,
    target: int,
    marks: Ints,
    quota: int,
    slowdown: float,
) -> tuple[int, int]:
    """Dijkstra's search, or A* where there is a target.

    It stops at the target, past the cost `limit`, or once the settled nodes' `marks` add up to `quota`.
    Returns how many entries of `labels.touched` and of `labels.found` (marked nodes) it filled.
    """
    cost, km, via, ahead, touched, found, keys, nodes = labels
    first, road_of, far, _, passable, length_km = graph
    table, row_of_step, step, landmarks, _ = weights
    cost[source] = start
    km[source] = 0.0
    via[source] = -1
    ahead[source] = 0.0
    touched[0] = source
    count = 1
    hits = 0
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
        if node == target:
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
    return count, hits


def find_routes(
    graph: Graph, weights: Weights, labels: Labels, origins: Ints, destinations: Ints, starts: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Best routes: their roads end to end, where each begins there, its km, and its final cost (inf if none)."""
    roads = np.empty(64 * len(origins) + len(labels.cost), np.int64)
    offsets = np.zeros(len(origins) + 1, np.int64)
    km = np.full(len(origins), np.inf)
    costs = np.full(len(origins), np.inf)
    unmarked = np.zeros(len(labels.cost), np.int64)
    for i in range(len(origins)):
        end = offsets[i]
        node = destinations[i]
        slowdown = weights.slowdown[min(int(starts[i] / weights.step), len(weights.slowdown) - 1)]
        count, _ = settle(graph, weights, labels, origins[i], starts[i], np.inf, node, unmarked, 1, slowdown)
        if slowdown > 1 and labels.cost[node] > starts[i] + SLOWDOWN_HOLDS_S:
            for k in range(count):
                labels.cost[labels.touched[k]] = np.inf
            count, _ = settle(graph, weights, labels, origins[i], starts[i], np.inf, node, unmarked, 1, 1.0)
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
        for k in range(count):
            labels.cost[labels.touched[k]] = np.inf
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
        count, hits = settle(graph, weights, labels, sources[i], starts[i], limits[i], -1, marks, quota, 1.0)
        for k in range(hits):
            node = labels.found[k]
            which[size] = i
            nodes[size] = node
            costs[size] = labels.cost[node]
            km[size] = labels.km[node]
            size += 1
        for k in range(count):
            labels.cost[labels.touched[k]] = np.inf
    return which[:size], nodes[:size], costs[:size], km[:size]
