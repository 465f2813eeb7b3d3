"""Heating and ageing of oil-immersed transformers, by IEEE C57.91, Clause 7. Numbers cite docs/transformers.md."""

from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Floats, Ints, Labels
from grids.elements import Flows

NORMAL_LIFE_HOURS = 180_000.0
_POINTS = 6  # of Gauss and Legendre, in each panel


@dataclass(frozen=True)
class Constants:
    top_oil_rise_c: float  # over the ambient, at rated load
    hot_spot_rise_c: float  # over the top oil, at rated load
    loss_ratio: float  # load loss at rated load, over no-load loss
    oil_exponent: float
    winding_exponent: float
    oil_minutes: float
    winding_minutes: float

    def ultimate_rises_c(self, load: Floats) -> Floats:
        """(1) and (2), along a new last axis. `load` is a share of the nameplate."""
        losses = (load**2 * self.loss_ratio + 1) / (self.loss_ratio + 1)
        oil = self.top_oil_rise_c * losses**self.oil_exponent
        winding = self.hot_spot_rise_c * load ** (2 * self.winding_exponent)
        return np.stack([oil, winding], axis=-1)

    def share_left(self, minutes: float) -> Floats:
        """Of the oil's and the winding's way to their ultimate rises, in (3)."""
        return np.exp(-minutes / np.array([self.oil_minutes, self.winding_minutes]))


@dataclass(frozen=True)
class Transformers:
    """Those whose heating is followed, and their surroundings."""

    label: Labels
    place: Ints  # where its load is measured, among the branches, then the sources, then the stations
    nameplate_kva: Floats
    constants: Constants
    ambient_c: Floats  # per step

    def load(self, flows: Flows, station_kva: Complexes) -> Floats:
        """(step, transformer), as a share of the nameplate. NaN where it needs a power flow that has no solution."""
        network_kva = np.hstack([flows.apparent_kva, np.abs(flows.source_kva)])
        network_kva[~flows.solved] = np.nan
        return np.asarray(np.hstack([network_kva, np.abs(station_kva)])[:, self.place] / self.nameplate_kva)


@dataclass(frozen=True)
class Temperatures:
    """Each is (step, transformer)."""

    top_oil_c: Floats  # at the step's end
    hot_spot_c: Floats  # likewise
    ageing_factor: Floats  # the mean over the step


def ageing_factor(hot_spot_c: Floats) -> Floats:
    """(5)."""
    return np.exp(15_000 / 383 - 15_000 / (hot_spot_c + 273))


class Heating:
    """Some transformers through a run. It must `settle` before its first steps."""

    saved_state = ("_load", "_rises_c")

    def __init__(self, constants: Constants, step_minutes: float) -> None:
        self._constants = constants
        self._step_minutes = step_minutes
        self._load = np.zeros(0)  # the last that was known
        self._rises_c = np.zeros((0, 2))  # of the oil, and of the winding

    def settle(self, load: Floats) -> None:
        """Take the steady state under this load, or under the rated load where it is NaN."""
        self._load = np.nan_to_num(load, nan=1.0)
        self._rises_c = self._constants.ultimate_rises_c(self._load)

    def advance(self, load: Floats, ambient_c: Floats) -> Temperatures:
        """Consecutive steps of (step, transformer) load. Where it is NaN, the load of the step before goes on."""
        constants = self._constants
        ultimate_c = constants.ultimate_rises_c(self._held(load))
        left = constants.share_left(self._step_minutes)
        to_go_c = np.empty_like(ultimate_c)  # at each step's start
        for step, target_c in enumerate(ultimate_c):
            to_go_c[step] = target_c - self._rises_c
            self._rises_c = target_c - to_go_c[step] * left  # (3)
        steady_c = ambient_c[:, None] + ultimate_c.sum(axis=-1)
        mean_factor = np.zeros_like(steady_c)
        for minutes, weight in zip(*self._quadrature(), strict=True):
            mean_factor += weight * ageing_factor(steady_c - to_go_c @ constants.share_left(minutes))  # (6)
        rises_c = ultimate_c - to_go_c * left
        top_oil_c = ambient_c[:, None] + rises_c[..., 0]
        return Temperatures(top_oil_c, top_oil_c + rises_c[..., 1], mean_factor)  # (4)

    def _held(self, load: Floats) -> Floats:
        held = np.empty_like(load)
        for step, row in enumerate(load):
            self._load = np.where(np.isnan(row), self._load, row)
            held[step] = self._load
        return held

    def _quadrature(self) -> tuple[Floats, Floats]:
        """Minutes into a step, and weights that add up to 1. Panels double, as the temperatures move fastest first."""
        first_minutes = min(self._constants.oil_minutes, self._constants.winding_minutes) / 4
        doublings = max(int(np.ceil(np.log2(self._step_minutes / first_minutes))), 0)
        edges = np.append(0, 2.0 ** np.arange(-doublings, 1))
        half_width = np.diff(edges)[:, None] / 2
        points, weights = np.polynomial.legendre.leggauss(_POINTS)
        shares = edges[:-1, None] + half_width * (points + 1)
        return self._step_minutes * shares.ravel(), (half_width * weights).ravel()
