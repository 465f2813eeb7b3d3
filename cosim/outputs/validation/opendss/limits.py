"""A model's limits: the case's, else its own, else the usual ones."""

import numpy as np

from cosim.outputs.validation.books import Books
from cosim.outputs.validation.opendss.outline import Outline
from cosim.outputs.validation.opendss.replay import Flows
from cosim.outputs.validation.violations import Gauge

USUAL_BAND_PU = {"min_voltage_pu": 0.95, "max_voltage_pu": 1.05}
_USUAL_UNBALANCE_PERCENT = 3.0


class Limits:
    def __init__(self, books: Books, outline: Outline) -> None:
        grid = books.settings["grid"]
        self._outline = outline
        self.low_pu, self.high_pu = (grid.get(key, usual) for key, usual in USUAL_BAND_PU.items())
        self._unbalance_percent = grid.get("max_unbalance_percent", _USUAL_UNBALANCE_PERCENT)
        given = {books.ends(entry["from_bus"], entry["to_bus"]): entry for entry in grid["ratings"]}
        ratings = []
        for branch in outline.branches:
            entry = given.get(frozenset(branch.buses[:2]))
            key = "kva" if branch.is_transformer else "current_a"
            ratings.append(branch.rating if entry is None else entry.get(key, np.nan))
        self.before_derating = np.append(ratings, np.full(len(outline.regions), grid.get("substation_kva", np.nan)))
        derated = books.factors("derating", len(ratings) + len(outline.regions))
        self._rating = np.array(ratings, float) * derated[:, : len(ratings)]  # (step, branch)
        self.substation_kva = grid.get("substation_kva", np.nan) * derated[:, len(ratings) :]
        self._is_transformer = np.array([each.is_transformer for each in outline.branches], bool)[outline.meter.owner]

    def loading_percent(self, steps: np.ndarray, flows: Flows) -> np.ndarray:
        """(step, branch), by its most loaded phase."""
        most = np.maximum.reduceat(flows.carried, self._outline.meter.first_phase, axis=1)
        return np.asarray(100 * most / self._rating[steps])

    def gauges(self, steps: np.ndarray, flows: Flows) -> list[Gauge]:
        outline = self._outline
        rating = self._rating[steps][:, outline.meter.owner]
        phases = outline.branch_phase_names
        return [
            Gauge("low_voltage", "pu", outline.voltage_names, flows.voltage_pu, self.low_pu),
            Gauge("high_voltage", "pu", outline.voltage_names, flows.voltage_pu, self.high_pu),
            Gauge("line", "A", phases, flows.carried, np.where(self._is_transformer, np.nan, rating)),
            Gauge("transformer", "kVA", phases, flows.carried, np.where(self._is_transformer, rating, np.nan)),
            Gauge("unbalance", "%", outline.three_phase_buses, flows.unbalance_percent, self._unbalance_percent),
            Gauge("substation", "kVA", np.array(outline.regions), flows.substation_kva, self.substation_kva[steps]),
        ]

    def bus_voltage_pu(self, voltage_pu: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each (step, bus): the lowest phase, the highest, and by how much the highest is the further past a limit."""
        bus = self._outline.voltage_bus
        order = np.argsort(bus, kind="stable")
        starts = np.flatnonzero(np.diff(bus[order], prepend=-1))
        lowest = np.minimum.reduceat(voltage_pu[:, order], starts, axis=1)
        highest = np.maximum.reduceat(voltage_pu[:, order], starts, axis=1)
        return lowest, highest, highest - self.high_pu - (self.low_pu - lowest).clip(0)
