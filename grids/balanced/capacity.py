"""The hosting capacity of a balanced radial feeder, by its AC power flow and tangents to DistFlow's limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from grids.arrays import Complexes, Floats
from grids.balanced import powerflow
from grids.balanced.distflow import DistFlow
from grids.capacity import TOLERANCE, Cut, HostingCapacity
from grids.connections import Connections


class FeederCapacity(HostingCapacity):
    """A cut is `intercept + slope · demand`, in the total demand at each node, so it holds under any base load."""

    def __init__(self, distflow: DistFlow, bus_kva: Complexes, stations: Connections, rating_factor: Floats) -> None:
        feeder = distflow.feeder
        self.distflow = distflow
        self.limit_names = distflow.limit_names
        self.limit_region = distflow.limit_region
        station, kva_per_unit = stations.columns()
        self.demand_per_kw = feeder.demand_per_kva(stations.bus[station]) * kva_per_unit[:, None]
        self.base = feeder.per_unit(bus_kva)  # (step, node)
        usage = self._usage(self.base)[1]
        self.ceiling = distflow.limits.ceilings(rating_factor, usage)  # (step, limit)
        solvable = np.asarray(np.isfinite(usage).all(axis=1))
        super().__init__(stations, feeder.region[feeder.buses.node[stations.bus]], solvable)

    def excess(self, steps: np.ndarray, station_kw: Floats) -> Floats:
        demand = self.base[steps] + station_kw @ self.demand_per_kw
        return np.asarray(self._usage(demand)[1] - self.ceiling[steps])

    def cuts(self, station_kw: Floats) -> list[Cut]:
        steps, parts = self.too_much(station_kw)
        if not len(steps):
            return []
        # A tangent is deepest where the power has only just passed the limit.
        inside, outside = self.crossing(steps, parts, rounds=2)
        return [self._tangent(*row) for row in zip(steps, parts, inside, outside, strict=True)]

    def bounds(self, cut: Cut) -> Floats:
        assert cut.slope is not None
        used = cut.intercept + (self.base @ cut.slope.conj()).real
        # Drawing nothing is always allowed, whatever the rounding in a tangent.
        return np.where(self.solvable, np.maximum(self.ceiling[:, cut.limit] - used, 0.0), np.inf)

    def cones(self, station_kw: Sequence[Any]) -> list[Any]:
        from grids.balanced.relaxation import relaxed_step

        return [
            constraint
            for step in np.flatnonzero(self.solvable).tolist()
            for constraint in relaxed_step(
                self.distflow, self.base[step], self.demand_per_kw, station_kw[step], self.ceiling[step]
            )
        ]

    def _usage(self, demand: Complexes) -> tuple[Floats, Floats]:
        state = self.distflow.state(powerflow.solve(self.distflow.feeder, demand))
        return state, self.distflow.usage(state, demand)

    def _tangent(self, step: int, station_kw: Floats, low: float, high: float) -> Cut:
        """A cut for the most violated limit on the way from share `low` to share `high`."""
        added = station_kw @ self.demand_per_kw
        for _ in range(60):
            demand = self.base[step] + np.array([[low], [high]]) * added
            usage = self._usage(demand)[1]
            if np.isfinite(usage[1]).all():
                break
            middle = (low + high) / 2  # past voltage collapse: back off to where a solution exists
            fits = self.excess(np.array([step]), middle * station_kw[None]).max() <= TOLERANCE
            low, high = (middle, high) if fits else (low, middle)
        else:
            raise ArithmeticError("the feeder's voltage collapses before any of its limits is reached")
        excess = usage - self.ceiling[step]
        limit = int(np.argmax(excess[1]))
        before, after = excess[:, limit]
        demand = demand[:1] + np.clip(before / (before - after), 0, 1) * (demand[1:] - demand[:1])
        state, usage = self._usage(demand)
        slope = self.distflow.slope(state[0], limit)
        intercept = usage[0, limit] - (demand[0] @ slope.conj()).real
        return Cut(limit, (self.demand_per_kw @ slope.conj()).real, float(intercept), slope)
