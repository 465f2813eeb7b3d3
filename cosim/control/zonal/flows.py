"""The conservation of vehicles, slot by slot. The numbers are those of docs/zone-models.md.

A *detailed* slot balances vehicles by place and level. Any other balances them by place and, city-wide, by level,
with the two agreeing on how many do each kind of thing. That forgets which zone's vehicles are the low ones, which
matters little beyond the slot that is carried out, and leaves a program that is many times smaller.
"""

from dataclasses import dataclass

import numpy as np

from cosim.control.solvers.model import Model, Term
from cosim.control.zonal.actions import Actions
from cosim.control.zonal.levels import Levels
from cosim.core.arrays import Flags, Floats, Ints

_THIN = 0.08  # of the taxis hired in a zone


@dataclass(frozen=True)
class Flow:
    """The variables of one kind of action in one slot."""

    slot: int
    actions: Actions
    count: Ints  # per action
    arrivals: Ints  # per column of `onward`; empty without one
    by_level: Ints  # one for each entry of the two that follow
    place: Ints  # 0 throughout in a slot that is not detailed
    level: Ints


def add_flows(model: Model, start: Floats, slots: list[list[Actions]], levels: Levels, detailed: int) -> list[Flow]:
    """(1), (2). `start` counts the vehicles by (place, level). At least one slot is `detailed`."""
    present = start > 0  # in the first slot, only these places and levels need variables
    for actions in slots[0]:
        if actions.kind == "leave":
            np.logical_or.at(present, actions.target, present[actions.source])
    flows: list[Flow] = []
    by_place: list[Term] = []  # what the slot before brings, then what this one takes
    by_level: list[Term] = []
    for slot, kinds in enumerate(slots):
        next_place: list[Term] = []
        next_level: list[Term] = []
        for actions in kinds:
            leaves = actions.kind == "leave"  # which takes no time
            flow, action = _add_flow(model, slot, actions, levels, detailed, present)
            flows.append(flow)
            by_place.append((actions.source, flow.count, 1))
            by_level.append((flow.place * levels.count + flow.level, flow.by_level, 1))
            (by_place if leaves else next_place).extend(_arriving(model, flow))
            next_detailed = slot + (not leaves) < detailed
            (by_level if leaves else next_level).extend(_arriving_by_level(flow, action, levels, next_detailed))
        if slot < detailed:
            supply = start.ravel() if slot == 0 else 0.0
            model.constrain("vehicles by place and level", start.size, *by_level, lower=supply, upper=supply)
        else:  # one level's balance follows from the rest, and rounding errors would set it against them
            slack = np.where(np.arange(levels.count) == levels.count // 2, np.inf, 0)
            model.constrain("vehicles by level", levels.count, *by_level, lower=-slack, upper=slack)
            model.constrain("vehicles by place", len(start), *by_place, lower=0, upper=0)
        by_place = next_place
        by_level = next_level
    return flows


def _add_flow(
    model: Model, slot: int, actions: Actions, levels: Levels, detailed: int, present: Flags
) -> tuple[Flow, Ints]:
    """The flow, and an action for each of its `by_level`. Actions share those as far as the next slot allows."""
    size = len(actions.source)
    whole = slot == 0 and actions.is_order
    if slot + 1 < detailed:
        first = np.arange(size)
        bundle = np.arange(size)
    else:
        _, first, bundle = np.unique(actions.source * (slot < detailed), return_index=True, return_inverse=True)
    possible = np.tile(actions.allowed, (len(first), 1))
    if slot == 0:
        possible &= present[actions.source[first]]
    row, level = np.nonzero(possible)
    count = model.variables(size, integer=whole)
    by_level = model.variables(len(row), integer=whole)
    model.constrain("actions by level", len(first), (bundle, count, 1), (row, by_level, -1), lower=0, upper=0)
    arrivals = model.variables(len(actions.demand), upper=actions.demand)
    if actions.onward is not None:
        model.constrain(
            "hires",
            len(arrivals),
            (actions.target, count, 1),
            (np.arange(len(arrivals)), arrivals, -1),
            lower=0,
            upper=0,
        )
    place = actions.source[first[row]] * (slot < detailed)
    return Flow(slot, actions, count, arrivals, by_level, place, level), first[row]


def _arriving(model: Model, flow: Flow) -> list[Term]:
    """The many thin streams between zones are pooled, and leave the pool in the mix that full service would give."""
    actions = flow.actions
    onward = actions.onward
    if onward is None:
        return [(actions.target, flow.count, -1)]
    thin = onward * (onward < _THIN) * (actions.kind == "hire")
    place, column = np.nonzero(onward - thin)
    terms: list[Term] = [(place, flow.arrivals[column], -onward[place, column])]
    if thin.any():
        pool = model.variables(1)
        mix = thin @ (actions.demand + 0.01)
        row = np.zeros(len(flow.arrivals), np.int64)
        model.constrain(
            "pooled trips", 1, (row, flow.arrivals, thin.sum(axis=0)), (row[:1], pool, -1), lower=0, upper=0
        )
        terms.append((np.arange(len(mix)), np.repeat(pool, len(mix)), -mix / mix.sum()))
    return terms


def _arriving_by_level(flow: Flow, action: Ints, levels: Levels, detailed: bool) -> list[Term]:
    actions = flow.actions
    entry = np.arange(len(action))
    place = actions.target[action] * detailed
    share = np.ones(len(action))
    if detailed and actions.onward is not None:
        landing = actions.onward[:, actions.target[action]]
        place, entry = np.nonzero(landing)
        share = landing[place, entry]
    return [
        (place * levels.count + level, flow.by_level[entry], -share * part)
        for level, part in levels.after(flow.level[entry], actions.change_soc)
    ]
