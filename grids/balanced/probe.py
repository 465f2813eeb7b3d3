"""Compiled loops for the power flow of a feeder with one source, with one more load at one node.

Each flow starts from the last, which saves most of its sweeps. All powers are per unit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from grids.arrays import Complexes, Floats, Ints
from grids.balanced.limits import Meters

NO_SOLUTION = -1
NOT_REACHED = -2
_TOLERANCE_PU = 1e-11
_MOST_SWEEPS = 2000
_SCREENING_SWEEPS = 2
_ESTIMATES = 3  # the first gives the sensitivities, and the others follow the limits' curves
_SMALL = 1e-3
_PRECISION = 1e-6
_MOST_FLOWS = 200
_MOST_SECANTS = 30

Loop = TypeVar("Loop", bound=Callable[..., Any])


def _compiled(loop: Loop) -> Loop:
    options = {"error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Loop, numba.njit(cache=True, **options)(loop))
    except RuntimeError:  # nowhere to keep the cache
        return cast(Loop, numba.njit(**options)(loop))


class Tree(NamedTuple):
    parent: Ints
    impedance: Complexes
    shunt: Complexes
    source_pu: float


@_compiled
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@_compiled
def _sweep(tree: Tree, demand: Complexes, volts: Complexes, amps: Complexes) -> float:
    """Once back and once forward, in place. Returns the sum of the squared changes in voltage."""
    parent, impedance, shunt, source_pu = tree
    for node in range(len(parent)):
        inverse = 1 / _square(volts[node])
        admittance = complex(demand[node].real * inverse, -demand[node].imag * inverse)
        amps[node] = (admittance + shunt[node]) * volts[node]
    for node in range(len(parent) - 1, 0, -1):
        amps[np.uint64(parent[node])] += amps[node]
    volts[0] = source_pu
    change = 0.0
    for node in range(1, len(parent)):
        update = volts[np.uint64(parent[node])] - impedance[node] * amps[node]
        change += _square(update - volts[node])
        volts[node] = update
    return change


@_compiled
def _read(meters: Meters, volts: Complexes, amps: Complexes, usage: Floats) -> None:
    bus_node, bus_ratio, end_node, share, end_shunt, end_weight, of_power, supply_weight, of_size = meters
    buses = len(bus_node)
    for bus in range(buses):
        pu = np.sqrt(_square(volts[bus_node[bus]])) * bus_ratio[bus]
        usage[bus] = -pu
        usage[buses + bus] = pu
    for at in range(len(share)):
        near = volts[end_node[at, 0]]
        far = volts[end_node[at, 1]]
        series = amps[end_node[at, 1]] * share[at]
        sent = _square(end_shunt[at, 0] * near + series) * end_weight[at, 0]
        received = _square(end_shunt[at, 1] * far - series) * end_weight[at, 1]
        if of_power[at]:
            sent *= _square(near)
            received *= _square(far)
        usage[2 * buses + at] = np.sqrt(max(sent, received))
    for at in range(len(supply_weight)):
        supplied = volts[0] * np.conj(amps[0]) * supply_weight[at]
        usage[2 * buses + len(share) + at] = abs(supplied) if of_size[at] else supplied.real


@_compiled
def flow(tree: Tree, meters: Meters, demand: Complexes, volts: Complexes, usage: Floats) -> bool:
    """Solves in place from `volts`, and fills in `usage`. Returns whether there is a solution."""
    amps = np.empty_like(volts)
    for _ in range(_MOST_SWEEPS):
        change = _sweep(tree, demand, volts, amps) / len(volts)
        if change <= _TOLERANCE_PU**2:
            _read(meters, volts, amps, usage)
            return True
        if not change < 100:
            break
    return False


@_compiled
def _ahead(usage: Floats, before: Floats, moved: float, ceiling: Floats) -> tuple[float, int]:
    """By the secant over the last `moved` of load: how much more meets the first limit, and which that is."""
    least = np.inf
    first = NO_SOLUTION
    per_load = 1 / moved
    for at in range(len(usage)):
        slope = (usage[at] - before[at]) * per_load
        slack = ceiling[at] - usage[at]
        if slope > 0 and slack < least * slope:
            least = slack / slope
            first = at
    return least, first


@_compiled
def _worst(usage: Floats, ceiling: Floats) -> int:
    """The limit that is furthest passed, if any is."""
    worst = NOT_REACHED
    most = 0.0
    for at in range(len(usage)):
        if usage[at] - ceiling[at] > most:
            most = usage[at] - ceiling[at]
            worst = at
    return worst


@_compiled
def _extend(start: Complexes, end: Complexes, share: float, volts: Complexes) -> None:
    for node in range(len(volts)):
        volts[node] = start[node] + share * (end[node] - start[node])


@_compiled
def _between(low: float, high: float) -> float:
    if np.isinf(high):
        return max(10 * low, _SMALL)
    return float(np.sqrt(low * high)) if low > 0 else high / 8


@_compiled
def search(
    tree: Tree,
    meters: Meters,
    base: tuple[Complexes, Complexes, Floats, Floats],
    node: int,
    direction: complex,
    most: float,
    least: float,
) -> tuple[float, int]:
    """The most active power that `node` can add, to within `least` or a millionth, and the limit that stops it.

    `base` holds the demand, voltages, usage and ceilings. The secant method runs on every limit at once. Its first
    tries take a few sweeps each and only steer it; what it returns has passed a converged flow.
    """
    base_demand, base_volts, base_usage, ceiling = base
    demand = base_demand.copy()
    volts = base_volts.copy()
    amps = np.empty_like(volts)
    usage = np.empty_like(base_usage)
    last = 0.0
    last_volts = base_volts.copy()
    last_usage = base_usage.copy()
    low = 0.0
    high = np.inf
    limit = NO_SOLUTION
    trial = _SMALL if np.isinf(most) else most
    estimates = _ESTIMATES if np.isinf(most) else 0
    for attempt in range(_MOST_FLOWS):
        demand[node] = base_demand[node] + trial * direction
        is_exact = attempt >= estimates
        if is_exact:
            solved = flow(tree, meters, demand, volts, usage)
        else:
            change = 0.0
            for _ in range(_SCREENING_SWEEPS + attempt):
                change = _sweep(tree, demand, volts, amps)
            _read(meters, volts, amps, usage)
            solved = change < 1e-4 * len(volts)
        guess = np.nan
        if solved:
            further, first = _ahead(usage, last_usage, trial - last, ceiling)
            guess = trial + further
        hair = max(_PRECISION * trial, least)
        if is_exact:
            broken = _worst(usage, ceiling) if solved else NO_SOLUTION
            if broken != NOT_REACHED:
                high = trial
                limit = broken
            elif trial >= most:
                return most, NOT_REACHED
            elif guess - trial < hair and abs(trial - last) < 0.1 * trial:
                return trial, first
            else:
                low = trial
            if high - low <= hair:
                break
        guess -= hair / 2
        if not (low < guess < high and guess != trial and attempt < _MOST_SECANTS):
            estimates = 0
            guess = _between(low, high)
        if solved and guess != trial:
            # The old voltages' array takes the next flow's first guess.
            _extend(last_volts, volts, (guess - last) / (trial - last), last_volts)
            last_volts, volts = volts, last_volts
            last_usage, usage = usage, last_usage
            last = trial
        else:
            volts[:] = last_volts
        if guess == last or guess > 10 * max(last, 1.0):
            volts[:] = last_volts
            guess += hair / 4
        trial = min(guess, most)
    return low, limit
