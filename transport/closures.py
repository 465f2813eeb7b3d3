"""Roads that are closed for a while."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from transport.roads import Ints, Roads

_COARSENESS = 1.25  # waits are rounded up to its powers, so that a long closure adds few traffic states


class Closure(NamedTuple):
    roads: Ints
    first: int  # step
    end: int


def with_closures(roads: Roads, closures: list[Closure]) -> Roads:
    """To a router, a closed road takes the wait until it opens as well, so it is used only if that is quickest."""
    if not closures:
        return roads
    steps = np.arange(max(len(roads.state_of_step), *(closure.end + 1 for closure in closures)))
    columns = [roads.state_of_step[np.minimum(steps, len(roads.state_of_step) - 1)]]
    for closure in closures:
        power = np.ceil(np.log(np.maximum(closure.end - steps, 1)) / np.log(_COARSENESS))
        columns.append(
            np.ceil(_COARSENESS**power).astype(np.int64) * ((steps >= closure.first) & (steps < closure.end))
        )
    states, state = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    waits = np.zeros((len(states), len(roads.tail)), np.int32)
    for closure, own in zip(closures, states.T[1:], strict=True):
        waits[:, closure.roads] = np.maximum(waits[:, closure.roads], own[:, None])
    seconds = roads.seconds[states[:, 0]] + waits * roads.step_s
    return replace(roads, seconds=seconds, state_of_step=state.ravel(), closed=waits > 0)
