"""The only way in which a controller sees the future."""

from dataclasses import replace

import numpy as np

from cosim.control.interface import Forecast
from cosim.core.events import Timeline
from cosim.core.randomness import random_stream
from cosim.inputs.case.case import Case
from transport.demand import Requests


class Forecaster:
    def __init__(self, case: Case, timeline: Timeline) -> None:
        self.case = case
        self.settings = case.settings.forecast
        self.timeline = timeline
        self.steps = case.settings.controller.horizon * case.system.clock.period_steps
        own = self._with_errors(case.scenario.requests) if self.settings.kind == "noisy" else case.scenario.requests
        self.days = case.scenario.history if self.settings.kind == "learned" else (own,)
        self.shown_from = case.scenario.shown_from[-len(self.days) :]

    def at(self, step: int) -> Forecast:
        """Past the end of the run there are no requests, and load, sun and price stay at their last values."""
        case = self.case
        clock = self.case.system.clock
        ahead = np.minimum(np.arange(step, step + self.steps), clock.steps - 1)
        factors = case.scenario.base_load.factors[ahead]
        sun = case.scenario.sun[ahead]
        if self.settings.kind != "perfect":
            # Random walks from the values now, which are measured, to the stated errors at the horizon.
            walk = random_stream(case.settings.seed, f"forecast {step}").normal(size=(self.steps, factors.shape[1] + 1))
            walk[0] = 0
            walk = walk.cumsum(axis=0) / np.sqrt(max(self.steps - 1, 1))
            factors = factors * np.maximum(1 + self.settings.load_error * walk[:, 1:], 0)
            sun = sun * np.maximum(1 + self.settings.solar_error * walk[:, 0], 0)
        span_s = np.array([step, step + self.steps]) * clock.step_s
        samples = []
        for day, shown_from in zip(self.days, self.shown_from, strict=True):
            rows = slice(*np.searchsorted(day.time_s, span_s, "right"))
            samples.append(day.take(rows).take(shown_from[rows] <= step) if case.scenario.events else day.take(rows))
        return Forecast(
            requests=samples[0],
            bus_kva=factors @ case.scenario.base_load.patterns_kva,
            price_per_kwh=case.system.price_per_kwh[ahead],
            solar_kw=np.outer(sun, case.system.plants.solar_kwp),
            samples=tuple(samples),
            charger_plugs=self.timeline.plugs(ahead, step),
            rating_factor=self.timeline.rating_factors(ahead, step),
            connection_kw=case.system.connection_kw[ahead],
        )

    def _with_errors(self, requests: Requests) -> Requests:
        """Each wrong request keeps its time, but takes the origin and destination of another drawn at random."""
        random = random_stream(self.case.settings.seed, "demand forecast")
        wrong = random.random(len(requests)) < self.settings.demand_error
        shown = np.where(wrong, random.integers(max(len(requests), 1), size=len(requests)), requests.id)
        others = requests.take(shown)
        return replace(requests, origin=others.origin, destination=others.destination, loop_km=others.loop_km)
