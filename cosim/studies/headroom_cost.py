"""Rough processor time for headroom, from a network's size. It decides what is refused and what is thinned."""

import numpy as np

from grids.elements import Elements

# Seconds: a fixed part, and a part for each bus of the same feeder, or each bus phase of an OpenDSS model.
_BALANCED_SEARCH = (2e-5, 2.5e-7)
_BALANCED_FLOW = (1e-4, 3e-7)
_UNBALANCED_SEARCH = (2e-3, 2e-6)
_UNBALANCED_FLOW = (1e-3, 5e-6)
_FLOWS_PER_SEARCH = 5
_WITH_CONTROLS = 6  # each move of a tap or a capacitor takes more flows


def step_seconds(elements: Elements) -> float:
    """To search every bus under one base load."""
    if elements.phases is None:
        sizes = np.bincount(elements.buses.region)
        return float(sizes @ _seconds(_BALANCED_SEARCH, sizes))
    return len(elements.buses.label) * _unbalanced_seconds(_UNBALANCED_SEARCH, elements)


def flow_seconds(elements: Elements) -> float:
    """To solve one base load."""
    if elements.phases is None:
        return float(_seconds(_BALANCED_FLOW, np.bincount(elements.buses.region)).sum())
    return _unbalanced_seconds(_UNBALANCED_FLOW, elements)


def trial_seconds(elements: Elements) -> float:
    """To try one load at every bus, under one base load."""
    return step_seconds(elements) / _FLOWS_PER_SEARCH + flow_seconds(elements)


def has_controls(elements: Elements) -> bool:
    phases = elements.phases
    return phases is not None and len(phases.regulators) + len(phases.capacitors) > 0


def _seconds(cost: tuple[float, float], size: np.ndarray) -> np.ndarray:
    return cost[0] + cost[1] * size


def _unbalanced_seconds(cost: tuple[float, float], elements: Elements) -> float:
    phases = elements.phases
    assert phases is not None
    return float(_seconds(cost, np.array(len(phases.buses.bus)))) * (_WITH_CONTROLS if has_controls(elements) else 1)
