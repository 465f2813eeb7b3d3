"""A power flow with one more load, anywhere, without changing the circuit.

Moving a load to another bus makes the engine build its whole matrix again. So this runs the engine's own iteration
a step at a time, and adds the load's current to what the engine injects.
"""

from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Floats, Ints
from grids.unbalanced.solver import TOLERANCE_PU, Position, Solution, Solver

_MOST_ITERATIONS = 300
_MOST_CONTROL_ROUNDS = 200
_REMEMBERED = 5  # iterations from which the next is extrapolated
_NEAR_PU = 1e-2  # extrapolating from further away could find the unstable solution at a low voltage
_REUSE_SYMBOLIC_FACTORS = 2  # a tap then changes a few entries of the engine's matrix, and not the whole
# Controls that act by degrees, and remember what they have read.
_GRADUAL = ("invcontrol.", "expcontrol.", "gendispatcher.", "storagecontroller.", "upfccontrol.", "espvlcontrol.")


@dataclass(frozen=True)
class Draw:
    """A load that is shared equally between some bus phases."""

    legs: Ints
    kva: complex


class Probe:
    """It keeps `solver` to itself from one `begin` to the next, and changes how its engine updates its matrix."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        circuit = solver.circuit
        engine = solver.engine
        self._idle = np.zeros(len(circuit.customers.station_legs), complex)
        self._per_volt = np.zeros(len(circuit.unloaded_volts))
        self._per_volt[circuit.topology.terminals[0]] = 1 / circuit.topology.phases.base_volts
        self.has_gradual_controls = any(name.lower().startswith(_GRADUAL) for name in engine.circuit.AllElementNames)
        engine.dss.YMatrix.SolverOptions = _REUSE_SYMBOLIC_FACTORS

    def begin(self, rest: Position, load_kva: Complexes) -> None:
        """Later flows are under this base load, and their controls start from `rest`."""
        self._solver.prepare(rest, load_kva, self._idle)
        self._rest = rest
        self._controls = rest.controls
        self._refresh()

    def still(self, draw: Draw, guess: Complexes, tolerance_pu: float) -> Solution | None:
        """While the controls stay at rest. None if there is no solution."""
        self._restore()
        self._solver.engine.volts[:] = guess
        return self._solver.read() if self._converge(draw, tolerance_pu) else None

    def answered(self, draw: Draw, guess: Complexes) -> Solution | None:
        """Once the controls have answered the load. None if there is no solution, or if they never come to rest."""
        solver = self._solver
        solution = solver.engine.circuit.Solution
        self._restore()
        solver.engine.volts[:] = guess
        solution.InitSnap()
        for round_number in range(1, _MOST_CONTROL_ROUNDS):
            if not self._converge(draw, TOLERANCE_PU):
                break
            solution.ControlIterations = round_number
            solution.ControlActionsDone = False
            solution.Sample_DoControlActions()
            if solution.ControlActionsDone:
                if round_number > 1:
                    self._note_controls()
                return solver.read()
            self._refresh()
        self._forget()
        return None

    def wakes(self, volts: Complexes) -> bool:
        """Whether a control at rest would act on these voltages. None does act."""
        engine = self._solver.engine
        circuit = engine.circuit
        self._restore()
        engine.volts[:] = volts
        circuit.Solution.SampleControlDevices()
        if not circuit.CtrlQueue.QueueSize:
            return False
        engine.volts[:] = self._rest.volts  # a control that is content again withdraws its action
        circuit.Solution.SampleControlDevices()
        if circuit.CtrlQueue.QueueSize:
            self._forget()
        return True

    def _forget(self) -> None:
        self._solver.forget_pending_actions()
        self._note_controls()
        self._refresh()

    def _note_controls(self) -> None:
        self._solver.note_controls()
        self._controls = self._positions()

    def _positions(self) -> Floats:
        return self._solver.circuit.controls.positions(self._solver.engine.circuit)

    def _restore(self) -> None:
        if self._controls is not self._rest.controls:
            solver = self._solver
            solver.circuit.controls.move(solver.engine.circuit, self._controls, self._rest.controls)
            solver.note_controls()
            self._controls = self._rest.controls
            solver.engine.volts[:] = self._rest.volts
            self._refresh()

    def _refresh(self) -> None:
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

    def _converge(self, draw: Draw, tolerance_pu: float) -> bool:
        """Anderson's method: each iteration starts from the mix of the last few that leaves the least change."""
        engine = self._solver.engine
        matrix = engine.dss.YMatrix
        volts = engine.volts
        injected = engine.injected_amps
        phase, back = self._solver.circuit.topology.terminals[:, draw.legs]
        volt_amps = 1000 * draw.kva / len(draw.legs)
        results = np.empty((_REMEMBERED, 2 * len(volts)))
        changes = np.empty_like(results)
        products = np.zeros((_REMEMBERED, _REMEMBERED))
        for iteration in range(_MOST_ITERATIONS):
            matrix.ZeroInjCurr()
            matrix.GetSourceInjCurrents()
            matrix.GetPCInjCurr()
            amps = (volt_amps / (volts[phase] - volts[back])).conj()
            np.subtract.at(injected, phase, amps)
            np.add.at(injected, back, amps)
            before = volts.copy()
            matrix.SolveSystem()
            change = ((volts - before) * self._per_volt).view(float)
            largest = max(change.max(), -change.min())
            if not tolerance_pu < largest < 10:
                return bool(largest <= tolerance_pu)
            slot = iteration % _REMEMBERED
            held = min(iteration + 1, _REMEMBERED)
            results[slot] = volts.view(float)
            changes[slot] = change
            products[slot, :held] = products[:held, slot] = changes[:held] @ change
            if largest < _NEAR_PU:
                volts[:] = (_mix(products[:held, :held]) @ results[:held]).view(complex)
        return False


def _mix(products: Floats) -> Floats:
    """Weights that sum to 1 and give the shortest sum of some vectors, from their inner products."""
    weights = np.linalg.solve(products + np.diag(1e-10 * products.diagonal()), np.ones(len(products)))
    return np.asarray(weights / weights.sum())
