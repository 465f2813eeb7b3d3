"""What a controller may tell the fleet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from transport.roads import Floats, Ints


@dataclass(frozen=True)
class Pickups:
    vehicles: Ints
    requests: Ints
    routes: Sequence[Ints] | None


@dataclass(frozen=True)
class Drives:
    vehicles: Ints
    nodes: Ints
    routes: Sequence[Ints] | None


@dataclass(frozen=True)
class Charges:
    vehicles: Ints
    stations: Ints
    chargers: Ints
    power_kw: Floats
    until_kwh: Floats
    seconds: Floats
    gives: bool = False  # energy back, down to `until_kwh`


@dataclass(frozen=True)
class Stops:
    vehicles: Ints


@dataclass(frozen=True)
class Caps:
    stations: Ints
    charging_kw: Floats
    export_kw: Floats
    discharging_kw: Floats


@dataclass(frozen=True)
class SetPoints:
    stations: Ints
    grid_kw: Floats | None
    kvar: Floats | None


class Instructions:
    """Orders for one control period. A vehicle that gets none carries on with what it was doing.

    Vehicles, nodes, stations and chargers go by their position in the system's arrays, requests by their
    `id`. Each argument is one value or one per vehicle. Orders are applied in the order given; one that
    cannot be carried out is refused and changes nothing.

    With `match_passengers`, at every step of the period the vehicles that have no passenger and no charging
    order are assigned to the waiting passengers.
    """

    def __init__(self, *, match_passengers: bool = False) -> None:
        self.match_passengers = match_passengers
        self.orders: list[Pickups | Drives | Charges | Stops] = []
        self._caps: list[Caps] = []
        self._set_points: list[SetPoints] = []

    def pick_up(self, vehicles: ArrayLike, requests: ArrayLike, *, routes: Sequence[Ints] | None = None) -> None:
        """Fetch waiting passengers and carry them, by the fastest way or along `routes` (lists of roads)."""
        chosen = _indices(vehicles)
        self.orders.append(Pickups(chosen, _indices(requests, chosen), _routes(routes, chosen)))

    def drive(self, vehicles: ArrayLike, nodes: ArrayLike, *, routes: Sequence[Ints] | None = None) -> None:
        """Drive empty to a node, by the fastest way or along `routes`, and wait there."""
        chosen = _indices(vehicles)
        self.orders.append(Drives(chosen, _indices(nodes, chosen), _routes(routes, chosen)))

    def charge(
        self,
        vehicles: ArrayLike,
        stations: ArrayLike,
        *,
        power_kw: ArrayLike = np.inf,
        until_kwh: ArrayLike = np.inf,
        minutes: ArrayLike = np.inf,
        chargers: ArrayLike = -1,
    ) -> None:
        """Drive to a station, queue, and charge until full, `until_kwh`, or `minutes` at the plug.

        A vehicle takes the fastest free plug unless `chargers` names one kind. If it is already queuing
        or plugged in there, it keeps its place.
        """
        chosen = _indices(vehicles)
        power, until, duration = (_amounts(value, chosen) for value in (power_kw, until_kwh, minutes))
        self.orders.append(
            Charges(chosen, _indices(stations, chosen), _indices(chargers, chosen), power, until, 60 * duration)
        )

    def discharge(
        self,
        vehicles: ArrayLike,
        stations: ArrayLike,
        *,
        power_kw: ArrayLike = np.inf,
        until_kwh: ArrayLike = 0.0,
        minutes: ArrayLike = np.inf,
        chargers: ArrayLike = -1,
    ) -> None:
        """Like `charge`, but give energy back until the vehicle's floor, `until_kwh`, or `minutes` at the plug."""
        self.charge(vehicles, stations, power_kw=power_kw, until_kwh=until_kwh, minutes=minutes, chargers=chargers)
        self.orders[-1] = replace(cast(Charges, self.orders[-1]), gives=True)

    def stop(self, vehicles: ArrayLike) -> None:
        """Leave the plug or the queue, or end an empty drive at the next node."""
        self.orders.append(Stops(_indices(vehicles)))

    def limit(
        self,
        stations: ArrayLike,
        *,
        charging_kw: ArrayLike = np.inf,
        export_kw: ArrayLike = np.inf,
        discharging_kw: ArrayLike = np.inf,
    ) -> None:
        """Until the next instructions, cap stations' power. Their vehicles share `charging_kw` in proportion."""
        chosen = _indices(stations)
        self._caps.append(Caps(chosen, *(_amounts(kw, chosen) for kw in (charging_kw, export_kw, discharging_kw))))

    def hold(self, stations: ArrayLike, *, grid_kw: ArrayLike | None = None, kvar: ArrayLike | None = None) -> None:
        """Until the next instructions, give stations set-points. Positive is from the grid into the station.

        A controlled battery keeps its station's power at `grid_kw`, as far as it can. A controlled inverter draws
        `kvar`, as far as its rating leaves room. Other equipment takes no notice. Each is 0 until it is given.
        """
        chosen = _indices(stations)
        points = [
            None if value is None else np.array(np.broadcast_to(value, chosen.shape), dtype=float)
            for value in (grid_kw, kvar)
        ]
        if not all(each is None or np.isfinite(each).all() for each in points):
            raise ValueError("set-points must be finite numbers")
        self._set_points.append(SetPoints(chosen, *points))

    def set_points(self, count: int) -> tuple[Floats, Floats]:
        """Each station's kW and kvar. The latest counts."""
        grid_kw, kvar = np.zeros((2, count))
        for points in self._set_points:
            _check_stations(points.stations, count, "set-point")
            if points.grid_kw is not None:
                grid_kw[points.stations] = points.grid_kw
            if points.kvar is not None:
                kvar[points.stations] = points.kvar
        return grid_kw, kvar

    def station_caps(self, count: int) -> tuple[Floats, Floats, Floats]:
        """On charging, export and discharging."""
        charging_kw, export_kw, discharging_kw = np.full((3, count), np.inf)
        for caps in self._caps:
            _check_stations(caps.stations, count, "limit")
            np.minimum.at(charging_kw, caps.stations, caps.charging_kw)
            np.minimum.at(export_kw, caps.stations, caps.export_kw)
            np.minimum.at(discharging_kw, caps.stations, caps.discharging_kw)
        return charging_kw, export_kw, discharging_kw


def _check_stations(stations: Ints, count: int, what: str) -> None:
    if ((stations < 0) | (stations >= count)).any():
        raise ValueError(f"a {what} names a station that does not exist: there are {count}, counted from 0")


def _indices(values: ArrayLike, like: Ints | None = None) -> Ints:
    array = np.atleast_1d(values)
    if array.ndim > 1 or (array.size and array.dtype.kind not in "iu"):
        raise TypeError(f"expected whole-number positions, not an array of {array.dtype} and shape {array.shape}")
    return np.array(array if like is None else np.broadcast_to(array, like.shape), dtype=np.int64)


def _amounts(values: ArrayLike, like: Ints) -> Floats:
    array = np.array(np.broadcast_to(values, like.shape), dtype=float)
    if not (array >= 0).all():
        raise ValueError("powers, energies and minutes must be numbers that are not negative")
    return array


def _routes(routes: Sequence[Ints] | None, like: Ints) -> list[Ints] | None:
    if routes is not None and len(routes) != len(like):
        raise ValueError(f"{len(routes)} routes were given for {len(like)} vehicles")
    return None if routes is None else [_indices(route) for route in routes]
