"""The last word on power: caps that keep stations, and if asked the feeder, within their limits in this step."""

import numpy as np

from cosim.control.interface import Forecast, Observation
from cosim.core.arrays import Floats
from grids.capacity import HostingCapacity
from transport.charging import accepted_kw
from transport.instructions import Charges, Instructions, Stops


def sure_supply_kw(observation: Observation, forecast: Forecast) -> Floats:
    """(slot, station): the slot's least sun, and in the first slot what storage can give throughout it."""
    clock = observation.system.clock
    solar_kw = forecast.solar_kw
    own_kw = solar_kw.reshape(-1, clock.period_steps, solar_kw.shape[1]).min(axis=1)
    own_kw[0] += observation.system.plants.most_drawn_kw(observation.storage_kwh, clock.period_s / 3600)
    return np.asarray(own_kw)


def wanted_kw(observation: Observation, instructions: Instructions) -> Floats:
    """Per station, the most that could be drawn in this step by those who are there under a charging order."""
    system = observation.system
    vehicles = observation.vehicles
    stations = observation.system.stations
    station = vehicles.station.copy()
    charger = vehicles.charger.copy()
    for order in instructions.orders:
        if isinstance(order, Charges):
            station[order.vehicles] = order.stations
            charger[order.vehicles] = order.chargers
        elif isinstance(order, Stops):
            station[order.vehicles] = -1
    standing = (vehicles.arrival_s <= observation.time_s) & (stations.node[station] == vehicles.node)
    there = np.flatnonzero((station >= 0) & standing)
    fastest = np.zeros(len(stations))
    np.maximum.at(fastest, stations.charger_station, stations.charger_kw)
    station = station[there]
    charger = charger[there]
    plug_kw = np.where(charger >= 0, stations.charger_kw[charger], fastest[station])
    drawn = np.bincount(station, accepted_kw(system.fleet, there, vehicles.energy_kwh[there], plug_kw), len(stations))
    return np.minimum(drawn, stations.full_kw)


def charging_caps(observation: Observation, charging_kw: Floats, *, feeder: bool) -> Floats:
    """As much of `charging_kw` as fits. Exports elsewhere are not counted on, as they may not come."""
    system = observation.system
    plants = observation.system.plants
    own_kw = observation.solar_kw + plants.most_drawn_kw(observation.storage_kwh, system.clock.step_s / 3600)
    import_kw = np.maximum(charging_kw - own_kw, 0) / plants.inverter_efficiency
    import_kw = np.minimum(import_kw, np.minimum(system.grid.connections.max_kw, observation.connection_kw))
    if feeder and import_kw.any():
        import_kw = observation.grid.capacity().fitted(import_kw[None])[0]
    return np.asarray(own_kw + import_kw * plants.inverter_efficiency)


def export_caps(
    observation: Observation, charging_kw: Floats, solar_kw: Floats, room: HostingCapacity | None
) -> Floats:
    """Per station, over the (step, station) `solar_kw` to come. With those steps' `room`, the feeder's limits too."""
    system = observation.system
    plants = observation.system.plants
    own = system.grid.connections.max_export_kw
    if room is None or not solar_kw.any():
        return own
    storing_kw = plants.most_stored_kw(observation.storage_kwh, len(solar_kw) * system.clock.step_s / 3600)

    def export_kw(used_kw: Floats) -> Floats:
        surplus = np.maximum(solar_kw.max(axis=0) - used_kw, 0) * plants.inverter_efficiency
        return np.tile(np.minimum(surplus, np.minimum(own, plants.export_kw)), (len(solar_kw), 1))

    most = export_kw(storing_kw)
    fitting = -room.fitted(-most)
    if (fitting < most).any():  # room is short, so it goes to those that are expected to need it
        most = np.where(fitting < most, export_kw(storing_kw + charging_kw), most)
        fitting = -room.fitted(-most)
    return np.asarray(fitting.min(axis=0))


def hold_to_limits(
    instructions: Instructions, observation: Observation, *, feeder: bool, most_kw: Floats | float = np.inf
) -> None:
    """For one step. `most_kw` is what the controller itself would let each station charge."""
    charging_kw = np.minimum(wanted_kw(observation, instructions), most_kw)
    charging_kw = np.minimum(charging_caps(observation, charging_kw, feeder=feeder), charging_kw)
    room = observation.grid.capacity() if feeder and observation.solar_kw.any() else None
    export_kw = export_caps(observation, charging_kw, observation.solar_kw[None], room)
    instructions.limit(np.arange(len(charging_kw)), charging_kw=charging_kw, export_kw=export_kw)
