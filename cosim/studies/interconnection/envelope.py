"""Caps on the stations' import that are safe for all of them at once, and for any of them alone."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.control.solvers.choice import open_session
from cosim.control.solvers.model import Cost, Coupling, Model
from cosim.control.solvers.outer import CutPool, solve_with_cuts
from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.system import System
from cosim.inputs.case.case import Case
from cosim.inputs.case.load_record import LoadRecord
from grids.arrays import Complexes
from grids.capacity import COLLAPSE, TOLERANCE, HostingCapacity
from grids.loads import BaseLoad

PLUGS = "plugs"
MONTHLY_FROM_DAYS = 360
_ALL_CORNERS_UP_TO = 4  # stations
_LOADS_BETWEEN = 3  # tried between the lightest and the heaviest, where controls make the feeder's answer jump
_POINTS_INSIDE = 8
_PIECES = 90  # of the logarithm, from a ten-thousandth of a station's most to all of it
_SAFETY = 0.998  # of each cap, as a plan is searched for only so finely


@dataclass(frozen=True)
class Envelope:
    """One row for each hour of the day, or of each month, that the load record covers."""

    month: Ints | None
    hour: Ints
    limit_kw: Floats  # (row, station)
    set_by: np.ndarray  # (row, station): the name of the limit that keeps the cap from being higher

    def firm(self) -> "Envelope":
        """Each station's lowest cap, at all hours."""
        row = self.limit_kw.argmin(axis=0)
        stations = np.arange(len(row))
        lowest = (np.tile(values[row, stations], (24, 1)) for values in (self.limit_kw, self.set_by))
        return Envelope(None, np.arange(24), *lowest)

    def in_months(self, months: Ints) -> "Envelope":
        """By hour alone: the lowest caps of these months."""
        if self.month is None:
            return self
        limit_kw, set_by = (values.reshape(12, 24, -1)[months - 1] for values in (self.limit_kw, self.set_by))
        lowest = limit_kw.argmin(axis=0)[None]
        return Envelope(None, np.arange(24), *(np.take_along_axis(each, lowest, 0)[0] for each in (limit_kw, set_by)))

    def table(self, stations: np.ndarray) -> pd.DataFrame:
        """In the form of `stations.limits`."""
        count = len(self.hour)
        columns = {"station": np.repeat(stations, count), "hour": np.tile(self.hour, len(stations))}
        months = {} if self.month is None else {"month": np.tile(self.month, len(stations))}
        return pd.DataFrame(columns | {"limit_kw": self.limit_kw.T.ravel()} | months)


def find_envelope(case: Case, record: LoadRecord, most_kw: Floats, *, progress: bool = False) -> Envelope:
    """`most_kw` is the most that each station could use. Shared room is divided by proportional fairness."""
    from tqdm import tqdm

    system = case.system
    ratings = lasting_ratings(case)[0]
    times = record.times
    is_monthly = record.days >= MONTHLY_FROM_DAYS
    group = np.asarray(times.hour + 24 * (times.month - 1) * is_monthly)
    # A step that runs into the next hour counts for both.
    ends = times + pd.Timedelta(seconds=record.clock.step_s - 1)
    end_group = np.asarray(ends.hour + 24 * (ends.month - 1) * is_monthly)
    groups = np.union1d(group, end_group)
    found: dict[bytes, tuple[Floats, np.ndarray]] = {}
    rows = []
    for each in tqdm(groups, desc="envelope", unit="hour", delay=2, leave=False, disable=not progress):
        factors = record.base_load.factors[(group == each) | (end_group == each)]
        load_kva = _hardest_loads(record.base_load, factors, jumps=system.grid.network.initial_state is not None)
        if (key := load_kva.tobytes()) not in found:
            found[key] = _caps(system, load_kva, ratings, most_kw)
        rows.append(found[key])
    limit_kw, set_by = map(np.array, zip(*rows, strict=True))
    return Envelope(groups // 24 + 1 if is_monthly else None, groups % 24, limit_kw, set_by)


def lasting_ratings(case: Case) -> tuple[Floats, bool]:
    """The factors on the ratings from events that last the whole run, and whether there are others."""
    ratings = np.ones(case.system.grid.elements.ratings)
    ends = np.array([0, case.system.clock.steps - 1])
    deratings = [event for event in case.scenario.events if event.kind == "derating"]
    lasting = [event for event in deratings if event.holds(ends).all()]
    for event in lasting:
        ratings[event.targets] *= event.factor
    return ratings, len(lasting) < len(deratings)


def _hardest_loads(base: BaseLoad, factors: Floats, *, jumps: bool) -> Complexes:
    """Every curve at its heaviest at once, and at its lightest; and where controls jump, real steps between."""
    sign = base.heavier
    chosen = [sign * (sign * factors).max(axis=0), sign * (sign * factors).min(axis=0)]
    if jumps:
        total_kw = factors @ base.curve_kw()
        spread = np.ptp(total_kw) / (np.abs(total_kw).max() or 1.0)
        count = 2 + min(int(spread / 0.05), _LOADS_BETWEEN)
        wanted_kw = np.linspace(total_kw.min(), total_kw.max(), count)
        chosen += list(factors[np.abs(total_kw - wanted_kw[:, None]).argmin(axis=1)])
    return base.under(np.unique(chosen, axis=0))


def _corners(system: System) -> Flags:
    """(corner, station): who draws their whole cap while the others draw nothing."""
    count = len(system.stations)
    everyone = np.ones((1, count), bool)
    if system.grid.network.less_is_safe:
        return everyone
    if count <= _ALL_CORNERS_UP_TO:
        return np.array(list(itertools.product((True, False), repeat=count)))[:-1]
    # A station can relieve only phases that it is not on, so the worst corners are of like stations.
    phases = system.grid.elements.phases
    connections = system.grid.connections
    assert phases is not None
    on = [
        set(phases.buses.node[phases.buses.legs(bus, connections.phases_of(at))])
        for at, bus in enumerate(connections.bus)
    ]
    by_phase = [
        [bool(own & set(chosen)) and (len(own) < 3 or with_three_phase) for own in on]
        for chosen in ((1,), (2,), (3,), (1, 2), (2, 3), (1, 3))
        for with_three_phase in (True, False)
    ]
    corners = np.unique(np.vstack([everyone, np.eye(count, dtype=bool), by_phase]), axis=0)
    return np.asarray(corners[corners.any(axis=1)])


def _caps(system: System, load_kva: Complexes, ratings: Floats, most_kw: Floats) -> tuple[Floats, np.ndarray]:
    """Under each of some base loads. Also returns what sets each cap."""
    grid = system.grid
    count = len(most_kw)
    corners = _corners(system)
    drawing = np.tile(corners, (len(load_kva), 1))
    capacity = grid.capacity(np.repeat(load_kva, len(corners), axis=0), ratings).without_help()
    if not capacity.solvable.all():
        return np.zeros(count), np.full(count, COLLAPSE, object)
    own_kw = np.minimum(most_kw, grid.connections.max_kw)
    limit_kw = _fair_shares(capacity, drawing, system.stations.full_kw, own_kw)
    is_own = limit_kw >= own_kw * (1 - 1e-6)
    limit_kw = np.where(is_own, own_kw, _SAFETY * limit_kw)
    rows = np.arange(len(drawing))
    if not grid.network.less_is_safe:  # a control that answers part of a cap may break what the whole cap keeps
        inside = np.random.default_rng(0).random((_POINTS_INSIDE, count))
        drawing = np.vstack([drawing, np.tile(inside, (len(load_kva), 1))])
        rows = np.append(rows, np.repeat(rows[:: len(corners)], _POINTS_INSIDE))
    while not capacity.excess(rows, drawing * limit_kw).max() <= TOLERANCE and limit_kw.max() > 0.1:
        limit_kw *= 0.98
        is_own[:] = False
    own = np.where(own_kw < most_kw, grid.connections.own_limit, PLUGS)
    set_by = np.where(is_own, own, [_next_limit(capacity, limit_kw, at) for at in range(count)])
    return np.floor(10 * limit_kw) / 10, set_by.astype(object)


def _fair_shares(capacity: HostingCapacity, drawing: Flags, weight: Floats, most_kw: Floats) -> Floats:
    """The caps with the largest sum of weight × log(cap). A limit hardly holds one who hardly bears on it."""
    count = len(most_kw)
    edges = np.append(0, np.geomspace(1e-4, 1, _PIECES))
    slopes = np.diff(np.log(edges + 1e-4)) / np.diff(edges)
    model = Model()
    cap = model.variables(count, upper=most_kw)
    pieces = model.variables(count * _PIECES, upper=np.outer(most_kw, np.diff(edges)).ravel())
    stations = np.arange(count)
    model.constrain("pieces", count, (stations, cap, -1), (np.repeat(stations, _PIECES), pieces, 1), lower=0, upper=0)
    model.minimise(Cost(pieces, -np.outer(weight / np.maximum(most_kw, 1e-9), slopes).ravel()))
    idle = model.variables(count, upper=0)
    program = model.program()
    coupling = Coupling(capacity, np.where(drawing, cap, idle))
    values = solve_with_cuts(open_session(program, "highs"), program, coupling, CutPool(), np.inf, 0.0).values
    assert values is not None  # drawing nothing is always allowed
    return np.asarray(values[cap].clip(0))


def _next_limit(capacity: HostingCapacity, limit_kw: Floats, station: int) -> str:
    """The first that this station alone would break by taking more, while the others keep their caps or stop."""
    steps = np.arange(len(capacity.solvable))
    steps = np.unique(steps[:: max(len(steps) // 8, 1)])
    alone = np.eye(len(limit_kw))[station]
    for more in 0.02 * 3.0 ** np.arange(8):
        for others in (limit_kw, limit_kw * alone):
            tried = others + alone * more * (limit_kw[station] + 1)
            names = capacity.first_broken(steps, np.tile(tried, (len(steps), 1)))
            if (names != "").any():
                return str(names[names != ""][0])
    return PLUGS
