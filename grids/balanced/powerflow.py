"""Exact AC power flow on a radial feeder, by backward and forward sweeps over many steps at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Floats
from grids.balanced.feeder import Feeder
from grids.elements import Flows

TOLERANCE_PU = 1e-11
MAX_SWEEPS = 2000  # sweeps slow down near voltage collapse; ordinary loads take about ten
_MANY_STEPS = 128
_NODE_BLOCK = 512  # keeps a block in the processor's cache
Sweep = Callable[[Complexes], tuple[Complexes, Complexes]]  # currents drawn, to voltages and the sections' currents


@dataclass(frozen=True)
class Flow:
    """One row per step. A step with no solution holds NaN throughout."""

    feeder: Feeder
    voltage: Complexes  # (step, node), referred per unit
    current: Complexes  # (step, node), in the section that feeds the node

    @property
    def sending_voltage(self) -> Complexes:
        parent = self.feeder.parent
        return self.voltage[:, np.where(parent < 0, np.arange(len(parent)), parent)]

    @property
    def bus_voltage_pu(self) -> Floats:
        return np.asarray((np.abs(self.voltage) * self.feeder.ratio)[:, self.feeder.buses.node])

    @property
    def substation_kva(self) -> Complexes:
        roots = self.feeder.roots
        return np.asarray(self.voltage[:, roots] * self.current[:, roots].conj() * self.feeder.base_kva)


def solve(feeder: Feeder, demand: Complexes) -> Flow:
    """Solve for constant-power `demand`, given per unit as (step, node)."""
    voltage = np.full(demand.shape, np.nan, dtype=complex)
    current = voltage.copy()
    by_node = len(demand) >= _MANY_STEPS
    sweep, size = (_by_node(feeder), _NODE_BLOCK) if by_node else (_by_tour(feeder), _MANY_STEPS)
    for first in range(0, len(demand), size):
        active = np.arange(first, min(first + size, len(demand)))
        # Steps run along the last axis from here on.
        drawing = np.conj(demand[active].T, order="C")
        shunt = feeder.shunt[:, None]
        guess = np.repeat(feeder.source_pu.astype(complex)[:, None], len(active), axis=1)
        with np.errstate(all="ignore"):
            for _ in range(MAX_SWEEPS):
                admittance = drawing * (1 / (guess.real**2 + guess.imag**2)) + shunt
                update, series = sweep(admittance * guess)
                change = np.abs((update - guess).view(float)).max(axis=0)
                change = change[::2] + change[1::2]
                guess = update
                going = (change > TOLERANCE_PU) & (change < 10)
                if going.all():
                    continue
                done = change <= TOLERANCE_PU
                voltage[active[done]] = update[:, done].T
                current[active[done]] = series[:, done].T
                active = active[going]
                guess = guess.compress(going, 1)
                drawing = drawing.compress(going, 1)
                if not len(active):
                    break
    return Flow(feeder, voltage, current)


def _by_tour(feeder: Feeder) -> Sweep:
    """For few steps: each half of the sweep is one running sum."""
    tour, sign, entry = feeder.tour
    drop = (feeder.impedance[tour] * sign)[:, None]
    last = feeder.subtree_end - 1

    def sweep(drawn: Complexes) -> tuple[Complexes, Complexes]:
        running = drawn.cumsum(axis=0)
        series = running[last] - running + drawn
        return feeder.source_pu[:, None] - (series[tour] * drop).cumsum(axis=0)[entry], series

    return sweep


def _by_node(feeder: Feeder) -> Sweep:
    """For many steps: one short operation on all of them for each node."""
    fed = [(node, parent) for node, parent in enumerate(feeder.parent.tolist()) if parent >= 0]

    def sweep(series: Complexes) -> tuple[Complexes, Complexes]:
        for node, parent in reversed(fed):
            series[parent] += series[node]
        voltage = series * -feeder.impedance[:, None]
        voltage[feeder.roots] += feeder.source_pu[feeder.roots, None]
        for node, parent in fed:
            voltage[node] += voltage[parent]
        return voltage, series

    return sweep


def flows(flow: Flow) -> Flows:
    """The solution in physical units, by bus, branch and source."""
    branches = flow.feeder.branches
    base_kva = flow.feeder.base_kva
    series = flow.current[:, branches.section] * branches.share
    voltage = np.stack([flow.sending_voltage[:, branches.section], flow.voltage[:, branches.section]], -1)
    inflow = np.stack([series, -series], -1) + branches.shunt * voltage
    power = voltage * inflow.conj() * base_kva
    amps = np.abs(inflow) * branches.amps_per_pu
    current_a = amps.max(axis=-1)
    apparent_kva = np.abs(power).max(axis=-1)
    wound = branches.rated_by_current
    apparent_kva[:, wound] = np.sqrt(3) * (amps[:, wound] * branches.winding_kv[wound]).max(axis=-1)
    loss_kw = power.real.sum(axis=-1)
    loss_kw[:, branches.is_switch] *= 0  # a step without a solution keeps its NaN
    return Flows(flow.bus_voltage_pu, current_a, apparent_kva, loss_kw, flow.substation_kva)
