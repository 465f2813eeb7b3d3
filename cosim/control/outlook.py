"""What optimising controllers work out from an observation and a forecast before they plan."""

import numpy as np

from cosim.control.interface import Forecast, Observation
from cosim.core.arrays import Ints
from cosim.core.clock import DAY_S


def usual_price(observation: Observation) -> float:
    """The mean over the day around now."""
    system = observation.system
    half_day = int(DAY_S / 2 / system.clock.step_s)
    return float(system.price_per_kwh[max(observation.step - half_day, 0) : observation.step + half_day + 1].mean())


def open_plugs(observation: Observation, forecast: Forecast) -> Ints:
    """(slot, charger): the plugs that are in service throughout, and that no unmanaged vehicle holds now."""
    chargers = forecast.charger_plugs.shape[1]
    held = observation.vehicles.charger[~observation.vehicles.managed]
    plugs = forecast.charger_plugs.reshape(-1, observation.system.clock.period_steps, chargers).min(axis=1)
    return np.asarray(np.maximum(plugs - np.bincount(held[held >= 0], minlength=chargers), 0))
