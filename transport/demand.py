"""Passenger requests."""

from dataclasses import dataclass

import numpy as np

from transport.roads import Floats, Ints


@dataclass(frozen=True)
class Requests:
    """Times are seconds from the start of the run."""

    id: Ints  # what instructions call the request
    origin: Ints
    destination: Ints
    time_s: Floats
    deadline_s: Floats  # the last moment for a pickup
    loop_km: Floats  # the length of a trip whose ends fall on one node, if it has one of its own; else 0

    def __len__(self) -> int:
        return len(self.id)

    def take(self, rows: np.ndarray | slice) -> "Requests":
        return Requests(*[column[rows] for column in vars(self).values()])

    def join(self, other: "Requests") -> "Requests":
        return Requests(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Trips:
    """Some requests' fastest routes."""

    km: Floats
    seconds: Floats
    fare: Floats

    def join(self, other: "Trips") -> "Trips":
        return Trips(*map(np.append, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Fares:
    """A trip's price depends on its fastest route when it is requested, so a detour earns nothing."""

    base: float
    per_km: float
    per_minute: float
    minimum: float

    def price(self, km: Floats, seconds: Floats) -> Floats:
        return np.maximum(self.base + self.per_km * km + self.per_minute * seconds / 60, self.minimum)
