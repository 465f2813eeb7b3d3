"""Where the fleet and the grid meet: observe, decide, move and charge, solve the power flow, record."""

from os import PathLike
from pathlib import Path
from time import perf_counter

import numpy as np

from cosim.control.interface import Forecast, Observation, Plan, Solve
from cosim.control.rules.unmanaged import Unmanaged
from cosim.core.events import Timeline
from cosim.inputs.case.load import Case
from cosim.inputs.forecaster import Forecaster
from cosim.outputs.recording.recorder import Recorder
from cosim.outputs.results.results import Results
from cosim.outputs.results.staging import Staging, run_files
from transport.instructions import Instructions
from transport.world import World


class Simulation:
    """A case, driven from outside one control period at a time.

    `name` is what the results call the controller. The other arguments are those of `run`.
    """

    def __init__(
        self,
        case: Case,
        *,
        name: str = "external",
        out: str | PathLike[str] | None = None,
        overwrite: bool = False,
        csv: bool = False,
    ) -> None:
        self.case = case
        self._name, self._out, self._overwrite, self._csv = name, None if out is None else Path(out), overwrite, csv
        self._timeline = Timeline(case.system, case._events)
        self._forecaster = Forecaster(case, self._timeline)
        self._recorder: Recorder | None = None
        self.reset()

    def reset(self) -> Observation:
        """Go back to the start. Whatever `results` has not been asked for is thrown away."""
        case, system = self.case, self.case.system
        if self._recorder is not None:
            self._recorder.discard()
        self._recorder = Recorder(case, self._staging(), self._timeline)
        self._world = World(
            system.router, system.fleet, system.stations, case._requests, system.fares, system.charger_km
        )
        self._meet_events()
        self._unmanaged = None if system.fleet.managed.all() else Unmanaged(system, case.settings.controller)
        self._station_kw = self._charging_kw = np.zeros(len(system.stations))
        self._storage_kwh = system.plants.start_kwh
        self._results: Results | None = None
        return self.observe()

    @property
    def done(self) -> bool:
        return self._world.step >= self.case.system.clock.steps

    def observe(self) -> Observation:
        world = self._world
        step = min(world.step, self.case.system.clock.steps - 1)
        observation = Observation(
            system=self._timeline.system_at(step),
            step=world.step,
            time_s=world.now_s,
            vehicles=world.vehicles(),
            waiting=world.passengers.waiting(),
            road_bookings=world.road_bookings(),
            bus_kva=self.case._base_load.bus_kva(step, step + 1)[0],
            station_kw=self._station_kw.copy(),
            charging_kw=self._charging_kw.copy(),
            solar_kw=self.case._sun[step] * self.case.system.plants.solar_kwp,
            storage_kwh=self._storage_kwh.copy(),
        )
        self._observed_at = perf_counter()
        return observation

    def forecast(self) -> Forecast:
        return self._forecaster.at(self._world.step)

    def step(self, instructions: Instructions, *, steps: int | None = None) -> Observation:
        """Apply the instructions, run one control period or else `steps` of the world's, and observe again."""
        if steps is not None and steps < 1:
            raise ValueError(f"steps must be at least 1, not {steps}")
        if not isinstance(instructions, Instructions):
            raise TypeError(f"a controller must return cosim.Instructions, not {type(instructions).__name__}")
        if self.done or self._recorder is None:
            raise RuntimeError("the run has ended; call results(), or reset() to start again")
        world, clock = self._world, self.case.system.clock
        plan = instructions if isinstance(instructions, Plan) else Plan(Solve())
        if plan.solve is not None:
            self._recorder.decision(world.step, plan.solve, perf_counter() - self._observed_at, plan.marginal_cost)
        world.apply(instructions)
        plants, export_kw = self.case.system.plants, instructions._station_caps(len(self._station_kw))[1]
        for step in range(world.step, min(world.step + (steps or clock.period_steps), clock.steps)):
            if self._unmanaged is not None:
                world.apply_own(self._unmanaged.decide(self.observe()))
            record, solar_kw = world.advance(), self.case._sun[step] * plants.solar_kwp
            supply = plants.supply(record.charging_kw, solar_kw, self._storage_kwh, clock.step_s / 3600, export_kw)
            self._station_kw, self._storage_kwh = supply.grid_kw, supply.storage_kwh
            self._charging_kw = record.charging_kw
            self._recorder.step(record, supply)
            self._meet_events()
        return self.observe()

    def results(self) -> Results:
        """Write the results of the finished run."""
        if not self.done:
            raise RuntimeError(f"the run is at step {self._world.step}; call step() until done is true")
        if self._results is None:
            assert self._recorder is not None
            self._results = self._recorder.finish(self._world, self._name, self._csv)
            self._recorder = None
        return self._results

    def _staging(self) -> Staging:
        return Staging(self._out, self._overwrite, run_files(self._csv))

    def _meet_events(self, *, again: bool = False) -> None:
        """With `again`, the world has already been disrupted by those that begin now."""
        world, events = self._world, self.case._events
        if events and not self.done:
            system = self._timeline.system_at(world.step)
            world.face(system.router, system.stations, system.charger_km)
            if not again and (new := [event for event in events if event.first == world.step]):
                stations, roads = (
                    np.array([at for event in new if event.kind == kind for at in event.targets], np.int64)
                    for kind in ("station_outage", "road_closure")
                )
                world.disrupt(stations, roads)
