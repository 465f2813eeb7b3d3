"""DistFlow with the second-order cone relaxation, in cvxpy."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from grids.arrays import Complexes, Floats
from grids.balanced import powerflow
from grids.balanced.distflow import DistFlow
from grids.balanced.feeder import Feeder


@dataclass(frozen=True)
class RelaxationGap:
    """How far the loss-minimising relaxed solution is from the AC power flow."""

    voltage_pu: float  # largest difference at any node
    loss_kw: float


def relaxed_step(
    distflow: DistFlow, base: Complexes, demand_per_kw: Complexes, station_kw: Any, ceiling: Floats
) -> list[Any]:
    """Keep one step's station powers, a cvxpy expression, within each limit's `ceiling`."""
    limits = distflow.limits
    size = 4 * distflow.feeder.size
    added = np.hstack([demand_per_kw.real, demand_per_kw.imag, np.zeros(demand_per_kw.shape)])
    linear, apparent, lossless = np.split(ceiling, np.cumsum([limits.linear.shape[0], limits.apparent.shape[0]]))
    right_side = distflow.right_side(base[None])[0] + station_kw @ added
    state = cp.Variable(size)
    constraints = [*_flow(distflow, state, right_side), limits.linear @ state <= linear]
    if len(apparent):
        parts = cp.vstack([limits.apparent.real @ state, limits.apparent.imag @ state])
        constraints.append(cp.SOC(apparent, parts, axis=0))
    # A loose cone can hide a high voltage behind losses that do not exist; the lossless flow cannot.
    ideal = cp.Variable(size)
    return [
        *constraints,
        distflow.equations @ ideal == right_side,
        distflow.l @ ideal == 0,
        limits.lossless @ ideal <= lossless,
    ]


def _flow(distflow: DistFlow, state: Any, right_side: Any) -> list[Any]:
    p = distflow.p @ state
    q = distflow.q @ state
    current = distflow.l @ state
    u = distflow.u @ state + distflow.source
    return [
        distflow.equations @ state == right_side,
        cp.SOC(current + u, cp.vstack([2 * p, 2 * q, current - u]), axis=0),
    ]


def relaxation_gap(feeder: Feeder, demand: Complexes) -> RelaxationGap | None:
    """Compare the relaxation with AC at one (node,) demand. None if the cone program was not solved."""
    distflow = DistFlow(feeder)
    exact = distflow.state(powerflow.solve(feeder, demand[None]))[0]
    state = cp.Variable(4 * feeder.size)
    supply = np.asarray(distflow.p[feeder.roots].sum(axis=0))
    # A section without resistance loses nothing, so its current needs a weight of its own to be pulled tight.
    pull = np.where(feeder.impedance.real > 0, 0.0, np.abs(feeder.impedance) + 1e-6) @ distflow.l
    constraints = _flow(distflow, state, distflow.right_side(demand[None])[0])
    problem = cp.Problem(cp.Minimize((supply + pull) @ state), constraints)
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if state.value is None:
        return None
    voltage = np.sqrt(distflow.v @ state.value) - np.sqrt(distflow.v @ exact)
    return RelaxationGap(
        float(np.abs(voltage * feeder.ratio).max()), float(abs(supply @ (state.value - exact)) * feeder.base_kva)
    )
