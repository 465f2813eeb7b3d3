"""The map cut into a few dozen places, with travel times from every node to each place and each station."""

from dataclasses import dataclass

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.system import System

MOST_PLACES = 64
NEVER_S = 1e7  # stands for no route
_FEW_CELLS = 20_000  # nodes times targets, up to which the times are found again for each state of the traffic


@dataclass(frozen=True)
class Travel:
    """(node, target): by the fastest way, in the traffic of one moment."""

    place_s: Floats
    place_km: Floats
    station_s: Floats
    station_km: Floats


class Places:
    """On a small map each node is a place. On a large one, each new centre is the node furthest from those before."""

    def __init__(self, system: System) -> None:
        size = len(system.roads.node)
        self.centre = np.arange(size) if size <= MOST_PLACES else _spread_out(system)
        self._targets = np.append(self.centre, system.stations.node)
        self._latest: tuple[object, int, Floats, Floats] | None = None  # the router, its state of traffic, s and km
        seconds = self.travel(system, 0.0).place_s
        self.of_node: Ints = seconds.argmin(axis=1)
        self.of_node[self.centre] = np.arange(len(self.centre))
        to_centre_s = seconds[np.arange(size), self.of_node]
        self.radius_s = float(to_centre_s[to_centre_s < NEVER_S].mean())

    def __len__(self) -> int:
        return len(self.centre)

    def travel(self, system: System, time_s: float) -> Travel:
        """On a large map the times are found once for each set of closed roads, and scaled with the traffic."""
        roads = system.roads
        now = state = roads.state_at(time_s)
        if len(roads.node) * len(self._targets) > _FEW_CELLS:
            alike = (
                np.ones(len(roads.seconds), bool)
                if roads.closed is None
                else (roads.closed == roads.closed[now]).all(axis=1)
            )
            state = int(roads.state_of_step[np.argmax(alike[roads.state_of_step])])
        if self._latest is None or self._latest[0] is not system.router or self._latest[1] != state:
            start_s = np.argmax(roads.state_of_step == state) * roads.step_s
            self._latest = (system.router, state, *_to_targets(system, self._targets, float(start_s)))
        seconds, km = self._latest[2:]
        if state != now:
            seconds = seconds * np.median(roads.seconds[now] / roads.seconds[state])
        count = len(self.centre)
        return Travel(seconds[:, :count], km[:, :count], seconds[:, count:], km[:, count:])


def _to_targets(system: System, targets: Ints, time_s: float) -> tuple[Floats, Floats]:
    size = len(system.roads.node)
    seconds = np.full((size, len(targets)), NEVER_S)
    km = np.full((size, len(targets)), NEVER_S)
    for column, target in enumerate(targets):
        found = system.router.from_everywhere(target, time_s)
        seconds[found.node, column] = found.seconds
        km[found.node, column] = found.km
    return seconds, km


def _spread_out(system: System) -> Ints:
    """Among the nodes that a vehicle can drive to from the first station, and back."""
    size = len(system.roads.node)
    centres = [int(system.stations.node[0])]
    reached = system.router.reach_from(
        np.array(centres), np.zeros(1), np.array([np.inf]), np.ones(size, np.int64), size
    )
    apart_s = _to_targets(system, np.array(centres), 0.0)[0][:, 0]
    apart_s[(apart_s >= NEVER_S) | ~np.isin(np.arange(size), reached.node)] = 0
    while len(centres) < MOST_PLACES and apart_s.any():
        centres.append(int(apart_s.argmax()))
        apart_s = np.minimum(apart_s, _to_targets(system, np.array(centres[-1:]), 0.0)[0][:, 0])
    return np.array(centres)
