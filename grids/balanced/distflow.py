"""The DistFlow equations and the feeder's limits, stated once for the cone program and for the cuts.

They are (8) to (11) of docs/model.md.

The state is x = (P, Q, l, v). For the section that feeds each node, P + jQ is the power entering its
series impedance and l the square of its current; v is the square of the node's voltage. With u the
parent's v (at a root, the source's):

    P - r l - (P of the children) - g v = p
    Q - x l - (Q of the children) + b v = q
    v = u - 2 (r P + x Q) + (r² + x²) l
    l u = P² + Q²                                  relaxed to  l u >= P² + Q²
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grids.arrays import Complexes, Floats, Ints, Labels
from grids.balanced.feeder import Feeder
from grids.balanced.powerflow import Flow
from grids.capacity import RATING_MARGIN, VOLTAGE_MARGIN_PU, tolerated
from grids.elements import SUPPLY_LIMITS


@dataclass(frozen=True)
class Limits:
    """Each limit is a `usage` that must not exceed its `bound`. The three families stand in this order."""

    linear: sparse.csr_array  # usage = linear @ x: low voltage, current, and a source's import
    apparent: sparse.csr_array  # usage = |apparent @ x|: apparent power of branches and substations
    lossless: sparse.csr_array  # usage = lossless @ (x with l = 0): high voltage, and a source's export
    bound: Floats
    rating: Ints  # per limit: which of the branches, then the substations; -1 for a voltage
    exponent: Ints  # per limit: the power of its rating that the usage is; 2 for a current, 0 for a voltage

    def derated(self, factor: Floats) -> Floats:
        """The bounds under (..., rating) factors."""
        return np.asarray(self.bound * factor[..., self.rating] ** self.exponent)

    def ceilings(self, factor: Floats, base_usage: Floats) -> Floats:
        """(step, limit): the bounds, raised where the base load breaks them to what would not count as worse."""
        bound = np.broadcast_to(self.derated(factor), base_usage.shape)
        step, limit = np.nonzero(base_usage > bound)
        if not len(limit):
            return np.asarray(bound)
        is_voltage = self.rating[limit] < 0
        exponent = np.where(is_voltage, 2, self.exponent[limit])
        # Voltages and shares of a rating, with a low voltage's sign turned so that more is worse.
        allowed, base = (
            np.sign(each) * np.abs(each) ** (1 / exponent) for each in (bound[step, limit], base_usage[step, limit])
        )
        raised = tolerated(base, allowed, np.where(is_voltage, VOLTAGE_MARGIN_PU, RATING_MARGIN * allowed))
        ceiling = np.array(bound)
        ceiling[step, limit] = np.sign(raised) * np.abs(raised) ** exponent
        return ceiling


@dataclass(frozen=True)
class _Rows:
    """Some limits of one family, with the fields of `Limits`."""

    usage: sparse.csr_array
    bound: Floats
    rating: Ints
    exponent: int


class DistFlow:
    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        n = feeder.size
        self.p, self.q, self.l, self.v = (sparse.eye_array(n, 4 * n, k=k * n, format="csr") for k in range(4))
        fed = np.flatnonzero(feeder.parent >= 0)
        up = sparse.csr_array((np.ones(len(fed)), (fed, feeder.parent[fed])), shape=(n, n))
        self.u = up @ self.v
        self.source = np.where(feeder.parent < 0, feeder.source_pu**2, 0.0)
        r = _diag(feeder.impedance.real)
        x = _diag(feeder.impedance.imag)
        g = _diag(feeder.shunt.real)
        b = _diag(feeder.shunt.imag)
        self.equations = sparse.vstack(
            [
                self.p - r @ self.l - up.T @ self.p - g @ self.v,
                self.q - x @ self.l - up.T @ self.q + b @ self.v,
                self.v - self.u + 2 * (r @ self.p + x @ self.q) - (r @ r + x @ x) @ self.l,
            ],
            format="csr",
        )
        self.limits = self._limits()
        self.limit_names, self.limit_region = self._describe_limits()
        self._entries = self.equations.tocoo()
        self._lossless = splu(sparse.vstack([self.equations, self.l], format="csc"))

    def __reduce__(self) -> tuple[type["DistFlow"], tuple[Feeder]]:
        """A factorisation cannot travel to another process, so it is made again there."""
        return DistFlow, (self.feeder,)

    def right_side(self, demand: Complexes) -> Floats:
        """(step, 3 n): what `equations @ x` equals under (step, node) demand."""
        return np.hstack([demand.real, demand.imag, np.broadcast_to(self.source, demand.shape)])

    def state(self, flow: Flow) -> Floats:
        power = flow.sending_voltage * flow.current.conj()
        return np.hstack([power.real, power.imag, np.abs(flow.current) ** 2, np.abs(flow.voltage) ** 2])

    def usage(self, state: Floats, demand: Complexes) -> Floats:
        """(step, limit)."""
        lossless = self._lossless.solve(np.hstack([self.right_side(demand), np.zeros(demand.shape)]).T)
        limits = self.limits
        return np.vstack([limits.linear @ state.T, np.abs(limits.apparent @ state.T), limits.lossless @ lossless]).T

    def slope(self, state: Floats, limit: int) -> Complexes:
        """Per node, d usage / d p + j d usage / d q at one AC solution, by the adjoint equations."""
        n = self.feeder.size
        rows = self.limits
        first_apparent = rows.linear.shape[0]
        first_lossless = first_apparent + rows.apparent.shape[0]
        if limit < first_apparent:
            gradient = _row(rows.linear, limit)
        elif limit < first_lossless:
            row = _row(rows.apparent, limit - first_apparent)
            power = row @ state
            gradient = (row * power.conjugate() / abs(power)).real.copy()
        else:
            gradient = _row(rows.lossless, limit - first_lossless)
        system = splu(self._jacobian(state)) if limit < first_lossless else self._lossless
        adjoint = system.solve(gradient, "T")
        return np.asarray(adjoint[:n] + 1j * adjoint[n : 2 * n])

    def _jacobian(self, state: Floats) -> sparse.csc_array:
        """Of the linear equations and of l u - P² - Q²."""
        n = self.feeder.size
        parent = self.feeder.parent
        entries = self._entries
        p, q, current, v = state.reshape(4, n)
        nodes = np.arange(n)
        fed = np.flatnonzero(parent >= 0)
        u = np.where(parent >= 0, v[parent], self.source)
        values = np.concatenate([entries.data, -2 * p, -2 * q, u, current[fed]])
        rows = np.concatenate([entries.row, 3 * n + np.tile(nodes, 3), 3 * n + fed])
        columns = np.concatenate([entries.col, np.arange(3 * n), 3 * n + parent[fed]])
        return sparse.csc_array((values, (rows, columns)), shape=(4 * n, 4 * n))

    def _limits(self) -> Limits:
        feeder = self.feeder
        buses = feeder.buses
        branches = feeder.branches
        voltage = _diag(feeder.ratio[buses.node] ** 2) @ self.v[buses.node]
        no_rating = np.full(len(buses.node), -1)
        linear = [_Rows(-voltage, -(buses.min_pu**2), no_rating, 0)]
        lossless = [_Rows(voltage, buses.max_pu**2, no_rating, 0)]
        apparent = []
        max_apparent = np.where(branches.rated_by_current, np.nan, branches.rating_kva) / feeder.base_kva
        for end, (power, v) in enumerate(self._branch_ends()):
            y = branches.shunt[:, end]
            squared_current = (
                _diag(np.abs(branches.share) ** 2) @ self.l[branches.section]
                + _diag(np.abs(y) ** 2) @ v
                + 2 * (_diag(y) @ power).real
            )
            linear.append(_rated(squared_current, branches.max_current_pu[:, end], exponent=2))
            apparent.append(_rated(power + _diag(y.conj()) @ v, max_apparent))
        supplied = (self.p + 1j * self.q)[feeder.roots]
        first = len(branches.label)
        apparent.append(_rated(supplied, feeder.substation_kva / feeder.base_kva, first))
        for (name, _, direction), limit in zip(SUPPLY_LIMITS, feeder.supply_limit.T, strict=True):
            # Losses that do not exist could hide an export, as they could a high voltage.
            family = lossless if name.endswith("export") else linear
            family.append(_rated((supplied / direction).real, limit / feeder.base_kva, first))
        every = [*linear, *apparent, *lossless]
        return Limits(
            linear=sparse.vstack([rows.usage for rows in linear], format="csr"),
            apparent=sparse.vstack([rows.usage for rows in apparent], format="csr"),
            lossless=sparse.vstack([rows.usage for rows in lossless], format="csr"),
            bound=np.concatenate([rows.bound for rows in every]),
            rating=np.concatenate([rows.rating for rows in every]),
            exponent=np.concatenate([np.full(len(rows.bound), rows.exponent) for rows in every]),
        )

    def _describe_limits(self) -> tuple[Labels, Ints]:
        """Each limit's kind and element, and its region. All the limits of one branch or source share a name."""
        feeder = self.feeder
        limits = self.limits
        kinds = np.where(feeder.branches.is_transformer, "transformer ", "line ")
        rated = np.append(np.char.add(kinds, feeder.branches.label), np.char.add("substation ", feeder.substation))
        voltages = [np.char.add(kind, feeder.buses.label) for kind in ("low_voltage ", "high_voltage ")]
        names = rated[limits.rating].astype(object)
        names[limits.rating < 0] = np.concatenate(voltages)
        nodes = [rows.indices[rows.indptr[:-1]] for rows in (limits.linear, limits.apparent, limits.lossless)]
        return names.astype(str), feeder.region[np.concatenate(nodes) % feeder.size]

    def _branch_ends(self) -> list[tuple[sparse.csr_array, sparse.csr_array]]:
        """For each end of every branch: the power into its series impedance there, and that end's v."""
        branches = self.feeder.branches
        sent = self.p + 1j * self.q
        received = sent - _diag(self.feeder.impedance) @ self.l
        share = _diag(branches.share.conj())
        return [
            (share @ sent[branches.section], self.u[branches.section]),
            (-share @ received[branches.section], self.v[branches.section]),
        ]


def _diag(values: np.ndarray) -> sparse.dia_array:
    return sparse.diags_array(values, shape=(len(values), len(values)))


def _rated(rows: sparse.csr_array, rating: Floats, first: int = 0, exponent: int = 1) -> _Rows:
    """The rows that have a rating, as fractions of it. `first` is the first row's place among all ratings."""
    rated = np.flatnonzero(np.isfinite(rating))
    usage = _diag(1 / rating[rated] ** exponent) @ rows.tocsr()[rated]
    return _Rows(usage, np.ones(len(rated)), first + rated, exponent)


def _row(matrix: sparse.csr_array, index: int) -> np.ndarray:
    span = slice(matrix.indptr[index], matrix.indptr[index + 1])
    row = np.zeros(matrix.shape[1], dtype=matrix.dtype)
    row[matrix.indices[span]] = matrix.data[span]
    return row
