"""The lines' lengths and resistances, and the same network with other conductors or transformers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.core.arrays import Flags, Floats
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
    length_assumed: Flags


def read_conductors(network: Network, source: Source) -> Conductors:
    branches = network.elements.branches
    km, resistance = np.full((2, len(branches.label)), np.nan)
    assumed = np.zeros(len(km), bool)
    if network.elements.phases is not None:
        from cosim.inputs.readers.opendss.replacing import line_sizes

        for at, sizes in line_sizes(network).items():
            km[at], resistance[at] = sizes
    elif text := network.files().get("network.json"):
        is_line = ~branches.is_transformer & ~branches.is_switch
        lines = pandapower_files.from_text(text, source).line.loc[branches.source_index[is_line]]
        km[is_line] = lines.length_km
        resistance[is_line] = lines.r_ohm_per_km / lines.parallel
        assumed[is_line] = lines.reindex(columns=["length_assumed"]).length_assumed.eq(True)
    return Conductors(km, resistance, assumed)


def replaced(network: Network, r_ohm_per_km: Mapping[int, float], kva: Mapping[int, float], source: Source) -> Network:
    """Both are by branch. A line keeps its reactance, and a transformer its impedance in percent."""
    if network.elements.phases is not None:
        from cosim.inputs.readers.opendss.replacing import with_replacements

        return with_replacements(network, r_ohm_per_km, kva)
    if not (text := network.files().get("network.json")):
        raise refusal(source, "the equipment of this kind of network cannot be replaced")
    index = network.elements.branches.source_index
    changed = list(r_ohm_per_km)
    if changed and (assumed := read_conductors(network, source).length_assumed[changed]).any():
        labels = listing(network.elements.branches.label[changed][assumed], 5)
        source.note(f"the feeder gives no length for line {labels}, so r_ohm_per_km is applied to 1 km")

    def change(net: Any) -> None:
        for at, ohms in r_ohm_per_km.items():
            net.line.loc[index[at], "r_ohm_per_km"] = ohms * net.line.parallel[index[at]]
        for at, size in kva.items():
            net.trafo.loc[index[at], "sn_mva"] = size / 1000 / net.trafo.parallel[index[at]]
            net.trafo.loc[index[at], "nameplate_kva"] = size

    return balanced(changed_network(text, change, repr((r_ohm_per_km, kva)), network.ignored, source))
