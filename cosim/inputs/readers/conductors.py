"""The lines' lengths and resistances, and the same network with other conductors or transformers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.faults import listing, refusal
from cosim.inputs.readers import pandapower_files
from cosim.inputs.readers.feeders import changed_network
from cosim.inputs.readers.networks import balanced
from cosim.inputs.tables.source import Source
from grids.network import Network


@dataclass(frozen=True)
class Conductors:
    """Per branch; NaN for what is no line."""

    km: Floats
    r_ohm_per_km: Floats  # in positive sequence


def read_conductors(network: Network, source: Source) -> Conductors:
    branches = network.elements.branches
    km, resistance = np.full((2, len(branches.label)), np.nan)
    if network.elements.phases is not None:
        from cosim.inputs.readers.opendss.replacing import line_sizes

        for at, sizes in line_sizes(network).items():
            km[at], resistance[at] = sizes
    elif text := network.files().get("network.json"):
        is_line = ~branches.is_transformer & ~branches.is_switch
        lines = pandapower_files.from_text(text, source).line.loc[branches.source_index[is_line]]
        km[is_line] = lines.length_km
        resistance[is_line] = lines.r_ohm_per_km / lines.parallel
    return Conductors(km, resistance)


def replaced(network: Network, r_ohm_per_km: Mapping[int, float], kva: Mapping[int, float], source: Source) -> Network:
    """Both are by branch. A line keeps its reactance, and a transformer its impedance in percent."""
    if network.elements.phases is not None:
        from cosim.inputs.readers.opendss.replacing import with_replacements

        return with_replacements(network, r_ohm_per_km, kva)
    if not (text := network.files().get("network.json")):
        raise refusal(source, "the equipment of this kind of network cannot be replaced")
    index = network.elements.branches.source_index
    if r_ohm_per_km:
        _note_assumed_lengths(network, list(r_ohm_per_km), pandapower_files.from_text(text, source).line, source)

    def change(net: Any) -> None:
        for at, ohms in r_ohm_per_km.items():
            net.line.loc[index[at], "r_ohm_per_km"] = ohms * net.line.parallel[index[at]]
        for at, size in kva.items():
            net.trafo.loc[index[at], "sn_mva"] = size / 1000 / net.trafo.parallel[index[at]]
            net.trafo.loc[index[at], "nameplate_kva"] = size

    return balanced(changed_network(text, change, repr((r_ohm_per_km, kva)), network.ignored, source))


def _note_assumed_lengths(network: Network, changed: list[int], lines: Any, source: Source) -> None:
    branches = network.elements.branches
    rows = lines.reindex(index=branches.source_index[changed], columns=["length_assumed"])
    if len(labels := branches.label[changed][rows.length_assumed.eq(True).to_numpy()]):
        source.note(f"the feeder gives no length for line {listing(labels, 5)}, so r_ohm_per_km is applied to 1 km")
