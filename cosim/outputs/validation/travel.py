"""Audit where vehicles and passengers went, road by road."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cosim.outputs.validation.books import Books, close
from cosim.outputs.validation.rides import Rides
from cosim.outputs.validation.stretches import Stretch
from cosim.outputs.validation.trail import Trail

_SECONDS = 1e-6


class TravelAudit:
    """Takes each stretch in turn."""

    def __init__(self, books: Books) -> None:
        self.books = books
        self.capacity = books.numbers("inputs/roads", "capacity")
        self.seconds = books.numbers("inputs/travel_times", "seconds").reshape(-1, len(self.capacity))
        self.traffic_state = books.cells("steps", "traffic_state").to_numpy()
        self.charger_km = _charger_km(books)
        self.trail = Trail(books)
        self.rides = Rides(books, self.trail)
        self.stranded = np.zeros(len(books.labels("vehicle")), bool)

    def __call__(self, stretch: Stretch) -> None:
        self.trail.go_on(stretch)
        self._audit_roads(stretch)
        self.rides.audit(stretch)
        self._audit_steps(stretch)
        if stretch.end == self.books.steps:
            self.books.figure("stranded", self.stranded.sum())

    def _audit_roads(self, stretch: Stretch) -> None:
        books = self.books
        trail = self.trail
        capacity = self.capacity

        def who(move: int) -> str:
            return f"{books.name('vehicle', trail.vehicle[move])} at step {int(trail.enter_s[move] // books.step_s)}"

        def require(holds: np.ndarray, rule: str) -> None:
            stretch.require(holds | ~trail.is_new, rule, who)

        is_in_run = (trail.enter_s >= 0) & (trail.enter_s < books.steps * books.step_s)
        require(is_in_run, "a vehicle moves outside the run")
        step = (trail.enter_s // books.step_s).astype(int).clip(0, books.steps - 1)
        require(~is_in_run | (step == trail.listed_step), "a move is listed under another step than its own")
        needed = self.seconds[self.traffic_state[step], trail.road]
        require(trail.leave_s - trail.enter_s >= needed - _SECONDS, "a vehicle moves faster than the road allows")
        require(trail.tail == np.roll(trail.head, 1), "a vehicle jumps between roads")
        require(trail.enter_s >= np.roll(trail.leave_s, 1) - _SECONDS, "a vehicle is on two roads at once")

        limited = np.flatnonzero((trail.road >= 0) & np.isfinite(capacity)[trail.road])
        step = step.clip(stretch.first)
        steps_on = (np.ceil(trail.leave_s[limited] / books.step_s).clip(None, stretch.end) - step[limited]).astype(int)
        move = np.repeat(limited, steps_on.clip(0))
        uses = pd.DataFrame({"move": move, "road": trail.road[move], "vehicle": trail.vehicle[move]})
        uses["step"] = step[move] + uses.groupby("move").cumcount()
        crowd = uses.groupby(["road", "step"]).vehicle.transform("size").to_numpy()
        stretch.require(crowd <= capacity[uses.road], "a road holds more than its capacity", lambda row: who(move[row]))

    def _audit_steps(self, stretch: Stretch) -> None:
        """Each step's position, distance and activity follow from the trail."""
        trail = self.trail
        move = trail.at_edges(stretch)
        edges_s = np.arange(stretch.first, stretch.end + 1)[:, None] * self.books.step_s
        seconds = trail.leave_s - trail.enter_s
        progress = np.minimum((edges_s - trail.enter_s[move]) / seconds[move], 1)
        node = stretch.positions("node")
        reached = np.where(progress < 1, trail.tail[move], trail.head[move])[1:]
        stretch.require(node == reached, "a vehicle is not where its roads took it", "vehicle")

        def per_step(amount: np.ndarray) -> np.ndarray:
            return np.diff(amount.cumsum()[move] - amount[move] * (1 - progress), axis=0)

        for name, km in (("distance_km", trail.km), ("carrying_km", trail.km * (trail.request >= 0))):
            agree = close(stretch.numbers(name), per_step(km), 1e-6)
            stretch.require(agree, f"a vehicle's {name} is not that of its roads", "vehicle")
        driven = per_step(seconds * (trail.road >= 0))
        carried = per_step(seconds * (trail.request >= 0))
        activity = stretch.positions("activity")
        lead = 2 * carried - driven  # of carrying over driving empty
        fits = np.where(activity == 0, lead >= -1e-3, lead <= 1e-3) & ((activity <= 1) == (driven > 1e-4))
        stretch.require(fits, "a vehicle's activity is not what it did", "vehicle")

        need_kwh = self.charger_km[node] * self.books.input("fleet").kwh_per_km.to_numpy()
        short = stretch.numbers("energy_kwh") + 1e-6 < need_kwh
        self.stranded |= (short & (progress[1:] >= 1) & (driven <= 1e-4)).any(axis=0)


def _charger_km(books: Books) -> np.ndarray:
    """Per node, the least distance to a station that has a plug."""
    size = len(books.labels("node"))
    usable = books.charger_station[books.numbers("inputs/chargers", "plugs") > 0]
    sites = np.unique(books.station_node[usable])
    if not len(sites):
        return np.zeros(size)
    roads = pd.DataFrame({end: books.positions("inputs/roads", f"{end}_node", "node") for end in ("from", "to")})
    roads["km"] = books.numbers("inputs/roads", "length_km")
    roads = roads[books.cells("inputs/nodes", "passable").to_numpy()[roads.to] | roads.to.isin(sites)]
    least = roads.groupby(["to", "from"]).km.min().reset_index()
    backwards = sparse.csr_array((least.km + 1e-12, (least.to, least["from"])), shape=(size, size))
    return np.asarray(dijkstra(backwards, indices=sites, min_only=True))
