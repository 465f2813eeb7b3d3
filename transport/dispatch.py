"""Turn orders into routes, and refuse those that cannot be carried out."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from transport.charging import Plugs
from transport.demand import Requests
from transport.driving import Journeys
from transport.instructions import Charges, Drives, Instructions, Pickups
from transport.matching import Asks, Offers, match
from transport.passengers import Passengers
from transport.roads import Flags, Floats, Ints
from transport.routing import Router

_SLACK_KWH = 1e-6  # a solver's plan may miss by its own tolerance


class Dispatcher:
    """Owns the vehicles' journeys. `energy_kwh` is the world's own array, which it only reads."""

    saved_state = ("energy_kwh", "refused", "journeys")

    def __init__(
        self, router: Router, plugs: Plugs, passengers: Passengers, energy_kwh: Floats, charger_km: Floats
    ) -> None:
        self.router = router
        self.roads = router.roads
        self.fleet = plugs.fleet
        self.plugs = plugs
        self.passengers = passengers
        self.energy_kwh = energy_kwh
        self.charger_km = charger_km
        self.refused: Counter[str] = Counter()
        self._obeying = self.fleet.managed  # for the orders in hand
        size = len(self.fleet)
        self.journeys = Journeys(
            node=self.fleet.start_node.astype(np.int64),
            road=np.full(size, -1),
            enter_s=np.zeros(size),
            leave_s=np.zeros(size),
            route=np.zeros((size, 16), np.int32),
            position=np.zeros(size, np.int64),
            end=np.zeros(size, np.int64),
            request=np.full(size, -1),
            pickup_position=np.full(size, -1),
        )

    def apply(self, instructions: Instructions, now_s: float, obeying: Flags) -> None:
        self._obeying = obeying
        for order in instructions.orders:
            _check(order.vehicles, len(self.fleet), "vehicle")
            if isinstance(order, Pickups):
                self._pick_up(order, now_s)
            elif isinstance(order, Drives):
                self._drive(order, now_s)
            elif isinstance(order, Charges):
                self._charge(order, now_s)
            else:
                for vehicle in order.vehicles:
                    if self._accept(vehicle, 0.0, 0.0):
                        self._send(vehicle, np.empty(0, np.int64))

    def match_passengers(self, now_s: float, among: Flags) -> None:
        waiting = self.passengers.waiting()
        self._obeying = among
        vehicles = np.flatnonzero(among & (self.journeys.request < 0) & (self.plugs.station < 0))
        if not len(waiting) or not len(vehicles):
            return
        node, ready_s, range_km = self.next_node(vehicles, now_s)
        range_km -= self.fleet.reserve_kwh[vehicles] / self.fleet.kwh_per_km[vehicles]
        need_km = self.passengers.trip_km[waiting.id] + self.charger_km[waiting.destination]
        offer, ask = match(
            self.router, Offers(node, ready_s, range_km), Asks(waiting.origin, waiting.deadline_s, need_km), now_s
        )
        self._pick_up(Pickups(vehicles[offer], waiting.id[ask], None), now_s)

    def reroute(self, closed: Ints, now_s: float) -> None:
        """Those bound for a closed road take the fastest way now, if the battery covers it. The others will wait."""
        journeys = self.journeys
        columns = np.arange(self.journeys.route.shape[1])
        ahead = (columns >= journeys.position[:, None]) & (columns < journeys.end[:, None])
        vehicles = np.flatnonzero((np.isin(journeys.route, closed) & ahead).any(axis=1))
        for vehicle, node, time_s, range_km in zip(vehicles, *self.next_node(vehicles, now_s), strict=True):
            request = journeys.request[vehicle]
            fetching = journeys.pickup_position[vehicle] >= 0
            last = self.roads.head[self.journeys.route[vehicle, journeys.end[vehicle] - 1]]
            stop = self.passengers.requests.origin[request] if fetching else last
            leg = self.router.fastest(np.array([node]), np.array([stop]), np.array([time_s]))
            legs = [leg[0]]
            km = leg.km[0]
            if fetching:
                ride = self.passengers.requests.take(np.array([request]))
                leg = self.router.trips(ride.origin, ride.destination, leg.arrive_s, ride.loop_km)
                legs.append(leg[0])
                km += leg.km[0]
            if km + (self.plugs.station[vehicle] < 0) * self.charger_km[last] <= range_km and len(legs[-1]):
                self._set_route(int(vehicle), np.concatenate(legs))
                journeys.pickup_position[vehicle] = len(legs[0]) if fetching else -1

    def next_node(self, vehicles: Ints, now_s: float) -> tuple[Ints, Floats, Floats]:
        """Where and when vehicles can first turn onto a new route, and their range in km there."""
        journeys = self.journeys
        node = journeys.node[vehicles]
        ready_s = np.full(len(vehicles), now_s)
        range_km = (self.energy_kwh[vehicles] + _SLACK_KWH) / self.fleet.kwh_per_km[vehicles]
        moving = np.flatnonzero(journeys.road[vehicles] >= 0)
        road, enter_s, leave_s = (
            array[vehicles[moving]] for array in (journeys.road, journeys.enter_s, journeys.leave_s)
        )
        node[moving] = self.roads.head[road]
        ready_s[moving] = leave_s
        range_km[moving] -= self.roads.length_km[road] * (leave_s - now_s) / (leave_s - enter_s)
        return node, ready_s, range_km

    def _pick_up(self, order: Pickups, now_s: float) -> None:
        everyone: Requests = self.passengers.requests
        _check(order.requests, len(everyone), "request")
        node, ready_s, range_km = self.next_node(order.vehicles, now_s)
        approaches = self.router.fastest(node, everyone.origin[order.requests], ready_s)
        for k, (vehicle, request) in enumerate(zip(order.vehicles.tolist(), order.requests.tolist(), strict=True)):
            if not self.passengers.is_waiting(request):
                self.refused["the passenger is not waiting"] += 1
                continue
            if approaches.arrive_s[k] > everyone.deadline_s[request]:
                self.refused["the vehicle would come too late"] += 1
                continue
            trip, km = self.passengers.trip(request)
            if order.routes is not None:
                trip = order.routes[k]
                km = self._length(trip, everyone.origin[request], everyone.destination[request])
            if self._accept(vehicle, approaches.km[k] + km, range_km[k]):
                self._send(vehicle, np.concatenate([approaches[k], trip]))
                self.journeys.request[vehicle] = request
                self.journeys.pickup_position[vehicle] = len(approaches[k])
                self.passengers.assign(request)

    def _drive(self, order: Drives, now_s: float) -> None:
        _check(order.nodes, len(self.roads.node), "node")
        routes = self._routes(order.vehicles, order.nodes, order.routes, now_s)
        for vehicle, route in zip(order.vehicles, routes, strict=True):
            if route is not None:
                self._send(vehicle, route)

    def _charge(self, order: Charges, now_s: float) -> None:
        stations = self.plugs.stations
        _check(order.stations, len(stations), "station")
        named = order.chargers != -1
        _check(order.chargers[named], len(stations.charger_kw), "charger")
        if (stations.charger_station[order.chargers[named]] != order.stations[named]).any():
            raise ValueError("a charging order names a charger that belongs to another station")
        routes = self._routes(order.vehicles, stations.node[order.stations], None, now_s)
        for at in np.flatnonzero(self.fleet.max_discharge_kw[order.vehicles] == 0) if order.gives else ():
            if routes[at] is not None:
                self.refused["the vehicle cannot give energy back"] += 1
                routes[at] = None
        for vehicle, route in zip(order.vehicles, routes, strict=True):
            if route is not None:
                self._set_route(vehicle, route)
        self.plugs.order(order, np.array([route is not None for route in routes], dtype=bool), now_s)

    def _routes(self, vehicles: Ints, targets: Ints, given: Sequence[Ints] | None, now_s: float) -> list[Ints | None]:
        """A route for each empty drive, or None where it is refused."""
        node, ready_s, range_km = self.next_node(vehicles, now_s)
        fastest = self.router.fastest(node, targets, ready_s) if given is None else None
        routes: list[Ints | None] = []
        for k, vehicle in enumerate(vehicles):
            if fastest is not None:
                route = fastest[k]
                km = fastest.km[k]
                if range_km[k] < km < np.inf:
                    route = self.router.shortest(node[k], targets[k])
                    km = self.roads.length_km[route].sum()
            elif given is not None:
                route = given[k]
                km = self._length(given[k], node[k], targets[k])
            routes.append(route if self._accept(vehicle, km, range_km[k]) else None)
        return routes

    def _length(self, route: Ints, origin: int, destination: int) -> float:
        """Of a route that a controller gave; inf unless it leads from `origin` to `destination`."""
        _check(route, len(self.roads.tail), "road")
        joined = np.array_equal([origin, *self.roads.head[route]], [*self.roads.tail[route], destination])
        return float(self.roads.length_km[route].sum()) if joined else np.inf

    def _accept(self, vehicle: int, km: float, range_km: float) -> bool:
        if not self._obeying[vehicle]:
            self.refused["the vehicle is unmanaged"] += 1
        elif self.journeys.request[vehicle] >= 0:
            self.refused["the vehicle has a passenger"] += 1
        elif km == np.inf:
            self.refused["no such route exists"] += 1
        elif km > range_km:
            self.refused["the battery does not cover the drive"] += 1
        else:
            return True
        return False

    def _send(self, vehicle: int, route: Ints) -> None:
        self.plugs.release(vehicle)
        self._set_route(vehicle, route)

    def _set_route(self, vehicle: int, route: Ints) -> None:
        room = self.journeys.route.shape[1]
        if len(route) > room:
            wider = np.pad(self.journeys.route, ((0, 0), (0, len(route) - room // 2)))
            self.journeys = self.journeys._replace(route=wider)
        self.journeys.route[vehicle, : len(route)] = route
        self.journeys.position[vehicle] = 0
        self.journeys.end[vehicle] = len(route)


def _check(indices: Ints, count: int, what: str) -> None:
    if len(indices) and (indices.min() < 0 or indices.max() >= count):
        wrong = indices[(indices < 0) | (indices >= count)][0]
        raise ValueError(f"an instruction names {what} {wrong}, but there are {count}, counted from 0")
