"""Hosting capacity: the station powers that a network can take, and linear cuts that describe them from outside."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints, Labels
from grids.connections import Connections

COLLAPSE = "voltage collapse"
TOLERANCE = 2e-6  # of an excess: about 1e-6 pu, or a millionth of a rating
# A limit counts as broken, or as made worse, beyond these.
VOLTAGE_MARGIN_PU = 1e-4
RATING_MARGIN = 1e-3
UNBALANCE_MARGIN_PERCENT = 1e-2
_USABLE = 0.9  # of a margin
_SAMPLES = np.linspace(0, 1, 9)[1:]


def tolerated(base: Floats, limit: Floats, margin: Floats | float) -> Floats:
    """How far a value that the base load has taken past its limit may go before the stations are to blame."""
    return np.asarray(
        np.where(base > limit + margin, base + _USABLE * margin, np.maximum(base, limit + _USABLE * margin))
    )


@dataclass(frozen=True)
class Cut:
    """A tangent to one limit. `per_kw · station power` must stay within the cut's bounds."""

    limit: int
    per_kw: Floats  # per station
    intercept: float = 0.0  # this and the slope are the network's own, for working out the bounds
    slope: Complexes | None = None
    conditions: int | None = None  # marks the only base load and taps under which it holds, if it is no true tangent


class HostingCapacity(ABC):
    """At each of some steps, given their base load.

    A limit that the base load breaks by itself blocks only what would make it worse, by the margin that results use.
    Under a base load with no power flow solution there is no capacity at all.
    """

    limit_names: Labels  # such as "line 15-16"
    limit_region: Ints

    def __init__(self, stations: Connections, station_region: Ints, solvable: Flags) -> None:
        """The arrays by station go on to the inverters' kvar, where a row of power does."""
        station = stations.columns()[0]
        most = np.append(stations.max_kw, stations.max_kva[station[len(stations.bus) :]])
        self.station_region = station_region[station]
        self.solvable = solvable  # per step
        self.station_max_kw = np.where(solvable[:, None], most, 0.0)  # by their own ratings

    @abstractmethod
    def excess(self, steps: np.ndarray, station_kw: Floats) -> Floats:
        """(row, limit): how far each row of power, at its step, is past each limit. NaN if it has no solution."""

    @abstractmethod
    def cuts(self, station_kw: Floats) -> list[Cut]:
        """Cuts that (step, station) power breaks; none if the network carries it."""

    @abstractmethod
    def bounds(self, cut: Cut) -> Floats:
        """For each step, the most that `cut.per_kw · station power` may be. The cut may be an earlier window's."""

    def without_help(self) -> "HostingCapacity":
        """From now on, a power fits only if it also fits before any control has answered it."""
        return self

    def loosen(self, station_kw: Floats) -> bool:
        """Withdraw cuts that hold this plan's first step back although more fits. True tangents never do."""
        return False

    def cones(self, station_kw: Sequence[Any]) -> list[Any] | None:
        """Constraints in cvxpy that hold each step's variables within the limits; None if the network has none."""
        return None

    @property
    def regions(self) -> int:
        return int(max(self.limit_region.max(initial=0), self.station_region.max(initial=0))) + 1

    def fitted(self, station_kw: Floats) -> Floats:
        """(step, station) power, with each region's scaled down until that region carries it."""
        station_kw = station_kw * self.solvable[:, None]
        steps, parts = self.too_much(station_kw)
        if len(steps):
            np.add.at(station_kw, steps, parts * (self.crossing(steps, parts, rounds=5)[0][:, None] - 1))
        return station_kw

    def safe_share(self, station_kw: Floats, steps: np.ndarray | None = None) -> Floats:
        """The share of each row of station powers that fits, station ratings included."""
        steps = np.arange(len(station_kw)) if steps is None else steps
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.fmin.reduce(self.station_max_kw[steps] / np.abs(station_kw), axis=1, initial=1.0)
        return np.asarray(own * self.crossing(steps, station_kw * own[:, None], rounds=7)[0])

    def first_broken(self, steps: np.ndarray, station_kw: Floats) -> Labels:
        """Per row of power, the limit that it is furthest past; "" if it fits."""
        excess = self.excess(steps, station_kw)
        names = np.where(np.isnan(excess).any(axis=1), COLLAPSE, self.limit_names[excess.argmax(axis=1)])
        return np.where(excess.max(axis=1) <= TOLERANCE, "", names)

    def too_much(self, station_kw: Floats) -> tuple[np.ndarray, Floats]:
        """A step and a row of power for each region that cannot carry its own stations' part."""
        steps = np.flatnonzero(self.solvable & station_kw.any(axis=1))
        row, limit = np.nonzero(~(self.excess(steps, station_kw[steps]) <= TOLERANCE))
        row, region = np.divmod(np.unique(row * self.regions + self.limit_region[limit]), self.regions)
        steps = steps[row]
        parts = station_kw[steps] * (self.station_region == region[:, None])
        if self.regions > 1 and len(steps):  # one region's collapse leaves the others without a solution too
            alone = ~(self.excess(steps, parts).max(axis=1) <= TOLERANCE)
            return steps[alone], parts[alone]
        return steps, parts

    def crossing(self, steps: np.ndarray, station_kw: Floats, rounds: int) -> tuple[Floats, Floats]:
        """Shares of each row just inside and just outside the limits; both 1 if the whole row fits."""
        low = np.zeros(len(steps))
        high = np.ones(len(steps))
        rows = np.arange(len(steps))
        for _ in range(rounds):
            shares = low[:, None] + (high - low)[:, None] * _SAMPLES
            tried = (shares[:, :, None] * station_kw[:, None, :]).reshape(shares.size, station_kw.shape[1])
            fits = self.excess(np.repeat(steps, len(_SAMPLES)), tried).max(axis=1) <= TOLERANCE
            count = np.logical_and.accumulate(fits.reshape(shares.shape), axis=1).sum(axis=1)
            ladder = np.column_stack([low, shares, high])
            low = ladder[rows, count]
            high = ladder[rows, count + 1]
        return low, high
