"""What a verdict on the grid's limits does not cover."""

import numpy as np

from grids.network import Network


def unchecked(network: Network) -> tuple[str, ...]:
    """One plain sentence for each gap."""
    branches = network.elements.branches.rated
    sources = network.elements.sources.rated
    gaps = []
    if not branches.all():
        only_voltages = "" if branches.any() or sources.any() else ", so on the feeder only voltages were checked"
        gaps.append(f"{(~branches).sum():,} of {len(branches):,} branches are unrated{only_voltages}")
    if unrated := np.isnan(network.elements.sources.rating_kva).sum():
        gaps.append(f"{unrated:,} of {len(sources):,} substations are unrated")
    return (*gaps, *network.ignored)
