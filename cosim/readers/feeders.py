"""A feeder by name or from a file, by way of a pandapower network."""

from dataclasses import dataclass
from typing import Any

from cosim.faults import refusal
from cosim.readers import pandapower_files
from cosim.tables.source import Source
from grids import from_pandapower
from grids.feeder import Feeder, FeederError


@dataclass(frozen=True)
class Network:
    feeder: Feeder
    pandapower_json: str  # kept with the results, for `validate` to replay


def read_network(source: Source, name: str) -> Network:
    """`name` is the feeder as the user wrote it, which may be that of a built-in network."""
    import pandapower

    net = _ieee33() if name == "ieee33" else pandapower_files.read_json(source)
    try:
        feeder, notes = from_pandapower.build(net)
    except FeederError as error:
        raise refusal(source, str(error)) from None
    for note in notes:
        source.note(note)
    return Network(feeder, pandapower.to_json(net))


def _ieee33() -> Any:
    """Baran and Wu's feeder, numbered from 1 as in the literature."""
    import pandapower.networks

    net = pandapower.networks.case33bw()
    net.bus["label"] = (net.bus.index + 1).astype(str)
    return net
