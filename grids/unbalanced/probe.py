"""A power flow with one more load, anywhere, without changing the circuit.

Moving a load to another bus makes the engine build its whole matrix again. So this runs the engine's own iteration
a step at a time, and adds the load's current to what the engine injects.
"""

import numpy as np

from grids.arrays import Complexes, Ints
from grids.unbalanced.solver import Position, Solution, Solver

_TOLERANCE_PU = 2e-8
_MOST_ITERATIONS = 300
_MOST_CONTROL_ROUNDS = 200


class Probe:
    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        circuit = solver.circuit
        self._idle = np.zeros(len(circuit.customers.station_legs), complex)
        self._per_volt = np.zeros(len(circuit.unloaded_volts))
        self._per_volt[circuit.topology.terminals[0]] = 1 / circuit.topology.phases.base_volts

    def solve(
        self, start: Position, load_kva: Complexes, legs: Ints, kva: complex, *, controls: bool
    ) -> Solution | None:
        """`kva` is shared equally between the bus phases `legs`. None if there is no solution."""
        solver = self._solver
        solution = solver.engine.circuit.Solution
        solver.prepare(start, load_kva, self._idle)
        solution.InitSnap()
        terminals = solver.circuit.topology.terminals[:, legs]
        for round_number in range(_MOST_CONTROL_ROUNDS):
            self._begin()
            if not self._converge(terminals, 1000 * kva / len(legs)):
                solver.forget_pending_actions()
                return None
            if not controls:
                return solver.read()
            solution.ControlActionsDone = False
            solution.Sample_DoControlActions()
            if solution.ControlActionsDone:
                if round_number:
                    solver.note_controls()
                return solver.read()
        solver.forget_pending_actions()
        return None

    def _begin(self) -> None:
        """One iteration of its own makes the engine update its matrix, its loads and its controls' readings."""
        engine = self._solver.engine
        solution = engine.circuit.Solution
        volts = engine.volts.copy()
        most = solution.MaxIterations
        solution.MaxIterations = 1
        engine.dss.YMatrix.LoadsNeedUpdating = True
        solution.SolveNoControl()
        solution.MaxIterations = most
        engine.volts[:] = volts

    def _converge(self, terminals: Ints, volt_amps: complex) -> bool:
        engine = self._solver.engine
        matrix = engine.dss.YMatrix
        volts = engine.volts
        injected = engine.injected_amps
        for _ in range(_MOST_ITERATIONS):
            matrix.ZeroInjCurr()
            matrix.GetSourceInjCurrents()
            matrix.GetPCInjCurr()
            amps = (volt_amps / (volts[terminals[0]] - volts[terminals[1]])).conj()
            np.subtract.at(injected, terminals[0], amps)
            np.add.at(injected, terminals[1], amps)
            before = volts.copy()
            matrix.SolveSystem()
            change = (np.abs(volts - before) * self._per_volt).max()
            if not _TOLERANCE_PU < change < 10:
                return bool(change <= _TOLERANCE_PU)
        return False
