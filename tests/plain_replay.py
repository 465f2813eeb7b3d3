"""The station-siting paper's agents, written plainly, to check the compiled replay against."""

import heapq
from collections import deque
from dataclasses import dataclass, field
from itertools import count
from math import dist, inf

import numpy as np

from transport.replay import Outcome


@dataclass
class Leg:
    start_s: float
    end_s: float
    origin: tuple
    destination: tuple
    km: float
    occupied: bool
    fare: float


@dataclass
class Taxi:
    legs: deque
    left_km: float


@dataclass
class Station:
    site: int
    position: tuple
    free: list  # the type of each free charger
    busy: list = field(default_factory=list)  # (until, type)
    queue: deque = field(default_factory=deque)  # (taxi, since)


class Replay:
    def __init__(self, day, taxis, sites, chargers, kw):
        legs = [Leg(*row[:2], tuple(row[2:4]), tuple(row[4:6]), *row[6:]) for row in day.legs.tolist()]
        self.fleet = [Taxi(deque(legs[a:b]), taxis.start_km) for a, b in zip(day.edges, day.edges[1:], strict=False)]
        self.rules, self.kw = taxis, kw.tolist()
        self.stations = [
            Station(site, tuple(sites[site].tolist()), np.repeat(np.arange(len(kw)), chargers[site]).tolist())
            for site in np.flatnonzero(chargers.any(axis=1))
        ]
        self.totals = dict.fromkeys(Outcome._fields, 0.0) | {"plug_kwh": np.zeros(chargers.shape)}
        self.events, self.order = [], count()

    def run(self):
        for taxi in self.fleet:
            self.schedule(taxi.legs[0].start_s, self.begin_leg, taxi)
        while self.events:
            self.now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments)
        return Outcome(**self.totals)

    def schedule(self, time_s, action, *arguments):
        heapq.heappush(self.events, (time_s, next(self.order), action, arguments))

    def seconds(self, km):
        return 3600 * km / self.rules.speed_kmh

    def in_reach(self, position, km):
        return (station for station in self.stations if dist(position, station.position) <= km)

    def begin_leg(self, taxi):
        leg = taxi.legs.popleft()
        threshold = self.rules.occupied_below_km if leg.occupied else self.rules.vacant_below_km
        if taxi.left_km < threshold or not any(self.in_reach(leg.destination, taxi.left_km - leg.km)):
            if stations := list(self.in_reach(leg.origin, taxi.left_km)):
                self.leave(taxi, leg.origin, stations)
                return
            if taxi.left_km < leg.km:
                self.totals["stranded"] += 1
                return
        taxi.left_km -= leg.km
        if leg.occupied:
            self.totals["served"] += 1
            self.totals["served_hours"] += (leg.end_s - leg.start_s) / 3600
            self.totals["fares"] += leg.fare
        if taxi.legs:
            self.schedule(taxi.legs[0].start_s, self.begin_leg, taxi)

    def leave(self, taxi, position, stations):
        def wait(station):
            arrival_s = self.now + self.seconds(dist(position, station.position))
            return max(self.first_free_s(station) - arrival_s, 0) if self.rules.shortest_wait else 0

        station = min(stations, key=lambda station: (wait(station), dist(position, station.position)))
        taxi.left_km -= dist(position, station.position)
        self.schedule(self.now + self.seconds(dist(position, station.position)), self.arrive, taxi, station)

    def first_free_s(self, station):
        """Once those who queue there have had their turns."""
        if station.free:
            return -inf
        busy = list(station.busy)
        for taxi, _ in station.queue:
            until, kind = min(busy, key=lambda entry: (entry[0], -self.kw[entry[1]]))
            busy[busy.index((until, kind))] = until + 3600 * self.kwh(taxi) / self.kw[kind], kind
        return min(busy)[0]

    def kwh(self, taxi):
        return (self.rules.range_km - taxi.left_km) * self.rules.plug_kwh_per_km

    def arrive(self, taxi, station):
        station.queue.append((taxi, self.now))
        self.plug_in(station)

    def plug_in(self, station):
        while station.queue and station.free:
            (taxi, since), kind = station.queue.popleft(), max(station.free, key=self.kw.__getitem__)
            until = self.now + 3600 * self.kwh(taxi) / self.kw[kind]
            station.free.remove(kind)
            station.busy.append((until, kind))
            self.totals["plug_kwh"][station.site, kind] += self.kwh(taxi)
            self.totals["waiting_hours"] += (self.now - since) / 3600
            self.totals["charging_hours"] += (until - self.now) / 3600
            self.totals["charges"] += 1
            self.schedule(until, self.unplug, taxi, station, kind)

    def unplug(self, taxi, station, kind):
        station.busy.remove((self.now, kind))
        station.free.append(kind)
        self.plug_in(station)
        while taxi.legs:
            km = dist(station.position, taxi.legs[0].origin)
            if km <= self.rules.range_km / 2 and self.now + self.seconds(km) <= taxi.legs[0].start_s:
                taxi.left_km = self.rules.range_km - km
                self.schedule(taxi.legs[0].start_s, self.begin_leg, taxi)
                return
            taxi.legs.popleft()


def replay(*arguments):
    return Replay(*arguments).run()


def same(first, second):
    return all(np.allclose(one, other, rtol=1e-9) for one, other in zip(first, second, strict=True))
