"""Inverters that also exchange reactive power: on command, or by a volt-var curve."""

from collections.abc import Callable, Sequence
from hashlib import blake2b
from typing import Any

import numpy as np

from grids.arrays import Complexes, Floats
from grids.capacity import TOLERANCE, Cut, HostingCapacity
from grids.connections import Connections

# IEEE 1547-2018's default for category B: voltage in pu, and the share of the inverter's kVA that it draws as kvar.
VOLT_VAR_CURVE = ((0.92, 0.98, 1.02, 1.08), (-0.44, 0.0, 0.0, 0.44))
_SETTLED = 1e-8  # of the inverter's kVA
_MOST_ROUNDS = 60
_OWN_RATING = -1  # in place of a limit's number, for a cut on a station's own kVA
_DEGREE = np.pi / 180


def settle_volt_var(stations: Connections, kw: Floats, voltage_pu: Callable[[Complexes], Floats]) -> Complexes:
    """(row, station) power at which each inverter is on its curve. `voltage_pu` gives the stations' under any power."""
    size_kva = np.nan_to_num(stations.inverter_size_kva) * stations.follows_curve
    kvar = np.zeros(kw.shape)
    damping = np.ones((len(kw), 1))
    last = np.full((len(kw), 1), np.inf)
    for _ in range(_MOST_ROUNDS):
        pu = np.nan_to_num(voltage_pu(stations.kva(kw) + 1j * kvar), nan=0.0)  # no solution calls for all its help
        change = stations.within_rating(kw, size_kva * np.interp(pu, *VOLT_VAR_CURVE)) - kvar
        size = (np.abs(change) / np.maximum(size_kva, 1.0)).max(axis=1, keepdims=True)
        if (size <= _SETTLED).all():
            break
        damping = np.where(size > 0.7 * last, damping / 2, damping)
        last = size
        kvar = kvar + damping * change
    return np.asarray(stations.kva(kw) + 1j * kvar)


class ControlledCapacity(HostingCapacity):
    """A row is each station's kW, then each controlled inverter's kvar. P² + Q² stays within the station's own kVA."""

    def __init__(self, feeder: HostingCapacity, stations: Connections) -> None:
        """`feeder` takes rows of this kind."""
        self._feeder = feeder
        self._station = np.flatnonzero(stations.takes_kvar)
        self._kvar_column = len(stations.bus) + np.arange(len(self._station))
        self._size_kva = stations.max_kva[self._station]
        self.limit_names = feeder.limit_names
        self.limit_region = feeder.limit_region
        self.station_region = feeder.station_region
        self.solvable = feeder.solvable
        self.station_max_kw = feeder.station_max_kw

    def excess(self, steps: np.ndarray, station_kw: Floats) -> Floats:
        """A row of kW alone has no kvar."""
        missing = len(self.station_region) - station_kw.shape[1]
        return self._feeder.excess(steps, np.pad(station_kw, ((0, 0), (0, missing))))

    def fitted(self, station_kw: Floats) -> Floats:
        return self._feeder.fitted(station_kw)

    def loosen(self, station_kw: Floats) -> bool:
        return self._feeder.loosen(station_kw)

    def cuts(self, station_kw: Floats) -> list[Cut]:
        """The circle's tangents are a degree apart, which leaves corners 0.004% outside it."""
        kva = station_kw[:, self._station] + 1j * station_kw[:, self._kvar_column]
        degrees = np.round(np.angle(kva) / _DEGREE)
        step, inverter = np.nonzero((kva * np.exp(-1j * degrees * _DEGREE)).real > self._size_kva * (1 + 1e-6))
        found = []
        for at, angle in dict.fromkeys(zip(inverter.tolist(), degrees[step, inverter].tolist(), strict=True)):
            per_kw = np.zeros(station_kw.shape[1])
            per_kw[[self._station[at], self._kvar_column[at]]] = np.cos(angle * _DEGREE), np.sin(angle * _DEGREE)
            found.append(Cut(_OWN_RATING, per_kw, float(self._size_kva[at])))
        return found + self._feeder.cuts(station_kw)

    def bounds(self, cut: Cut) -> Floats:
        return np.full(len(self.solvable), cut.intercept) if cut.limit == _OWN_RATING else self._feeder.bounds(cut)

    def cones(self, station_kw: Sequence[Any]) -> list[Any] | None:
        import cvxpy as cp

        if (cones := self._feeder.cones(station_kw)) is None:
            return None
        sides = (cp.vstack([row[self._station], row[self._kvar_column]]) for row in station_kw)
        return [*cones, *(cp.SOC(self._size_kva, both, axis=0) for both in sides)]


class CurveCapacity(HostingCapacity):
    """A row is each station's kW, and the inverters answer by their curves.

    The curve has corners, so the safe powers are no convex set. A cut is a linearisation through the last safe point,
    and holds only at its own step.
    """

    def __init__(
        self,
        feeder: HostingCapacity,
        stations: Connections,
        kva_at: Callable[[np.ndarray, Floats], Complexes],
        conditions: Sequence[bytes],
    ) -> None:
        """`feeder` takes kW, then kvar. `kva_at` settles the inverters at some steps, which `conditions` tell apart."""
        super().__init__(stations, feeder.station_region[: len(stations.bus)], feeder.solvable)
        self._feeder = feeder
        self._kva_at = kva_at
        self._on_curve = stations.follows_curve
        self._keys = np.array([int.from_bytes(blake2b(each, digest_size=7).digest()) for each in conditions])
        self._cuts_made = np.zeros(len(conditions))
        self.limit_names = feeder.limit_names
        self.limit_region = feeder.limit_region
        # Drawing nothing is always allowed, whatever the idle inverters do.
        idle = self._excess(np.arange(len(conditions)), np.zeros(self.station_max_kw.shape))
        self._allowed = np.where(idle > 0, idle + 10 * TOLERANCE, 0.0)

    def excess(self, steps: np.ndarray, station_kw: Floats) -> Floats:
        return np.asarray(self._excess(steps, station_kw) - self._allowed[steps])

    def cuts(self, station_kw: Floats) -> list[Cut]:
        steps, parts = self.too_much(station_kw * (np.abs(station_kw) > 1e-3))
        if not len(steps):
            return []
        inside, outside = self.crossing(steps, parts, rounds=3)
        return [self._cut(*row) for row in zip(steps.tolist(), parts, inside, outside, strict=True)]

    def bounds(self, cut: Cut) -> Floats:
        return np.where(self._keys == cut.conditions, cut.intercept, np.inf)

    def without_help(self) -> "CurveCapacity":
        self._feeder.without_help()
        return self

    def _excess(self, steps: np.ndarray, station_kw: Floats) -> Floats:
        if not len(steps):
            return np.zeros((0, len(self.limit_names)))
        kvar = self._kva_at(steps, station_kw).imag[:, self._on_curve]
        return self._feeder.excess(steps, np.hstack([station_kw, kvar]))

    def _cut(self, step: int, kw: Floats, inside: float, outside: float) -> Cut:
        """Each further cut at a step lies deeper, so that the search ends."""
        less_kw = np.sign(kw.sum()) * max(0.01 * inside * np.abs(kw).max(), 0.1)
        tried = np.vstack([outside * kw, inside * kw, inside * kw - less_kw * np.eye(len(kw))])
        beyond, within, *others = self.excess(np.full(len(tried), step), tried)
        limit = int(np.argmax(within if np.isnan(beyond).any() else beyond))
        per_kw = np.nan_to_num(within[limit] - np.array(others)[:, limit]) / less_kw
        if per_kw @ kw <= 0.05 * np.abs(per_kw) @ np.abs(kw):
            per_kw = np.sign(kw)
        per_kw /= np.abs(per_kw).max()
        self._cuts_made[step] += 1
        kept = inside * (1 - min(5e-4 * 2 ** (self._cuts_made[step] / 2), 0.5))
        return Cut(limit, per_kw, float(kept * per_kw @ kw), conditions=int(self._keys[step]))
