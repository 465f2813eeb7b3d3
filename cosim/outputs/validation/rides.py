"""Audit each passenger's ride: in itself, and against its vehicle's trail."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books
from cosim.outputs.validation.stretches import Stretch
from cosim.outputs.validation.trail import Trail


class Rides:
    """Those that began, by vehicle and then time."""

    def __init__(self, books: Books, trail: Trail) -> None:
        self.books = books
        self.trail = trail
        self.request, self.vehicle, pickup_s, dropoff_s = _audit_requests(books)
        self.stops = [
            (end, books.positions("requests", end, "node")[self.request], time_s)
            for end, time_s in (("origin", pickup_s), ("destination", dropoff_s))
        ]
        # The first entry is no ride, so that every move comes after one.
        self._boards = np.append(-1, trail.key(self.vehicle, pickup_s))
        self._leaves = np.append(-1, trail.key(self.vehicle, np.nan_to_num(dropoff_s, nan=np.inf)))

    def audit(self, stretch: Stretch) -> None:
        books = self.books
        trail = self.trail
        for end, node, time_s in self.stops:
            step = (np.ceil(time_s / books.step_s) - 1).clip(0, books.steps - 1)
            own = np.flatnonzero((step >= stretch.first) & (step < stretch.end))
            move = trail.latest(self.vehicle[own], time_s[own].clip(0))
            there = np.ones(len(node), bool)
            there[own] = (trail.head[move] == node[own]) & (trail.leave_s[move] <= time_s[own] + 1e-5)
            rule = f"the vehicle is not at the passenger's {end}"
            stretch.require(there, rule, lambda row: books.name("request", self.request[row]))
        ride = np.searchsorted(self._boards, trail.keys, "right") - 1
        aboard = np.where(trail.keys < self._leaves[ride], np.append(-1, self.request)[ride], -1)
        stretch.require(
            (aboard == trail.request) | ~trail.is_new,
            "the passenger aboard on a road is not the one being carried",
            lambda move: books.name("vehicle", trail.vehicle[move]),
        )


def _audit_requests(books: Books) -> tuple[np.ndarray, ...]:
    """Returns each ride's request, vehicle, pickup and drop-off."""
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
    return rides, vehicle[rides], pickup[rides], dropoff[rides]
