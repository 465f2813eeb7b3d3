"""Vehicles that take no orders, and charge as `rec` would have them."""

import numpy as np

from cosim.control.interface import Observation
from cosim.control.rules.cruising import cruise
from cosim.control.rules.thresholds import Rec, RuleSettings
from cosim.core.arrays import Floats
from cosim.core.system import System
from grids.arrays import Complexes
from transport.charging import accepted_kw
from transport.instructions import Instructions


class Unmanaged:
    saved_state = ()

    def __init__(self, system: System, settings: RuleSettings) -> None:
        self._rule = Rec(system, settings)
        self._settings = settings

    def decide(self, observation: Observation) -> Instructions:
        vehicles = observation.vehicles
        instructions = Instructions()
        spare = ~vehicles.managed & (vehicles.request < 0) & (vehicles.station < 0)
        self._rule.order_charges(instructions, observation, spare)
        cruise(instructions, observation, spare, self._settings.cruise_minutes)
        return instructions


def unmanaged_kw(observation: Observation) -> Floats:
    """Per station: what those that are plugged in draw now."""
    system = observation.system
    vehicles = observation.vehicles
    plugged = np.flatnonzero(~vehicles.managed & (vehicles.charger >= 0))
    plug_kw = system.stations.charger_kw[vehicles.charger[plugged]]
    kw = accepted_kw(system.fleet, plugged, vehicles.energy_kwh[plugged], plug_kw)
    return np.bincount(vehicles.station[plugged], kw, len(system.stations)).astype(float)


def unmanaged_import_kw(observation: Observation) -> Floats:
    """The same at the grid's side of the inverters."""
    return np.asarray(unmanaged_kw(observation) / observation.system.plants.inverter_efficiency)


def unmanaged_kva(observation: Observation) -> Complexes:
    """That import, for a plan to take as base load."""
    return observation.system.grid.as_load(unmanaged_import_kw(observation))
