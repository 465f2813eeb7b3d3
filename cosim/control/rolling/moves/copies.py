"""Copies of the graph's moves for those who may make them: single vehicles, or groups."""

from dataclasses import dataclass

import numpy as np

from cosim.control.rolling.moves.graph import Graph
from cosim.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Moves:
    """One entry per move that one owner could make. -1 stands for none."""

    graph: Graph
    owner: Ints
    move: Ints  # in the graph, from which the five after `supply` are copied
    tail: Ints  # the owner's own state, numbered over all owners
    head: Ints  # -1 past the horizon
    supply: Floats  # per state: the vehicles that enter the window there
    slot: Ints
    request: Ints
    charger: Ints
    km: Floats
    drives: Flags

    @property
    def end_node(self) -> Ints:
        return self.graph.end_node[self.move]


def every_move(graph: Graph) -> Moves:
    """For each vehicle, all that it can reach."""
    vehicle, move = np.nonzero(graph.reach[graph.tail].T)
    return copy_moves(graph, vehicle, move, np.arange(len(graph.start)))


def copy_moves(graph: Graph, owner: Ints, move: Ints, owner_of_vehicle: Ints) -> Moves:
    """Each state that an owner enters in or moves to must have one of its moves."""
    count = len(graph.reach)
    entering = graph.start >= 0
    states, tail = np.unique(owner * count + graph.tail[move], return_inverse=True)
    head = np.where(graph.head[move] >= 0, np.searchsorted(states, owner * count + graph.head[move]), -1)
    supply = np.bincount(
        np.searchsorted(states, (owner_of_vehicle * count + graph.start)[entering]), minlength=len(states)
    )
    return Moves(
        graph,
        owner,
        move,
        tail,
        head,
        supply.astype(float),
        graph.slot[move],
        graph.request[move],
        graph.charger[move],
        graph.km[move],
        graph.drives[move],
    )
