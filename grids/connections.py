"""How charging stations are connected to the feeder."""

from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Floats, Ints, Labels


@dataclass(frozen=True)
class Connections:
    """One entry per station. Power is signed: positive flows from the grid into the station."""

    label: Labels
    bus: Ints
    power_factor: Floats  # lagging
    transformer_kva: Floats  # NaN where unrated
    inverter_kw: Floats  # from the grid; NaN where unrated
    phases: Labels | None = None  # such as "1,2"; "" for all that the bus has
    transformer_impedance_percent: Floats | None = None  # of a new one, which the network lacks; else NaN

    @staticmethod
    def unrated(label: Labels, bus: Ints, power_factor: Floats | float = 1.0) -> "Connections":
        none = np.full(len(bus), np.nan)
        return Connections(label, bus, np.full(len(bus), power_factor), none, none)

    def phases_of(self, station: int) -> str:
        return "" if self.phases is None else str(self.phases[station])

    def transformer_impedance(self, station: int) -> float:
        percent = self.transformer_impedance_percent
        return np.nan if percent is None else float(percent[station])

    def kva(self, grid_kw: Floats) -> Complexes:
        return np.asarray(grid_kw * (1 + 1j * np.tan(np.arccos(self.power_factor))))

    @property
    def max_kw(self) -> Floats:
        """The most that a station's own transformer and inverter take from the grid."""
        rating = np.fmin(self.transformer_kva * self.power_factor, self.inverter_kw)
        return np.where(np.isnan(rating), np.inf, rating)

    @property
    def own_limit(self) -> Labels:
        """The name of the rating that sets `max_kw`."""
        return np.char.add(np.where(self.max_kw == self.inverter_kw, "inverter ", "station_transformer "), self.label)

    @property
    def max_export_kw(self) -> Floats:
        """The most that its transformer passes back. The inverter holds itself to its own limit."""
        return np.nan_to_num(self.transformer_kva * self.power_factor, nan=np.inf)
