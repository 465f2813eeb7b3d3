"""Routes and matching, against networkx, a plain search and enumeration."""

import heapq
import itertools
from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from transport import matching, routing
from transport.matching import Asks, Offers, match
from transport.roads import Roads, to_ticks
from transport.routing import Router, closest

SEEDS = st.integers(0, 10**6)


def random_roads(random, size=30, factors=(1.0,), step_s=600.0):
    """A ring, so that all is connected, and random one-way chords with parallels among them."""
    tail = np.append(np.arange(size), random.integers(size, size=2 * size))
    head = np.append((np.arange(size) + 1) % size, random.integers(size, size=2 * size))
    seconds = to_ticks(np.outer(factors, random.uniform(20, 400, len(tail))))
    km, free = random.uniform(0.1, 3, len(tail)), np.full(len(tail), np.inf)
    nodes = np.arange(size).astype(str)
    return Roads(nodes, np.ones(size, bool), tail, head, km, free, seconds, np.arange(len(factors)), step_s)


def least(roads, weight):
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(roads.tail.tolist(), roads.head.tolist(), weight, strict=True))
    return nx.floyd_warshall_numpy(graph, range(len(roads.node)))


def earliest(roads, origin, depart_s):
    reached, heap = {}, [(depart_s, origin)]
    while heap:
        time_s, node = heapq.heappop(heap)
        if reached.setdefault(node, time_s) == time_s:
            for road in np.flatnonzero(roads.tail == node):
                if roads.head[road] not in reached:
                    heapq.heappush(heap, (time_s + roads.seconds[roads.state_at(time_s), road], roads.head[road]))
    return [reached[node] for node in range(len(roads.node))]


@pytest.mark.parametrize("compiled", [False, True])
@given(seed=SEEDS, factors=st.sampled_from([(1,), (1, 2, 3, 4), (1, 3, 3, 9, 9, 9, 9, 9, 9, 9, 9, 30)]))
def test_fastest_routes_in_changing_traffic(compiled, seed, factors):
    random = np.random.default_rng(seed)
    roads, depart_s = random_roads(random, factors=factors), float(random.integers(3000))
    routes = Router(roads, compiled).fastest(np.full(30, 7), np.arange(30), np.full(30, depart_s))
    assert routes.arrive_s.tolist() == earliest(roads, 7, depart_s)
    for node in range(30):
        assert [7, *roads.head[routes[node]]] == [*roads.tail[routes[node]], node]
        assert roads.timetable(routes[node], depart_s)[-1] == routes.arrive_s[node]


@given(SEEDS)
def test_the_closest_target(seed):
    random = np.random.default_rng(seed)
    roads, targets = random_roads(random), random.integers(30, size=4)
    which, km = closest(roads, targets)
    table = least(roads, roads.length_km)[:, targets]
    assert km == pytest.approx(table.min(axis=1))
    assert table[np.arange(30), which] == pytest.approx(km)


@given(seed=SEEDS, vehicles=st.integers(1, 5), passengers=st.integers(1, 5), dense=st.sampled_from([0, 100]))
def test_matching_serves_the_most_with_the_least_wait(seed, vehicles, passengers, dense):
    random = np.random.default_rng(seed)
    roads = random_roads(random)
    offers = Offers(random.integers(30, size=vehicles), np.zeros(vehicles), random.choice([50, 500.0], vehicles))
    asks = Asks(
        random.integers(30, size=passengers), random.uniform(0, 700, passengers), random.choice([0, 100.0], passengers)
    )
    seconds = least(roads, roads.seconds[0])[np.ix_(offers.node, asks.origin)]
    fits = (seconds <= asks.deadline_s) & (offers.range_km[:, None] > asks.need_km)
    choices = itertools.permutations([*range(vehicles), *[-1] * max(passengers - vehicles, 0)], passengers)
    plans = [[(v, p) for p, v in enumerate(choice) if v >= 0 and fits[v, p]] for choice in choices]
    most, wait = min((-len(plan), sum(seconds[pair] for pair in plan)) for plan in plans)
    with patch.object(matching, "_MOST_DENSE", dense):
        pairs = match(Router(roads), offers, asks, 0.0)
    assert fits[pairs].all()
    assert (len(set(pairs[0])), len(set(pairs[1]))) == (-most, -most)
    assert seconds[pairs].sum() == pytest.approx(wait, abs=0.5)


@given(seed=SEEDS, entries=st.sampled_from([30, 200, 10_000]))
def test_kept_searches_find_what_fresh_ones_do(seed, entries):
    random = np.random.default_rng(seed)
    roads = random_roads(random, factors=(1, 2))
    kept, fresh = Router(roads, compiled=True), Router(roads)
    with patch.object(routing, "KEPT_ENTRIES", entries):
        for time_s in (0, 10, 20, 30, 700, 710, 40):
            targets = random.integers(6, size=8)
            asked = (random.uniform(-50, 1500, 8), random.poisson(0.3, 30), int(random.integers(1, 12)))
            found, expected = (vars(router.reach_to(targets, time_s, *asked)) for router in (kept, fresh))
            assert {key: found[key].tolist() for key in found} == {key: expected[key].tolist() for key in found}
