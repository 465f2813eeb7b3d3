"""The city cut into zones, for controllers that plan with counts rather than single vehicles."""

from dataclasses import dataclass

import numpy as np

from transport.roads import Ints, Labels, Roads
from transport.routing import closest


@dataclass(frozen=True)
class Zones:
    label: Labels
    centre: Ints  # per zone: the node that stands for it
    of_node: Ints  # per node; every node has one

    def __len__(self) -> int:
        return len(self.label)


def around(roads: Roads, centres: Ints, labels: Labels) -> Zones:
    """Each node joins the centre that is the least drive away. Centres that share a node share a zone."""
    first = np.sort(np.unique(centres, return_index=True)[1])
    of_node = closest(roads, centres[first])[0].clip(0)
    of_node[centres[first]] = np.arange(len(first))
    return Zones(labels[first], centres[first], of_node)


def spread_out(roads: Roads, candidates: Ints, count: int) -> Ints:
    """Nodes that lie far apart by road: each is the furthest from those chosen before it."""
    chosen = candidates[:1]
    while len(chosen) < min(count, len(candidates)):
        km = closest(roads, chosen)[1]
        km[chosen] = -1
        chosen = np.append(chosen, candidates[np.argmax(km[candidates])])
    return chosen
