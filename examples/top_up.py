"""A controller of your own, with a setting and a state.

cosim compare solar-city --controllers rec,examples/top_up.py:TopUp
cosim sweep solar-city --controller examples/top_up.py:TopUp --vary controller.below_soc=0.3,0.5
"""

import numpy as np

import cosim


class TopUp:
    """Serve whoever waits, and send a vehicle that runs low for a short charge at the closest station."""

    class Settings(cosim.ControllerSettings):
        below_soc: float = 0.4
        charge_minutes: float = 20.0
        rest_minutes: float = 60.0  # the least time from one top-up to the next, unless the battery is nearly empty

    saved_state = ("last_sent_s",)

    def __init__(self, system, settings):
        self.settings = settings
        self.last_sent_s = np.full(len(system.fleet), -np.inf)

    def decide(self, observation, forecast):
        system = observation.system
        vehicles = observation.vehicles
        soc = vehicles.energy_kwh / system.fleet.battery_kwh
        rested = observation.time_s - self.last_sent_s >= 60 * self.settings.rest_minutes
        low = soc < np.where(rested, self.settings.below_soc, self.settings.below_soc / 2)
        station = system.closest_station[vehicles.node]
        sent = np.flatnonzero(vehicles.available & low & (station >= 0))
        self.last_sent_s[sent] = observation.time_s

        instructions = cosim.Instructions(match_passengers=True)
        instructions.charge(sent, station[sent], minutes=self.settings.charge_minutes)
        return instructions
