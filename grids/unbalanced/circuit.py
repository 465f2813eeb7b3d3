"""All that is known of a circuit before it is solved. It holds no engine, so it can be sent to another process."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.arrays import Complexes, Ints, Labels
from grids.elements import SUPPLY_LIMITS, Branches, Buses, Elements, Sources
from grids.phases import Phases
from grids.unbalanced.controls import Controls, read_controls
from grids.unbalanced.customers import Customers, read_customers
from grids.unbalanced.engine import Engine
from grids.unbalanced.equipment import Equipment, read_equipment
from grids.unbalanced.meters import Meters
from grids.unbalanced.topology import Topology, read_topology

USUAL_BAND_PU = (0.95, 1.05)
_MAKE_READY = ("makebuslist", "set algorithm=normal", "set maxiterations=300", "set maxcontroliter=200")


class CircuitError(ValueError):
    """A model that the engine accepts, but that cannot be studied."""


@dataclass(frozen=True)
class Circuit:
    commands: tuple[str, ...]
    elements: Elements  # with the model's own limits
    topology: Topology
    meters: Meters
    customers: Customers
    controls: Controls
    regulator_branch: Ints  # per regulator; -1 if it is not live
    source_region: tuple[tuple[str, int], ...]  # each live source's name in the engine, and its region
    positions: np.ndarray  # of the controls, as the model leaves them
    unloaded_volts: Complexes


def survey(commands: Sequence[str], station_bus: Sequence[str] = ()) -> Circuit:
    """`station_bus` names the bus of each station whose loads the commands define."""
    commands = (*commands, *_MAKE_READY)
    engine = Engine(commands)
    circuit = engine.circuit
    controls = read_controls(circuit)
    positions = controls.positions(circuit)
    _unloaded_volts(engine)
    equipment = read_equipment(engine)
    # Without load, taps that were set for the peak raise the voltage too far to tell its level by.
    neutral = np.append([each.neutral_pu for each in controls.regulators], positions[len(controls.regulators) :])
    controls.move(circuit, positions, neutral)
    volts = _unloaded_volts(engine)
    topology = read_topology(engine, equipment, volts)
    number_of = {name: at for at, name in enumerate(topology.label.tolist())}
    live = [each for each in equipment if any(bus in number_of for bus in each.buses)]
    node_number = np.array([0, *(int(name.rpartition(".")[2]) for name in circuit.YNodeOrder)])
    meters = Meters(live, topology, node_number)
    customers = read_customers(engine, topology.label, np.array([number_of[bus] for bus in station_bus], np.int64))
    place = {f"{each.kind}.{each.name}": at for at, each in enumerate(live)}
    sources = [(source.Name, _first_bus(circuit)) for source in circuit.Vsources]
    return Circuit(
        commands=commands,
        elements=_elements(topology, live, meters, customers, controls),
        topology=topology,
        meters=meters,
        customers=customers,
        controls=controls,
        regulator_branch=np.array([place.get(each.transformer.lower(), -1) for each in controls.regulators], np.int64),
        source_region=tuple((name, int(topology.region[number_of[bus]])) for name, bus in sources if bus in number_of),
        positions=positions,
        unloaded_volts=volts,
    )


def _first_bus(circuit: Any) -> str:
    return str(circuit.ActiveCktElement.BusNames[0]).partition(".")[0].lower()


def _unloaded_volts(engine: Engine) -> Complexes:
    """With next to no load, which any circuit can carry."""
    from dss import DSSException

    solution = engine.circuit.Solution
    multipliers = solution.LoadMult, solution.GenMult
    solution.LoadMult = 1e-6
    solution.GenMult = 1e-6
    try:
        solution.SolveDirect()
        solution.SolveNoControl()
    except DSSException as error:
        raise CircuitError(f"the engine cannot solve it even without load: {error.args[-1]}") from None
    solution.LoadMult, solution.GenMult = multipliers
    volts = engine.volts.copy()
    if not np.isfinite(volts).all() or np.abs(volts).max() < 20:
        raise CircuitError(
            "it has no voltage even without load; check its source, and look for a branch of no impedance"
        )
    return volts


def _elements(
    topology: Topology, branches: list[Equipment], meters: Meters, customers: Customers, controls: Controls
) -> Elements:
    loads = customers.loads
    count = len(topology.label)

    def by_bus(kva: Complexes) -> Complexes:
        return np.asarray(np.bincount(loads.bus, kva.real, count) + 1j * np.bincount(loads.bus, kva.imag, count))

    low, high = (np.full(count, pu) for pu in USUAL_BAND_PU)
    buses = Buses(
        topology.label,
        topology.region,
        topology.fed_by,
        by_bus(loads.load_kva),
        by_bus(loads.generation_kva),
        low,
        high,
    )
    described = _branches(branches)
    regions = len(topology.source_bus)
    sources = Sources(
        topology.label[topology.source_bus], np.full(regions, np.nan), np.full((regions, len(SUPPLY_LIMITS)), np.nan)
    )
    phases = Phases(
        buses=topology.phases,
        voltage_label=_together(topology.label[topology.phases.bus], ".", topology.phases.phase),
        branch=meters.branch,
        branch_label=_together(described.label[meters.branch], " phase ", meters.phase.astype(str)),
        three_phase_bus=meters.three_phase_bus,
        regulators=np.array([each.name for each in controls.regulators], str),
        capacitors=np.array(controls.capacitors, str),
    )
    return Elements(buses, described, sources, phases, loads)


def _branches(branches: list[Equipment]) -> Branches:
    """A branch is known by its name, with its class where two classes share that name."""
    uses = Counter(each.name for each in branches)
    is_transformer = np.array([each.is_transformer for each in branches], bool)
    rating = np.array([each.rating for each in branches], float)
    full_name = np.array([f"{each.kind}.{each.name}" for each in branches], str)
    return Branches(
        label=np.array(
            [name if uses[each.name] > 1 else each.name for each, name in zip(branches, full_name, strict=True)], str
        ),
        from_bus=np.array([each.buses[0] for each in branches], str),
        to_bus=np.array([each.buses[min(1, len(each.buses) - 1)] for each in branches], str),
        is_transformer=is_transformer,
        is_switch=np.array([each.is_switch for each in branches], bool),
        source_index=full_name,
        rating_a=np.where(is_transformer, np.nan, rating),
        rating_kva=np.where(is_transformer, rating, np.nan),
        rated_by_current=np.zeros(len(branches), bool),
    )


def _together(first: Labels, between: str, second: Labels) -> Labels:
    return np.char.add(np.char.add(first, between), second)
