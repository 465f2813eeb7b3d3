"""Hold a run's requests, fares, zones and straight-line roads against its settings."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cosim.inputs.geo import distance_km
from cosim.outputs.validation.books import Books
from cosim.outputs.validation.settings import SettingsAudit

PRICED_TRIPS = 24
_TIE_S_PER_KM = 1e-6  # orders equally fast routes by length, and is too small to make a slower one win
_KM = 1e-3  # to which that order is exact


def hold_requests(audit: SettingsAudit) -> None:
    books = audit.books
    waits = books.numbers("requests", "max_wait_minutes")
    file = audit.file("demand.file")
    audit.compare(
        "demand.max_wait_minutes",
        waits,
        audit.value("demand.max_wait_minutes"),
        lambda row: f"that of {books.name('request', row)}",
        own=None if file is None or file["gives_waits"] else False,
    )
    drawn = audit.value("demand.requests")
    surges = any(event["kind"] == "demand_surge" for event in audit.value("events"))
    if drawn is not None and len(waits) and not surges:
        scale = audit.use("demand.scale")
        found = f"at a demand.scale of {scale:g} the run has {len(waits):,} requests"
        audit.require("demand.requests", len(waits) == round(drawn * scale), found)


def hold_fares(audit: SettingsAudit) -> None:
    """Every fare against the least that is possible, and a sample against routes that are found here."""
    books = audit.books
    fare = books.numbers("requests", "fare")
    for key in ("demand.fare_base", "demand.fare_minimum"):
        below = np.flatnonzero(fare < audit.value(key) - 1e-9)
        for row in below[:1]:
            audit.require(key, False, f"{books.name('request', row)} paid {fare[row]:.6g}")

    routes = _Routes(books)
    rides = np.flatnonzero(np.isfinite(fare) & (routes.origin != routes.destination))
    for row in rides[np.unique(np.linspace(0, len(rides) - 1, min(len(rides), PRICED_TRIPS)).astype(int))]:
        if (fastest := routes.fastest(row)) is None:
            continue
        seconds, km = fastest
        base = audit.use("demand.fare_base") + audit.use("demand.fare_per_minute") * seconds / 60
        least, most = np.maximum(base + audit.use("demand.fare_per_km") * km, audit.use("demand.fare_minimum"))
        margin = 1e-6 + _KM * audit.value("demand.fare_per_km")
        if not least - margin <= fare[row] <= most + margin:
            paid = f"{books.name('request', row)} paid {fare[row]:.6g}"
            books.mismatches.append(f"case.toml's demand.fare_* keys give {least:.6g}, but {paid}")
            return


class _Routes:
    def __init__(self, books: Books) -> None:
        self.origin = books.positions("requests", "origin", "node")
        self.destination = books.positions("requests", "destination", "node")
        self._tail = books.positions("inputs/roads", "from_node", "node")
        self._head = books.positions("inputs/roads", "to_node", "node")
        self._km = books.numbers("inputs/roads", "length_km")
        self._seconds = books.numbers("inputs/travel_times", "seconds").reshape(-1, len(self._km))
        self._passable = books.cells("inputs/nodes", "passable").to_numpy()
        self._step_s = books.step_s
        steps = books.frame("steps")
        self._asked_s = (books.frame("requests").request_time - steps.time.iloc[0]).dt.total_seconds().to_numpy()
        self._state = steps.traffic_state.to_numpy().copy()  # -1 while a road is closed, as fares ignore closures
        for closure in books.frame("inputs/events").query("kind == 'road_closure'").itertuples():
            self._state[closure.first_step : closure.end_step] = -1

    def fastest(self, request: int) -> tuple[float, np.ndarray] | None:
        """Its seconds, and the least and most km among such routes. None if the traffic changes on the way."""
        asked_s = self._asked_s[request]
        first = min(int(asked_s // self._step_s), len(self._state) - 1)
        state = self._state[first]
        if state < 0:
            return None
        seconds = self._seconds[state]
        routes = [self._search(request, seconds + sign * _TIE_S_PER_KM * self._km) for sign in (1, -1)]
        duration_s = float(seconds[routes[0]].sum())
        if (self._state[first : int((asked_s + duration_s) // self._step_s) + 1] != state).any():
            return None
        return duration_s, np.array([self._km[route].sum() for route in routes])

    def _search(self, request: int, cost: np.ndarray) -> np.ndarray:
        """The roads of the cheapest route."""
        origin = self.origin[request]
        size = len(self._passable)
        roads = np.flatnonzero(self._passable[self._tail] | (self._tail == origin))
        roads = roads[np.argsort(cost[roads], kind="stable")]
        pairs, cheapest = np.unique(self._tail[roads] * size + self._head[roads], return_index=True)
        roads = roads[cheapest]
        ends = (self._tail[roads].astype(np.int32), self._head[roads].astype(np.int32))
        graph = sparse.csr_array((cost[roads], ends), shape=(size, size))
        before = dijkstra(graph, indices=origin, return_predecessors=True)[1]
        hops = []
        node = int(self.destination[request])
        while before[node] >= 0:
            hops.append(int(before[node]) * size + node)
            node = int(before[node])
        return np.asarray(roads[np.searchsorted(pairs, hops)])


def hold_straight_roads(audit: SettingsAudit) -> None:
    """Where there is a file of roads, nothing shows which of them took their length or speed from a setting."""
    if audit.value("roads.file") or audit.value("roads.zone_times"):
        return
    books = audit.books
    tail = books.positions("inputs/roads", "from_node", "node")
    head = books.positions("inputs/roads", "to_node", "node")
    position = books.frame("inputs/nodes")[["lon", "lat"]].to_numpy(float)
    km = books.numbers("inputs/roads", "length_km")
    expected_km = audit.value("roads.detour_factor") * distance_km(position[tail], position[head])
    audit.compare("roads.detour_factor", km, expected_km, lambda road: f"road {road}'s km", own=tail == head)
    seconds = books.numbers("inputs/travel_times", "seconds")
    if len(seconds) == len(km) and not audit.value("roads.travel_times") and not audit.value("roads.traffic"):
        expected_s = 3600 * km / audit.value("roads.speed_kmh")
        audit.compare(
            "roads.speed_kmh", seconds, expected_s, lambda road: f"road {road}'s seconds", own=tail == head, within=0.01
        )


def hold_zones(audit: SettingsAudit) -> None:
    books = audit.books
    zones = set(map(str, books.cells("inputs/nodes", "zone").drop_null().unique().to_pylist()))
    count = audit.value("zones.count")
    kind = audit.value("zones.kind") or ("clusters" if count else "file" if audit.value("zones.file") else "stations")
    if kind == "clusters":
        numbered = zones <= {str(number + 1) for number in range(min(count, len(books.labels("node"))))}
        audit.require("zones.count", numbered, f"the run has {len(zones):,} zones")  # an empty cluster is left out
        audit.held.add("zones.kind")
    elif kind == "stations":
        named = zones <= set(map(str, books.labels("station").to_pylist()))
        audit.require("zones.kind", named, "the run's zones are not those of its stations")
