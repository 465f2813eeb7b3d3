"""A run whose prices and station limits are set from outside, step by step."""

from dataclasses import replace
from os import PathLike

import numpy as np

from cosim.control import plugins
from cosim.control.guard import within_agreement
from cosim.control.interface import Plan
from cosim.core.arrays import Floats
from cosim.core.faults import refusal
from cosim.inputs.case.case import Case
from cosim.inputs.case.tariff import export_prices
from cosim.outputs.results.results import Results
from cosim.running import make_controller
from cosim.simulation import OwnRun, checked
from grids.arrays import Complexes
from transport.instructions import Instructions


class SteeredRun(OwnRun):
    """The latest price and limits hold until the run's end, also in the controller's forecast."""

    def __init__(self, case: Case, sources: dict[str, str], out: str | PathLike[str] | None, overwrite: bool) -> None:
        """`sources` names where the "prices" and the "limits" come from, if they do."""
        if "prices" in sources and case.rate is not None and case.rate.energyratestructure:
            raise refusal("prices", "tariff.rate already prices this case's energy; remove the one or the other")
        system = case.system
        own = {
            name: np.array(getattr(system, name)) for name in ("price_per_kwh", "export_price_per_kwh", "connection_kw")
        }
        said = [f"the {kind} follow {source}, from its first value on" for kind, source in sources.items()]
        settings = case.settings.model_copy(update={"assumptions": [*case.settings.assumptions, *said]})
        case = replace(case, system=replace(system, **own), settings=settings, from_outside=tuple(sources))  # type: ignore[arg-type]
        self._received_s: dict[str, list[float]] = {kind: [] for kind in sources}
        self._agreed_kw = system.connection_kw
        self._controller = make_controller(case)
        self._standing = Instructions()
        super().__init__(case, name=case.controller.name, out=out, overwrite=overwrite)

    def set_price(self, per_kwh: float) -> None:
        system = self.case.system
        ahead = slice(self._coordinator.fleet.step, None)
        self._received_s["prices"].append(self._coordinator.fleet.now_s)
        system.price_per_kwh[ahead] = per_kwh
        paid = export_prices(self.case.settings.tariff, system.price_per_kwh[ahead], system.price_factor, system.fleet)
        system.export_price_per_kwh[ahead] = paid

    def set_limits(self, import_kw: Floats) -> None:
        """Per station. The case's own agreement holds as well."""
        ahead = slice(self._coordinator.fleet.step, None)
        self._received_s["limits"].append(self._coordinator.fleet.now_s)
        self.case.system.connection_kw[ahead] = np.minimum(self._agreed_kw[ahead], import_kw)

    def advance(self) -> Complexes:
        """One step of the world. Returns each station's kW and kvar in it."""
        observation = self.observe()
        system = observation.system
        if getattr(self._controller, "every_step", False) or observation.step % system.clock.period_steps == 0:
            with plugins.calling(self.case.controller):
                instructions = self._controller.decide(observation, self.forecast())
            self._standing = _without_orders(checked(instructions), len(system.stations))
        else:
            instructions = _without_orders(self._standing, len(system.stations))
        if "limits" in self.case.from_outside:  # not every controller keeps them by itself
            unlimited = np.full(len(system.stations), np.inf)
            instructions.limit(np.arange(len(unlimited)), charging_kw=within_agreement(observation, unlimited))
        return self.step(instructions, steps=1).grid.station_kva

    def results(self) -> Results:
        """Their notes say when values came, so that a partner that fell silent shows."""
        notes = [
            f"{kind}: {len(times):,} value(s) came from outside, from {times[0]:g} s to {times[-1]:g} s"
            if times
            else f"{kind}: no value came from outside, so the case's own held throughout"
            for kind, times in self._received_s.items()
        ]
        self._recorder.case = replace(self.case, notes=(*self.case.notes, *notes))
        return super().results()


def _without_orders(instructions: Instructions, count: int) -> Plan:
    """What stands for the rest of a control period."""
    stations = np.arange(count)
    charging_kw, export_kw, discharging_kw = instructions.station_caps(count)
    grid_kw, kvar = instructions.set_points(count)
    standing = Plan(None, match_passengers=instructions.match_passengers)
    standing.limit(stations, charging_kw=charging_kw, export_kw=export_kw, discharging_kw=discharging_kw)
    standing.hold(stations, grid_kw=grid_kw, kvar=kvar)
    return standing
