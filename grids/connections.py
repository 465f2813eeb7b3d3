"""How charging stations are connected to the feeder."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints, Labels

FIXED = "fixed"
VOLT_VAR = "volt-var"
CONTROLLED = "controlled"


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
    inverter_kva: Floats | None = None  # NaN where unrated
    reactive: str = FIXED  # what the inverters that have a kVA do; the others keep their power factor
    kvar_columns: bool = False  # whether a row of power goes on to the kvar of those inverters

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

    @cached_property
    def inverter_size_kva(self) -> Floats:
        return np.full(len(self.bus), np.nan) if self.inverter_kva is None else self.inverter_kva

    @cached_property
    def takes_kvar(self) -> Flags:
        return np.isfinite(self.inverter_size_kva) & (self.reactive == CONTROLLED)

    @cached_property
    def follows_curve(self) -> Flags:
        return np.isfinite(self.inverter_size_kva) & (self.reactive == VOLT_VAR)

    @cached_property
    def max_kva(self) -> Floats:
        """The smaller of its transformer and its inverter; NaN if neither is rated so."""
        return np.asarray(np.fmin(self.transformer_kva, self.inverter_size_kva))

    def within_rating(self, kw: Floats, kvar: Floats) -> Floats:
        """Active power comes first, and reactive power has what is left of the station's kVA."""
        left = np.sqrt(np.nan_to_num(self.max_kva**2 - kw**2).clip(0))
        return np.asarray(np.clip(kvar, -left, left))

    def columns(self) -> tuple[Ints, Complexes]:
        """For each column of a row of power: its station, and the kVA that one unit of it draws."""
        reactive = np.flatnonzero((self.takes_kvar | self.follows_curve) & self.kvar_columns)
        per_unit = np.append(self.kva(np.ones(len(self.bus))), np.full(len(reactive), 1j))
        return np.append(np.arange(len(self.bus)), reactive), per_unit

    @cached_property
    def max_kw(self) -> Floats:
        """The most that a station's own transformer and inverter take from the grid."""
        return np.asarray(np.nan_to_num(np.fmin(self.max_kva * self.power_factor, self.inverter_kw), nan=np.inf))

    @property
    def own_limit(self) -> Labels:
        """The name of the rating that sets `max_kw`."""
        is_transformer = (self.max_kw == self.transformer_kva * self.power_factor) & (self.max_kw != self.inverter_kw)
        return np.char.add(np.where(is_transformer, "station_transformer ", "inverter "), self.label)

    @cached_property
    def max_export_kw(self) -> Floats:
        """The most that its kVA ratings pass back. The inverter holds itself to its own limit in kW."""
        return np.asarray(np.nan_to_num(self.max_kva * self.power_factor, nan=np.inf))
