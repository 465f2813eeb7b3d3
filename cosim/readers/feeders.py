"""A feeder by name or from a file, by way of a pandapower network."""

from dataclasses import replace
from typing import Any

from cosim.faults import Findings, refusal
from cosim.readers import network_cache, pandapower_files
from cosim.readers.network_cache import Network
from cosim.tables.source import Source
from grids import from_pandapower
from grids.feeder import FeederError


def read_network(source: Source, name: str) -> Network:
    """`name` is the feeder as the user wrote it, which may be that of a built-in network."""
    contents = b"" if name == "ieee33" else source.read_bytes(pandapower_files.MAX_MB)
    entry = network_cache.entry_for(name.encode(), contents)
    network = network_cache.load(entry)
    if network is None:
        network = _convert(replace(source, findings=Findings()), name)
        network_cache.store(entry, network)
    source.findings.notes += network.notes
    return network


def _convert(source: Source, name: str) -> Network:
    import pandapower

    net = _ieee33() if name == "ieee33" else pandapower_files.read_json(source)
    try:
        feeder, notes = from_pandapower.build(net)
    except FeederError as error:
        raise refusal(source, str(error)) from None
    for note in notes:
        source.note(note)
    return Network(feeder, pandapower.to_json(net), tuple(source.findings.notes))


def _ieee33() -> Any:
    """Baran and Wu's feeder, numbered from 1 as in the literature."""
    import pandapower.networks

    net = pandapower.networks.case33bw()
    net.bus["label"] = (net.bus.index + 1).astype(str)
    return net
