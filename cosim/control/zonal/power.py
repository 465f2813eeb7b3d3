"""POET's terms: the price of energy, and the load's ramps and peaks."""

import numpy as np

from cosim.control.solvers.model import Cost, Model, Term
from cosim.control.zonal.window import Window
from cosim.core.arrays import Floats, Ints


def purchases(window: Window) -> list[Cost]:
    """Only those plugged in are billed, and only for what the station's own sun does not cover."""
    inputs = window.inputs
    model = window.model
    system = inputs.observation.system
    station = inputs.sites.point_station
    price = np.outer(inputs.by_slot(inputs.forecast.price_per_kwh).mean(axis=1), system.price_factor[station])
    price *= inputs.hours / system.plants.inverter_efficiency[station]
    sunny = system.plants.solar_kwp[station] > 0
    bought = window.charging_kw.copy()
    own = model.variables(bought[:, sunny].size)
    rows = np.arange(bought[:, sunny].size)
    solar_kw = inputs.by_slot(inputs.forecast.solar_kw[:, station[sunny]]).mean(axis=1)
    model.constrain("purchases", len(own), (rows, bought[:, sunny].ravel(), 1), (rows, own, -1), upper=solar_kw.ravel())
    bought[:, sunny] = own.reshape(len(bought), -1)
    price[:, sunny] = price[:, sunny].clip(0)
    return [Cost(bought, price)]


class Load:
    """Each region's mean load by slot: `base` plus the variables `added`, both (slot, region)."""

    def __init__(self, window: Window) -> None:
        inputs = window.inputs
        model = window.model
        system = inputs.observation.system
        self.model = model
        self.last = inputs.last_kw
        grid = system.grid
        station = inputs.sites.point_station
        other = grid.by_region(inputs.forecast.bus_kva.real, -inputs.forecast.solar_kw)
        self.base = inputs.by_slot(other).mean(axis=1)
        self.added = model.variables(self.base.size).reshape(self.base.shape)
        rows = np.arange(len(self.base))[:, None] * self.base.shape[1] + grid.station_region[station]
        factor = np.tile(1 / system.plants.inverter_efficiency[station], len(rows))
        own = (np.arange(self.added.size), self.added.ravel(), -1)
        model.constrain(
            "regional load", self.added.size, (rows.ravel(), window.charging_kw.ravel(), factor), own, lower=0, upper=0
        )

    def region_ramping(self, per_kw: float) -> list[Cost]:
        """From the slot just ended on, or every window would start with a free jump."""
        return self._ramping(np.arange(self.base.size).reshape(self.base.shape), self.base, self.last, per_kw)

    def city_ramping(self, per_kw: float) -> list[Cost]:
        rows = np.broadcast_to(np.arange(len(self.base))[:, None], self.base.shape)
        return self._ramping(rows, self.base.sum(axis=1, keepdims=True), self.last.sum(keepdims=True), per_kw)

    def city_peak(self, usual_kw: float, per_kw: float) -> list[Cost]:
        """Load above the usual peak, in every slot."""
        rows = np.repeat(np.arange(len(self.base)), self.base.shape[1])
        allowed = usual_kw - self.base.sum(axis=1)
        return [_excess(self.model, (rows, self.added.ravel(), 1), allowed, per_kw)]

    def region_peak(self, usual_kw: Floats, per_kw: float) -> list[Cost]:
        term = (np.arange(self.added.size), self.added.ravel(), 1)
        return [_excess(self.model, term, (usual_kw - self.base).ravel(), per_kw)]

    def _ramping(self, rows: Ints, base: Floats, last: Floats, per_kw: float) -> list[Cost]:
        change = np.diff(base, axis=0, prepend=last[None]).ravel()
        up = self.model.variables(len(change))
        down = self.model.variables(len(change))
        own = np.arange(len(change))
        self.model.constrain(
            "ramping",
            len(change),
            (rows.ravel(), self.added.ravel(), 1),
            (rows[1:].ravel(), self.added[:-1].ravel(), -1),
            (own, up, -1),
            (own, down, 1),
            lower=-change,
            upper=-change,
        )
        return [Cost(np.array([up, down]), per_kw)]


def _excess(model: Model, term: Term, allowed: Floats, per_kw: float) -> Cost:
    over = model.variables(len(allowed))
    model.constrain("peak load", len(over), term, (np.arange(len(over)), over, -1), upper=allowed)
    return Cost(over, per_kw)
