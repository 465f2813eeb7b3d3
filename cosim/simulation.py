"""A case that is stepped from outside."""

from os import PathLike
from pathlib import Path
from time import perf_counter

from cosim.control.interface import Forecast, Observation, Plan, Solve
from cosim.coordinator import Coordinator
from cosim.core.events import Timeline
from cosim.inputs.case.case import Case
from cosim.inputs.forecaster import Forecaster
from cosim.outputs.recording.recorder import Recorder
from cosim.outputs.recording.responses import STEPPED_FROM_OUTSIDE
from cosim.outputs.results.results import Results
from cosim.outputs.results.staging import Staging, run_files
from transport.instructions import Instructions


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
        self._name = name
        self._out = None if out is None else Path(out)
        self._overwrite = overwrite
        self._csv = csv
        self._timeline = Timeline(case.system, case.scenario.events)
        self._forecaster = Forecaster(case, self._timeline)
        self._baseline = STEPPED_FROM_OUTSIDE
        self._results: Results | None = None
        self._start()

    def reset(self) -> Observation:
        """Go back to the start. Whatever `results` has not been asked for is thrown away."""
        if self._results is None:
            self._recorder.discard()
        self._start()
        return self.observe()

    @property
    def done(self) -> bool:
        """Whether the run has reached its last step."""
        return self._coordinator.done

    def observe(self) -> Observation:
        """The fleet and the grid now."""
        observation = self._coordinator.observe()
        self._observed_at = perf_counter()
        return observation

    def forecast(self) -> Forecast:
        """What the case's forecast expects over the horizon from now."""
        return self._forecaster.at(self._coordinator.fleet.step)

    def step(self, instructions: Instructions, *, steps: int | None = None) -> Observation:
        """Apply the instructions, run one control period or else `steps` of the world's, and observe again."""
        if steps is not None and steps < 1:
            raise ValueError(f"steps must be at least 1, not {steps}")
        checked(instructions)
        if self.done:
            raise RuntimeError("the run has ended; call results(), or reset() to start again")
        coordinator = self._coordinator
        plan = instructions if isinstance(instructions, Plan) else Plan(Solve())
        self._recorder.decision(coordinator.fleet.step, plan, perf_counter() - self._observed_at)
        observation = coordinator.exchange(instructions, steps or self.case.system.clock.period_steps)
        self._observed_at = perf_counter()
        return observation

    def results(self) -> Results:
        """Write the results of the finished run."""
        fleet = self._coordinator.fleet
        if not self.done:
            raise RuntimeError(f"the run is at step {fleet.step}; call step() until done is true")
        if self._results is None:
            self._results = self._recorder.finish(fleet, self._name, self._csv, self._baseline)
        return self._results

    def _start(self) -> None:
        self._recorder = Recorder(self.case, self._staging(), self._timeline)
        self._coordinator = Coordinator(self.case, self._timeline, self._recorder)
        self._results = None
        self._observed_at = perf_counter()

    def _staging(self) -> Staging:
        return Staging(self._out, self._overwrite, run_files(self._csv))


class OwnRun(Simulation):
    """One that this package drives, and so must clear up after."""

    def abandon(self) -> None:
        self._recorder.discard()


def checked(instructions: object) -> Instructions:
    if not isinstance(instructions, Instructions):
        raise TypeError(f"a controller must return cosim.Instructions, not {type(instructions).__name__}")
    return instructions
