"""The room that a feeder leaves for charging, and linear cuts that describe it from outside."""

import copy
from dataclasses import dataclass

import numpy as np

from grids.balanced import powerflow
from grids.balanced.distflow import DistFlow
from grids.balanced.feeder import Complexes, Feeder, Flags, Floats
from grids.connections import Connections

TOLERANCE = 2e-6  # of usage: about 1e-6 pu, or a millionth of a rating
_SAMPLES = np.linspace(0, 1, 9)[1:]


@dataclass(frozen=True)
class Cut:
    """A tangent to one limit's usage: `intercept + slope · demand`.

    It is written in the total demand at each node, so it holds under any base load.
    """

    limit: int
    intercept: float
    slope: Complexes  # per node: d/dp + j d/dq
    per_kw: Floats  # the same slope, seen from each station


class Grid:
    """A feeder with stations on it."""

    def __init__(self, feeder: Feeder, connections: Connections) -> None:
        self.feeder = feeder
        self.connections = connections
        self.rating_factor = np.ones(len(feeder.branches.label) + len(feeder.roots))  # branches, then substations
        self.distflow = DistFlow(feeder)
        self.demand_per_kw = connections.demand_per_kw(feeder)
        self.station_region = feeder.region[feeder.buses.node[connections.bus]]
        self._bus_region = np.eye(len(feeder.roots))[feeder.region[feeder.buses.node]]
        limits = self.distflow.limits
        nodes = [rows.indices[rows.indptr[:-1]] for rows in (limits.linear, limits.apparent, limits.lossless)]
        self.limit_region = feeder.region[np.concatenate(nodes) % feeder.size]

    def derated(self, factor: Floats) -> "Grid":
        grid = copy.copy(self)
        grid.rating_factor = factor
        return grid

    def by_region(self, bus_kw: Floats, station_kw: Floats) -> Floats:
        """Sums of (..., bus) and (..., station) power, without losses."""
        return np.asarray(bus_kw @ self._bus_region + station_kw @ self._bus_region[self.connections.bus])

    def flow(self, bus_kva: Complexes, grid_kw: Floats) -> powerflow.Flow:
        """AC power flow under (step, bus) base load and (step, station) power."""
        return powerflow.solve(self.feeder, self.feeder.per_unit(bus_kva) + grid_kw @ self.demand_per_kw)


class Room:
    """The station powers that the feeder can take at each of some steps, given their base load.

    A limit that the base load breaks by itself is held where the base load puts it. Under a base load
    with no power flow solution there is no room at all. `rating_factor`, by (step, rating), replaces the grid's.
    """

    def __init__(self, grid: Grid, bus_kva: Complexes, rating_factor: Floats | None = None) -> None:
        self.grid = grid
        self.base = grid.feeder.per_unit(bus_kva)  # (step, node)
        usage = self._usage(self.base)[1]
        self.solvable: Flags = np.asarray(np.isfinite(usage).all(axis=1))
        factor = grid.rating_factor if rating_factor is None else rating_factor
        self.ceiling = np.fmax(grid.distflow.limits.derated(factor), usage)  # (step, limit)
        self.station_max_kw = np.where(self.solvable[:, None], grid.connections.max_kw, 0.0)

    def bounds(self, cut: Cut) -> Floats:
        """For each step, the most that `cut.per_kw · station power` may be."""
        used = cut.intercept + (self.base @ cut.slope.conj()).real
        # Drawing nothing is always allowed, whatever the rounding in a tangent.
        return np.where(self.solvable, np.maximum(self.ceiling[:, cut.limit] - used, 0.0), np.inf)

    def cuts(self, grid_kw: Floats) -> list[Cut]:
        """Cuts that (step, station) power breaks; none if it keeps the feeder within its limits."""
        steps, parts = self._too_much(grid_kw)
        if not len(steps):
            return []
        # A tangent is deepest where the power has only just left the room.
        inside, outside = self._crossing(steps, parts, rounds=2)
        return [self._tangent(*row) for row in zip(steps, parts, inside, outside, strict=True)]

    def fitted(self, grid_kw: Floats) -> Floats:
        """(step, station) power, with each feeder's scaled down until that feeder carries it."""
        grid_kw = grid_kw * self.solvable[:, None]
        steps, parts = self._too_much(grid_kw)
        if len(steps):
            np.add.at(grid_kw, steps, parts * (self._crossing(steps, parts, rounds=5)[0][:, None] - 1))
        return grid_kw

    def safe_share(self, grid_kw: Floats, steps: np.ndarray | None = None) -> Floats:
        """The share of each row of station powers that fits, station ratings included."""
        steps = np.arange(len(grid_kw)) if steps is None else steps
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.fmin.reduce(self.station_max_kw[steps] / np.abs(grid_kw), axis=1, initial=1.0)
        return np.asarray(own * self._crossing(steps, grid_kw * own[:, None], rounds=7)[0])

    def _too_much(self, grid_kw: Floats) -> tuple[np.ndarray, Floats]:
        """A step and a row of power for each feeder that cannot carry its own stations' part."""
        grid, steps = self.grid, np.flatnonzero(self.solvable & grid_kw.any(axis=1))
        row, limit = np.nonzero(~(self._excess(steps, grid_kw[steps]) <= TOLERANCE))
        count = len(grid.feeder.roots)
        row, region = np.divmod(np.unique(row * count + grid.limit_region[limit]), count)
        steps, parts = steps[row], grid_kw[steps[row]] * (grid.station_region == region[:, None])
        if count > 1 and len(steps):  # one feeder's collapse leaves the others without a solution too
            alone = ~(self._excess(steps, parts).max(axis=1) <= TOLERANCE)
            steps, parts = steps[alone], parts[alone]
        return steps, parts

    def _usage(self, demand: Complexes) -> tuple[Floats, Floats]:
        distflow = self.grid.distflow
        state = distflow.state(powerflow.solve(self.grid.feeder, demand))
        return state, distflow.usage(state, demand)

    def _excess(self, steps: np.ndarray, grid_kw: Floats) -> Floats:
        demand = self.base[steps] + grid_kw @ self.grid.demand_per_kw
        return np.asarray(self._usage(demand)[1] - self.ceiling[steps])

    def _crossing(self, steps: np.ndarray, grid_kw: Floats, rounds: int) -> tuple[Floats, Floats]:
        """Shares of each row just inside and just outside the room; both 1 if the whole row fits."""
        low, high, rows = np.zeros(len(steps)), np.ones(len(steps)), np.arange(len(steps))
        for _ in range(rounds):
            shares = low[:, None] + (high - low)[:, None] * _SAMPLES
            tried = (shares[:, :, None] * grid_kw[:, None, :]).reshape(shares.size, grid_kw.shape[1])
            fits = self._excess(np.repeat(steps, len(_SAMPLES)), tried).max(axis=1) <= TOLERANCE
            count = np.logical_and.accumulate(fits.reshape(shares.shape), axis=1).sum(axis=1)
            ladder = np.column_stack([low, shares, high])
            low, high = ladder[rows, count], ladder[rows, count + 1]
        return low, high

    def _tangent(self, step: int, grid_kw: Floats, low: float, high: float) -> Cut:
        """A cut for the most violated limit on the way from share `low` to share `high`."""
        added = grid_kw @ self.grid.demand_per_kw
        for _ in range(60):
            demand = self.base[step] + np.array([[low], [high]]) * added
            usage = self._usage(demand)[1]
            if np.isfinite(usage[1]).all():
                break
            middle = (low + high) / 2  # past voltage collapse: back off to where a solution exists
            fits = self._excess(np.array([step]), middle * grid_kw[None]).max() <= TOLERANCE
            low, high = (middle, high) if fits else (low, middle)
        else:
            raise ArithmeticError("the feeder's voltage collapses before any of its limits is reached")
        excess = usage - self.ceiling[step]
        limit = int(np.argmax(excess[1]))
        before, after = excess[:, limit]
        demand = demand[:1] + np.clip(before / (before - after), 0, 1) * (demand[1:] - demand[:1])
        state, usage = self._usage(demand)
        slope = self.grid.distflow.slope(state[0], limit)
        intercept = usage[0, limit] - (demand[0] @ slope.conj()).real
        return Cut(limit, float(intercept), slope, (self.grid.demand_per_kw @ slope.conj()).real)
