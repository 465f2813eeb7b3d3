"""Audit where vehicles and passengers went, road by road."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cosim.outputs.validation.books import Books, close

_SECONDS = 1e-6


class Trail:
    """Every road that each vehicle entered, in order. Each vehicle's trail opens with a stay at its start."""

    def __init__(self, books: Books) -> None:
        start = books.positions("inputs/fleet", "start_node", "node")
        none = np.full(len(start), -1)
        before = np.full(len(start), -1.0)
        vehicle = np.concatenate([np.arange(len(start)), books.positions("moves", "vehicle", "vehicle")])
        enter_s = np.concatenate([before, books.numbers("moves", "enter_s")])
        self._span = books.steps * books.step_s + 2
        order = np.argsort(self._key(vehicle, enter_s), kind="stable")
        self.vehicle = vehicle[order]
        self.enter_s = enter_s[order]
        self.leave_s = np.concatenate([before / 2, books.numbers("moves", "leave_s")])[order]
        self.road = np.concatenate([none, books.cells("moves", "road").to_numpy()])[order]
        self.request = np.concatenate([none, books.positions("moves", "request", "request")])[order]
        self.real = self.road >= 0
        self.tail, self.head = (
            np.where(
                self.real, np.append(books.positions("inputs/roads", end, "node"), 0)[self.road], start[self.vehicle]
            )
            for end in ("from_node", "to_node")
        )
        self.km = np.append(books.numbers("inputs/roads", "length_km"), 0.0)[self.road]
        self._keys = self._key(self.vehicle, self.enter_s)

    def latest(self, vehicle: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """The last move that each vehicle began before each time."""
        return np.asarray(np.searchsorted(self._keys, self._key(vehicle, time_s)) - 1)

    def progress(self, move: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum((time_s - self.enter_s[move]) / (self.leave_s - self.enter_s)[move], 1))

    def _key(self, vehicle: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        return np.asarray(vehicle * int(self._span * 4096) + np.round((time_s + 1) * 4096).astype(np.int64))


def audit_travel(books: Books) -> None:
    trail = Trail(books)
    _audit_roads(books, trail)
    _audit_steps(books, trail)
    _audit_rides(books, trail)


def _audit_roads(books: Books, trail: Trail) -> None:
    def who(move: int) -> str:
        return f"{books.name('vehicle', trail.vehicle[move])} at step {int(trail.enter_s[move] // books.step_s)}"

    capacity = books.numbers("inputs/roads", "capacity")
    timely = ~trail.real | ((trail.enter_s >= 0) & (trail.enter_s < books.steps * books.step_s))
    books.require(timely, "a vehicle moves outside the run", who)
    step = (trail.enter_s // books.step_s).astype(int).clip(0, books.steps - 1)
    seconds = books.numbers("inputs/travel_times", "seconds").reshape(-1, len(capacity))
    needed = seconds[books.cells("steps", "traffic_state").to_numpy()[step], trail.road]
    slow_enough = ~trail.real | (trail.leave_s - trail.enter_s >= needed - _SECONDS)
    books.require(slow_enough, "a vehicle moves faster than the road allows", who)
    books.require(~trail.real | (trail.tail == np.roll(trail.head, 1)), "a vehicle jumps between roads", who)
    in_turn = ~trail.real | (trail.enter_s >= np.roll(trail.leave_s, 1) - _SECONDS)
    books.require(in_turn, "a vehicle is on two roads at once", who)

    limited = np.flatnonzero(trail.real & np.isfinite(capacity)[trail.road])
    steps_on = (np.ceil(trail.leave_s[limited] / books.step_s).clip(None, books.steps) - step[limited]).astype(int)
    move = np.repeat(limited, steps_on.clip(0))
    uses = pd.DataFrame({"move": move, "road": trail.road[move], "vehicle": trail.vehicle[move]})
    uses["step"] = step[move] + uses.groupby("move").cumcount()
    crowd = uses.groupby(["road", "step"]).vehicle.transform("size").to_numpy()
    books.require(crowd <= capacity[uses.road], "a road holds more than its capacity", lambda row: who(move[row]))


def _audit_steps(books: Books, trail: Trail) -> None:
    """Each step's position, distance and activity follow from the trail."""
    ends_s = np.arange(books.steps + 1)[:, None] * books.step_s
    move = trail.latest(np.arange(len(books.labels("vehicle")))[None], ends_s)
    progress = trail.progress(move, ends_s)
    node = books.by_step("vehicles", "vehicle", books.positions("vehicles", "node", "node"))
    reached = np.where(progress < 1, trail.tail[move], trail.head[move])[1:]
    books.require(node == reached, "a vehicle is not where its roads took it", "vehicle")

    def per_step(amount: np.ndarray) -> np.ndarray:
        return np.diff(amount.cumsum()[move] - amount[move] * (1 - progress), axis=0)

    for name, km in (("distance_km", trail.km), ("carrying_km", trail.km * (trail.request >= 0))):
        agree = close(books.by_step("vehicles", "vehicle", name), per_step(km), 1e-6)
        books.require(agree, f"a vehicle's {name} is not that of its roads", "vehicle")
    seconds = (trail.leave_s - trail.enter_s) * trail.real
    driven = per_step(seconds)
    carried = per_step(seconds * (trail.request >= 0))
    activity = books.by_step("vehicles", "vehicle", books.positions("vehicles", "activity", "activity"))
    lead = 2 * carried - driven  # of carrying over driving empty
    fits = np.where(activity == 0, lead >= -1e-3, lead <= 1e-3) & ((activity <= 1) == (driven > 1e-4))
    books.require(fits, "a vehicle's activity is not what it did", "vehicle")

    fleet = books.frame("inputs/fleet")
    need_kwh = _charger_km(books)[node] * fleet.kwh_per_km.to_numpy()
    short = books.by_step("vehicles", "vehicle", "energy_kwh") + 1e-6 < need_kwh
    books.figure("stranded", (short & (progress[1:] >= 1) & (driven <= 1e-4)).any(axis=0).sum())


def _charger_km(books: Books) -> np.ndarray:
    """Per node, the least distance to a station that has a plug."""
    size = len(books.labels("node"))
    usable = books.positions("inputs/chargers", "station", "station")[books.numbers("inputs/chargers", "plugs") > 0]
    sites = np.unique(books.positions("inputs/stations", "node", "node")[usable])
    if not len(sites):
        return np.zeros(size)
    roads = pd.DataFrame({end: books.positions("inputs/roads", f"{end}_node", "node") for end in ("from", "to")})
    roads["km"] = books.numbers("inputs/roads", "length_km")
    roads = roads[books.cells("inputs/nodes", "passable").to_numpy()[roads.to] | roads.to.isin(sites)]
    least = roads.groupby(["to", "from"]).km.min().reset_index()
    backwards = sparse.csr_array((least.km + 1e-12, (least.to, least["from"])), shape=(size, size))
    return np.asarray(dijkstra(backwards, indices=sites, min_only=True))


def _audit_rides(books: Books, trail: Trail) -> None:
    requests = books.frame("requests")
    start = books.frame("steps").time.iloc[0]
    asked, pickup, dropoff = (
        (requests[f"{event}_time"] - start).dt.total_seconds().to_numpy() for event in ("request", "pickup", "dropoff")
    )
    vehicle = books.positions("requests", "vehicle", "vehicle")
    served = vehicle >= 0
    end_s = books.steps * books.step_s
    whole = (served == np.isfinite(pickup)) & (served == requests.fare.notna()) & (served | np.isnan(dropoff))
    books.require(whole.to_numpy(), "a ride lacks its vehicle, pickup or fare", "request")
    waited = pickup - asked
    in_time = ~served | ((waited >= -1e-5) & (waited <= 60 * requests.max_wait_minutes.to_numpy() + 1e-5))
    books.require(in_time, "a pickup is before the request or after the longest wait", "request")
    books.require(~(dropoff < pickup) & ~(dropoff > end_s + 1e-5), "a drop-off is out of order", "request")
    books.figure("requests", len(requests))
    books.figure("served", served.sum())
    books.figure("unserved_percent", 100 * pd.Series(~served).mean())
    books.figure("mean_wait_minutes", pd.Series(waited).mean() / 60)

    rides = np.flatnonzero(served & np.isfinite(pickup))
    until = np.nan_to_num(dropoff, nan=np.inf)
    rides = rides[np.lexsort((until[rides], pickup[rides], vehicle[rides]))]

    def whose(row: int) -> str:
        return books.name("request", rides[row])

    alone = (vehicle[rides][1:] != vehicle[rides][:-1]) | (pickup[rides][1:] >= until[rides][:-1] - 1e-5)
    books.require(alone, "a seat is used twice", whose)
    first, last = (trail.latest(vehicle[rides], np.minimum(time_s[rides], end_s)) for time_s in (pickup, until))
    for move, time_s, end in ((first, pickup, "origin"), (last, dropoff, "destination")):
        there = trail.head[move] == books.positions("requests", end, "node")[rides]
        there &= trail.leave_s[move] <= time_s[rides] + 1e-5
        books.require(there | np.isnan(time_s[rides]), f"the vehicle is not at the passenger's {end}", whose)
    aboard = np.zeros(len(trail.request) + 1, np.int64)
    np.add.at(aboard, first + 1, rides + 1)
    np.add.at(aboard, last + 1, -rides - 1)
    books.require(
        aboard.cumsum()[:-1] - 1 == trail.request,
        "the passenger aboard on a road is not the one being carried",
        lambda move: books.name("vehicle", trail.vehicle[move]),
    )
