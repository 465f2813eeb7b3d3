"""The only way in which a controller sees the future."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cosim.control.expected_demand import ExpectedDemand
from cosim.control.interface import Conditions, Forecast
from cosim.core.arrays import Floats, Ints
from cosim.core.clock import DAY_S
from cosim.core.events import Timeline
from cosim.core.faults import listing
from cosim.core.randomness import random_stream
from cosim.inputs.case.case import Case
from grids.arrays import Complexes
from transport.demand import Requests


def describe_forecast(case: Case) -> str:
    """What the controller knew of the passengers to come. It begins with the forecast's kind."""
    settings = case.settings.forecast
    if settings.kind == "perfect":
        return "perfect foresight"
    if settings.kind == "noisy":
        return f"noisy foresight, with {settings.demand_error:.0%} of the requests in the wrong places"
    if settings.days:
        return f"learned from {listing(day.date() for day in settings.days)}"
    if draws := len(case.scenario.history):
        return f"learned from {draws} other {'draws' if draws > 1 else 'draw'} of the same demand"
    return "learned from the run so far"


def measurement_errors(case: Case) -> Floats | None:
    """(step, curve): the base load as it is measured, over what it is. None if it is measured exactly."""
    if not (error := case.settings.grid.measurement_error):
        return None
    draws = random_stream(case.settings.seed, "measurement").normal(size=case.scenario.base_load.factors.shape)
    return np.asarray(np.maximum(1 + error * draws, 0))


class Forecaster:
    def __init__(self, case: Case, timeline: Timeline) -> None:
        self.case = case
        self.settings = case.settings.forecast
        self.timeline = timeline
        self.steps = case.settings.controller.horizon * case.system.clock.period_steps
        self.errors = measurement_errors(case)
        scenario = case.scenario
        if self.settings.kind == "learned":
            self.days = scenario.history
            self.shown_from = scenario.shown_from[1:]
        else:
            self.days = (self._with_errors(scenario.requests) if self.settings.kind == "noisy" else scenario.requests,)
            self.shown_from = scenario.shown_from[:1]

    def at(self, step: int) -> Forecast:
        """Past the end of the run there are no requests, and load, sun and price stay at their last values."""
        system = self.case.system
        outlook = _Outlook(self, step)
        ahead = np.minimum(np.arange(step, step + self.steps), system.clock.steps - 1)
        factors, sun = outlook.load_and_sun(ahead)
        load_kva = self.case.scenario.base_load.under(factors)
        samples = self._samples(step)
        return Forecast(
            requests=samples[0],
            bus_kva=system.grid.elements.by_bus(load_kva),
            price_per_kwh=system.price_per_kwh[ahead],
            solar_kw=np.outer(sun, system.plants.solar_kwp),
            samples=samples,
            charger_plugs=self.timeline.plugs(ahead, step),
            rating_factor=self.timeline.rating_factors(ahead, step),
            connection_kw=system.connection_kw[ahead],
            foreseen=self.settings.kind != "learned",
            outlook=outlook,
            load_kva=load_kva,
            export_price_per_kwh=system.export_price_per_kwh[ahead],
            net_limit_kw=self.timeline.net_limit_kw(ahead, step),
        )

    def expected_demand(self, step: int) -> ExpectedDemand:
        clock = self.case.system.clock
        now_s = step * clock.step_s
        so_far = _between(self.case.scenario.requests, -1.0, now_s)
        if not self.days:
            return ExpectedDemand(so_far, 0, clock.end_s, so_far, now_s)
        examples, shown_from = self._examples
        if self.case.scenario.events:
            examples = examples.take(shown_from <= step)
        return ExpectedDemand(examples, len(self.days), clock.end_s, so_far, now_s)

    @cached_property
    def _examples(self) -> tuple[Requests, Ints]:
        """Every day's trips in order of time, and the step from which each may be shown."""
        every = self.days[0]
        for day in self.days[1:]:
            every = every.join(day)
        order = np.argsort(every.time_s, kind="stable")
        return every.take(order), np.concatenate(self.shown_from)[order]

    def _samples(self, step: int) -> tuple[Requests, ...]:
        clock = self.case.system.clock
        now_s = step * clock.step_s
        until_s = (step + self.steps) * clock.step_s
        if not self.days:
            return (self._repeated(now_s, min(until_s, clock.end_s)),)
        samples = []
        for day, shown_from in zip(self.days, self.shown_from, strict=True):
            rows = slice(*np.searchsorted(day.time_s, [now_s, until_s], "right"))
            samples.append(
                day.take(rows).take(shown_from[rows] <= step) if self.case.scenario.events else day.take(rows)
            )
        return tuple(samples)

    def _repeated(self, now_s: float, until_s: float) -> Requests:
        """With no other day to learn from: the same hours a day ago, or else the stretch that has just passed."""
        ago_s = until_s - now_s if now_s < DAY_S else max(DAY_S, until_s - now_s)
        past = _between(self.case.scenario.requests, now_s - ago_s, until_s - ago_s)
        return replace(past, id=np.full(len(past), -1), time_s=past.time_s + ago_s, deadline_s=past.deadline_s + ago_s)

    def _with_errors(self, requests: Requests) -> Requests:
        """Each wrong request keeps its time, but takes the origin and destination of another drawn at random."""
        random = random_stream(self.case.settings.seed, "demand forecast")
        wrong = random.random(len(requests)) < self.settings.demand_error
        shown = np.where(wrong, random.integers(max(len(requests), 1), size=len(requests)), requests.id)
        others = requests.take(shown)
        return replace(requests, origin=others.origin, destination=others.destination, loop_km=others.loop_km)


@dataclass(frozen=True)
class _Outlook:
    _forecaster: Forecaster
    _step: int

    @cached_property
    def demand(self) -> ExpectedDemand:
        return self._forecaster.expected_demand(self._step)

    def conditions(self, edges: Ints) -> Conditions:
        case = self._forecaster.case
        timeline = self._forecaster.timeline
        steps = np.arange(edges[0], edges[-1])
        starts = edges[:-1] - edges[0]
        lengths = np.diff(edges)
        base = case.scenario.base_load
        factors, sun = self.load_and_sun(steps)
        sign = base.heavier  # generation is at its heaviest when it is least
        return Conditions(
            edges=edges,
            hours=lengths * case.system.clock.step_s / 3600,
            price_per_kwh=np.add.reduceat(case.system.price_per_kwh[steps], starts) / lengths,
            load_kva=base.under(sign * np.maximum.reduceat(sign * factors, starts)),
            solar_kw=np.outer(np.add.reduceat(sun, starts) / lengths, case.system.plants.solar_kwp),
            charger_plugs=np.minimum.reduceat(timeline.plugs(steps, self._step), starts),
            rating_factor=np.minimum.reduceat(timeline.rating_factors(steps, self._step), starts),
            connection_kw=np.minimum.reduceat(case.system.connection_kw[steps], starts),
            export_price_per_kwh=np.add.reduceat(case.system.export_price_per_kwh[steps], starts) / lengths[:, None],
            net_limit_kw=np.minimum.reduceat(timeline.net_limit_kw(steps, self._step), starts),
        )

    def load_kva(self, steps: Ints) -> Complexes:
        return self._forecaster.case.scenario.base_load.under(self.load_and_sun(steps)[0])

    def load_and_sun(self, steps: Ints) -> tuple[Floats, Floats]:
        """For consecutive steps from now on: the factors on the base load's curves, and the output of one kWp."""
        forecaster = self._forecaster
        settings = forecaster.settings
        scenario = forecaster.case.scenario
        factors = scenario.base_load.factors[steps]
        sun = scenario.sun[steps]
        if forecaster.errors is not None:  # every forecast starts from the measurement
            factors = factors * forecaster.errors[min(self._step, len(forecaster.errors) - 1)]
        if settings.kind == "perfect":
            return factors, sun
        # Random walks from the values now to the stated errors at the horizon, which hold from there on.
        random = random_stream(forecaster.case.settings.seed, f"forecast {self._step}")
        walk = random.normal(size=(forecaster.steps, factors.shape[1] + 1))
        walk[0] = 0
        walk = walk.cumsum(axis=0) / np.sqrt(max(forecaster.steps - 1, 1))
        walk = walk[np.minimum(np.arange(len(steps)), forecaster.steps - 1)]
        load_error = np.maximum(1 + settings.load_error * walk[:, 1:], 0)
        return factors * load_error, sun * np.maximum(1 + settings.solar_error * walk[:, 0], 0)


def _between(requests: Requests, after_s: float, until_s: float) -> Requests:
    return requests.take(slice(*np.searchsorted(requests.time_s, [after_s, until_s], "right")))
