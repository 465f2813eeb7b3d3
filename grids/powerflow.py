"""Exact AC power flow on a radial feeder, by backward and forward sweeps over many steps at once."""

from dataclasses import dataclass

import numpy as np

from grids.feeder import Complexes, Feeder, Flags, Floats

TOLERANCE_PU = 1e-11
MAX_SWEEPS = 2000  # sweeps slow down near voltage collapse; ordinary loads take about ten


@dataclass(frozen=True)
class Flow:
    """One row per step. A step with no solution holds NaN throughout."""

    feeder: Feeder
    voltage: Complexes  # (step, node), referred per unit
    current: Complexes  # (step, node), in the section that feeds the node

    @property
    def solved(self) -> Flags:
        return np.asarray(np.isfinite(self.voltage[:, 0]))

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


@dataclass(frozen=True)
class BranchFlow:
    """(step, branch). Current and apparent power are those of the more heavily loaded end."""

    current_a: Floats
    apparent_kva: Floats
    loading_percent: Floats  # NaN where unrated
    loss_kw: Floats


def solve(feeder: Feeder, demand: Complexes) -> Flow:
    """Solve for constant-power `demand`, given per unit as (step, node)."""
    voltage = np.full(demand.shape, np.nan, dtype=complex)
    current = voltage.copy()
    tour, sign, entry = _tour(feeder)
    drop = feeder.impedance[tour] * sign
    active = np.arange(len(demand))
    guess = np.broadcast_to(feeder.source_pu.astype(complex), demand.shape)
    with np.errstate(all="ignore"):
        for _ in range(MAX_SWEEPS):
            drawn = np.conj(demand / guess) + feeder.shunt * guess
            running = drawn.cumsum(axis=1)
            series = running[:, feeder.subtree_end - 1] - running + drawn
            update = feeder.source_pu - (series[:, tour] * drop).cumsum(axis=1)[:, entry]
            change = np.abs(update - guess).max(axis=1)
            guess = update
            going = (change > TOLERANCE_PU) & (change < 10)
            if going.all() and len(going):
                continue
            done = change <= TOLERANCE_PU
            voltage[active[done]], current[active[done]] = update[done], series[done]
            active, guess, demand = active[going], guess[going], demand[going]
            if not len(active):
                break
    return Flow(feeder, voltage, current)


def _tour(feeder: Feeder) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A walk down and back up every section, along which a running sum gives each node's path sum."""
    nodes = np.arange(feeder.size)
    order = np.argsort(np.concatenate([2 * nodes, 2 * feeder.subtree_end - 1]), kind="stable")
    down = order < feeder.size
    return order % feeder.size, np.where(down, 1.0, -1.0), np.flatnonzero(down)


def branch_flow(flow: Flow) -> BranchFlow:
    branches, base_kva = flow.feeder.branches, flow.feeder.base_kva
    series = flow.current[:, branches.section] * branches.share
    voltage = np.stack([flow.sending_voltage[:, branches.section], flow.voltage[:, branches.section]], -1)
    inflow = np.stack([series, -series], -1) + branches.shunt * voltage
    power = voltage * inflow.conj() * base_kva
    current_a = (np.abs(inflow) * branches.amps_per_pu).max(axis=-1)
    apparent_kva = np.abs(power).max(axis=-1)
    loading = np.fmax(current_a / branches.rating_a, apparent_kva / branches.rating_kva)
    return BranchFlow(current_a, apparent_kva, 100 * loading, power.real.sum(axis=-1))
