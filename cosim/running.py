"""One whole run under one controller, which can go on from a checkpoint."""

import math
import sys
from dataclasses import replace
from importlib import metadata
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any

from cosim.control.interface import Controller
from cosim.control.registry import CONTROLLERS, controller_faults
from cosim.coordinator import Simulation
from cosim.core.faults import Fault, InputError, refusal
from cosim.inputs.case.document import random_stream
from cosim.inputs.case.load import Case
from cosim.outputs.results.ownership import SUMMARY, own_summary
from cosim.outputs.results.results import Results
from cosim.outputs.results.staging import Staging, recover, run_files
from cosim.outputs.results.workspace import CHECKPOINT

CHECKPOINT_SECONDS = 60.0


def run(
    case: Case,
    *,
    controller: str | Controller | None = None,
    solver: str | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    csv: bool = False,
    resume: bool = False,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    progress: bool = False,
) -> Results:
    """Run one co-simulation.

    `controller` is a built-in's name or an object with a `decide` method; it and `solver` default to the
    case's. Results are kept in the folder `out`, which must be new or empty unless `overwrite` is set, or
    else in a temporary one. `csv` adds CSV copies of the tables.

    Under a built-in controller, a run into `out` saves its state every `checkpoint_seconds`. With `resume` it goes
    on from there, or starts if there is nothing to go on from, or returns the results if they are whole.
    """
    if not isinstance(case, Case):
        raise TypeError("run takes a Case; read one with cosim.load_case")
    chosen = {"name": controller if isinstance(controller, str) else None, "solver": solver}
    settings = case.settings.controller.model_copy(update={key: value for key, value in chosen.items() if value})
    if faults := controller_faults(settings):
        raise InputError(*(Fault("", key, message) for key, message in faults))
    case = replace(case, settings=case.settings.model_copy(update={"controller": settings}))
    built_in = controller is None or isinstance(controller, str)
    if resume and (out is None or not built_in):
        raise refusal("resume", "this needs a folder as `out`, and a built-in controller")
    if not checkpoint_seconds >= 0:
        raise refusal("checkpoint_seconds", "this must not be negative")
    if resume and out is not None and (finished := _finished(case, Path(out))):
        if not csv or "vehicles.csv" in finished.summary["files"]:
            return finished
        raise refusal(
            out, "this run is finished, and has no CSV copies; run it again with --overwrite in place of --resume"
        )
    name = settings.name if built_in else type(controller).__name__
    if controller is None or isinstance(controller, str):
        controller = CONTROLLERS[name](case.system, settings, random_stream(case.settings.seed, "controller"))
    simulation = _Resumable(case, controller, resume, name=name, out=out, overwrite=overwrite, csv=csv)
    try:
        return simulation.finish(checkpoint_seconds if built_in and out is not None else math.inf, progress)
    except BaseException:
        simulation.abandon()
        raise


def _finished(case: Case, folder: Path) -> Results | None:
    recover(folder)
    if not own_summary(folder / SUMMARY):
        return None
    results = Results(folder)
    return results if results.summary.get("fingerprint") == case._fingerprint() else None


class _Resumable(Simulation):
    def __init__(self, case: Case, controller: Controller, resume: bool, **options: Any) -> None:
        self._controller, self._resume = controller, resume
        super().__init__(case, **options)

    def finish(self, checkpoint_seconds: float, progress: bool) -> Results:
        from tqdm import tqdm

        assert self._recorder is not None
        clock, controller, path = self.case.system.clock, self._controller, self._recorder.staging.scratch / CHECKPOINT
        if path.exists():
            self._restore(path)
        observation, due = self.observe(), perf_counter() + checkpoint_seconds
        steps = 1 if getattr(controller, "every_step", False) else None
        interval = 0.1 if sys.stderr.isatty() else 10.0  # a log needs few updates
        options = {"desc": self._name, "unit": "step", "disable": not progress, "mininterval": interval}
        with tqdm(initial=observation.step, total=clock.steps, **options) as bar:  # type: ignore[call-overload]
            while not self.done:
                observation = self.step(controller.decide(observation, self.forecast()), steps=steps)
                bar.update(observation.step - bar.n)
                if perf_counter() >= due and not self.done:
                    self._save(path)
                    observation, due = self.observe(), perf_counter() + checkpoint_seconds
        return self.results()

    def abandon(self) -> None:
        if self._recorder is not None:
            self._recorder.discard()

    def _staging(self) -> Staging:
        return Staging(self._out, self._overwrite, run_files(self._csv), resume=self._resume)

    def _mark(self) -> str:
        """Another release keeps other state."""
        return f"{self.case._fingerprint()}/{metadata.version('power-transport-cosim')}"

    def _save(self, path: Path) -> None:
        from cosim.core import checkpoint

        assert self._recorder is not None
        self._recorder.writer.keep()
        checkpoint.save(path, self._mark(), [self])

    def _restore(self, path: Path) -> None:
        from cosim.core import checkpoint

        if checkpoint.fingerprint_of(path) == self._mark():
            options = self._overwrite, self._csv
            checkpoint.restore(path, [self])
            self._overwrite, self._csv = options
            self._meet_events(again=True)
        elif self._overwrite:
            path.unlink()
        else:
            mend = f"put them back as they were, or start anew with --out {self._out} --overwrite"
            raise refusal(self._out, f"the case, an input file or cosim has changed since this run began; {mend}")
