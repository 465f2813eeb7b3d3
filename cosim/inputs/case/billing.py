"""A rate laid over a run's clock: what the meters bill by, and the prices that a controller plans with."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.clock import Clock
from cosim.core.demand_charges import INTERVAL_S, DemandCharge
from cosim.inputs.readers.rates import EnergyTier, Rate, Tier

KW_PER_HP = 0.7457


@dataclass(frozen=True)
class Month:
    """The part of a calendar month that a run covers."""

    name: str  # such as 2024-07
    of_year: int  # from 0
    share: float  # of the month's length
    days: float


@dataclass(frozen=True)
class Usage:
    """What some meters recorded in a `Month`."""

    kwh: Floats
    peak_kw: Floats
    power_factor: Floats


class Calendar:
    """The run in pieces, each of which lies within one step and one quarter hour of the local clock."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        early_s = clock.time_of_day_s(np.zeros(1))[0] % INTERVAL_S
        quarters_s = np.arange(INTERVAL_S - early_s, clock.end_s, INTERVAL_S)
        start_s = np.union1d(np.arange(clock.steps) * clock.step_s, quarters_s)
        self.seconds = np.diff(start_s, append=clock.end_s)
        self.step = (start_s // clock.step_s).astype(np.int64)
        self.interval = np.searchsorted(quarters_s, start_s, side="right")
        self.wall = clock.times(start_s).tz_localize(None)
        self.month, names = pd.factorize(self.wall.to_period("M"))
        shares = np.bincount(self.month, self._share_of("M"))
        days = np.bincount(self.month, self._share_of("D"))
        self.months = [Month(str(name), name.month - 1, shares[at], days[at]) for at, name in enumerate(names)]

    @cached_property
    def first_of_step(self) -> Ints:
        """Each step's first piece, and then the number of pieces."""
        return np.searchsorted(self.step, np.arange(self.clock.steps + 1))

    def periods(self, weekday: list[list[int]] | None, weekend: list[list[int]] | None) -> Ints:
        """Per piece, by two (month, hour) schedules."""
        table = np.array([np.zeros((12, 24), np.int64) if days is None else days for days in (weekday, weekend)])
        wall = self.wall
        return np.asarray(table[(wall.dayofweek >= 5).astype(int), wall.month - 1, wall.hour])

    def steps_with(self, pieces: Flags) -> Flags:
        return np.bincount(self.step[pieces], minlength=self.clock.steps) > 0

    def _share_of(self, span: str) -> Floats:
        """Per piece, of its local day or month, which a clock change lengthens or shortens."""
        which, spans = pd.factorize(self.wall.to_period(span))
        first = np.ones(len(spans), bool)
        start, end = (
            edge.start_time.tz_localize(self.clock.start.tz, ambiguous=first, nonexistent="shift_forward")
            for edge in (spans, spans + 1)
        )
        return np.asarray(self.seconds / (end - start).total_seconds().to_numpy()[which])


def energy_tier_ends(tiers: Sequence[EnergyTier], month: Month, usage: Usage) -> Floats:
    """(tier, meter), in kWh of the run's part of the month. The last tier has no end."""
    ends = np.full((len(tiers), len(usage.kwh)), np.inf)
    for at, tier in enumerate(tiers[:-1]):
        per_demand = tier.unit.partition("/")[2]
        ends[at] = (tier.max or 0.0) * times_due(tier.unit, month)
        if per_demand:
            ends[at] *= usage.peak_kw * units_per_kw(per_demand, usage.power_factor)
    return np.maximum.accumulate(ends)


def demand_tier_ends(tiers: Sequence[Tier]) -> Floats:
    """(tier, 1), in the unit of the charge."""
    return np.array([*(tier.max for tier in tiers[:-1]), np.inf])[:, None]


def tiered_cost(tiers: Sequence[Tier], ends: Floats, quantity: Floats) -> Floats:
    within = np.diff(np.minimum(ends, quantity), axis=0, prepend=0)
    return np.asarray(np.array([tier.price for tier in tiers]) @ within)


def times_due(unit: str, month: Month) -> float:
    """How many times an amount per day, month or year counts in the run's part of a month."""
    if unit.endswith(("daily", "/day")):
        return month.days
    return month.share / 12 if unit.endswith("/year") else month.share


def units_per_kw(unit: str, power_factor: Floats) -> Floats:
    if unit.startswith("kva"):
        return 1 / power_factor
    return np.full(len(power_factor), 1 / KW_PER_HP if unit.startswith("hp") else 1.0)


def flat_demand_tiers(rate: Rate, month: Month) -> list[Tier]:
    if not rate.flatdemandstructure:
        return []
    return rate.flatdemandstructure[rate.flatdemandmonths[month.of_year] if rate.flatdemandmonths else 0]


def planning_prices(rate: Rate, calendar: Calendar, daily: Usage) -> Floats:
    """Per step, the mean over its time of the price in the tier that a station with this `daily` use would reach."""
    price = np.zeros((len(calendar.months), max(len(rate.energyratestructure), 1)))
    for at, month in enumerate(calendar.months):
        usage = Usage(daily.kwh * month.days, daily.peak_kw, daily.power_factor)
        for period, tiers in enumerate(rate.energyratestructure):
            price[at, period] = _price_at(tiers, energy_tier_ends(tiers, month, usage), usage.kwh)
    of_piece = price[calendar.month, calendar.periods(rate.energyweekdayschedule, rate.energyweekendschedule)]
    return np.asarray(np.bincount(calendar.step, of_piece * (calendar.seconds / calendar.clock.step_s)), float)


def demand_charges(rate: Rate, calendar: Calendar, daily: Usage) -> tuple[DemandCharge, ...]:
    """Each at the price of the tier that this station's peak would reach."""
    period = calendar.periods(rate.demandweekdayschedule, rate.demandweekendschedule)
    charges = []
    for at, month in enumerate(calendar.months):
        inside = calendar.month == at
        terms = [(flat_demand_tiers(rate, month), rate.flatdemandunit, inside)]
        for number, tiers in enumerate(rate.demandratestructure):
            terms.append((tiers, rate.demandrateunit, inside & (period == number)))
        for tiers, unit, pieces in terms:
            per_kw = units_per_kw(unit, daily.power_factor)
            price = _price_at(tiers, demand_tier_ends(tiers), daily.peak_kw * per_kw)
            if price and pieces.any():
                price_per_kw = float(price * per_kw[0] * times_due(unit, month))
                charges.append(DemandCharge(calendar.steps_with(pieces), price_per_kw))
    return tuple(charges)


def _price_at(tiers: Sequence[Tier], ends: Floats, quantity: Floats) -> float:
    return tiers[int((ends < quantity).sum())].price if tiers else 0.0
