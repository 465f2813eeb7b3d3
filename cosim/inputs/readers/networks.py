"""Which kind of network a file holds."""

from collections.abc import Callable

from cosim.core.faults import refusal
from cosim.inputs.readers.feeders import feeder_files, read_feeder
from cosim.inputs.readers.network_cache import Converted
from cosim.inputs.tables.source import Source
from grids.balanced.network import BalancedNetwork
from grids.network import Network


def _read_opendss(source: Source, controls: bool | None) -> Network:
    from cosim.inputs.readers.opendss.network import read_opendss

    return read_opendss(source, controls)


# By a file's suffix. Any other file, and a built-in name, is a balanced feeder.
READERS: dict[str, Callable[[Source, bool | None], Network]] = {".dss": _read_opendss}


def read_network(source: Source, name: str, controls: bool | None = None) -> Network:
    """`name` is the feeder as the user wrote it. `controls` switches a model's regulators and capacitors."""
    if reader := READERS.get(source.suffix):
        return reader(source, controls)
    if controls is not None:
        source.note("a balanced feeder has no controls to switch")
    return balanced(read_feeder(source, name))


def read_balanced(source: Source, name: str) -> Converted:
    """One of several feeders that stand side by side."""
    if source.suffix in READERS:
        raise refusal(source, "an OpenDSS model cannot stand beside other feeders; name it as grid.feeder")
    return read_feeder(source, name)


def network_files(source: Source, name: str) -> list[Source]:
    return [source] if source.suffix in READERS else feeder_files(source, name)


def balanced(converted: Converted) -> Network:
    return BalancedNetwork(converted.feeder, converted.pandapower_json, converted.ignored, converted.degrees)
