"""Stations as elements of a circuit: constant power, shared equally between their phases."""

import re
from collections.abc import Iterator

import numpy as np

from grids.arrays import Ints, Labels
from grids.connections import Connections
from grids.phases import BusPhases
from grids.unbalanced.customers import STATION_PREFIX
from grids.unbalanced.topology import Topology

SECONDARY_KV = 0.48  # between phases
X_OVER_R = 4.0
# By default a load becomes an impedance outside 0.95 to 1.05 pu, and follows the model's multiplier.
_CONSTANT_POWER = "phases=1 model=1 kw=0 kvar=0 vminpu=0 vlowpu=0 vmaxpu=100 status=fixed"


def secondary_buses(stations: Connections, taken: Labels) -> Labels:
    """The bus behind each station's new transformer, which is also that transformer's name; "" if it has none."""
    used = set(taken.tolist())
    names = []
    for at, label in enumerate(stations.label.tolist()):
        name = ""
        if np.isfinite(stations.transformer_impedance(at)):
            name = re.sub(r"[^a-z0-9]+", "_", label.lower())[:40] + "_secondary"
            while name in used:
                name += f"_{at + 1}"
            used.add(name)
        names.append(name)
    return np.array(names, str)


def station_commands(stations: Connections, topology: Topology, secondaries: Labels) -> Iterator[str]:
    phases = topology.phases
    for at, bus in enumerate(stations.bus.tolist()):
        legs = phases.legs(bus, stations.phases_of(at))
        if secondary := str(secondaries[at]):
            yield _transformer(stations, at, secondary, str(topology.label[bus]), phases, legs)
            loads = [(f"{secondary}.{node}.0", SECONDARY_KV / 3**0.5) for node in phases.node[legs]]
        else:
            ends = zip(phases.node[legs], phases.return_node[legs], phases.base_volts[legs], strict=True)
            loads = [(f"{topology.label[bus]}.{one}.{other}", volts / 1000) for one, other, volts in ends]
        for leg, (across, kv) in enumerate(loads):
            yield f"new {STATION_PREFIX}{at}_{leg} bus1={_quoted(across)} kv={kv:.12g} {_CONSTANT_POWER}"
    if any(secondaries):
        yield "makebuslist"
        yield from (f"setkvbase bus={name} kvll={SECONDARY_KV}" for name in secondaries if name)


def _transformer(stations: Connections, at: int, name: str, bus: str, phases: BusPhases, legs: Ints) -> str:
    """Wye or delta like its bus, to an earthed wye. It has no loss without load, so the twin need not lack it."""
    nodes = phases.node[legs].tolist()
    is_delta = len(legs) == 3 and phases.between_phases[legs[0]]
    primary = ".".join(map(str, [bus, *nodes, *([] if is_delta else [phases.return_node[legs[0]]])]))
    secondary = ".".join(map(str, [name, *nodes, 0]))
    to_rated = 1.0 if len(legs) == 1 else 3**0.5  # several phases are rated by the voltage between them
    primary_kv = phases.base_volts[legs[0]] / 1000 * (1.0 if is_delta else to_rated)
    kva = stations.transformer_kva[at]
    resistance = stations.transformer_impedance(at) / np.hypot(1, X_OVER_R)
    return (
        f"new transformer.{name} phases={len(legs)} windings=2 ppm_antifloat=0 xhl={X_OVER_R * resistance:.12g} "
        f"wdg=1 bus={_quoted(primary)} conn={'delta' if is_delta else 'wye'} kv={primary_kv:.12g} kva={kva:.12g} "
        f"wdg=2 bus={secondary} conn=wye kv={SECONDARY_KV / 3**0.5 * to_rated:.12g} kva={kva:.12g} "
        f"%loadloss={resistance:.12g} normhkva={kva:.12g}"
    )


def _quoted(name: str) -> str:
    """Between marks that the name itself does not hold."""
    return next(
        f"{opening}{name}{closing}" for opening, closing in ('""', "''", "{}", "[]", "()") if closing not in name
    )
