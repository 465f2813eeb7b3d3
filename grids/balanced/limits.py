"""Every limit of a feeder with one source, as arrays that a compiled loop can read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints, Labels
from grids.balanced.feeder import Feeder
from grids.capacity import RATING_MARGIN, VOLTAGE_MARGIN_PU
from grids.elements import SUPPLY_LIMITS, Flows
from grids.violations import network_gauges


class Meters(NamedTuple):
    """Usage is in pu for the floors (negated) and ceilings of the voltages, then in shares of each rating."""

    bus_node: Ints
    bus_ratio: Floats
    # Per rating of a branch; those with two columns have the end nearer the source first.
    end_node: Ints
    share: Complexes
    end_shunt: Complexes
    end_weight: Floats  # the square of the usage that one per unit makes
    of_power: Flags  # else of current
    # Per rating of the source.
    supply_weight: Complexes  # usage is the real part of this times the power
    of_size: Flags  # or its size


@dataclass(frozen=True)
class Limits:
    meters: Meters
    names: Labels
    limit: Floats
    margin: Floats
    derated_by: Ints  # the rating whose factor applies; -1 for none


def limits_of(feeder: Feeder) -> Limits:
    buses = feeder.buses
    branches = feeder.branches
    branch, in_kva, branch_names = _rated_branches(feeder)
    section = branches.section[branch]
    wound = branches.rated_by_current[branch]
    amps = branches.amps_per_pu[branch]
    kva = np.where(wound[:, None], np.sqrt(3) * amps * branches.winding_kv[branch], feeder.base_kva)
    weight = np.where(in_kva[:, None], kva / branches.rating_kva[branch, None], amps / branches.rating_a[branch, None])

    supply = np.append(feeder.substation_kva, feeder.supply_limit[0])
    rated = np.flatnonzero(np.isfinite(supply))
    direction = np.array([1, *(each for _, _, each in SUPPLY_LIMITS)], complex)
    suffixes = np.array(["", *(f" ({name})" for name, _, _ in SUPPLY_LIMITS)])
    meters = Meters(
        bus_node=buses.node.astype(np.int64),
        bus_ratio=feeder.ratio[buses.node].astype(float),
        end_node=np.column_stack([feeder.parent[section], section]).astype(np.int64),
        share=branches.share[branch].astype(complex),
        end_shunt=np.ascontiguousarray(branches.shunt[branch], complex),
        end_weight=np.ascontiguousarray(weight**2),
        of_power=in_kva & ~wound,
        supply_weight=feeder.base_kva / supply[rated] / direction[rated],
        of_size=rated == 0,
    )
    names = [
        np.char.add("low_voltage ", buses.label),
        np.char.add("high_voltage ", buses.label),
        branch_names,
        np.char.add(f"substation {feeder.substation[0]}", suffixes[rated]),
    ]
    derated_by = np.concatenate([np.full(2 * len(buses.label), -1), branch, np.full(len(rated), len(branches.label))])
    return Limits(
        meters,
        np.concatenate(names),
        np.concatenate([-buses.min_pu, buses.max_pu, np.ones(len(branch) + len(rated))]),
        np.where(derated_by < 0, VOLTAGE_MARGIN_PU, RATING_MARGIN),
        derated_by,
    )


def _rated_branches(feeder: Feeder) -> tuple[Ints, Flags, Labels]:
    """Per rating: its branch, whether it is in kVA, and the name that results give it."""
    elements = feeder.elements
    # Where each branch carries its own number, a gauge's values say which branches it reads.
    number = np.arange(len(feeder.branches.label), dtype=float)[None]
    flows = Flows(np.ones((1, len(feeder.buses.label))), number, number, number, np.zeros((1, 1), complex))
    gauges = network_gauges(elements, flows, np.ones((1, elements.ratings)))
    rows = [
        (int(at), gauge.unit == "kVA", f"{gauge.kind} {name}")
        for gauge in gauges
        if gauge.kind in ("line", "transformer")
        for at, name in zip(gauge.value[0], gauge.element, strict=True)
    ]
    return (
        np.array([at for at, _, _ in rows], np.int64),
        np.array([in_kva for _, in_kva, _ in rows], bool),
        np.array([name for _, _, name in rows], str),
    )
