"""An OpenDSS circuit behind the interface of a network. Its state is its taps, its capacitors and its voltages."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from grids.arrays import Complexes, Floats
from grids.connections import Connections
from grids.elements import Elements, Flows, Layout
from grids.headroom import Search
from grids.network import Network, Present, State
from grids.phases import PhaseFlows
from grids.unbalanced.aftermath import Aftermath
from grids.unbalanced.capacity import CircuitCapacity
from grids.unbalanced.circuit import survey
from grids.unbalanced.headroom import CircuitSearch
from grids.unbalanced.solver import Position, Solution, Solver
from grids.unbalanced.stations import secondary_buses, station_commands
from grids.unbalanced.trials import Trials

_MADE_WHEN_NEEDED = ("solver", "trials", "aftermath")


class UnbalancedNetwork(Network):
    """`commands` are the model as the script reader gives it. `coordinates` are by bus."""

    has_cones = False
    less_is_safe = False

    def __init__(
        self,
        commands: Sequence[str],
        coordinates: Mapping[str, tuple[float, float]],
        *,
        in_degrees: bool = False,
    ) -> None:
        self._commands = tuple(commands)
        self._coordinates = coordinates
        self._in_degrees = in_degrees
        self.circuit = survey(commands)
        self.elements = self._laid_out()

    @property
    def initial_state(self) -> State:  # type: ignore[override]
        return {"controls": self.circuit.positions, "volts": self.circuit.unloaded_volts}

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.circuit)

    @cached_property
    def trials(self) -> Trials:
        return Trials(self.solver, self.elements)

    @cached_property
    def aftermath(self) -> Aftermath:
        return Aftermath(self.trials)

    def __getstate__(self) -> dict[str, Any]:
        """An engine can be neither pickled nor shared, so each copy makes its own."""
        return {name: value for name, value in vars(self).items() if name not in _MADE_WHEN_NEEDED}

    def fork(self) -> "UnbalancedNetwork":
        return copy(self)

    def with_limits(self, elements: Elements) -> "UnbalancedNetwork":
        limited = copy(self)
        limited.elements = elements
        return limited

    def edited(self, commands: Sequence[str]) -> "UnbalancedNetwork":
        """The model with further commands, and its own limits."""
        edited = copy(self)
        edited._commands = (*self._commands, *commands)
        edited.circuit = survey(edited._commands)
        edited.elements = edited._laid_out()
        return edited

    def connect(self, stations: Connections) -> "UnbalancedNetwork":
        topology = self.circuit.topology
        taken = np.concatenate([topology.label, topology.dead, self.elements.branches.label])
        secondaries = secondary_buses(stations, taken)
        commands = [*self._commands, *station_commands(stations, topology, secondaries)]
        connected = copy(self)
        connected.circuit = survey(commands, topology.label[stations.bus].tolist())
        connected.elements = connected._laid_out()
        connected.secondary_bus = secondaries
        return connected

    def step(
        self, state: State, load_kva: Complexes, stations: Connections, station_kva: Complexes
    ) -> tuple[Flows, State]:
        position = Position.of(state)
        rows = []
        for load, drawn in zip(load_kva, station_kva, strict=True):
            solution = self.solver.solve(position, load, drawn)
            rows.append(self._row(position, solution))
            position = solution.position if solution else position
        return self._flows(rows), vars(position)

    def capacity(
        self, load_kva: Complexes, stations: Connections, rating_factor: Floats, present: Present | None = None
    ) -> CircuitCapacity:
        return CircuitCapacity(self.trials, self.aftermath, load_kva, stations, rating_factor, present)

    def headroom_searches(self, probes: Connections) -> list[Search]:
        phases = self.circuit.topology.phases
        legs = [phases.legs(bus, probes.phases_of(at)) for at, bus in enumerate(probes.bus.tolist())]
        return [CircuitSearch(self.circuit, self.elements, legs, probes.kva(np.ones(len(legs))))]

    def files(self) -> Mapping[str, str]:
        return {"network.dss": "\n".join(self._commands) + "\n"}

    def _laid_out(self) -> Elements:
        topology = self.circuit.topology
        position = np.array([self._coordinates.get(bus, (np.nan, np.nan)) for bus in topology.label.tolist()], float)
        return replace(self.circuit.elements, layout=Layout(position, self._in_degrees, topology.distance_km))

    def _row(self, before: Position, solution: Solution | None) -> tuple[Any, ...]:
        """The fields of `PhaseFlows`, then the branches' and the sources'."""
        controls = self.circuit.controls
        meters = self.circuit.meters
        after = solution.position if solution else before
        taps = controls.taps(after.controls)
        steps_in = controls.steps_in(after.controls)
        operations = [0, 0]
        if after.controls is not before.controls:
            operations[0] = int(np.abs(taps - controls.taps(before.controls)).sum())
            operations[1] = int(np.abs(steps_in - controls.steps_in(before.controls)).sum())
        if solution is None:
            sizes = (len(self.circuit.topology.phases.bus), len(meters.branch), len(meters.three_phase_bus))
            unknown = np.full(len(meters.branch_starts), np.nan)
            source_kva = np.full(len(self.elements.sources.label), np.nan, complex)
            reading = (np.full(size, np.nan) for size in sizes)
            return (*reading, taps, steps_in, *operations, True, unknown, unknown, unknown, source_kva)
        by_branch = meters.by_branch(after.volts, solution.amps, solution.reading)
        return (*solution.reading, taps, steps_in, *operations, solution.settled, *by_branch, solution.source_kva)

    def _flows(self, rows: list[tuple[Any, ...]]) -> Flows:
        *by_phase, current_a, carried, loss_kw, source_kva = map(np.array, zip(*rows, strict=True))
        phases = PhaseFlows(*by_phase)
        buses = self.elements.buses
        starts = self.circuit.meters.bus_starts
        lowest = np.minimum.reduceat(phases.voltage_pu, starts, axis=1)
        highest = np.maximum.reduceat(phases.voltage_pu, starts, axis=1)
        worst = np.where(highest - buses.max_pu > np.maximum(buses.min_pu - lowest, 0), highest, lowest)
        apparent_kva = np.where(self.elements.branches.is_transformer, carried, np.nan)
        return Flows(worst, current_a, apparent_kva, loss_kw, source_kva, phases)
