"""What a verdict on the grid's limits does not cover."""

import numpy as np

from grids.balanced.feeder import Feeder


def unrated_branches(feeder: Feeder) -> int:
    return int(np.isnan(np.fmax(feeder.branches.rating_a, feeder.branches.rating_kva)).sum())


def unchecked(feeder: Feeder, ignored: tuple[str, ...]) -> tuple[str, ...]:
    """One plain sentence for each gap. `ignored` is what the network's file states and is not honoured."""
    branches = len(feeder.branches.label)
    unrated = unrated_branches(feeder)
    unrated_sources = int((np.isnan(feeder.substation_kva) & np.isnan(feeder.supply_limit).all(axis=1)).sum())
    gaps = []
    if unrated and unrated == branches and unrated_sources == len(feeder.roots):
        gaps.append(f"{unrated:,} of {branches:,} branches are unrated, so on the feeder only voltages were checked")
    elif unrated:
        gaps.append(f"{unrated:,} of {branches:,} branches are unrated")
    if unrated_sources:
        gaps.append(f"{unrated_sources:,} of {len(feeder.roots):,} substations are unrated")
    return (*gaps, *ignored)
