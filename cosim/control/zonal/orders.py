"""From a plan's counts to orders for single vehicles, each given as soon as its vehicle is free."""

from collections import defaultdict

import numpy as np

from cosim.control.interface import Observation
from cosim.control.zonal.sites import Sites
from cosim.control.zonal.window import Window
from cosim.core.arrays import Floats, Ints
from cosim.core.system import System
from transport.instructions import Instructions

_CANDIDATES = 8  # stations of a site that are looked at for each vehicle


class Orders:
    """Per vehicle, what it has still to be told in this slot; -1 for nothing."""

    saved_state = ("site", "node", "leaves")

    def __init__(self, system: System, sites: Sites) -> None:
        self.system = system
        self.sites = sites
        self.site, self.node = np.full((2, len(system.fleet)), -1)
        self.leaves = np.zeros(len(system.fleet), bool)

    def take_from(self, window: Window, values: Floats, to_station_s: Floats) -> None:
        """Among like vehicles, those that are free first are chosen, and of those the emptiest.

        The plan goes by each zone's mean drive. A vehicle on its outskirts, too far from any station to be there
        within half a slot, stays to serve them until it must charge.
        """
        inputs = window.inputs
        counts = np.round(values).astype(np.int64)
        vehicles = inputs.observation.vehicles
        pools: dict[tuple[int, int], list[int]] = defaultdict(list)
        remote = (to_station_s > self.system.clock.period_s / 2) & ~inputs.levels.low[inputs.level]
        for vehicle in np.lexsort((vehicles.arrival_kwh, vehicles.arrival_s, remote)).tolist():
            if vehicles.managed[vehicle]:
                pools[int(inputs.place[vehicle]), int(inputs.level[vehicle])].append(vehicle)
        for flow in window.of("leave") + window.of("start", "approach", "move"):
            if flow.slot > 0:
                continue
            actions = flow.actions
            chosen = list[int]()
            for entry in np.flatnonzero(counts[flow.by_level]).tolist():
                pool = pools[int(flow.place[entry]), int(flow.level[entry])]
                count = counts[flow.by_level[entry]]
                # The fullest leave a site.
                part = slice(len(pool) - count, None) if actions.kind == "leave" else slice(count)
                chosen += pool[part]
                del pool[part]
            action = np.repeat(np.arange(len(flow.count)), counts[flow.count])
            if actions.kind == "leave":
                self.leaves[chosen] = True
                for vehicle, zone in zip(chosen, actions.target[action].tolist(), strict=True):
                    pools[zone, int(inputs.level[vehicle])].append(vehicle)
            elif actions.kind == "move":
                self.node[chosen] = self.system.zones.centre[actions.target[action]]
            else:
                self.site[chosen] = np.where(remote[chosen], -1, actions.site[action])

    def give(self, instructions: Instructions, observation: Observation) -> Ints:
        """Returns the vehicles that were sent somewhere."""
        free = observation.vehicles.request < 0
        stations = self.system.stations
        instructions.stop(np.flatnonzero(self.leaves))
        moving = np.flatnonzero(free & (self.node >= 0))
        charging = np.flatnonzero(free & (self.site >= 0))
        if len(moving):
            instructions.drive(moving, self.node[moving])
        if len(charging):
            chargers = self._chargers(observation, charging)
            instructions.charge(charging, stations.charger_station[chargers], chargers=chargers)
        self.leaves[:] = False
        self.node[moving] = -1
        self.site[charging] = -1
        return np.append(moving, charging)

    def _chargers(self, observation: Observation, who: Ints) -> Ints:
        """Within its site, each takes the closest charger that has a plug to spare, or else the least crowded."""
        system = observation.system
        vehicles = observation.vehicles
        stations = system.stations
        staying = (vehicles.station >= 0) & ~self.leaves
        booked = np.where(vehicles.charger >= 0, vehicles.charger, vehicles.wanted_charger)[staying]
        spare = stations.charger_plugs - np.bincount(booked[booked >= 0], minlength=len(stations.charger_kw))
        spare[stations.charger_plugs == 0] = -len(vehicles.node)
        nodes = stations.node[stations.charger_station]
        chosen = np.zeros(len(who), np.int64)
        for site in np.unique(self.site[who]).tolist():
            rows = np.flatnonzero(self.site[who] == site)
            own = np.flatnonzero(self.sites.of_charger == site)
            chosen[rows] = own[0]
            if len(own) == 1:
                continue
            marks = np.bincount(nodes[own[spare[own] > 0]], minlength=len(system.roads.node)).clip(0, 1)
            now = np.full(len(rows), observation.time_s)
            horizon = np.full(len(rows), system.clock.period_s)
            near = system.router.reach_from(
                vehicles.node[who[rows]], now, horizon, marks, min(int(marks.sum()), _CANDIDATES) or 1
            )
            at_node = defaultdict(list)
            for charger in own.tolist():
                at_node[int(nodes[charger])].append(charger)
            edges = np.searchsorted(near.source, np.arange(len(rows) + 1))
            for k, row in enumerate(rows.tolist()):
                options = (
                    c for node in near.node[edges[k] : edges[k + 1]].tolist() for c in at_node[node] if spare[c] > 0
                )
                chosen[row] = next(options, own[np.argmax(spare[own])])
                spare[chosen[row]] -= 1
        return chosen
