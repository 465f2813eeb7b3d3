"""Power flows on one engine.

Each depends only on what it is given, but for what inverter controls and reversible regulators remember.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from grids.arrays import Complexes, Floats
from grids.network import State
from grids.unbalanced.circuit import Circuit
from grids.unbalanced.customers import GENERATOR, LOAD, VARIABLE
from grids.unbalanced.engine import Engine, is_hunting
from grids.unbalanced.equipment import admittance_of
from grids.unbalanced.meters import Reading

TOLERANCE_PU = 1e-8
ROUGH_TOLERANCE_PU = 1e-6  # for plans, which are checked again before they bind
_WHOLE_MATRIX = 2
_HOLDS_VOLTAGE = 3  # a generator's model


@dataclass(frozen=True)
class Position:
    """Where a flow starts from, or ended."""

    controls: Floats
    volts: Complexes

    @staticmethod
    def of(state: State) -> "Position":
        assert state is not None
        return Position(state["controls"], state["volts"])


@dataclass(frozen=True)
class Solution:
    position: Position
    amps: Complexes
    reading: Reading
    source_kva: Complexes  # per region
    settled: bool


class Solver:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.engine = Engine(circuit.commands)
        self._api = api = self.engine.circuit
        self._solution = api.Solution
        customers = circuit.customers
        self._own = len(customers.kind)
        loads = customers.loads
        self._nominal_kva = loads.net_kva[: self._own]
        self._scaled = (customers.kind == LOAD) & ~loads.fixed_kw[: self._own]  # by the engine's multiplier
        weight = np.abs(self._nominal_kva) * self._scaled
        scales_as_one = weight.any() and not loads.fixed_kvar[: self._own][self._scaled].any()
        self._heaviest = int(weight.argmax()) if scales_as_one else None
        self._take_over_multipliers()
        self._kva = np.full(self._own, np.nan, complex)  # as the engine has them
        self._station_kva = np.zeros(len(customers.station_legs), complex)
        self._controls = circuit.positions
        self._metered_controls = circuit.positions
        own = circuit.meters.admittance
        self._admittance = sparse.csr_array((own.data.copy(), own.indices, own.indptr), shape=own.shape)
        self._built_for: Floats | None = None
        self._solution.SolveNoControl()  # the engine starts its first flow from a guess of its own

    def solve(
        self,
        start: Position,
        load_kva: Complexes,
        station_kva: Complexes,
        *,
        controls: bool = True,
        tolerance_pu: float = TOLERANCE_PU,
    ) -> Solution | None:
        """None if there is no solution. Without `controls`, taps and capacitors stay where `start` has them."""
        self.prepare(start, load_kva, station_kva)
        self._solution.Tolerance = tolerance_pu
        settled = self._run(controls)
        if controls and (self._solution.ControlIterations > 1 or not settled):
            self.note_controls()
        return self.read(settled) if self._solution.Converged else None

    def prepare(self, start: Position, load_kva: Complexes, station_kva: Complexes) -> None:
        if self._built_for is None or not np.array_equal(start.controls, self._built_for):
            self._build(start.controls)
        self._controls = start.controls
        self._set_loads(load_kva[: self._own])
        self._set_stations(station_kva + load_kva[self._own :])
        self.engine.volts[:] = start.volts

    def note_controls(self) -> None:
        """After the engine has moved them."""
        self._controls = self.circuit.controls.positions(self._api)
        self._built_for = None

    def _build(self, controls: Floats) -> None:
        """The engine puts the loads of the moment into its matrix, where they would leave a trace in later flows."""
        self.circuit.controls.move(self._api, self._controls, controls)
        self._set_loads(self._nominal_kva)
        self._set_stations(0 * self._station_kva)
        self._solution.BuildYMatrix(_WHOLE_MATRIX, False)
        self._built_for = controls

    def read(self, settled: bool = True) -> Solution | None:
        """Of the voltages that the engine holds."""
        volts = self.engine.volts.copy()
        if not np.isfinite(volts).all():
            return None
        amps = self.amps(volts)
        reading = self.circuit.meters.read(volts, amps, self._admittance.data)
        return Solution(Position(self._controls, volts), amps, reading, self._source_kva(), settled)

    def amps(self, volts: Complexes) -> Complexes:
        """Into the branches' conductors, at the taps that the engine was last solved with."""
        if self._metered_controls is not self._controls:
            circuit = self.circuit
            for at, branch in enumerate(circuit.regulator_branch.tolist()):
                if branch >= 0 and self._metered_controls[at] != self._controls[at]:
                    self._api.SetActiveElement(circuit.controls.regulators[at].transformer)
                    entries = slice(*circuit.meters.entries[branch : branch + 2])
                    self._admittance.data[entries] = admittance_of(self._api.ActiveCktElement).ravel()
            self._metered_controls = self._controls
        return np.asarray(self._admittance @ volts)

    def _run(self, controls: bool) -> bool:
        """Whether the controls came to rest."""
        from dss import DSSException

        solution = self._solution
        self.engine.dss.YMatrix.LoadsNeedUpdating = True
        try:
            (solution.Solve if controls else solution.SolveNoControl)()
        except DSSException as error:
            self.forget_pending_actions()
            if not is_hunting(error):
                solution.Converged = False
                return False
            solution.SolveNoControl()
            return False
        if not solution.Converged:
            self.forget_pending_actions()
        return bool(solution.Converged)

    def forget_pending_actions(self) -> None:
        """A control that is left waiting to act would act in the next flow, or never again."""
        api = self._api
        controls = self.circuit.controls
        positions = controls.positions(api)
        self.engine.dss.Text.Command = "clearbusmarkers"  # any command lifts the engine's abort
        api.CtrlQueue.ClearQueue()
        for kind in (api.RegControls, api.CapControls):
            for control in kind:
                control.Reset()
        controls.move(api, controls.positions(api), positions)
        self._controls = positions
        self._built_for = None

    def _take_over_multipliers(self) -> None:
        """The model's own multipliers, and which loads are exempt, are already in the powers that are given here."""
        self._solution.GenMult = 1.0
        for index in self.circuit.customers.index[self._scaled].tolist():
            self._api.Loads.idx = index
            self._api.Loads.Status = VARIABLE

    def _set_loads(self, kva: Complexes) -> None:
        """Where the loads are one multiple of their nominal power, the engine's multiplier does it far quicker."""
        multiplier = 1.0
        if self._heaviest is not None:
            share = float((kva[self._heaviest] / self._nominal_kva[self._heaviest]).real)
            if np.abs(kva - share * self._nominal_kva)[self._scaled].max() < 1e-9:
                multiplier = share
                kva = np.where(self._scaled, self._nominal_kva, kva)
        self._solution.LoadMult = multiplier
        changed = np.flatnonzero(kva != self._kva)
        customers = self.circuit.customers
        api = self._api
        columns = (customers.kind[changed].tolist(), customers.index[changed].tolist(), kva[changed].tolist())
        for kind, index, power in zip(*columns, strict=True):
            if kind == LOAD:
                _set_power(api.Loads, index, power)
            elif kind == GENERATOR:
                _set_generator(api, index, -power)
            else:
                api.PVSystems.idx = index
                api.PVSystems.Irradiance = max(-power.real, 0.0) / (api.PVSystems.Pmpp or 1.0)
        self._kva = kva.copy()

    def _set_stations(self, kva: Complexes) -> None:
        for station in np.flatnonzero(kva != self._station_kva).tolist():
            legs = self.circuit.customers.station_legs[station]
            for index in legs:
                _set_power(self._api.Loads, index, kva[station] / len(legs))
        self._station_kva = kva

    def _source_kva(self) -> Complexes:
        kva = np.zeros(len(self.circuit.topology.source_bus), complex)
        for name, region in self.circuit.source_region:
            self._api.Vsources.Name = name
            kva[region] -= self._api.ActiveCktElement.TotalPowers.view(complex).sum()
        return kva


def _set_power(elements: Any, index: int, kva: complex) -> None:
    elements.idx = index
    elements.kW = kva.real
    elements.kvar = kva.imag


def _set_generator(api: Any, index: int, kva: complex) -> None:
    """One that holds its voltage finds its own kvar, within limits that the engine resets with any new power."""
    api.Generators.idx = index
    if api.Generators.Model != _HOLDS_VOLTAGE:
        _set_power(api.Generators, index, kva)
        return
    stated = api.ActiveCktElement.Properties
    limits = {key: stated(key).Val for key in ("maxkvar", "minkvar")}
    api.Generators.kW = kva.real
    for key, value in limits.items():
        stated(key).Val = value
