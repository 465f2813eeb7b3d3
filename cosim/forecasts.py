"""The only way in which a controller sees the future."""

from dataclasses import replace

import numpy as np

from cosim.case.document import random_stream
from cosim.case.load import Case
from cosim.controllers.interface import Forecast
from transport.demand import Requests


class Forecaster:
    def __init__(self, case: Case) -> None:
        self.case, self.settings = case, case.settings.forecast
        self.steps = case.settings.controller.horizon * case.system.clock.period_steps
        self.expected = self._with_errors(case._requests) if self.settings.kind == "noisy" else case._requests

    def at(self, step: int) -> Forecast:
        """Past the end of the run there are no requests, and load and price stay at their last values."""
        case, clock = self.case, self.case.system.clock
        ahead = np.minimum(np.arange(step, step + self.steps), clock.steps - 1)
        factors = case._base_load.factors[ahead]
        if self.settings.kind == "noisy":
            # A random walk from the load now, which is measured, to the stated error at the horizon.
            walk = random_stream(case.settings.seed, f"load forecast {step}").normal(size=factors.shape)
            walk[0] = 0
            error = self.settings.load_error * walk.cumsum(axis=0) / np.sqrt(max(self.steps - 1, 1))
            factors = factors * np.maximum(1 + error, 0)
        first, end = np.searchsorted(self.expected.time_s, np.array([step, step + self.steps]) * clock.step_s, "right")
        return Forecast(
            self.expected.take(np.arange(first, end)),
            factors @ case._base_load.patterns_kva,
            case.system.price_per_kwh[ahead],
        )

    def _with_errors(self, requests: Requests) -> Requests:
        """Each wrong request keeps its time, but takes the origin and destination of another drawn at random."""
        random = random_stream(self.case.settings.seed, "demand forecast")
        wrong = random.random(len(requests)) < self.settings.demand_error
        shown = np.where(wrong, random.integers(max(len(requests), 1), size=len(requests)), requests.id)
        return replace(requests, origin=requests.origin[shown], destination=requests.destination[shown])
