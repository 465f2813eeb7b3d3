"""A mixed-integer linear program, built from arrays of indices."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from cosim.core.arrays import Flags, Floats, Ints
from grids.capacity import HostingCapacity

Term = tuple[Ints, Ints, float | np.ndarray]  # rows, variables, coefficients


class SolverError(RuntimeError):
    """A solver that cannot be used, or that failed."""


class Cost(NamedTuple):
    variables: Ints
    each: float | np.ndarray
    constant: float = 0.0


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    family: np.ndarray  # per row: the name of its family of constraints

    def integers_fixed_at(self, values: Floats) -> tuple[Floats, Floats]:
        """Bounds on the variables that hold each integer at its rounded value."""
        whole = np.round(values)
        return np.where(self.integer, whole, self.lower), np.where(self.integer, whole, self.upper)


@dataclass(frozen=True)
class Solution:
    status: str  # optimal, time_limit, or what went wrong
    seconds: float  # inside the solver
    values: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf
    duals: Floats | None = None  # per row of a linear program in HiGHS: what one more of its right side costs

    @property
    def absolute_gap(self) -> float:
        """How much lower the objective could be, at most. NaN if the solver gave no bound."""
        return max(self.objective - self.bound, 0.0) if np.isfinite(self.objective - self.bound) else np.nan

    @property
    def gap(self) -> float:
        """Relative to the objective, or to 1 where that is smaller. NaN if the solver gave no bound."""
        return self.absolute_gap / max(abs(self.objective), 1.0)


@dataclass(frozen=True)
class Coupling:
    """Where a program touches the grid."""

    room: HostingCapacity
    station_kw: Ints  # (step of the room, station) variables

    def within_station_ratings(self, program: Program) -> Program:
        upper = program.upper.copy()
        np.minimum.at(upper, self.station_kw, self.room.station_max_kw)
        return replace(program, upper=upper)


class Session(Protocol):
    """One program in one solver, to which rows can be added between solves."""

    def add_rows(self, variables: Ints, coefficients: Floats, upper: Floats) -> None:
        """Row k is `coefficients[k] @ x[variables[k]] <= upper[k]`."""

    def solve_relaxed(self, seconds: float, bounds: tuple[Floats, Floats] | None = None) -> Solution:
        """Without integrality, within `bounds` on the variables if they are given."""

    def solve_integer(
        self, seconds: float, gap: float, bounds: tuple[Floats, Floats] | None = None, start: Floats | None = None
    ) -> Solution:
        """`start` is a feasible point, for a solver that can use one."""


class Model:
    def __init__(self) -> None:
        self._columns: list[tuple[Floats, Floats, Flags]] = []
        self._rows: list[tuple[Floats, Floats]] = []
        self._terms: list[tuple[Ints, Ints, Floats]] = []
        self._families: list[tuple[str, int]] = []
        self._costs: list[Cost] = []
        self._bounds: list[tuple[Ints, float | Floats | None, float | Floats | None]] = []
        self._width = self._height = 0
        # Constants ride on a variable fixed at 1, so that every solver measures its gap on the true objective.
        self._one = self.variables(1, lower=1, upper=1)

    def variables(
        self, count: int, *, lower: float | Floats = 0.0, upper: float | Floats = np.inf, integer: bool = False
    ) -> Ints:
        self._columns.append((np.full(count, lower, float), np.full(count, upper, float), np.full(count, integer)))
        self._width += count
        return np.arange(self._width - count, self._width)

    def bound(
        self, variables: Ints, *, lower: float | Floats | None = None, upper: float | Floats | None = None
    ) -> None:
        """Replace the bounds of variables that are there already."""
        self._bounds.append((variables, lower, upper))

    def constrain(
        self,
        family: str,
        count: int,
        *terms: Term,
        lower: float | np.ndarray = -np.inf,
        upper: float | np.ndarray = np.inf,
    ) -> Ints:
        """Add and return `count` rows. Each term puts coefficients on variables in some of them, counted from 0."""
        for rows, variables, coefficients in terms:
            self._terms.append((rows + self._height, variables, np.full(len(rows), coefficients, float)))
        self._rows.append((np.full(count, lower, float), np.full(count, upper, float)))
        self._families.append((family, count))
        self._height += count
        return np.arange(self._height - count, self._height)

    def minimise(self, *costs: Cost) -> None:
        self._costs += costs

    def program(self) -> Program:
        cost = np.zeros(self._width)
        for variables, each, constant in self._costs:
            np.add.at(cost, variables, np.broadcast_to(each, variables.shape))
            cost[self._one] += constant
        rows, columns, values = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(self._height, self._width))
        matrix.data[np.abs(matrix.data) < 1e-9] = 0
        matrix.eliminate_zeros()
        lower, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        for variables, *given in self._bounds:
            for bounds, value in zip((lower, upper), given, strict=True):
                bounds[variables] = bounds[variables] if value is None else value
        row_lower, row_upper = map(np.concatenate, zip(*self._rows, strict=True))
        names, counts = zip(*self._families, strict=True)
        family = np.repeat(np.array(names, object), counts)
        unsound = np.append(rows[~np.isfinite(values)], np.flatnonzero(np.isnan(row_lower) | np.isnan(row_upper)))
        if len(unsound):
            raise ArithmeticError(f"a constraint on {family[unsound[0]]} holds a value that is no finite number")
        return Program(cost, lower, upper, integer, matrix, row_lower, row_upper, family)
