"""The stations' side of a plan: what they charge and import in each period, and the grid's limits on that."""

from dataclasses import dataclass, replace

import numpy as np

from cosim.control.guard import with_margin
from cosim.control.interface import Conditions, Observation
from cosim.control.rolling.storage import Storage, add_storage
from cosim.control.rules.unmanaged import unmanaged_kva, unmanaged_kw
from cosim.control.solvers.model import Cost, Coupling, Model, Program
from cosim.core.arrays import Floats, Ints
from grids.capacity import HostingCapacity


@dataclass(frozen=True)
class StationPower:
    charging_kw: Ints  # (period, station) variables, at the plugs
    import_kw: Ints  # likewise, from the grid
    capacity: HostingCapacity | None
    storage: Storage

    def coupled(self, program: Program) -> tuple[Program, Coupling | None]:
        if self.capacity is None:
            return program, None
        coupling = Coupling(self.capacity, self.import_kw)
        return coupling.within_station_ratings(program), coupling


def left_for_the_fleet(observation: Observation, conditions: Conditions, margin: float) -> Conditions:
    """What unmanaged vehicles hold and draw now is taken to last. The base load gets its safety margin."""
    vehicles = observation.vehicles
    held = vehicles.charger[~vehicles.managed & (vehicles.charger >= 0)]
    plugs = conditions.charger_plugs - np.bincount(held, minlength=conditions.charger_plugs.shape[1])
    return replace(
        conditions,
        load_kva=with_margin(conditions.load_kva, margin) + unmanaged_kva(observation),
        charger_plugs=np.maximum(plugs, 0),
        connection_kw=np.maximum(conditions.connection_kw - unmanaged_kw(observation), 0),
    )


def capacity_under(observation: Observation, conditions: Conditions, *, binds: bool = True) -> HostingCapacity:
    """`binds` says whether the plan's first period will be carried out as it stands."""
    grid = observation.grid
    return replace(grid, present=replace(grid.present, binds=binds)).capacity(
        conditions.load_kva, conditions.rating_factor
    )


def add_station_power(
    model: Model, observation: Observation, conditions: Conditions, own_kw: Floats, capacity: HostingCapacity | None
) -> StationPower:
    """(2), (3). `own_kw` is what each station's solar, and its storage under the fixed rule, give in each period."""
    system = observation.system
    plants = system.plants
    shape = conditions.connection_kw.shape
    bought = model.variables(own_kw.size, upper=conditions.connection_kw.ravel()).reshape(shape)
    charging = bought.copy()
    storage = add_storage(model, observation, conditions)
    if len(which := np.flatnonzero(plants.present | (plants.inverter_efficiency < 1))):
        rows = np.arange(shape[0] * len(which))
        charging[:, which] = model.variables(len(rows)).reshape(shape[0], -1)
        efficiency = np.tile(plants.inverter_efficiency[which], shape[0])
        with_battery = rows.reshape(shape[0], -1)[:, np.isin(which, storage.station)].ravel()
        model.constrain(
            "imports",
            len(rows),
            (rows, charging[:, which].ravel(), 1),
            (rows, bought[:, which].ravel(), -efficiency),
            (with_battery, storage.in_kw.ravel(), 1),
            (with_battery, storage.out_kw.ravel(), -1),
            lower=0,
            upper=own_kw[:, which].ravel(),
        )
    model.minimise(Cost(bought, np.outer(conditions.price_per_kwh * conditions.hours, system.price_factor)))
    return StationPower(charging, bought, capacity, storage)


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
