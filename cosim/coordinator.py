"""Where the fleet and the grid meet: observe, decide, move and charge, solve the power flow, record."""

import sys
from dataclasses import replace
from os import PathLike
from time import perf_counter

import numpy as np

from cosim.case.document import random_stream
from cosim.case.load import Case
from cosim.controllers.interface import Controller, Forecast, Observation, Plan, Solve
from cosim.controllers.registry import CONTROLLERS, controller_faults
from cosim.controllers.unmanaged import Unmanaged
from cosim.faults import Fault, InputError
from cosim.forecasts import Forecaster
from cosim.results.recorder import Recorder
from cosim.results.results import Results
from cosim.results.staging import Staging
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
        self._name, self._out, self._overwrite, self._csv = name, out, overwrite, csv
        self._forecaster = Forecaster(case)
        self._recorder: Recorder | None = None
        self.reset()

    def reset(self) -> Observation:
        """Go back to the start. Whatever `results` has not been asked for is thrown away."""
        case, system = self.case, self.case.system
        if self._recorder is not None:
            self._recorder.discard()
        self._recorder = Recorder(case, Staging(self._out, self._overwrite))
        self._world = World(
            system.router, system.fleet, system.stations, case._requests, system.fares, system.charger_km
        )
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
            system=self.case.system,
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
        solve = instructions.solve if isinstance(instructions, Plan) else Solve()
        if solve is not None:
            self._recorder.decision(world.step, solve, perf_counter() - self._observed_at)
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


def run(
    case: Case,
    *,
    controller: str | Controller | None = None,
    solver: str | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    csv: bool = False,
    progress: bool = False,
) -> Results:
    """Run one co-simulation.

    `controller` is a built-in's name or an object with a `decide` method; it and `solver` default to the
    case's. Results are kept in the folder `out`, which must be new or empty unless `overwrite` is set, or
    else in a temporary one. `csv` adds CSV copies of the tables.
    """
    if not isinstance(case, Case):
        raise TypeError("run takes a Case; read one with cosim.load_case")
    chosen = {"name": controller if isinstance(controller, str) else None, "solver": solver}
    settings = case.settings.controller.model_copy(update={key: value for key, value in chosen.items() if value})
    if faults := controller_faults(settings):
        raise InputError(*(Fault("", key, message) for key, message in faults))
    case = replace(case, settings=case.settings.model_copy(update={"controller": settings}))
    if controller is None or isinstance(controller, str):
        name = settings.name
        controller = CONTROLLERS[name](case.system, settings, random_stream(case.settings.seed, "controller"))
    else:
        name = type(controller).__name__
    from tqdm import tqdm

    simulation = Simulation(case, name=name, out=out, overwrite=overwrite, csv=csv)
    observation = simulation.observe()
    steps = 1 if getattr(controller, "every_step", False) else None
    interval = 0.1 if sys.stderr.isatty() else 10.0  # a log needs few updates
    with tqdm(total=case.system.clock.steps, desc=name, unit="step", disable=not progress, mininterval=interval) as bar:
        while not simulation.done:
            observation = simulation.step(controller.decide(observation, simulation.forecast()), steps=steps)
            bar.update(observation.step - bar.n)
    return simulation.results()
