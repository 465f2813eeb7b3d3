"""What a network's own file says of its transformers' sizes, apart from the limits that they are held to."""

from dataclasses import dataclass

import numpy as np

from cosim.core.arrays import Flags, Floats
from cosim.inputs.readers import pandapower_files
from cosim.inputs.tables.source import Source
from grids.balanced.pandapower_ratings import UNRATED_MVA
from grids.network import Network


@dataclass(frozen=True)
class Nameplates:
    """NaN where none is stated."""

    branch_kva: Floats
    source_kva: Floats
    is_regulator: Flags  # per branch


def read_nameplates(network: Network, source: Source) -> Nameplates:
    branches = network.elements.branches
    sources = network.elements.sources
    branch_kva = np.full(len(branches.label), np.nan)
    source_kva = np.full(len(sources.label), np.nan)
    is_regulator = np.zeros(len(branches.label), bool)
    wound = branches.is_transformer
    if network.elements.phases is not None:
        from cosim.inputs.readers.opendss.nameplates import transformer_sizes

        sizes = transformer_sizes(network)
        for at in np.flatnonzero(wound):
            branch_kva[at], is_regulator[at] = sizes[str(branches.source_index[at])]
    elif (wound.any() or sources.rated.any()) and (text := network.files().get("network.json")):
        net = pandapower_files.from_text(text, source)
        rows = net.trafo.loc[branches.source_index[wound]].reindex(columns=["sn_mva", "parallel", "nameplate_kva"])
        own_kva = 1000 * rows.sn_mva.where(rows.sn_mva < UNRATED_MVA) * rows.parallel
        stated_kva = rows.nameplate_kva.astype(float).fillna(own_kva)
        branch_kva[wound] = stated_kva.where(stated_kva > 0)
        feeds = net.ext_grid.reindex(columns=["bus", "nameplate_kva"])
        labels = net.bus.get("label", net.bus.index.to_series()).astype(str)
        by_label = feeds.nameplate_kva.astype(float).groupby(feeds.bus.map(labels)).max()
        source_kva[:] = by_label.reindex(sources.label)
    return Nameplates(branch_kva, source_kva, is_regulator)
