"""The last word on power: caps that keep stations, and if asked the feeder, within their limits in this step."""

from dataclasses import replace
from functools import partial

import numpy as np

from cosim.control.interface import Forecast, Observation, Plan
from cosim.control.support import own_supply_kw, trimmed, within_response
from cosim.core.arrays import Flags, Floats, Labels
from cosim.core.clock import DAY_S
from grids.arrays import Complexes
from grids.capacity import HostingCapacity
from transport.charging import accepted_kw
from transport.instructions import Charges, Instructions, Stops

_NO_POWER_KW = 1e-3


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
            station[order.vehicles] = -1 if order.gives else order.stations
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


def with_margin(load_kva: Complexes, margin: float) -> Complexes:
    """The base load as if it were heavier by this share; generation counts for that much less."""
    return np.asarray(load_kva + margin * (np.abs(load_kva.real) + 1j * np.abs(load_kva.imag))) if margin else load_kva


def looking_ahead(observation: Observation, forecast: Forecast) -> Observation:
    """On a network whose controls remember what the stations did, its capacity also reckons with the day to come."""
    grid = observation.grid
    if grid.present.state is None:
        return observation
    clock = observation.system.clock
    steps = np.arange(observation.step, min(observation.step + np.ceil(DAY_S / clock.step_s), clock.steps), dtype=int)
    present = replace(grid.present, expected_kva=partial(forecast.outlook.load_kva, steps))
    return replace(observation, grid=replace(grid, present=present))


def measured_capacity(observation: Observation, margin: float, *, kvar: bool = False) -> HostingCapacity:
    return observation.grid.capacity(with_margin(observation.grid.load_kva, margin)[None], kvar=kvar)


def within_agreement(observation: Observation, charging_kw: Floats) -> Floats:
    """As much of `charging_kw` as each station's connection agreement allows."""
    efficiency = observation.system.plants.inverter_efficiency
    return np.asarray(np.minimum(charging_kw, own_supply_kw(observation) + observation.connection_kw * efficiency))


def import_caps(observation: Observation, import_kw: Floats, capacity: HostingCapacity | None) -> Floats:
    """As much as fits. Exports elsewhere are not counted on, as they may not come."""
    own_kw = np.minimum(observation.system.grid.connections.max_kw, observation.connection_kw)
    import_kw = within_response(observation, np.minimum(import_kw, own_kw))
    return import_kw if capacity is None or not import_kw.any() else np.asarray(capacity.fitted(import_kw[None])[0])


def held_back_by(
    observation: Observation,
    charging_kw: Floats,
    wanting: Flags | bool,
    capacity: HostingCapacity | None,
    kvar: Floats | None = None,
) -> Labels:
    """Per station that is `wanting` more than `charging_kw`: the limit that one more plug would break, or ""."""
    system = observation.system
    stations = system.stations
    connections = system.grid.connections
    plug_kw = np.zeros(len(stations))
    np.maximum.at(plug_kw, stations.charger_station, stations.charger_kw)
    import_kw = _import_kw(observation, charging_kw)
    most_kw = stations.full_kw + system.plants.dispatched * (own_supply_kw(observation) + system.plants.storage_kw)
    more_kw = _import_kw(observation, np.minimum(charging_kw + plug_kw, most_kw)) * wanting
    names = np.full(len(stations), "", object)
    if capacity is not None:
        which = np.flatnonzero(more_kw > import_kw + _NO_POWER_KW)
        tried = np.tile(np.append(import_kw, [] if kvar is None else kvar[connections.takes_kvar]), (len(which), 1))
        tried[np.arange(len(which)), which] = more_kw[which]
        names[which] = capacity.first_broken(0 * which, tried)
        names = np.where(more_kw > connections.max_kw + _NO_POWER_KW, connections.own_limit, names)
    agreed = np.char.add("connection ", stations.label)
    return np.where(more_kw > observation.connection_kw + _NO_POWER_KW, agreed, names).astype(str)


def _import_kw(observation: Observation, charging_kw: Floats) -> Floats:
    return np.asarray(
        np.maximum(charging_kw - own_supply_kw(observation), 0) / observation.system.plants.inverter_efficiency
    )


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
    if not system.grid.network.less_is_safe:  # so that one large array does not scale all the others down with it
        most = most * room.safe_share(-np.diag(most[0]), np.zeros(len(own), np.int64))
    fitting = -room.fitted(-most)
    if (fitting < most).any():  # room is short, so it goes to those that are expected to need it
        most = np.where(fitting < most, np.minimum(export_kw(storing_kw + charging_kw), most), most)
        fitting = -room.fitted(-most)
    return np.asarray(fitting.min(axis=0))


def limit_stations(
    plan: Plan,
    observation: Observation,
    wanted_kw: Floats,
    capacity: HostingCapacity | None,
    margin: float,
) -> Floats:
    """Cap charging and export for one step, and return the caps on charging."""
    import_kw = import_caps(observation, _import_kw(observation, wanted_kw), capacity)
    supplied_kw = own_supply_kw(observation) + import_kw * observation.system.plants.inverter_efficiency
    charging_kw = np.asarray(np.minimum(supplied_kw, wanted_kw))
    exporting = capacity if observation.solar_kw.any() else None
    if exporting is not None and margin:  # an export is the harder to carry, the lighter the base load is
        exporting = measured_capacity(observation, -margin)
    export_kw = export_caps(observation, charging_kw, observation.solar_kw[None], exporting)
    plan.limit(np.arange(len(charging_kw)), charging_kw=charging_kw, export_kw=export_kw)
    if capacity is not None and not observation.system.grid.network.less_is_safe:
        plan.trim = partial(trimmed, plan, observation, capacity)
    return charging_kw


def hold_to_limits(
    plan: Plan, observation: Observation, *, feeder: bool, margin: float = 0.0, most_kw: Floats | float = np.inf
) -> None:
    """For one step. `most_kw` is what the controller itself would let each station charge."""
    wanted = np.minimum(wanted_kw(observation, plan), most_kw)
    is_idle = not (wanted.any() or observation.solar_kw.any())
    capacity = measured_capacity(observation, margin) if feeder and not is_idle else None
    charging_kw = limit_stations(plan, observation, wanted, capacity, margin)
    if (is_cut := charging_kw < wanted - _NO_POWER_KW).any():
        plan.held_back_by = held_back_by(observation, charging_kw, is_cut, capacity)
