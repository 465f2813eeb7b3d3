"""Like vehicles as one: how they are grouped, and what each move costs a group."""

from dataclasses import dataclass

import numpy as np

from cosim.control.rolling.moves.paths import Batteries
from cosim.control.rolling.moves.routes import Routing
from cosim.core.arrays import Flags, Floats, Ints

_USUAL_KM = 15.0  # that a busy vehicle drives within a window
_ENOUGH_KM = 40.0  # of range, beyond which a vehicle can take almost any trip
_PER_STORED_KWH = 0.3  # about what a grid limit adds to the price
_FILLING_SLOTS = 4  # in which a group may fill its batteries
_ROUNDS = 8  # of k-means


@dataclass(frozen=True)
class Groups:
    """Each group is its members' mean."""

    of_vehicle: Ints
    possible: Flags  # (group, move): some member can get there, and the mean one has the range
    cost: Floats  # (group, move), but for charging
    most_kw: Floats  # (group, move), like the next
    worth_per_kw: Floats

    def __len__(self) -> int:
        return len(self.cost)

    def regrouped(self, flow: Floats, others: "Groups", vehicles: Ints) -> Floats:
        """A (group, move) flow of these `vehicles`, shared out among other groups of them."""
        shared = np.zeros((len(others), len(self)))
        np.add.at(shared, (others.of_vehicle[vehicles], self.of_vehicle[vehicles]), 1)
        return np.asarray(shared / np.maximum(shared.sum(axis=0), 1) @ flow)


def form_groups(routing: Routing, count: int) -> Groups:
    graph = routing.graph
    arcs = routing.arcs
    entering = routing.entering
    group = np.zeros(len(graph.start), np.int64)
    if len(entering):
        group[entering] = _clusters(_traits(routing.fleet)[entering], count)
    members = np.zeros((group.max() + 1, len(group)), np.float32)
    members[group[entering], entering] = 1
    shares = members / np.maximum(members.sum(axis=1, keepdims=True, dtype=float), 1)
    mean = Batteries._make(shares @ column for column in routing.fleet)

    reached = members @ graph.reach.T.astype(np.float32) > 0
    need_kwh = np.outer(mean.kwh_per_km, arcs.km + arcs.onward_km) + np.outer(mean.reserve_kwh, graph.request >= 0)
    worth = mean.worth[:, graph.slot]
    used_kwh = np.outer(mean.kwh_per_km, arcs.km) + np.outer(mean.idle_kwh, arcs.idles)
    filling_kw = (mean.full_kwh - mean.kwh) / np.maximum(mean.stored_per_kw, 1e-9) / _FILLING_SLOTS
    by_charger = np.column_stack([mean.most_kw, np.zeros(len(members))])  # the last is for a move without one
    return Groups(
        of_vehicle=group,
        possible=reached[:, graph.tail] & (~graph.drives | (need_kwh <= mean.kwh[:, None])),
        cost=routing.cost + used_kwh * worth + np.outer(mean.far_cost, (graph.head < 0) * arcs.onward_km),
        most_kw=np.minimum(by_charger[:, graph.charger], filling_kw[:, None]),
        worth_per_kw=worth * mean.stored_per_kw[:, None],
    )


def _traits(fleet: Batteries) -> Floats:
    """(vehicle, trait), each about in money: what driving costs it, what a plug gives it, and its range."""
    worth = fleet.worth[:, 0]
    slot_kwh = np.minimum(fleet.slot_kwh, (fleet.full_kwh - fleet.kwh) / 2)
    range_km = np.minimum((fleet.kwh - fleet.reserve_kwh) / fleet.kwh_per_km, _ENOUGH_KM)
    return np.column_stack(
        [worth * fleet.kwh_per_km * _USUAL_KM, worth * slot_kwh, _PER_STORED_KWH * slot_kwh, range_km / _USUAL_KM]
    )


def _clusters(points: Floats, count: int) -> Ints:
    """k-means, from halving the widest cluster until there are `count`."""
    from scipy.cluster.vq import vq

    parts = [points]
    spreads = [points.var(axis=0) * len(points)]
    while len(parts) < count and np.max(spreads) > 1e-9:
        widest, trait = np.unravel_index(np.argmax(spreads), np.shape(spreads))
        part = parts.pop(widest)
        spreads.pop(widest)
        is_lower = part[:, trait] <= part[:, trait].mean()
        parts += [part[is_lower], part[~is_lower]]
        spreads += [half.var(axis=0) * len(half) for half in parts[-2:]]
    centres = np.array([part.mean(axis=0) for part in parts])
    for _ in range(_ROUNDS):
        cluster = np.unique(vq(points, centres)[0], return_inverse=True)[1]
        centres = np.column_stack([np.bincount(cluster, trait) / np.bincount(cluster) for trait in points.T])
    return np.asarray(cluster)
