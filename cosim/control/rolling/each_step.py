"""The layer below the window: passengers who appear between solves, and the peaks that the meters have seen."""

import numpy as np

from cosim.control.interface import Observation
from cosim.control.rolling.decision import Decision
from cosim.control.rolling.pickups import find_pickups
from cosim.control.rolling.settings import RollingSettings
from cosim.core.demand_charges import INTERVAL_S
from cosim.core.system import System
from transport.instructions import Instructions
from transport.matching import assign

_FINENESS = 100.0  # the matching rounds its costs


def match_between_solves(
    instructions: Instructions, observation: Observation, settings: RollingSettings, decision: Decision
) -> None:
    """As many as can be, at the window's costs. One who is matched to a busy vehicle is matched again next step."""
    waiting = observation.waiting
    if decision.per_empty_km is None or not len(waiting):
        return
    trips = observation.waiting_trips
    found = find_pickups(observation, settings, waiting, trips, decision.per_empty_km, decision.may_unplug)
    who, request = assign(found.vehicle, found.request, _FINENESS * found.cost)
    is_free = observation.vehicles.request[who] < 0
    instructions.pick_up(who[is_free], waiting.id[request[is_free]])


class Peaks:
    """(demand charge, station): the highest mean import so far, which will be billed whatever follows."""

    saved_state = ("reached_kw", "_drawn_kw")

    def __init__(self, system: System) -> None:
        self.reached_kw = np.zeros((len(system.demand_charges), len(system.stations)))
        self._drawn_kw: list[np.ndarray] = []  # in each step of the present interval
        self._start_s = float(system.clock.time_of_day_s(np.zeros(1))[0])

    def read(self, observation: Observation) -> None:
        """At every step."""
        system = observation.system
        if not observation.step or not system.demand_charges:
            return
        self._drawn_kw.append(observation.station_kw.clip(0))
        if (self._start_s + observation.time_s) % INTERVAL_S < system.clock.step_s:
            applies = [charge.steps[observation.step - 1] for charge in system.demand_charges]
            self.reached_kw = np.maximum(self.reached_kw, np.outer(applies, np.mean(self._drawn_kw, axis=0)))
            self._drawn_kw = []
