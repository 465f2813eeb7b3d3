"""Simulated annealing over designs, in stretches that can be handed to other processes."""

import copy
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.studies.siting.problem import Problem

_HOT = 1000.0
_COLD = 1e-4
_FAST = 0.986
_SLOW = 0.995
_NEIGHBOURS = 8
PAPERS_MOVES = 4
ALL_MOVES = 6


@cache
def schedule(repeats: int) -> Floats:
    """The paper's temperatures, one for each simulation."""
    temperatures = [_HOT]
    while (cooler := temperatures[-1] * (_FAST if temperatures[-1] > 1 else _SLOW)) > _COLD:
        temperatures.append(cooler)
    return np.repeat(temperatures, repeats)


@dataclass
class Chain:
    problem: Problem
    repeats: int
    moves: int  # how many of the kinds in `_neighbour`
    random: np.random.Generator
    design: Ints
    objective: float
    best: Ints
    best_objective: float
    history: list[tuple[int, float, float]] = field(default_factory=list)  # simulations, objective, best
    simulations: int = 0

    @classmethod
    def start(cls, problem: Problem, repeats: int, moves: int, random: np.random.Generator) -> "Chain":
        empty = np.zeros((len(problem.sites), len(problem.drawn_kw)), np.int64)
        return cls(problem, repeats, moves, random, empty, -np.inf, empty, -np.inf)

    @property
    def left(self) -> int:
        return len(schedule(self.repeats)) - self.simulations


def anneal(job: tuple[Chain, int]) -> Chain:
    """The chain after that many more simulations. The one given is left as it was."""
    chain = replace(job[0], random=copy.deepcopy(job[0].random), history=[*job[0].history])
    count = job[1]
    problem = chain.problem
    limits = chain.problem.limits
    random = chain.random
    near = _nearest(problem.sites)
    for temperature in schedule(chain.repeats)[chain.simulations :][:count].tolist():
        trial = _valid_neighbour(chain, near)
        objective = problem.score(trial)
        chain.simulations += 1
        # The power flow costs as much as a replay, so only a design that would be taken is put to it.
        if objective >= chain.objective + temperature * np.log1p(-random.random()) and (
            (trial @ limits.kw <= chain.design @ limits.kw).all() or limits.carried(trial)
        ):
            chain.design = trial
            chain.objective = objective
            if (objective, -limits.price(trial)) > (chain.best_objective, -limits.price(chain.best)):
                chain.best = trial
                chain.best_objective = objective
        if chain.simulations % (10 * chain.repeats) == 0 or not chain.left:
            chain.history.append((chain.simulations, chain.objective, chain.best_objective))
    return chain


def _nearest(sites: Floats) -> Ints:
    from scipy.spatial import KDTree

    ranks = np.arange(len(sites) > 1, min(_NEIGHBOURS + 1, len(sites))) + 1
    return np.asarray(KDTree(sites).query(sites, ranks)[1])


def _valid_neighbour(chain: Chain, near: Ints) -> Ints:
    """There is always one: a charger can be taken away, or else the problem was checked to have room for one."""
    while True:
        trial = _neighbour(chain, near)
        if trial.any() and (trial != chain.design).any() and chain.problem.limits.admit(trial):
            return trial
        if chain.design.sum() == 1 and chain.random.random() < 0.01:  # unless that is the only design there is
            return chain.design


def _neighbour(chain: Chain, near: Ints) -> Ints:
    trial = chain.design.copy()
    cost = chain.problem.limits.cost
    (sites, kinds) = trial.shape
    draws = chain.random.random(6).tolist()
    built = np.flatnonzero(trial)
    move = int(draws[0] * chain.moves) if len(built) else 0
    site, kind = divmod(int(built[int(draws[1] * len(built))]), kinds) if len(built) else (0, 0)
    other_kind = int(draws[2] * kinds)
    # The other site is as often a close one, or one that is built already, as any at all.
    if draws[3] < 1 / 3 or not len(built):
        other = int(draws[4] * sites)
    elif draws[3] < 2 / 3:
        other = int(near[site, int(draws[4] * near.shape[1])])
    else:
        other = int(built[int(draws[4] * len(built))]) // kinds
    if move == 0:  # one more charger
        trial[other, other_kind] += 1
    elif move == 1:  # one fewer
        trial[site, kind] -= 1
    elif move == 2:  # two types swap their numbers
        trial[site, [kind, other_kind]] = trial[site, [other_kind, kind]]
    elif move == 3:  # two sites swap their chargers
        trial[[site, other]] = trial[[other, site]]
    elif move == 4:  # a charger goes to another site
        trial[site, kind] -= 1
        trial[other, kind] += 1
    else:  # chargers are given up, here first, until one of another type can be paid for
        trial[site, kind] -= 1
        limits = chain.problem.limits
        while trial.any() and limits.price(trial) + cost[other_kind] > limits.budget:
            rest = np.flatnonzero(trial[:, kind]) * kinds + kind if trial[:, kind].any() else np.flatnonzero(trial)
            trial.flat[site * kinds + kind if trial[site, kind] else rest[chain.random.integers(len(rest))]] -= 1
        trial[site, other_kind] += 1
    return trial
