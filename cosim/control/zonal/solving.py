"""Solve a window as a linear program under the grid's cuts, then make its first slot whole."""

from dataclasses import replace

import numpy as np

from cosim.control.solvers.choice import open_session
from cosim.control.solvers.diagnosis import explained
from cosim.control.solvers.model import Coupling, Program, Solution
from cosim.control.solvers.outer import CutPool, solve_with_cuts
from cosim.control.zonal.window import Window
from cosim.core.arrays import Floats


def limit_stations(window: Window) -> None:
    inputs = window.inputs
    rating_kw = inputs.sites.per_point(inputs.observation.system.grid.connections.max_kw)
    window.model.bound(window.peak_kw, upper=np.minimum(rating_kw, inputs.agreed_kw))


def couple(window: Window) -> Coupling:
    """Imports are held against each slot's heaviest base load, and exports against its lightest."""
    inputs = window.inputs
    grid = inputs.observation.system.grid
    load = inputs.by_slot(inputs.forecast.load_kva)
    station = inputs.sites.point_station
    power = window.peak_kw
    loads = [load.real.max(axis=1) + 1j * load.imag.max(axis=1)]
    if inputs.observation.system.plants.present.any():
        power = np.vstack([power, window.export_kw])
        loads.append(load.real.min(axis=1) + 1j * load.imag.min(axis=1))
    # A supply point's power is put on the one station that stands for it.
    variables = window.model.variables(len(power) * len(grid.connections.bus), upper=0).reshape(len(power), -1)
    variables[:, station] = power
    ratings = inputs.by_slot(inputs.forecast.rating_factor).min(axis=1)
    room = inputs.observation.grid.capacity(np.vstack(loads), np.tile(ratings, (len(loads), 1)))
    window.model.bound(power[~room.solvable], lower=0, upper=0)
    return Coupling(room, variables)


def solve(window: Window, coupling: Coupling | None, pool: CutPool, solver: str) -> Solution:
    """The objective is that of the whole first slot with the best later ones. The bound is the relaxation's."""
    program = window.model.program()
    seconds = window.inputs.settings.time_limit_s
    linear = replace(program, integer=np.zeros(len(program.cost), bool))
    session = open_session(linear, solver, interior=True)
    relaxed = solve_with_cuts(session, linear, coupling, pool, seconds, 0.0)
    if relaxed.values is None:
        return explained(linear, relaxed)
    near = _rounding(window, program, relaxed.values)
    rounded = solve_with_cuts(open_session(near, solver), near, coupling, CutPool(pool.cuts), seconds, np.inf)
    spent = relaxed.seconds + rounded.seconds
    if rounded.values is None:  # an unbalanced feeder may have less room than the relaxation found
        near = _with_fewer_plugged(window, near)
        rounded = solve_with_cuts(open_session(near, solver), near, coupling, CutPool(pool.cuts), seconds, np.inf)
        spent += rounded.seconds
    if rounded.values is None:
        return replace(explained(near, rounded), seconds=spent)
    final = solve_with_cuts(
        session, linear, coupling, CutPool(), seconds, 0.0, program.integers_fixed_at(rounded.values)
    )
    return replace(final, seconds=spent + final.seconds, bound=relaxed.objective)


def _rounding(window: Window, program: Program, values: Floats) -> Program:
    """The first slot's own constraints, with each order at the whole number just above or below its relaxed value.

    Where the grid has no room to round up, a vehicle that must charge can always queue instead.
    """
    first = np.zeros(len(values), bool)
    first[window.plugged[0]] = first[window.peak_kw[0]] = True
    below = np.floor(values + 1e-6)
    above = np.ceil(values - 1e-6)
    lower = np.where(program.integer, below, program.lower)
    upper = np.where(program.integer, above, program.upper)
    cost = np.where(program.integer, 1 - 2 * (values - below), 0.0)
    cost[window.plugged[0]] *= 4  # a site's total matters more than where its vehicles come from
    for flow in window.flows:
        if flow.slot == 0:
            first[flow.count] = first[flow.by_level] = first[flow.arrivals] = True
            if flow.actions.is_order:
                lower[flow.by_level] = 0
                cost[flow.by_level] = -0.1 * np.minimum(values[flow.by_level], 1)
            if flow.actions.kind in ("approach", "wait"):
                upper[flow.count] = upper[flow.by_level] = np.inf
                cost[flow.count] = np.where(above[flow.count] > 0, 1.2, 2)
                cost[flow.by_level] = 0
    rows = np.flatnonzero(abs(program.matrix) @ (~first).astype(float) == 0)
    return Program(
        cost * first,
        np.where(first, lower, 0),
        np.where(first, upper, 0),
        program.integer,
        program.matrix[rows],
        program.row_lower[rows],
        program.row_upper[rows],
        program.family[rows],
    )


def _with_fewer_plugged(window: Window, near: Program) -> Program:
    """As many of the planned vehicles as fit."""
    plugging = [flow.count for flow in window.of("start", "stay") if flow.slot == 0]
    freed = np.concatenate([window.plugged[0], *plugging])
    lower = near.lower.copy()
    cost = near.cost.copy()
    lower[freed] = 0
    cost[freed] = -1
    return replace(near, lower=lower, cost=cost)
