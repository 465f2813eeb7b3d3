"""One whole run under one controller, which can go on from a checkpoint."""

import math
import sys
from dataclasses import replace
from importlib import metadata
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any

from pydantic_core import to_jsonable_python

from cosim.control import plugins
from cosim.control.interface import Controller
from cosim.control.registry import controller_faults
from cosim.control.settings import ControllerSettings
from cosim.core import checkpoint
from cosim.core.faults import Fault, InputError, refusal
from cosim.core.randomness import random_stream
from cosim.inputs.case.case import Case
from cosim.outputs.recording import responses
from cosim.outputs.results.ownership import SUMMARY, own_summary
from cosim.outputs.results.results import Results
from cosim.outputs.results.staging import Staging, recover, run_files
from cosim.outputs.results.workspace import CHECKPOINT
from cosim.outputs.results.writing import write_atomically
from cosim.simulation import OwnRun

CHECKPOINT_SECONDS = 60.0


def run(
    case: Case,
    *,
    controller: plugins.Choice | None = None,
    solver: str | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    csv: bool = False,
    resume: bool = False,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    progress: bool = False,
) -> Results:
    """Run one co-simulation.

    `controller` is a name, "FILE.py:Class", "module:Class", or a class or an object with a `decide` method. It and
    `solver` default to the case's. Results are kept in the folder `out`, which must be new or empty unless
    `overwrite` is set, or else in a temporary one. `csv` adds CSV copies of the tables.

    If the controller declares its `saved_state`, a run into `out` is saved every `checkpoint_seconds`. With `resume`
    it goes on from there, or starts if there is nothing to go on from, or returns the results if they are whole.

    A case with demand response is first run without it, to find what the response delivered and what it cost.
    """
    if not isinstance(case, Case):
        raise TypeError("run takes a Case; read one with cosim.load_case")
    case = as_it_will_run(case, controller, solver)
    if resume and out is None:
        raise refusal("resume", "this needs a folder as `out`")
    if not checkpoint_seconds >= 0:
        raise refusal("checkpoint_seconds", "this must not be negative")
    if resume and out is not None and (finished := _finished(case, Path(out))):
        if not csv or "vehicles.csv" in finished.summary["files"]:
            return finished
        raise refusal(
            out, "this run is finished, and has no CSV copies; run it again with --overwrite in place of --resume"
        )
    made = make_controller(case)
    saves = out is not None and hasattr(made, "saved_state")
    simulation = _Resumable(case, made, resume, name=case.controller.name, out=out, overwrite=overwrite, csv=csv)
    try:
        return simulation.finish(checkpoint_seconds if saves else math.inf, progress)
    except BaseException:
        simulation.abandon()
        raise


def as_it_will_run(case: Case, controller: plugins.Choice | None, solver: str | None) -> Case:
    """The case as it will run, with every setting of a user's controller filled in."""
    recipe = case.controller if controller is None else plugins.find(controller, case.origin.controllers)
    section = case.settings.controller.model_copy(update={"name": recipe.name} | ({"solver": solver} if solver else {}))
    if faults := controller_faults(recipe, section.given):
        raise InputError(*(Fault("", key, message) for key, message in faults))
    if recipe.digest and (own := recipe.settings(section.given)) is not None:
        values = to_jsonable_python({key: getattr(own, key) for key in recipe.keys}, serialize_unknown=True)
        unset = {key: value for key, value in values.items() if key not in ControllerSettings.model_fields}
        section = section.model_construct(set(section.given), **(dict(section) | unset | section.given))
    return replace(case, controller=recipe, settings=case.settings.model_copy(update={"controller": section}))


def _finished(case: Case, folder: Path) -> Results | None:
    recover(folder)
    if not own_summary(folder / SUMMARY):
        return None
    results = Results(folder)
    return results if results.summary.get("fingerprint") == case.fingerprint() else None


def _baseline(case: Case, progress: bool) -> responses.Baseline:
    """The case is not read again, so its requests and every other random draw stay as they are."""
    if not (isinstance(case.controller.source, type) or case.controller.shared):
        return responses.Baseline("a controller that is given as an object cannot start afresh; pass its class")
    listed = [event for event in case.settings.events if event.kind != responses.KIND]
    events = tuple(event for event in case.scenario.events if event.kind != responses.KIND)
    without = replace(
        case,
        settings=case.settings.model_copy(update={"events": listed}),
        system=replace(case.system, has_responses=False),
        scenario=replace(case.scenario, events=events),
    )
    simulation = _Resumable(
        without, make_controller(without), False, name=f"{case.controller.name}, without demand response"
    )
    try:
        return responses.Baseline.of(simulation.finish(math.inf, progress))
    finally:
        simulation.abandon()


def make_controller(case: Case) -> Controller:
    random = random_stream(case.settings.seed, "controller")
    with plugins.calling(case.controller):
        return case.controller.make(case.system, case.settings.controller.given, random)


class _Resumable(OwnRun):
    saved_state = ("_coordinator", "_controller", "_baseline")

    def __init__(self, case: Case, controller: Controller, resume: bool, **options: Any) -> None:
        self._controller = controller
        self._resume = resume
        super().__init__(case, **options)

    def finish(self, checkpoint_seconds: float, progress: bool) -> Results:
        from tqdm import tqdm

        clock = self.case.system.clock
        controller = self._controller
        path = self._recorder.staging.scratch / CHECKPOINT
        if path.exists():
            self._restore(path)
        due = perf_counter() + checkpoint_seconds  # so that a long baseline is saved after the first step
        if self.case.system.has_responses and not path.exists():
            self._baseline = _baseline(self.case, progress)
        observation = self.observe()
        steps = 1 if getattr(controller, "every_step", False) else None
        interval = 0.1 if sys.stderr.isatty() else 10.0  # a log needs few updates
        options = {"desc": self._name, "unit": "step", "disable": not progress, "mininterval": interval}
        with tqdm(initial=observation.step, total=clock.steps, **options) as bar:  # type: ignore[call-overload]
            while not self.done:
                forecast = self.forecast()
                with plugins.calling(self.case.controller):
                    instructions = controller.decide(observation, forecast)
                observation = self.step(instructions, steps=steps)
                bar.update(observation.step - bar.n)
                if perf_counter() >= due and not self.done:
                    self._save(path)
                    observation = self.observe()
                    due = perf_counter() + checkpoint_seconds
        return self.results()

    def _staging(self) -> Staging:
        return Staging(self._out, self._overwrite, run_files(self._csv), resume=self._resume)

    def _mark(self) -> str:
        """Another release keeps other state."""
        return f"{self.case.fingerprint()}/{metadata.version('power-transport-cosim')}"

    def _save(self, path: Path) -> None:
        self._recorder.writer.keep()
        try:
            write_atomically(path, checkpoint.packed(self._mark(), self))
        except checkpoint.Unsavable as error:
            raise refusal(self._name, str(error)) from None

    def _restore(self, path: Path) -> None:
        if checkpoint.fingerprint_of(path) == self._mark():
            checkpoint.restore(path, self)
            self._coordinator.face_events()
        elif self._overwrite:
            path.unlink()
        else:
            mend = f"put them back as they were, or start anew with --out {self._out} --overwrite"
            raise refusal(
                self._out, f"the case, an input file, the controller or cosim has changed since this run began; {mend}"
            )
