"""The stations' connection agreements, in a plan and at each step."""

import numpy as np

from cosim.control.guard import sure_supply_kw
from cosim.control.interface import Forecast, Observation
from cosim.control.rules.unmanaged import unmanaged_import_kw
from cosim.control.zonal.sites import Sites
from cosim.core.arrays import Floats, Ints


def agreed_import_kw(observation: Observation, forecast: Forecast, sites: Sites, slots: int) -> Floats:
    """(slot, supply point): the slot's lowest limit, less what unmanaged vehicles draw now."""
    system = observation.system
    steps = system.clock.period_steps
    lowest_kw = forecast.connection_kw[: slots * steps].reshape(slots, steps, -1).min(axis=1)
    left_kw = (lowest_kw - unmanaged_import_kw(observation)).clip(min=0)
    return np.array([sites.per_point(own) for own in left_kw])


def shared_plug_kw(observation: Observation, forecast: Forecast, sites: Sites, plugs: Ints) -> Floats:
    """(slot, site): a plug's power, lowered where need be so that a whole number of plugs fills the agreement.

    A plan counts whole plugs, and so could not otherwise use a limit below one plug's power.
    """
    slots = len(plugs)
    station = sites.point_station
    efficiency = observation.system.plants.inverter_efficiency[station]
    imported_kw = agreed_import_kw(observation, forecast, sites, slots) * efficiency
    most_kw = (imported_kw + sure_supply_kw(observation, forecast)[:slots, station])[:, sites.point]
    sharing = np.clip(np.ceil(most_kw / sites.kw), 1, np.maximum(plugs, 1))
    return np.where(most_kw > 1e-3, np.minimum(sites.kw, most_kw / sharing), sites.kw)
