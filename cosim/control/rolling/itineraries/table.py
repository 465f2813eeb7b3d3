"""Itineraries as columns."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from cosim.core.arrays import Flags, Floats, Ints

_NEITHER_TRIP_NOR_CHARGE = {"request": -1, "target": -1, "charger": -1, "plug_s": 0.0, "top_kw": 0.0, "most_kwh": 0.0}


@dataclass(frozen=True)
class Itineraries:
    """One entry each. A vehicle takes exactly one of its own. -1 stands for none."""

    vehicle: Ints
    cost: Floats  # all but the energy that it charges, and the passengers that it may be free for
    free_s: Floats  # when the vehicle is free again
    free_node: Ints
    free_kwh: Floats
    request: Ints  # a row of the window's requests
    target: Ints  # the node to set off for now, empty
    charger: Ints
    plug_s: Floats  # when power can first flow
    top_kw: Floats  # negative, like the next, for one that gives energy back
    most_kwh: Floats  # that it could store within the window

    def __len__(self) -> int:
        return len(self.vehicle)

    def take(self, kept: Flags) -> "Itineraries":
        return Itineraries(*(getattr(self, field.name)[kept] for field in fields(self)))

    @staticmethod
    def of(vehicle: Ints, **given: ArrayLike) -> "Itineraries":
        columns = _NEITHER_TRIP_NOR_CHARGE | given
        return Itineraries(vehicle, **{name: np.full(len(vehicle), values) for name, values in columns.items()})

    @staticmethod
    def joined(*parts: "Itineraries") -> "Itineraries":
        names = [field.name for field in fields(Itineraries)]
        return Itineraries(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def rank_within(group: Ints) -> Ints:
    """How many before each are of its own group."""
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank
