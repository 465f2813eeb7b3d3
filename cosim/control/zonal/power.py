"""POET's terms: the price of energy, and the load's ramps and peaks."""

import numpy as np

from cosim.control.solvers.model import Cost, Model, Term
from cosim.control.zonal.window import Window
from cosim.core.arrays import Floats, Ints


def purchases(window: Window) -> list[Cost]:
    """Only those plugged in are billed, and only for what the station's own sun does not cover."""
    situation, model, system = window.situation, window.model, window.situation.observation.system
    station = situation.sites.meter_station
    price = np.outer(situation.by_slot(situation.forecast.price_per_kwh).mean(axis=1), system.price_factor[station])
    price *= situation.hours / system.plants.inverter_efficiency[station]
    sunny, bought = system.plants.solar_kwp[station] > 0, window.charging_kw.copy()
    own, rows = model.variables(bought[:, sunny].size), np.arange(bought[:, sunny].size)
    solar_kw = situation.by_slot(situation.forecast.solar_kw[:, station[sunny]]).mean(axis=1)
    model.constrain("purchases", len(own), (rows, bought[:, sunny].ravel(), 1), (rows, own, -1), upper=solar_kw.ravel())
    bought[:, sunny], price[:, sunny] = own.reshape(len(bought), -1), price[:, sunny].clip(0)
    return [Cost(bought, price)]


class Load:
    """Each region's mean load by slot: `base` plus the variables `added`, both (slot, region)."""

    def __init__(self, window: Window) -> None:
        situation, model, system = window.situation, window.model, window.situation.observation.system
        self.model, self.last, grid, station = model, situation.last_kw, system.grid, situation.sites.meter_station
        other = grid.by_region(situation.forecast.bus_kva.real, -situation.forecast.solar_kw)
        self.base = situation.by_slot(other).mean(axis=1)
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

    def city_peak(self, usual_kw: float, per_kw: float, *, charging_alone: bool = False) -> list[Cost]:
        """Load above the usual peak, in every slot."""
        rows = np.repeat(np.arange(len(self.base)), self.base.shape[1])
        allowed = usual_kw - self.base.sum(axis=1) * (not charging_alone)
        return [_excess(self.model, (rows, self.added.ravel(), 1), allowed, per_kw)]

    def region_peak(self, usual_kw: Floats, per_kw: float) -> list[Cost]:
        term = (np.arange(self.added.size), self.added.ravel(), 1)
        return [_excess(self.model, term, (usual_kw - self.base).ravel(), per_kw)]

    def _ramping(self, rows: Ints, base: Floats, last: Floats, per_kw: float) -> list[Cost]:
        change = np.diff(base, axis=0, prepend=last[None]).ravel()
        up, down, own = self.model.variables(len(change)), self.model.variables(len(change)), np.arange(len(change))
        self.model.constrain("ramping",
            len(change),
            (rows.ravel(), self.added.ravel(), 1), (rows[1:].ravel(), self.added[:-1].ravel(), -1),
            (own, up, -1), (own, down, 1),
            lower=-change, upper=-change,
        )  # fmt: skip
        return [Cost(np.array([up, down]), per_kw)]


def _excess(model: Model, term: Term, allowed: Floats, per_kw: float) -> Cost:
    over = model.variables(len(allowed))
    model.constrain("peak load", len(over), term, (np.arange(len(over)), over, -1), upper=allowed)
    return Cost(over, per_kw)
