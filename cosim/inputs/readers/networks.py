"""Which kind of network a file holds."""

from collections.abc import Callable

from cosim.inputs.readers.feeders import feeder_files, read_feeder
from cosim.inputs.readers.network_cache import Converted
from cosim.inputs.tables.source import Source
from grids.balanced.network import BalancedNetwork
from grids.network import Network

# By a file's suffix. Any other file, and a built-in name, is a balanced feeder.
READERS: dict[str, Callable[[Source], Network]] = {}


def read_network(source: Source, name: str) -> Network:
    """`name` is the feeder as the user wrote it."""
    if reader := READERS.get(source.suffix):
        return reader(source)
    return balanced(read_feeder(source, name))


def network_files(source: Source, name: str) -> list[Source]:
    return [source] if source.suffix in READERS else feeder_files(source, name)


def balanced(converted: Converted) -> Network:
    return BalancedNetwork(converted.feeder, converted.pandapower_json, converted.ignored)
