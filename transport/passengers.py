"""Who is waiting, and what became of each request."""

import numpy as np

from transport.demand import Fares, Requests, Trips
from transport.driving import Rides
from transport.roads import Floats, Ints
from transport.routing import Router, Routes

LONGEST_DELAY_S = 3600.0  # by closures, beyond which a passenger does not travel


class Passengers:
    """`requests` are in order of time, and each one's id is its position."""

    saved_state = ("rides", "trip_km", "trip_s", "fare", "_released", "_routes")

    def __init__(self, router: Router, requests: Requests, fares: Fares) -> None:
        self.router = router
        self.requests = requests
        self.fares = fares
        self._open_router = router  # which stays without closures
        size = len(requests)
        self.rides = Rides(
            np.array(requests.deadline_s), np.full(size, np.nan), np.full(size, np.nan), np.full(size, -1)
        )
        self.trip_km = np.full(size, np.nan)
        self.trip_s = np.full(size, np.nan)
        self.fare = np.full(size, np.nan)
        self._released = 0
        self._routes: dict[int, Ints] = {}  # of those who wait

    def update(self, now_s: float) -> None:
        """Let in those who have called by now, and let go those whose wait has run out."""
        requests = self.requests
        new = slice(self._released, int(np.searchsorted(requests.time_s, now_s, side="right")))
        self._released = new.stop
        if new.stop > new.start:
            usual = self._route(np.arange(new.start, new.stop), requests.time_s[new])
            self.fare[new] = self.fares.price(usual.km, usual.arrive_s - requests.time_s[new])
        waiting = self._ids()
        for request in waiting[requests.deadline_s[waiting] < now_s].tolist():
            del self._routes[request]

    def reroute(self, now_s: float) -> None:
        """The fare stays as it was quoted."""
        waiting = self._ids()
        self._routes = {}
        self._route(waiting, np.full(len(waiting), now_s))

    def waiting(self) -> Requests:
        return self.requests.take(self._ids())

    def trips(self, ids: Ints) -> Trips:
        return Trips(self.trip_km[ids], self.trip_s[ids], self.fare[ids])

    def is_waiting(self, request: int) -> bool:
        return request in self._routes

    def trip(self, request: int) -> tuple[Ints, float]:
        """The route that was fastest when the request was made or a road last closed, and its km."""
        return self._routes[request], float(self.trip_km[request])

    def assign(self, request: int) -> None:
        del self._routes[request]

    def _route(self, ids: Ints, depart_s: Floats) -> Routes:
        """Let these wait for their fastest routes. Returns what those would be on open roads."""
        calls = self.requests.origin[ids], self.requests.destination[ids], depart_s, self.requests.loop_km[ids]
        trips = self.router.trips(*calls)
        usual = trips if self.router.roads.closed is None else self._open_router.trips(*calls)
        self.trip_km[ids] = trips.km
        self.trip_s[ids] = trips.arrive_s - depart_s
        going = trips.arrive_s <= usual.arrive_s + LONGEST_DELAY_S
        self._routes.update((int(ids[k]), trips[k]) for k in np.flatnonzero(going).tolist())
        return usual

    def _ids(self) -> Ints:
        return np.fromiter(self._routes, np.int64, len(self._routes))
