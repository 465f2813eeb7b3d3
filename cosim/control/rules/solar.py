"""SAH, the solar-aware heuristic."""

import numpy as np

from cosim.control.interface import Observation
from cosim.control.rules.queues import Choice
from cosim.control.rules.thresholds import Rec


class Sah(Rec):
    """Like `Rec`, but to where charging comes closest to the solar output or, at night, draws on storage."""

    def choose(self, observation: Observation, vehicle: int) -> Choice | None:
        system = observation.system
        queues = self.queues(observation)
        stations = system.stations
        fleet = system.fleet
        until_kwh = self.until_kwh[vehicle]
        owner = stations.charger_station
        own_kw = np.minimum(stations.charger_kw, fleet.max_charge_kw[vehicle])
        drawn_kw = np.bincount(owner, np.minimum(queues.booked, stations.charger_plugs) * own_kw)
        added_kw = own_kw * (queues.booked < stations.charger_plugs)
        if observation.solar_kw.any():
            surplus = (observation.solar_kw - drawn_kw)[owner]
            gain = (np.abs(surplus) - np.abs(surplus - added_kw)) * (system.plants.solar_kwp[owner] > 0)
        else:  # each vehicle already there is taken to need half as much again
            need_kwh = until_kwh - observation.vehicles.energy_kwh[vehicle]
            left_kwh = observation.storage_kwh - np.bincount(owner, queues.booked) * need_kwh / 2
            gain = left_kwh.clip(0, need_kwh)[owner]
        for least in np.unique(gain.round(6))[::-1]:
            if choice := queues.best(vehicle, until_kwh, among=gain.round(6) == least):
                return choice
        return None
