"""One AC power flow on a feeder, without a fleet."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.faults import Diagnostics, listing, suggestion
from cosim.core.plain import plain
from cosim.inputs.case.connections import find_points, wrong_phases
from cosim.inputs.readers.networks import read_network
from cosim.inputs.tables.source import Source
from cosim.outputs.results.writing import Names
from cosim.outputs.text.runs import SHOWN_LIMITS, describe_limit
from grids.connections import Connections
from grids.elements import Elements, Flows
from grids.grid import Grid
from grids.violations import network_gauges


@dataclass(frozen=True, repr=False)
class PowerFlow:
    """Where `summary["solved"]` is false, every figure that needs a solution is None or NaN.

    `phases` has each phase's voltage, and is empty for a balanced feeder.
    """

    summary: dict[str, Any]
    buses: pd.DataFrame
    branches: pd.DataFrame
    phases: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        summary = self.summary
        generation = f", generation {summary['generation_kw']:,.1f} kW" if summary["generation_kw"] else ""
        lines = {"Load": [f"{summary['load_kw']:,.1f} kW{generation}"]}
        unchecked = self._unchecked()
        if not summary["solved"]:
            lines["Result"] = ["the power flow has no solution: the feeder cannot carry this load"]
        else:
            loading = summary["max_loading_percent"]
            phase = f" phase {summary['min_voltage_phase']}" if summary.get("min_voltage_phase") else ""
            broken = summary["violations"]
            unrated = f"{summary['unrated_branches']:,} of {len(self.branches):,} branches are unrated"
            more = [f"and {len(broken) - SHOWN_LIMITS:,} more"] if len(broken) > SHOWN_LIMITS else []
            lines |= {
                "Loss": [f"{summary['loss_kw']:,.3f} kW"],
                "Voltage": [
                    f"lowest {summary['min_voltage_pu']:.5f} pu at bus {summary['min_voltage_bus']}{phase}, "
                    f"highest {summary['max_voltage_pu']:.5f} pu"
                ],
                "Loading": [
                    unrated
                    if loading is None
                    else f"highest {loading:.1f}% on {summary['max_loading_branch']}; {unrated}"
                ],
                **self._by_kind_of_network(),
                "Limits": [describe_limit(entry | {"worst_value": entry["value"]}) for entry in broken[:SHOWN_LIMITS]]
                + more
                or ["none violated" + (", of those that were checked" if unchecked else "")],
            }
        lines |= {"Not checked": unchecked} if unchecked else {}
        notes = [note for note in summary["notes"] if not note.endswith(tuple(summary["ignored"]))]
        lines |= {"Notes": notes} if notes else {}
        body = [f"{name:12}" + f"\n{'':12}".join(text) for name, text in lines.items()]
        return "\n".join([f"{summary['feeder']}: {len(self.buses):,} buses", "", *body])

    def _by_kind_of_network(self) -> dict[str, list[str]]:
        summary = self.summary
        if "taps" not in summary:
            gap = summary["relaxation_gap"]
            if gap is None:
                return {"Relaxation": ["the cone program was not solved"]}
            return {
                "Relaxation": [
                    f"within {gap['voltage_pu']:.0e} pu and {gap['loss_kw']:.0e} kW of loss of the AC solution"
                ]
            }
        unbalance = summary["max_unbalance_percent"]
        lines = {
            "Unbalance": "" if unbalance is None else f"at most {unbalance:.2f}%",
            "Taps": listing(f"{name} {tap:+d}" for name, tap in summary["taps"].items()),
            "Capacitors": listing(
                f"{name} {'on' if steps else 'off'}" for name, steps in summary["capacitors"].items()
            ),
        }
        return {name: [text] for name, text in lines.items() if text}

    def _unchecked(self) -> list[str]:
        unrated = self.summary["unrated_branches"]
        count = len(self.branches)
        if not unrated:
            return list(self.summary["ignored"])
        which = (
            "any branch, as none has a rating" if unrated == count else f"{unrated:,} of {count:,} branches, unrated"
        )
        return [f"the loading of {which}", *self.summary["ignored"]]


def powerflow(
    feeder: str | PathLike[str], *, loads: Mapping[Any, float] | None = None, controls: bool | None = None
) -> PowerFlow:
    """Solve a built-in feeder or a file at nominal load, plus `loads`: kW by bus, at unity power factor.

    `controls` switches an OpenDSS model's regulators and capacitors on or off, whatever it says itself.
    """
    diagnostics = Diagnostics()
    network = read_network(Source(Path(feeder), diagnostics), str(feeder), controls)
    diagnostics.raise_faults()
    added = _added(feeder, loads or {}, network.elements, diagnostics)
    grid = Grid(network.connect(added) if loads else network, added)
    elements = grid.elements
    load_kva = elements.loads.net_kva + grid.as_load(np.array(list((loads or {}).values()), float))
    net_kva = elements.by_bus(load_kva)
    idle = np.zeros((1, len(added.bus)), complex)
    flows = grid.network.step(grid.network.initial_state, load_kva[None], added, idle)[0]
    buses, branches = _tables(elements, flows, net_kva)
    phases = _phases(elements, flows, buses)
    lowest = int(flows.every_voltage_pu.argmin())
    solved = bool(flows.solved[0])
    rated = branches.dropna(subset="loading_percent")
    summary = {
        "feeder": str(feeder),
        "solved": solved,
        "load_kw": (net_kva + elements.buses.generation_kva).real.sum(),
        "generation_kw": elements.buses.generation_kva.real.sum(),
        "loss_kw": branches.loss_kw.sum() if solved else None,
        "min_voltage_pu": flows.every_voltage_pu.min(),
        "min_voltage_bus": phases.bus[lowest] if solved else None,
        "min_voltage_phase": phases.phase[lowest] if solved else None,
        "max_voltage_pu": flows.every_voltage_pu.max(),
        "max_loading_percent": rated.loading_percent.max(),
        "max_loading_branch": rated.branch[rated.loading_percent.idxmax()] if len(rated) else None,
        "unrated_branches": (~elements.branches.rated).sum(),
        "ignored": list(network.ignored),
        "violations": _violations(elements, flows),
        "relaxation_gap": network.relaxation_gap(net_kva) if solved else None,
        **_of_phases(elements, flows, diagnostics),
        "notes": diagnostics.notes,
    }
    return PowerFlow(plain(summary), buses, branches, phases if elements.phases else phases[:0])


def _added(feeder: object, loads: Mapping[Any, float], elements: Elements, diagnostics: Diagnostics) -> Connections:
    names = np.array([str(bus) for bus in loads], str)
    points = find_points(names, elements)
    for name, kw, bus, phases in zip(names, loads.values(), *points, strict=True):
        if bus < 0:
            diagnostics.fault(
                feeder, "--load", f"there is no bus '{name}'; {suggestion(name, elements.buses.label.tolist())}"
            )
        elif not np.isfinite(kw):
            diagnostics.fault(feeder, "--load", f"the load at bus {name} must be a finite number of kW")
        elif why := wrong_phases(elements, bus, phases):
            diagnostics.fault(feeder, "--load", why)
    diagnostics.raise_faults()
    return replace(Connections.unrated(names, points.bus), phases=points.phases)


def _phases(elements: Elements, flows: Flows, buses: pd.DataFrame) -> pd.DataFrame:
    """On a balanced feeder, one row for each bus, with no phase."""
    if elements.phases is None:
        return buses[["bus"]].assign(phase=None, voltage_pu=buses.voltage_pu)
    own = elements.phases.buses
    phase = Names(own.phase).all.to_pandas()
    return pd.DataFrame({"bus": buses.bus.to_numpy()[own.bus], "phase": phase, "voltage_pu": flows.every_voltage_pu[0]})


def _of_phases(elements: Elements, flows: Flows, diagnostics: Diagnostics) -> dict[str, Any]:
    if elements.phases is None or flows.phases is None:
        return {}
    if not flows.phases.settled[0]:
        diagnostics.note("controls", "they never came to rest, so this is the flow at their last positions")
    return {
        "max_unbalance_percent": np.fmax.reduce(flows.phases.unbalance_percent[0], initial=np.nan),
        "taps": dict(zip(elements.phases.regulators.tolist(), flows.phases.tap[0].astype(int), strict=True)),
        "capacitors": dict(zip(elements.phases.capacitors.tolist(), flows.phases.steps_in[0].astype(int), strict=True)),
    }


def _tables(elements: Elements, flows: Flows, net_kva: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    named = elements.named_buses
    label = pd.Series(Names(named).all.to_pandas().to_numpy(), named)
    branches = elements.branches
    by_bus = {"bus": label[elements.buses.label].to_numpy(), "load_kw": net_kva.real, "load_kvar": net_kva.imag}
    by_branch = {
        "branch": branches.label,
        "from_bus": label.reindex(branches.from_bus).to_numpy(),
        "to_bus": label.reindex(branches.to_bus).to_numpy(),
        "current_a": flows.current_a[0],
        "loading_percent": flows.branch_percent(elements, np.ones(elements.ratings))[0],
        "loss_kw": flows.loss_kw[0],
    }
    return pd.DataFrame(by_bus | {"voltage_pu": flows.voltage_pu[0]}), pd.DataFrame(by_branch)


def _violations(elements: Elements, flows: Flows) -> list[dict[str, Any]]:
    found = [
        {
            "kind": gauge.kind,
            "element": gauge.element[at],
            "value": gauge.value[0, at],
            "limit": gauge.limit.ravel()[at],
            "unit": gauge.unit,
        }
        for gauge in network_gauges(elements, flows, np.ones((1, elements.ratings)))
        for at in np.flatnonzero(gauge.beyond(gauge.limit)[0])
    ]
    return sorted(found, key=lambda entry: -abs(entry["value"] / entry["limit"] - 1))
