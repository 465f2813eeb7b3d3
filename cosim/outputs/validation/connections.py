"""Hold each station's bus, phases and transformer against the settings."""

import re

import numpy as np
import pandas as pd

from cosim.outputs.validation.equipment import given_in_file, hold_column
from cosim.outputs.validation.opendss.stations import between_phases
from cosim.outputs.validation.settings import SettingsAudit, plain_label

_PRIMARY_VOLTS = (1_000, 40_000)
_KM_PER_DEGREE = 111.2
_SAME_DISTANCE = 1.01  # distances are on a flat map here


def hold_connections(audit: SettingsAudit) -> None:
    books = audit.books
    stations = books.named("inputs/stations", "bus")
    wanted = _named_buses(audit, stations)
    written_phases = [""] * len(stations)
    if wanted is not None:
        if books.is_opendss:
            written_phases = [name.partition(".")[2] for name in wanted]
            wanted = [name.partition(".")[0].lower() for name in wanted]
        astray = stations.station[stations.bus.map(plain_label) != list(map(plain_label, wanted))]
        audit.require("stations.buses", astray.empty, f"station {_listed(astray)} is on another bus")
    impedance = "stations.transformer_impedance_percent"
    if not books.is_opendss:
        audit.held |= {"stations.phases", impedance}  # nothing for them to act on
        return
    stations = stations.astype({"phases": str})
    hold_column(audit, impedance, "transformer_impedance_percent", audit.value(impedance))
    voltages = books.named("inputs/phases", "bus", "phase")
    between = voltages[between_phases(voltages)]
    nodes: dict[str, set[int]] = {}
    for bus, node in zip([*voltages.bus, *between.bus], [*voltages.node, *between.return_node], strict=True):
        nodes.setdefault(bus, set()).add(node)
    _hold_phases(audit, stations, written_phases, nodes)
    if audit.value("stations.buses") == "nearest":
        _hold_nearest(audit, stations, nodes, set(voltages.bus[voltages.base_volts.between(*_PRIMARY_VOLTS)]))


def _named_buses(audit: SettingsAudit, stations: pd.DataFrame) -> list[str] | None:
    choice = audit.value("stations.buses")
    if isinstance(choice, dict):
        return [str(choice.get(str(name))) for name in stations.station]
    if isinstance(choice, list):
        return list(map(str, np.resize(choice, len(stations))))
    if choice == "zone":
        return list(map(str, audit.books.frame("inputs/nodes").set_index("node").zone[stations.node]))
    return None


def _hold_phases(audit: SettingsAudit, stations: pd.DataFrame, written: list[str], nodes: dict[str, set[int]]) -> None:
    """Those written after its bus come first, then its file's, then the setting's, then all that its bus has."""
    usual = _phases(audit.use("stations.phases") or "")
    in_file = given_in_file(audit, "phases")
    for at, station in enumerate(stations.itertuples()):
        own = _phases(station.phases)
        found = f"station {station.station} is on phases {station.phases}"
        if after_bus := _phases(written[at]):
            audit.require("stations.buses", own == after_bus, found)
        elif own != (usual or nodes.get(station.bus)):
            if in_file is None:
                audit.doubt("stations.phases", f"{found}; an input file may override it")
            else:
                audit.require("stations.phases", in_file[at], found)


def _phases(text: str) -> set[int]:
    """From "1,2", "1.2.0", "12" or "AB"."""
    numbers = re.findall(r"\d+", text.lower().translate(str.maketrans("abc", "123")))
    numbers = [number for number in numbers if int(number)]
    if len(numbers) == 1 and set(numbers[0]) <= set("123"):
        numbers = list(numbers[0])
    return set(map(int, numbers))


def _hold_nearest(audit: SettingsAudit, stations: pd.DataFrame, nodes: dict[str, set[int]], primary: set[str]) -> None:
    """Results keep where a station's road node is. Its file may have put the station itself a little way off."""
    key = "stations.buses"
    buses = audit.books.named("inputs/buses", "bus").set_index("bus").reindex(columns=["lon", "lat"]).dropna()
    places = audit.books.frame("inputs/nodes").set_index("node")
    for station in stations.itertuples():
        phases = _phases(station.phases)
        suited = {bus for bus, own in nodes.items() if phases <= own}
        offered = buses[buses.index.isin(suited & primary or suited)]
        if station.bus not in offered.index:
            audit.require(key, False, f"station {station.station} is on bus {station.bus}, which could not be chosen")
            continue
        place = places.loc[station.node]
        east = (offered.lon - place.lon) * np.cos(np.radians(place.lat))
        km = _KM_PER_DEGREE * np.hypot(east, offered.lat - place.lat)
        audit.held.add(key)
        if km.isna().all():
            audit.doubt(key, f"these results do not keep where station {station.station} is")
        elif km[station.bus] > _SAME_DISTANCE * km.min() + 1e-3:
            found = f"bus {km.idxmin()} is nearer than bus {station.bus} to the road node of station {station.station}"
            audit.doubt(key, f"{found}; its file may give it a position of its own")


def _listed(names: pd.Series) -> str:
    return ", ".join(names.map(plain_label)[:5])
