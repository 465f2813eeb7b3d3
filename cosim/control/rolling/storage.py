"""Station batteries that a plan dispatches."""

from dataclasses import dataclass

import numpy as np

from cosim.control.interface import Conditions, Observation
from cosim.control.solvers.model import Cost, Model
from cosim.core.arrays import Floats, Ints

_CYCLING_PRICES = 0.01  # mean prices for each kWh in or out, so that a battery rests unless it helps
_ON_COURSE = 0.05  # of a stored kWh's worth: more up to the day plan's level, and less beyond it


@dataclass(frozen=True)
class Storage:
    """Variables and rows by (period, battery)."""

    station: Ints  # per battery
    in_kw: Ints
    out_kw: Ints
    kwh: Ints  # at the period's end
    balance: Ints  # the rows whose duals are the worth of a stored kWh


def add_storage(model: Model, observation: Observation, conditions: Conditions) -> Storage:
    """(15)."""
    system = observation.system
    plants = system.plants
    station = np.flatnonzero(plants.dispatched)
    shape = (len(conditions.hours), len(station))
    hours = np.broadcast_to(conditions.hours[:, None], shape)
    top_kw = np.broadcast_to(plants.storage_kw[station], shape)
    in_kw = model.variables(top_kw.size, upper=top_kw.ravel()).reshape(shape)
    out_kw = model.variables(top_kw.size, upper=(top_kw * conditions.may_give[:, None]).ravel()).reshape(shape)
    kwh = model.variables(top_kw.size, upper=np.tile(plants.storage_kwh[station], shape[0])).reshape(shape)
    rows = np.arange(kwh.size).reshape(shape)
    loss = plants.storage_loss[station]
    held_kwh = np.zeros(shape)
    held_kwh[0] = observation.storage_kwh[station]
    balance = model.constrain(
        "station batteries",
        rows.size,
        (rows.ravel(), kwh.ravel(), 1),
        (rows[1:].ravel(), kwh[:-1].ravel(), -1),
        (rows.ravel(), in_kw.ravel(), (-(1 - loss) * hours).ravel()),
        (rows.ravel(), out_kw.ravel(), ((1 + loss) * hours).ravel()),
        lower=held_kwh.ravel(),
        upper=held_kwh.ravel(),
    )
    if len(station):
        cycling = _CYCLING_PRICES * max(float(np.abs(system.price_per_kwh).mean()), 1e-3) * hours
        model.minimise(Cost(in_kw, cycling), Cost(out_kw, cycling))
    return Storage(station, in_kw, out_kw, kwh, balance.reshape(shape))


def value_what_is_left(model: Model, storage: Storage, level_kwh: Floats, worth_per_kwh: Floats, price: float) -> None:
    """At the last period's end, by battery. `price` is the size of a usual one."""
    rows = np.arange(len(storage.station))
    on_course = model.variables(len(rows), upper=np.maximum(level_kwh, 0))
    model.constrain("stored on course", len(rows), (rows, storage.kwh[-1], 1), (rows, on_course, -1), lower=0)
    lean = _ON_COURSE * (np.abs(worth_per_kwh) + price)
    model.minimise(Cost(storage.kwh[-1], lean - worth_per_kwh), Cost(on_course, -2 * lean))
