"""The two baselines that neither plan ahead nor see the grid."""

import numpy as np

from cosim.control.interface import Forecast, Observation
from cosim.control.settings import ControllerSettings
from cosim.core.schema import Share
from transport.instructions import Instructions


class GreedySettings(ControllerSettings):
    charge_below_soc: Share = 0.2
    charge_until_soc: Share = 0.8


class Greedy:
    """Serve whoever is waiting, and charge at the closest station only when the battery is low."""

    Settings = GreedySettings
    saved_state = ()

    def __init__(self, settings: GreedySettings) -> None:
        self.settings = settings

    def decide(self, observation: Observation, forecast: Forecast) -> Instructions:
        system = observation.system
        vehicles = observation.vehicles
        fleet = system.fleet
        station = system.closest_station[vehicles.node]
        on_arrival = vehicles.energy_kwh - system.charger_km[vehicles.node] * fleet.kwh_per_km
        threshold = np.maximum(self.settings.charge_below_soc * fleet.battery_kwh, fleet.reserve_kwh)
        low = np.flatnonzero(vehicles.available & (station >= 0) & (on_arrival <= threshold))
        instructions = Instructions(match_passengers=True)
        instructions.charge(low, station[low], until_kwh=self.settings.charge_until_soc * fleet.battery_kwh[low])
        return instructions


class RandomChoice:
    """Each standing vehicle picks evenly among what it can do here: carry, charge, take a road, or stay."""

    saved_state = ("random",)

    def __init__(self, random: np.random.Generator) -> None:
        self.random = random

    def decide(self, observation: Observation, forecast: Forecast) -> Instructions:
        system = observation.system
        vehicles = observation.vehicles
        waiting = observation.waiting
        roads = system.roads
        fleet = system.fleet
        trips = system.router.trips(waiting.origin, waiting.destination, waiting.time_s, waiting.loop_km)
        need_km = trips.km + system.charger_km[waiting.destination]
        instructions = Instructions()
        standing = np.flatnonzero(vehicles.available & (vehicles.arrival_s <= observation.time_s))
        for vehicle in self.random.permutation(standing):
            node = vehicles.node[vehicle]
            energy = vehicles.energy_kwh[vehicle]
            range_km = (energy - fleet.reserve_kwh[vehicle]) / fleet.kwh_per_km[vehicle]
            leaving = np.flatnonzero(roads.tail[: roads.mapped] == node)
            station = system.closest_station[node]
            choices = {
                "carry": np.flatnonzero((waiting.origin == node) & (need_km <= range_km)),
                "drive": leaving[roads.length_km[leaving] + system.charger_km[roads.head[leaving]] <= range_km],
                "stay": np.array([node]),
            }
            # One that is too low for any road may still drive to its station.
            if station >= 0 and (system.charger_km[node] == 0 or not len(choices["drive"])):
                choices["charge"] = np.array([station])
            action = self.random.choice([name for name, options in choices.items() if len(options)])
            option = self.random.choice(choices[action])
            if action == "carry":
                instructions.pick_up(vehicle, waiting.id[option])
                need_km[option] = np.inf
            elif action == "drive":
                instructions.drive(vehicle, roads.head[option], routes=[np.array([option])])
            elif action == "charge":
                instructions.charge(vehicle, option, minutes=system.clock.period_s / 60)
        return instructions
