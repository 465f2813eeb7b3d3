"""The vehicle-level simulator. It refuses what physics refuses, and knows nothing of the grid."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from transport import driving
from transport.charging import Plugs, Trim
from transport.compiled import kernel
from transport.demand import Fares, Requests
from transport.dispatch import Dispatcher
from transport.fleet import Fleet, Stations
from transport.instructions import Instructions
from transport.passengers import Passengers
from transport.roads import Flags, Floats, Ints
from transport.routing import Router

ACTIVITIES = ("carrying", "rebalancing", "charging", "queuing", "idle")
CARRYING, REBALANCING, CHARGING, QUEUING, IDLE = range(5)


@dataclass(frozen=True)
class Vehicles:
    """The fleet at one moment, one entry per vehicle. -1 stands for none."""

    node: Ints  # the last one reached
    energy_kwh: Floats
    request: Ints  # assigned or aboard
    station: Ints  # ordered to, queuing at or plugged in at
    charger: Ints  # plugged into
    wanted_charger: Ints  # of its charging order, like the two that follow
    until_kwh: Floats
    plug_left_s: Floats
    destination: Ints  # where its route ends; `node` if it is standing
    arrival_s: Floats  # when it gets there; now if it is standing
    arrival_kwh: Floats
    next_node: Ints  # where it can first turn onto a new route; `node` if it is standing
    next_s: Floats
    next_kwh: Floats
    managed: Flags

    @property
    def available(self) -> Flags:
        """Takes orders, and has no passenger and no charging order."""
        return np.asarray(self.managed & (self.request < 0) & (self.station < 0))


@dataclass(frozen=True)
class StepRecord:
    """What happened in one step."""

    node: Ints  # per vehicle, like the eight that follow
    activity: np.ndarray
    energy_kwh: Floats
    charge_kw: Floats
    distance_km: Floats
    carrying_km: Floats
    idle_kwh: Floats
    charger: Ints
    station: Ints  # ordered to
    plugged: Ints  # per station, like the two that follow
    queued: Ints
    charging_kw: Floats
    moves: Ints  # (move, 3): vehicle, road, request aboard
    move_times_s: Floats  # (move, 2): enter, leave


class World:
    saved_state = ("step", "energy_kwh", "stranded", "passengers", "plugs", "dispatcher", "_matching")

    def __init__(
        self, router: Router, fleet: Fleet, stations: Stations, requests: Requests, fares: Fares, charger_km: Floats
    ) -> None:
        self.roads = router.roads
        self.fleet = fleet
        self.stations = stations
        self.step = 0
        self.energy_kwh = fleet.start_kwh.astype(float)
        self.stranded = np.zeros(len(fleet), bool)  # has stood for a step out of reach of every station
        self.passengers = Passengers(router, requests, fares)
        self.plugs = Plugs(fleet, stations)
        self.dispatcher = Dispatcher(router, self.plugs, self.passengers, self.energy_kwh, charger_km)
        self._charger_km = charger_km  # with every station in service
        self._compiled = router.compiled
        self._matching = False
        self.passengers.update(0.0)

    @property
    def now_s(self) -> float:
        return float(self.step * self.roads.step_s)

    def vehicles(self) -> Vehicles:
        journeys = self.dispatcher.journeys
        roads = self.roads
        destination, arrival_s, km = kernel(driving.look_ahead, self._compiled)(
            journeys, roads.head, roads.length_km, roads.seconds, roads.state_of_step, roads.step_s, self.now_s
        )
        next_node, next_s, range_km = self.dispatcher.next_node(np.arange(len(self.fleet)), self.now_s)
        return Vehicles(
            node=journeys.node.copy(),
            energy_kwh=self.energy_kwh.copy(),
            request=journeys.request.copy(),
            station=self.plugs.station.copy(),
            charger=self.plugs.charger.copy(),
            wanted_charger=self.plugs.wanted.copy(),
            until_kwh=self.plugs.until_kwh.copy(),
            plug_left_s=self.plugs.seconds.copy(),
            destination=destination,
            arrival_s=arrival_s,
            arrival_kwh=np.maximum(self.energy_kwh - km * self.fleet.kwh_per_km, 0),
            next_node=next_node,
            next_s=next_s,
            next_kwh=np.minimum(range_km * self.fleet.kwh_per_km, self.energy_kwh),
            managed=self.fleet.managed,
        )

    def road_bookings(self) -> Counter[tuple[int, int]]:
        """How many vehicles under way will be on each (road, step) of limited capacity."""
        bookings: Counter[tuple[int, int]] = Counter()
        journeys = self.dispatcher.journeys
        roads = self.roads
        if np.isinf(roads.capacity).all():
            return bookings
        for v in np.flatnonzero(~self._standing()):
            route = journeys.route[v, journeys.position[v] : journeys.end[v]]
            depart_s = self.now_s
            if journeys.road[v] >= 0:
                route = np.append(journeys.road[v], route)
                depart_s = journeys.enter_s[v]
            bookings.update(roads.steps_on(route, depart_s))
        return bookings

    def face(self, router: Router, stations: Stations, charger_km: Floats) -> None:
        """Take the roads and plugs as they are from this step on."""
        self.roads = self.dispatcher.roads = router.roads
        self.dispatcher.router = self.passengers.router = router
        self.stations = self.plugs.stations = stations
        self.dispatcher.charger_km = charger_km

    def disrupt(self, stations: Ints, roads: Ints) -> None:
        """These have just gone out of service: orders to the stations end, and routes over the roads are found anew."""
        self.plugs.release(np.flatnonzero(np.isin(self.plugs.station, stations)))
        if len(roads):
            self.passengers.reroute(self.now_s)
            self.dispatcher.reroute(roads, self.now_s)

    def apply(self, instructions: Instructions) -> None:
        self.dispatcher.apply(instructions, self.now_s, self.fleet.managed)
        self._matching = instructions.match_passengers
        self.plugs.cap_kw, _, self.plugs.giving_cap_kw = instructions.station_caps(len(self.stations))

    def apply_own(self, instructions: Instructions) -> None:
        """What the unmanaged vehicles have decided for themselves."""
        self.dispatcher.apply(instructions, self.now_s, ~self.fleet.managed)

    def advance(self, trim: Trim | None = None) -> StepRecord:
        """Run one step. Vehicles plug in only at its start, so none both drives and charges in it."""
        roads = self.roads
        fleet = self.fleet
        plugs = self.plugs
        energy = self.energy_kwh
        now_s = self.now_s
        step_s = roads.step_s
        plugs.release_finished(energy, self._standing())
        self.dispatcher.match_passengers(now_s, self._matching | ~fleet.managed)
        journeys = self.dispatcher.journeys
        queue = plugs.plug_in(self._standing(), journeys.leave_s)
        charge_kw = plugs.deliver(energy, step_s, trim)
        charger = plugs.charger.copy()
        ways = driving.Ways(roads.head, roads.length_km, roads.capacity_at(now_s), roads.seconds[roads.state_at(now_s)])
        km, seconds, moves, move_times_s = kernel(driving.advance, self._compiled)(
            journeys, ways, self.passengers.rides, now_s, now_s + step_s
        )
        distance_km = km[0] + km[1]
        driven_s = seconds[0] + seconds[1]
        standing = self._standing()
        np.maximum(energy - distance_km * fleet.kwh_per_km, 0, out=energy)
        idle_kwh = np.minimum(fleet.idle_kw * (step_s - driven_s) / 3600, energy) * (standing & (charger < 0))
        energy -= idle_kwh
        need_kwh = self._charger_km[journeys.node] * fleet.kwh_per_km
        self.stranded |= (driven_s == 0) & (energy + 1e-6 < need_kwh)

        activity = np.full(len(fleet), IDLE, np.int8)
        activity[queue] = QUEUING
        activity[charger >= 0] = CHARGING
        activity[driven_s > 0] = REBALANCING
        activity[(seconds[1] > 0) & (seconds[1] >= seconds[0])] = CARRYING
        plugged = np.flatnonzero(charger >= 0)
        count = len(self.stations)
        record = StepRecord(
            journeys.node.copy(),
            activity,
            energy.copy(),
            charge_kw,
            distance_km,
            km[1],
            idle_kwh,
            charger,
            plugs.station.copy(),
            np.bincount(plugs.station[plugged], minlength=count),
            np.bincount(plugs.station[queue], minlength=count),
            np.bincount(plugs.station[plugged], charge_kw[plugged], count).astype(float),
            moves,
            move_times_s,
        )
        plugs.release_finished(energy, standing)
        self.step += 1
        self.passengers.update(self.now_s)
        return record

    def _standing(self) -> Flags:
        journeys = self.dispatcher.journeys
        return np.asarray((journeys.road < 0) & (journeys.position == journeys.end))
