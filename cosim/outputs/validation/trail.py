"""The roads that each vehicle entered within one stretch."""

import numpy as np

from cosim.outputs.validation.books import Books, Unreadable
from cosim.outputs.validation.stretches import Stretch

_TICKS_PER_S = 4096


class Trail:
    """By vehicle, then time. Each vehicle's opens with its last move before the stretch, or a stay at its start."""

    def __init__(self, books: Books) -> None:
        self.books = books
        self._ends = [books.positions("inputs/roads", end, "node") for end in ("from_node", "to_node")]
        self._km = books.numbers("inputs/roads", "length_km")
        self.tail = self.head = books.positions("inputs/fleet", "start_node", "node")
        self.vehicle = np.arange(len(self.head))
        self.road = self.request = self.listed_step = np.full(len(self.head), -1)
        self.enter_s = np.full(len(self.head), -1.0)
        self.leave_s = self.enter_s / 2
        self.km = np.zeros(len(self.head))
        self.is_new = self.road >= 0
        self.keys = self.key(self.vehicle, self.enter_s)

    def go_on(self, stretch: Stretch) -> None:
        books = self.books
        moves = stretch.rows("moves")
        last = np.flatnonzero(np.diff(self.vehicle, append=-1))
        vehicle = books.positions_of(moves["vehicle"], "moves.vehicle", "vehicle")
        road = moves["road"].to_numpy()
        if (vehicle < 0).any() or not (road >= 0).all():
            raise Unreadable("moves has a row without a vehicle or a road")
        enter_s, leave_s = (moves[name].to_numpy().astype(float) for name in ("enter_s", "leave_s"))
        keys = np.append(self.key(self.vehicle[last], np.full(len(last), -1.0)), self.key(vehicle, enter_s))
        order = np.argsort(keys, kind="stable")
        added = {
            "vehicle": vehicle,
            "road": road,
            "request": books.positions_of(moves["request"], "moves.request", "request"),
            "listed_step": moves["step"].to_numpy(),
            "enter_s": enter_s,
            "leave_s": leave_s,
            "tail": self._ends[0][road],
            "head": self._ends[1][road],
            "km": self._km[road],
        }
        for name, values in added.items():
            setattr(self, name, np.append(getattr(self, name)[last], values)[order])
        self.keys = keys[order]
        self.is_new = order >= len(last)

    def at_edges(self, stretch: Stretch) -> np.ndarray:
        """(edge of a step, vehicle): the last move that was begun before it."""
        edges = stretch.end - stretch.first + 1
        after = (self.enter_s // self.books.step_s - stretch.first + 1).clip(1, edges - 1).astype(int) * self.is_new
        begun = np.bincount(self.vehicle * edges + after, minlength=(self.vehicle[-1] + 1) * edges)
        return np.ascontiguousarray(begun.cumsum().reshape(-1, edges).T - 1)

    def latest(self, vehicle: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """The last move that each vehicle began before each time."""
        return np.asarray(np.searchsorted(self.keys, self.key(vehicle, time_s)) - 1)

    def key(self, vehicle: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """Whole numbers in the trail's order. A time outside the run counts as just outside it."""
        end_s = self.books.steps * self.books.step_s
        ticks = np.round((np.nan_to_num(time_s).clip(-1, end_s + 1) + 1) * _TICKS_PER_S).astype(np.int64)
        return np.asarray(vehicle * int((end_s + 3) * _TICKS_PER_S) + ticks)
