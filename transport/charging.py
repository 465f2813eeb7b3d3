"""Queues, plugs and the flow of energy into batteries."""

from collections.abc import Callable

import numpy as np

from transport.fleet import Fleet, Stations
from transport.instructions import Charges
from transport.roads import Flags, Floats, Ints

Trim = Callable[[Floats], Floats]  # from each station's net power at the plugs, to as much of it as is allowed
TAPER_FLOOR = 0.2  # share of its top power that a tapering battery still takes when full
_SLICES = (np.arange(8)[:, None] + 0.5) / 8


def accepted_kw(fleet: Fleet, vehicles: Ints, energy_kwh: Floats, plug_kw: Floats) -> Floats:
    """The most that vehicles draw at a plug. Above `taper_soc` their top power falls in a straight line."""
    top = fleet.max_charge_kw[vehicles]
    start = fleet.taper_soc[vehicles]
    past = np.maximum(energy_kwh / fleet.battery_kwh[vehicles] - start, 0) / np.maximum(1 - start, 1e-9)
    return np.asarray(np.minimum(plug_kw, np.where(np.isinf(top), plug_kw, top) * (1 - (1 - TAPER_FLOOR) * past)))


def hours_to_charge(
    fleet: Fleet, vehicles: Ints, from_kwh: Floats, until_kwh: Floats | float, plug_kw: Floats
) -> Floats:
    """At the most that `accepted_kw` allows, summed over a few slices of the charge."""
    added = np.maximum(until_kwh - from_kwh, 0)
    power = accepted_kw(fleet, vehicles, from_kwh + _SLICES * added, plug_kw)
    return np.asarray((added / power).mean(axis=0) / fleet.charge_efficiency[vehicles])


class Plugs:
    """Each vehicle's charging order, and its place in a queue or at a plug."""

    saved_state = (
        "station",
        "wanted",
        "charger",
        "ordered_s",
        "power_kw",
        "until_kwh",
        "seconds",
        "connecting_s",
        "cap_kw",
        "gives",
        "giving_cap_kw",
    )

    def __init__(self, fleet: Fleet, stations: Stations) -> None:
        self.fleet = fleet
        self.stations = stations
        size = len(fleet)
        self.station = np.full(size, -1)  # ordered to, whether or not it has arrived
        self.wanted = np.full(size, -1)  # the charger asked for; -1 for any
        self.charger = np.full(size, -1)  # plugged into
        self.ordered_s = np.zeros(size)
        self.power_kw = np.zeros(size)
        self.until_kwh = np.zeros(size)
        self.seconds = np.zeros(size)
        self.connecting_s = np.zeros(size)  # left until power flows
        self.gives = np.zeros(size, bool)  # its order is to give energy back
        self.cap_kw = np.full(len(stations), np.inf)
        self.giving_cap_kw = np.full(len(stations), np.inf)
        fastest_first = np.argsort(-stations.charger_kw, kind="stable")
        self._chargers = [
            fastest_first[stations.charger_station[fastest_first] == station].tolist()
            for station in range(len(stations))
        ]

    def release(self, vehicles: Ints | int) -> None:
        self.station[vehicles] = self.charger[vehicles] = -1

    def order(self, charges: Charges, accepted: Flags, now_s: float) -> None:
        vehicles, stations, wanted = (
            column[accepted] for column in (charges.vehicles, charges.stations, charges.chargers)
        )
        plugged = self.charger[vehicles]
        new = (self.station[vehicles] != stations) | ((plugged >= 0) & (wanted >= 0) & (wanted != plugged))
        self.charger[vehicles[new]] = -1
        self.ordered_s[vehicles[new]] = now_s
        self.station[vehicles] = stations
        self.wanted[vehicles] = wanted
        self.power_kw[vehicles] = charges.power_kw[accepted]
        self.seconds[vehicles] = charges.seconds[accepted]
        self.until_kwh[vehicles] = np.minimum(charges.until_kwh[accepted], self.fleet.battery_kwh[vehicles])
        self.gives[vehicles] = charges.gives
        if charges.gives:
            self.until_kwh[vehicles] = np.maximum(self.until_kwh[vehicles], self.fleet.floor_kwh[vehicles])

    def release_finished(self, energy_kwh: Floats, standing: Flags) -> None:
        left_kwh = np.where(self.gives, energy_kwh - self.until_kwh, self.until_kwh - energy_kwh)
        done = (left_kwh <= 1e-9) | (self.seconds <= 1e-9)
        self.release(np.flatnonzero(done & standing & (self.station >= 0)))

    def plug_in(self, standing: Flags, arrived_s: Floats) -> Ints:
        """Give free plugs to those who came first, shortest charge first among equals. Returns who still queues."""
        queue = np.flatnonzero(standing & (self.station >= 0) & (self.charger < 0))
        if not len(queue):
            return queue
        plugs = self.stations.charger_plugs
        free = plugs - np.bincount(self.charger[self.charger >= 0], minlength=len(plugs))
        open_stations = np.bincount(self.stations.charger_station, free, len(self.stations)) > 0
        hopeful = queue[open_stations[self.station[queue]]]
        since = np.maximum(arrived_s[hopeful], self.ordered_s[hopeful])
        for vehicle in hopeful[np.lexsort((self.seconds[hopeful], since))]:
            wanted = self.wanted[vehicle]
            for charger in self._chargers[self.station[vehicle]] if wanted < 0 else [wanted]:
                if free[charger] > 0:
                    free[charger] -= 1
                    self.charger[vehicle] = charger
                    self.connecting_s[vehicle] = self.stations.plug_in_s
                    break
        return queue[self.charger[queue] < 0]

    def deliver(self, energy_kwh: Floats, step_s: float, trim: Trim | None = None) -> Floats:
        """Charge for one step, in place. Returns each vehicle's mean power at the plug, negative if it gives."""
        fleet = self.fleet
        charge_kw = np.zeros(len(energy_kwh))
        plugged = np.flatnonzero(self.charger >= 0)
        gives = self.gives[plugged]
        energy = energy_kwh[plugged]
        until = self.until_kwh[plugged]
        plug_kw = self.stations.charger_kw[self.charger[plugged]]
        per_kw = (
            np.where(gives, 1 / fleet.discharge_efficiency[plugged], fleet.charge_efficiency[plugged]) * step_s / 3600
        )
        top_kw = np.where(
            gives, np.minimum(plug_kw, fleet.max_discharge_kw[plugged]), accepted_kw(fleet, plugged, energy, plug_kw)
        )
        flowing_s = np.maximum(np.minimum(self.seconds[plugged], step_s) - self.connecting_s[plugged], 0)
        power = np.minimum(top_kw, self.power_kw[plugged]) * (flowing_s / step_s)
        power = np.minimum(power, np.abs(until - energy) / per_kw)
        taking, giving = self._within_caps(plugged, power * ~gives, power * gives, trim)
        charge_kw[plugged] = taking - giving
        energy = energy + charge_kw[plugged] * per_kw
        energy_kwh[plugged] = np.where(gives, np.maximum(energy, until), np.minimum(energy, until))
        self.seconds[plugged] -= step_s
        self.connecting_s[plugged] = np.maximum(self.connecting_s[plugged] - step_s, 0)
        return charge_kw

    def _within_caps(self, plugged: Ints, taking: Floats, giving: Floats, trim: Trim | None) -> tuple[Floats, Floats]:
        """Each plugged vehicle's kW, either way."""

        def by_station(kw: Floats) -> Floats:
            return np.bincount(self.station[plugged], kw, len(self.stations)).astype(float)

        if self.cap_kw.min() < np.inf:
            taking = taking * self._capped_share(plugged, taking, self.cap_kw)
        if self.giving_cap_kw.min() < np.inf:
            giving = giving * self._capped_share(plugged, giving, self.giving_cap_kw)
        if trim is None:
            return taking, giving
        taken_kw = by_station(taking)
        given_kw = by_station(giving)
        change_kw = trim(taken_kw - given_kw) - (taken_kw - given_kw)
        return (
            taking * self._capped_share(plugged, taking, np.where(change_kw < 0, taken_kw + change_kw, np.inf)),
            giving * self._capped_share(plugged, giving, np.where(change_kw > 0, given_kw - change_kw, np.inf)),
        )

    def _capped_share(self, plugged: Ints, power_kw: Floats, cap_kw: Floats) -> Floats:
        """Unmanaged vehicles take what they want, and the others share what is left."""
        station = self.station[plugged]
        managed = self.fleet.managed[plugged]
        shared, taken = (np.bincount(station, power_kw * who, len(self.stations)) for who in (managed, ~managed))
        return np.where(managed, ((cap_kw - taken) / np.maximum(shared, 1e-9)).clip(0, 1)[station], 1.0)
