"""Vacant taxis drift towards where passengers are. In the papers their drivers do this; here a rule does."""

import numpy as np

from cosim.control.interface import Observation
from cosim.core.arrays import Flags
from transport.instructions import Instructions
from transport.matching import Asks, Offers, match


def cruise(instructions: Instructions, observation: Observation, spare: Flags, minutes: float) -> None:
    """Each passenger whom no vehicle could reach in time draws one of the `spare` ones that are standing."""
    system = observation.system
    vehicles = observation.vehicles
    waiting = observation.waiting
    now_s = observation.time_s
    step_s = system.clock.step_s
    fleet = system.fleet
    # One who has been through exactly one round of matching. With no wait allowed, there is never one.
    missed = waiting.origin[(waiting.time_s <= now_s - step_s) & (waiting.time_s > now_s - 2 * step_s)]
    idle = np.flatnonzero(spare & (vehicles.arrival_s <= now_s))
    if not len(missed) or not len(idle) or not minutes:
        return
    range_km = (vehicles.energy_kwh - 2 * fleet.reserve_kwh)[idle] / fleet.kwh_per_km[idle]
    offers = Offers(vehicles.node[idle], np.full(len(idle), now_s), range_km)
    asks = Asks(missed, np.full(len(missed), now_s + 60 * minutes), system.charger_km[missed])
    offer, ask = match(system.router, offers, asks, now_s)
    instructions.drive(idle[offer], missed[ask])
