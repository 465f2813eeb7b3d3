"""An OpenDSS model as a network: its script, followed by commands that say how it is studied here."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from cosim.core.faults import listing, refusal
from cosim.inputs.geo import KM_PER_DEGREE, to_degrees
from cosim.inputs.readers.opendss.rehearsal import crashing_command
from cosim.inputs.readers.opendss.script import Script, read_script
from cosim.inputs.tables.source import Source
from grids.unbalanced.circuit import CircuitError
from grids.unbalanced.engine import Engine, EngineError
from grids.unbalanced.network import UnbalancedNetwork

DEFAULT_KVA = 1000.0
_DEFAULT_OVERLOAD = 1.1  # of a transformer's kVA
_RATED_IN_AMPS = re.compile(
    r"^new (line|linecode|reactor|capacitor)\.\S+|^new \[(line|linecode|reactor|capacitor)\.[^]]*\]"
)
_PROTECTION = ("fuse", "relay", "recloser")
_HELD_STILL = {
    "storagecontroller": "storage controller(s) are off",
    "gendispatcher": "generator dispatcher(s) are off",
    "espvlcontrol": "ESPVL control(s) are off",
}


def read_opendss(source: Source, controls: bool | None = None) -> UnbalancedNetwork:
    """`controls` switches regulators and capacitors on or off, whatever the model says."""
    script = read_script(source)
    commands, origins = _with_unrated_defaults(script)
    position = crashing_command(commands)
    if position is not None:
        origin = script.commands[origins[position]]
        raise refusal(
            origin.file,
            "OpenDSS crashes or hangs on the model, probably for this line; state it another way",
            f"line {origin.line}",
        )
    try:
        engine = Engine(commands)
    except EngineError as error:
        origin = script.commands[origins[error.position]]
        raise refusal(
            origin.file, f"OpenDSS refuses this: {_first_lines(error.message)}", f"line {origin.line}"
        ) from None
    ignored = list(script.ignored)
    commands += [
        *_transformer_ratings(engine),
        *_without_protection(engine, source),
        *_held_still(engine, ignored),
        *_control_mode(engine, source, controls),
    ]
    commands += _switches_operated(engine, commands[len(origins) :])
    del engine
    coordinates, in_degrees = _coordinates(script, source)
    try:
        network = UnbalancedNetwork(commands, coordinates, in_degrees=in_degrees)
    except (CircuitError, EngineError) as error:
        raise refusal(source, _first_lines(str(error))) from None
    topology = network.circuit.topology
    if dead_kw := network.circuit.customers.dead_kw:
        ignored.append(f"{dead_kw:,.6g} kW of load or generation is left out, as no source reaches its buses")
    phases = network.elements.phases
    assert phases is not None
    if neutrals := len(set(phases.branch[network.circuit.meters.phase > 3].tolist())):
        ignored.append(
            f"the neutrals of {neutrals:,} line(s) are held to the line's rating, and not to one of their own"
        )
    if len(topology.dead):
        source.note(f"no source reaches {len(topology.dead):,} bus(es): {listing(topology.dead, 5)}")
    if len(topology.rebased):
        source.note(
            f"{len(topology.rebased):,} bus(es) have no voltage base that fits them ({listing(topology.rebased, 3)}), "
            "so each takes the nearest rated voltage of a winding; Set VoltageBases and CalcVoltageBases state them"
        )
    for phrase in ignored:
        source.note(phrase)
    network.ignored = tuple(ignored)
    network.read_from = script.files
    return network


def _first_lines(message: str) -> str:
    return " ".join(message.split())[:300]


def _with_unrated_defaults(script: Script) -> tuple[list[str], list[int]]:
    """A rating of 0 A stands unless the model states one. Also, for each command, the script's that it comes from."""
    commands = []
    origins = []
    for at, command in enumerate(script.commands):
        # A solve in the script must not blow a fuse either.
        texts = [f"batchedit {kind}..* enabled=no" for kind in _PROTECTION] if command.text == "solve" else []
        texts.append(_RATED_IN_AMPS.sub(r"\g<0> normamps=0", command.text))
        commands += texts
        origins += [at] * len(texts)
    return commands, origins


def stated_properties(engine: Engine, kind: str) -> list[dict[str, Any]]:
    """Each element of a class, with only the properties that the model gives it."""
    engine.circuit.SetActiveClass(kind)
    if not engine.circuit.ActiveClass.Count:
        return []
    listed = json.loads(engine.circuit.ActiveClass.ToJSON(), strict=False)
    return [{key.lower(): value for key, value in each.items()} for each in listed]


def _transformer_ratings(engine: Engine) -> list[str]:
    """The normal rating if the model states one, else the nameplate; 0 if it states neither."""
    codes = {code["name"]: code for code in stated_properties(engine, "xfmrcode")}
    commands = []
    for kind in ("transformer", "autotrans"):
        for own in stated_properties(engine, kind):
            stated = codes.get(own.get("xfmrcode"), {}) | own
            engine.circuit.SetActiveElement(f"{kind}.{own['name']}")
            properties = engine.circuit.ActiveCktElement.Properties
            kva = float(properties("kvas").Val.strip("[] ").replace(",", " ").split()[0])
            normal = float(properties("normhkva").Val)
            is_default = np.isclose(normal, _DEFAULT_OVERLOAD * kva) and "normhkva" not in stated
            if is_default:
                rating = kva if "kva" in stated or kva != DEFAULT_KVA else 0.0
                commands.append(f"edit {element_name(kind, own['name'])} normhkva={rating:.12g}")
    return commands


def element_name(kind: str, name: str) -> str:
    return f'"{kind}.{name}"' if re.search(r"[\s,=]", name) else f"{kind}.{name}"


def _count(engine: Engine, kind: str) -> int:
    engine.circuit.SetActiveClass(kind)
    return int(engine.circuit.ActiveClass.Count)


def _without_protection(engine: Engine, source: Source) -> list[str]:
    present = {kind: count for kind in _PROTECTION if (count := _count(engine, kind))}
    if present:
        devices = listing(f"{count:,} {kind}(s)" for kind, count in present.items())
        source.note(f"its {devices} never trip here, so that an overload shows as a violation")
    return [f"batchedit {kind}..* enabled=no" for kind in present]


def _held_still(engine: Engine, ignored: list[str]) -> list[str]:
    """What acts by the clock or by stored energy, neither of which a power flow of one moment has."""
    circuit = engine.circuit
    commands = []
    for kind, phrase in _HELD_STILL.items():
        if count := _count(engine, kind):
            ignored.append(f"{count:,} {phrase}")
            commands.append(f"batchedit {kind}..* enabled=no")
    if count := _count(engine, "storage"):
        ignored.append(f"{count:,} storage unit(s) keep the output that the model gives them, and are not in the load")
    by_clock = [each.Name for each in circuit.CapControls if _property(circuit, "type").lower() in ("time", "follow")]
    if by_clock:
        ignored.append(f"capacitors that switch by the clock stay as the model leaves them: {listing(by_clock, 5)}")
        commands += [f"edit {element_name('capcontrol', name)} enabled=no" for name in by_clock]
    if heated := sum(bool(_property(circuit, "tyearly") or _property(circuit, "tdaily")) for _ in circuit.PVSystems):
        ignored.append(f"the temperature shapes of {heated:,} PV system(s) are not followed")
    customers = (each for kind in (circuit.Loads, circuit.Generators, circuit.PVSystems) for each in kind)
    only_duty = sum(
        bool(_property(circuit, "duty")) and not (_property(circuit, "yearly") or _property(circuit, "daily"))
        for _ in customers
    )
    if only_duty:
        ignored.append(f"the duty shapes of {only_duty:,} element(s) are not followed; only yearly and daily ones are")
    if int(circuit.Solution.LoadModel) != 1:
        ignored.append("loads follow their own models, although the script makes them all admittances")
        commands.append("set loadmodel=powerflow")
    if _count(engine, "capcontrol"):  # a step outlasts it, and it would make one flow depend on the one before
        commands.append("batchedit capcontrol..* deadtime=0")
    return commands


def _switches_operated(engine: Engine, further: list[str]) -> list[str]:
    """A switch control acts in the first solution. Here it has acted before, so that the circuit never changes."""
    if not _count(engine, "swtcontrol"):
        return []
    circuit = engine.circuit
    with suppress(EngineError):  # a model with no solution is reported later
        engine.run([*further, "solve"])
    commands = ["batchedit swtcontrol..* enabled=no"]
    for name, terminal in [(each.SwitchedObj, each.SwitchedTerm) for each in circuit.SwtControls]:
        if circuit.SetActiveElement(name) >= 0:
            element = circuit.ActiveCktElement
            for phase in range(1, element.NumPhases + 1):
                verb = "open" if element.IsOpen(terminal, phase) else "close"
                commands.append(f"{verb} {element_name(*name.lower().split('.', 1))} {terminal} {phase}")
    return commands


def _property(circuit: Any, name: str) -> str:
    return str(circuit.ActiveCktElement.Properties(name).Val)


def _control_mode(engine: Engine, source: Source, controls: bool | None) -> list[str]:
    circuit = engine.circuit
    are_on = int(circuit.Solution.ControlMode) >= 0
    present = sum(_count(engine, kind) for kind in ("regcontrol", "capcontrol", "invcontrol", "expcontrol"))
    if present and not are_on and controls is None:
        source.note(
            "it switches its controls off, so taps and capacitors stay where it leaves them; "
            "grid.controls = true, or powerflow's --controls on, lets them act"
        )
    elif present and controls is not None and controls != are_on:
        source.note(f"its controls are switched {'on' if controls else 'off'}, as asked, although it says otherwise")
    enabled = len([each.Name for kind in (circuit.RegControls, circuit.CapControls) for each in kind])
    if disabled := _count(engine, "regcontrol") + _count(engine, "capcontrol") - enabled:
        source.note(f"it disables {disabled:,} of its regulator or capacitor controls, and they stay off")
    if frozen := sum(each.MaxTapChange == 0 for each in circuit.RegControls):
        source.note(f"it fixes the taps of {frozen:,} regulator(s) with maxtapchange=0, and they stay fixed")
    return [f"set controlmode={'static' if (are_on if controls is None else controls) else 'off'}"]


def _coordinates(script: Script, source: Source) -> tuple[dict[str, tuple[float, float]], bool]:
    """Also whether they are degrees. With no CRS, they are if they fit a town that is far from the origin."""
    xy = np.array(list(script.coordinates.values()), float).reshape(-1, 2)
    placed = xy[xy.any(axis=1)]  # tools write 0, 0 for a bus that they cannot place
    if not len(placed):
        return {}, False
    if source.crs is None:
        is_town = KM_PER_DEGREE * np.ptp(placed, axis=0).max() < 200 and np.abs(placed).max(axis=1).min() > 3
        is_swapped = is_town and np.abs(placed[:, 1]).min() > 90
        if not (is_town and (np.abs(placed) <= ([90, 180] if is_swapped else [180, 90])).all()):
            return dict(script.coordinates), False
        source.note(
            f"its coordinates are taken for {'latitude and longitude' if is_swapped else 'longitude and latitude'}; "
            'if they are not, give the file a crs = "..."'
        )
        xy = xy[:, ::-1] if is_swapped else xy
    degrees = to_degrees(xy, source, named_degrees=True)
    if source.crs is None:
        degrees[~xy.any(axis=1)] = np.nan
    return dict(zip(script.coordinates, map(tuple, degrees.tolist()), strict=True)), True
