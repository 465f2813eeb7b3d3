"""The stations' side of a plan: what they charge, store, give and import in each period, and the grid's limits on that.

The numbers are those of the equations in docs/day-plan.md and docs/grid-support.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from cosim.control.guard import with_margin
from cosim.control.interface import Conditions, Observation
from cosim.control.rolling.decision import Slot
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rolling.storage import Storage, add_storage
from cosim.control.rules.unmanaged import unmanaged_import_kw, unmanaged_kva
from cosim.control.solvers.model import Cost, Coupling, Model, Program
from cosim.core.arrays import Flags, Floats, Ints
from grids.capacity import HostingCapacity


@dataclass(frozen=True)
class StationPower:
    """Variables by (period, station)."""

    charging_kw: Ints  # at the plugs
    giving_kw: Ints | None  # likewise, from the vehicles; None if they cannot
    import_kw: Ints
    grid_kw: Ints  # import less export
    kvar: Ints  # (period, controlled inverter)
    capacity: HostingCapacity | None
    storage: Storage

    def coupled(self, program: Program, steps_each: int = 1) -> tuple[Program, Coupling | None]:
        """`steps_each` is how many of the capacity's steps each period has."""
        if self.capacity is None:
            return program, None
        coupling = Coupling(self.capacity, np.repeat(np.hstack([self.grid_kw, self.kvar]), steps_each, axis=0))
        return coupling.within_station_ratings(program), coupling

    def slots(self, values: Floats, observation: Observation) -> list[Slot]:
        kvar = np.zeros(self.grid_kw.shape)
        if self.kvar.size:
            kvar[:, observation.system.grid.connections.takes_kvar] = values[self.kvar]
        giving_kw = 0 * kvar if self.giving_kw is None else values[self.giving_kw].clip(0)
        return list(map(Slot, values[self.charging_kw].clip(0), values[self.grid_kw], kvar, giving_kw))


def left_for_the_fleet(observation: Observation, conditions: Conditions, margin: float) -> Conditions:
    """What unmanaged vehicles hold and draw now is taken to last. The base load gets its safety margin."""
    vehicles = observation.vehicles
    held = vehicles.charger[~vehicles.managed & (vehicles.charger >= 0)]
    plugs = conditions.charger_plugs - np.bincount(held, minlength=conditions.charger_plugs.shape[1])
    others_kw = unmanaged_import_kw(observation)
    return replace(
        conditions,
        load_kva=with_margin(conditions.load_kva, margin) + unmanaged_kva(observation),
        charger_plugs=np.maximum(plugs, 0),
        connection_kw=np.maximum(conditions.connection_kw - others_kw, 0),
        net_limit_kw=conditions.net_limit_kw - others_kw.sum(),
    )


def capacity_under(observation: Observation, conditions: Conditions, *, binds: bool = True) -> HostingCapacity:
    """`binds` says whether the plan's first period will be carried out as it stands."""
    grid = observation.grid
    grid = replace(grid, present=replace(grid.present, binds=binds))
    return grid.capacity(conditions.load_kva, conditions.rating_factor, kvar=True)


def add_station_power(
    model: Model,
    observation: Observation,
    conditions: Conditions,
    own_kw: Floats,
    capacity: HostingCapacity | None,
    settings: RollingSettings,
    *,
    whole: bool = True,
) -> StationPower:
    """(2), (3). `own_kw` is what each station's solar, and its storage under the fixed rule, give in each period.

    Without `whole`, the plan stays a linear program.
    """
    system = observation.system
    plants = system.plants
    shape = conditions.connection_kw.shape
    bought = model.variables(own_kw.size, upper=conditions.connection_kw.ravel()).reshape(shape)
    model.minimise(Cost(bought, np.outer(conditions.price_per_kwh * conditions.hours, system.price_factor)))
    storage = add_storage(model, observation, conditions)
    giving = _add_giving(model, observation, conditions) if system.fleet.can_discharge else None
    may_sell = plants.dispatched | (giving is not None) | ((plants.solar_kwp > 0) & system.supports_grid)
    sold = _add_export(model, observation, conditions, may_sell) if may_sell.any() else None
    charging = bought.copy()
    if len(which := np.flatnonzero(plants.present | (plants.inverter_efficiency < 1) | may_sell)):
        rows = np.arange(shape[0] * len(which))
        charging[:, which] = model.variables(len(rows)).reshape(shape[0], -1)
        efficiency = np.tile(plants.inverter_efficiency[which], shape[0])
        with_battery = rows.reshape(shape[0], -1)[:, np.isin(which, storage.station)].ravel()
        given = [(with_battery, storage.out_kw.ravel(), -1.0)]
        given += [] if giving is None else [(rows, giving.ravel(), -1.0)]
        sent = [] if sold is None else [(rows, sold[:, which].ravel(), 1 / efficiency)]
        taken = (rows, charging[:, which].ravel(), 1), (with_battery, storage.in_kw.ravel(), 1)
        drawn = (rows, bought[:, which].ravel(), -efficiency)
        model.constrain("imports", len(rows), *taken, drawn, *given, *sent, lower=0, upper=own_kw[:, which].ravel())
        if sent:
            sun_kw = np.minimum(own_kw, conditions.solar_kw)[:, which]
            model.constrain("exports", len(rows), *given, *sent, upper=sun_kw.ravel())
    net = bought if sold is None else _add_net(model, observation, conditions, bought, sold, whole=whole)
    _respond(model, conditions, net, settings)
    kvar = _add_kvar(model, observation, conditions, settings) if capacity else np.zeros((shape[0], 0), np.int64)
    return StationPower(charging, giving, bought, net, kvar, capacity, storage)


def _plugs_kw(observation: Observation, conditions: Conditions) -> Floats:
    """(period, station): with every plug that is in service at its full power."""
    stations = observation.system.stations
    return np.asarray(conditions.charger_plugs * stations.charger_kw @ np.eye(len(stations))[stations.charger_station])


def could_pay(observation: Observation, conditions: Conditions) -> Flags:
    """(period, station): where an event is on, or a vehicle's kWh is worth its wear and the run's cheapest refill."""
    system = observation.system
    fleet = system.fleet
    round_trip = (fleet.charge_efficiency * fleet.discharge_efficiency).max()
    refill = system.price_per_kwh.min() * system.price_factor.min() / round_trip
    worth = np.maximum(conditions.export_price_per_kwh, np.outer(conditions.price_per_kwh, system.price_factor))
    pays = (worth - system.wear_per_kwh > refill) | np.isfinite(conditions.net_limit_kw)[:, None]
    return np.asarray(pays & conditions.may_give[:, None])


def _add_giving(model: Model, observation: Observation, conditions: Conditions) -> Ints:
    most_kw = could_pay(observation, conditions) * _plugs_kw(observation, conditions)
    giving = model.variables(most_kw.size, upper=most_kw.ravel()).reshape(most_kw.shape)
    model.minimise(Cost(giving, observation.system.wear_per_kwh * conditions.hours[:, None]))
    return giving


def _add_export(model: Model, observation: Observation, conditions: Conditions, may_sell: np.ndarray) -> Ints:
    """(16)."""
    system = observation.system
    plants = system.plants
    most_kw = (_plugs_kw(observation, conditions) + plants.storage_kw + plants.solar_kwp) * may_sell
    most_kw = conditions.may_give[:, None] * np.minimum(most_kw, system.most_export_kw)
    sold = model.variables(most_kw.size, upper=most_kw.ravel()).reshape(most_kw.shape)
    model.minimise(Cost(sold, -conditions.export_price_per_kwh * conditions.hours[:, None]))
    return sold


def _add_net(
    model: Model, observation: Observation, conditions: Conditions, bought: Ints, sold: Ints, *, whole: bool
) -> Ints:
    """(17). A meter runs one way at a time. That needs saying only where buying and selling at once would pay."""
    system = observation.system
    net = model.variables(bought.size, lower=-np.inf).reshape(bought.shape)
    rows = np.arange(net.size)
    terms = (rows, net.ravel(), 1), (rows, bought.ravel(), -1), (rows, sold.ravel(), 1)
    model.constrain("net power", len(rows), *terms, lower=0, upper=0)
    price = np.outer(conditions.price_per_kwh, system.price_factor)
    tempting = np.nonzero(((conditions.export_price_per_kwh > price) | (price < 0)) & conditions.may_give[:, None])
    rows = np.arange(len(tempting[0]))
    plants = system.plants
    most_kw = _plugs_kw(observation, conditions) + plants.storage_kw + plants.solar_kwp
    most_kw = (most_kw / plants.inverter_efficiency)[tempting]
    sells = model.variables(len(rows), upper=1, integer=whole)
    model.constrain("one way", len(rows), (rows, sold[tempting], 1), (rows, sells, -most_kw), upper=0)
    model.constrain("one way", len(rows), (rows, bought[tempting], 1), (rows, sells, most_kw), upper=most_kw)
    return net


def _respond(model: Model, conditions: Conditions, grid_kw: Ints, settings: RollingSettings) -> None:
    """(19): in a demand-response event, the stations together stay under its figure or pay for it."""
    periods = np.flatnonzero(np.isfinite(conditions.net_limit_kw))
    if not len(periods):
        return
    rows = np.arange(len(periods))
    above = model.variables(len(rows))
    together = (np.repeat(rows, grid_kw.shape[1]), grid_kw[periods].ravel(), 1)
    model.constrain("demand response", len(rows), together, (rows, above, -1), upper=conditions.net_limit_kw[periods])
    model.minimise(Cost(above, settings.response_penalty_per_kwh * conditions.hours[periods]))


def _add_kvar(model: Model, observation: Observation, conditions: Conditions, settings: RollingSettings) -> Ints:
    """(18). The circle that it shares with the kW is the capacity's."""
    connections = observation.system.grid.connections
    most = np.tile(connections.max_kva[connections.takes_kvar], len(conditions.hours))
    kvar = model.variables(len(most), lower=-most, upper=most)
    if len(most):
        rows = np.arange(len(most))
        drawn, given = (model.variables(len(most)) for _ in range(2))
        model.constrain(
            "reactive power", len(rows), (rows, kvar, 1), (rows, drawn, -1), (rows, given, 1), lower=0, upper=0
        )
        each = settings.reactive_per_kvarh * np.repeat(conditions.hours, connections.takes_kvar.sum())
        model.minimise(Cost(drawn, each), Cost(given, each))
    return kvar.reshape(len(conditions.hours), -1)


def add_peaks(model: Model, import_kw: Ints, applies: np.ndarray, free_kw: Floats, per_kw: Floats) -> Ints:
    """(4): (charge, station) variables for what import exceeds `free_kw` by, in the (charge, period) that `applies`."""
    stations = import_kw.shape[1]
    above = model.variables(free_kw.size).reshape(free_kw.shape)
    charge, period = np.nonzero(applies)
    rows = np.arange(len(charge) * stations)
    terms = (rows, import_kw[period].ravel(), 1), (rows, above[charge].ravel(), -1)
    model.constrain("peaks", len(rows), *terms, upper=free_kw[charge].ravel())
    model.minimise(Cost(above, per_kw[:, None]))
    return above


def charges_that_apply(observation: Observation, edges: Ints) -> np.ndarray:
    """(demand charge, period): whether it applies in any step of the period."""
    applies = [
        np.logical_or.reduceat(charge.steps[edges[0] : edges[-1]], edges[:-1] - edges[0])
        for charge in observation.system.demand_charges
    ]
    return np.array(applies, bool).reshape(-1, len(edges) - 1)
