"""A feeder by name or from files, by way of a pandapower network."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from cosim.core.faults import Diagnostics, refusal
from cosim.inputs.readers import feeder_tables, matpower, network_cache, pandapower_files
from cosim.inputs.readers.built_in_feeders import built_in
from cosim.inputs.readers.bus_positions import bus_degrees
from cosim.inputs.readers.network_cache import Converted
from cosim.inputs.readers.pandapower_settings import apply_settings, unchecked_limits
from cosim.inputs.readers.regions import read_regions
from cosim.inputs.tables.rows import open_workbook
from cosim.inputs.tables.source import Source
from grids.balanced import from_pandapower
from grids.balanced.feeder import FeederError

MAX_BUSES = 100_000
_MATPOWER = {".m": matpower.read_m, ".mat": matpower.read_mat}


def read_feeder(source: Source, name: str) -> Converted:
    """`name` is the feeder as the user wrote it, which may be that of a built-in network."""
    files = feeder_files(source, name)
    contents = [file.read_bytes(pandapower_files.MAX_MB) for file in files]
    hints = repr([(f.path.name, f.encoding, f.decimal, f.sheet, f.columns, f.header) for f in files])
    diagnostics = Diagnostics()

    def convert() -> Converted:
        own = [replace(file, diagnostics=diagnostics) for file in files]
        whole = replace(source, diagnostics=diagnostics)
        net, ignored = _read(own, name) if own else _settled(built_in(name), whole)
        return _network(net, whole, ignored)

    network = _cached(convert, (hints if files else name).encode(), *contents)
    source.diagnostics.notes += [note for note in network.notes if note not in source.diagnostics.notes]
    for phrase in network.ignored:
        source.note(phrase)
    return network


def read_region_network(source: Source, name: str) -> Converted:
    own = replace(source, diagnostics=Diagnostics())
    reading = (source.encoding, source.decimal, source.sheet, source.columns, source.header)
    hints = repr(("regions", source.path.name, *reading))
    network = _cached(
        lambda: _network(read_regions(own, name), own, []), hints.encode(), source.read_bytes(pandapower_files.MAX_MB)
    )
    source.diagnostics.notes += network.notes
    return network


def feeder_files(source: Source, name: str) -> list[Source]:
    """One file, the two tables of buses and lines, or none for a built-in network."""
    if re.fullmatch(r"[\w-]+", name) and (name == "ieee33" or not source.path.exists()):
        return []
    if source.suffix in (".p", ".pkl", ".pickle"):
        raise refusal(source, "opening a pickle would run its contents; save the network with pandapower.to_json")
    if source.path.is_dir():
        return list(feeder_tables.find_pair(source))
    source.head(1)
    if source.suffix in (*_MATPOWER, ".json") or (source.head(2) == b"PK" and is_feeder_workbook(source)):
        return [source]
    return list(feeder_tables.find_pair(source))


def join_networks(networks: Mapping[str, Converted], source: Source) -> Converted:
    """Several feeders side by side. Bus 18 of "north" is called "north:18"."""

    def convert() -> Converted:
        joined = pandapower_files.empty_network()
        for name, network in networks.items():
            net = pandapower_files.from_text(network.pandapower_json, source)
            net.bus["label"] = [
                f"{name}:{label}" if name else label for label in from_pandapower.bus_labels(net).values()
            ]
            net.line["c_nf_per_km"] *= net.f_hz / joined.f_hz
            joined = pandapower_files.merged(joined, net)
        return replace(_network(joined, replace(source, diagnostics=Diagnostics()), []), notes=())

    whole = _cached(
        convert, *(text.encode() for name, each in networks.items() for text in (name, each.pandapower_json))
    )
    ignored = (f"{name}: {phrase}" if name else phrase for name, each in networks.items() for phrase in each.ignored)
    return replace(whole, ignored=tuple(ignored))


def changed_network(
    pandapower_json: str, change: Callable[[Any], None], key: str, ignored: tuple[str, ...], source: Source
) -> Converted:
    """`change` alters a pandapower network in place, and `key` tells it from any other change."""

    def convert() -> Converted:
        net = pandapower_files.from_text(pandapower_json, source)
        change(net)
        return replace(_network(net, replace(source, diagnostics=Diagnostics()), []), notes=())

    return replace(_cached(convert, key.encode(), pandapower_json.encode()), ignored=ignored)


def _cached(convert: Callable[[], Converted], *key: bytes) -> Converted:
    entry = network_cache.entry_for(*key)
    network = network_cache.load(entry)
    if network is None:
        network = convert()
        network_cache.store(entry, network)
    return network


def is_feeder_workbook(source: Source) -> bool:
    """Whether it has a sheet of buses and a sheet of lines."""
    names = open_workbook(source).sheetnames
    return all(any(re.search(word, name, re.IGNORECASE) for name in names) for word in ("bus|node", "line|branch"))


def _read(files: list[Source], name: str) -> tuple[Any, list[str]]:
    """A pandapower network, and what the files state that it does not hold."""
    source = files[0]
    if len(files) == 2:
        return feeder_tables.read_tables(source, files[1], name), []
    if source.suffix in _MATPOWER:
        return _MATPOWER[source.suffix](source)
    if source.suffix == ".json":
        return _settled(pandapower_files.read_json(source), source)
    if {"bus", "parameters"} <= set(open_workbook(source).sheetnames):
        return _settled(pandapower_files.read_excel(source), source)
    return feeder_tables.read_tables(source, source, name), []  # each finds its own sheet by its columns


def _settled(net: Any, source: Source) -> tuple[Any, list[str]]:
    with _refusing(source):
        return net, apply_settings(net)


def _network(net: Any, source: Source, ignored: list[str]) -> Converted:
    import pandapower

    if len(net.bus) > MAX_BUSES:
        raise refusal(source, f"it has more than the limit of {MAX_BUSES:,} buses")
    with _refusing(source):
        feeder, notes = from_pandapower.build(net)
        unchecked = unchecked_limits(net)
    for note in notes:
        source.note(note)
    degrees = bus_degrees(net, feeder.buses.label)
    return Converted(feeder, pandapower.to_json(net), tuple(source.diagnostics.notes), (*ignored, *unchecked), degrees)


@contextmanager
def _refusing(source: Source) -> Iterator[None]:
    try:
        yield
    except FeederError as error:
        raise refusal(source, str(error)) from None
    except (LookupError, AttributeError, TypeError, ValueError, UserWarning) as error:
        mend = "check that pandapower.runpp solves it"
        raise refusal(source, f"its tables are incomplete or do not fit together ({error!r}); {mend}") from None
