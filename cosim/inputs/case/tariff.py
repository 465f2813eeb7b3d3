"""What energy costs, and what passengers pay."""

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S, Clock
from cosim.core.demand_charges import INTERVAL_S, DemandCharge
from cosim.inputs.case import billing
from cosim.inputs.case.curves import load_series
from cosim.inputs.case.document import Document
from cosim.inputs.case.settings import TariffSettings
from cosim.inputs.case.stations import Sited
from cosim.inputs.readers.rates import Rate, read_rate
from transport.demand import Fares
from transport.fleet import Fleet


def load_prices(document: Document, clock: Clock | None) -> Floats:
    """Per step, without a rate or a window. Without a clock, the file is only checked."""
    settings = document.settings.tariff
    if (settings.window_start_hour is None) != (settings.window_price is None):
        document.missing(
            "tariff.window_price" if settings.window_price is None else "tariff.window_start_hour",
            "a window needs both",
        )
    elif settings.window_price is None and settings.after_window_price is not None:
        document.diagnostics.note(document.path.name, "tariff.after_window_price has no effect without a window")
    if settings.prices is not None:
        return load_series(document, settings.prices, clock, price=True)
    return np.full(clock.steps if clock else 1, settings.price_per_kwh)


def load_rate(document: Document, clock: Clock | None) -> Rate | None:
    settings = document.settings.tariff
    if settings.rate is None:
        return None
    if settings.prices is not None:
        document.fault("tariff.rate", "this and tariff.prices both give the price of energy; remove one of them")
    source = document.source(settings.rate)
    if settings.rate.timezone:
        document.fault("tariff.rate", "a rate's hours are those of the run's clock; give the zone as time.timezone")
    rate = read_rate(source)
    if "price_per_kwh" in settings.model_fields_set:
        source.note("this rate takes the place of tariff.price_per_kwh")
    if clock and str(clock.start.tz) == "UTC":
        source.note("its hours are read on the run's clock, which is UTC; give the utility's zone as time.timezone")
    if clock and clock.step_s > INTERVAL_S and (rate.flatdemandstructure or rate.demandratestructure):
        source.note(
            f"power is constant within a step of {clock.step_s / 60:g} minutes, so a meter's 15-minute peaks may be "
            "higher than those billed; shorten time.step_minutes"
        )
    return rate


def planning_terms(
    document: Document, clock: Clock, prices: Floats, rate: Rate | None, fleet: Fleet, sited: Sited
) -> tuple[Floats, tuple[DemandCharge, ...]]:
    """The price of energy at each step and the demand charges, as a controller plans with them."""
    charges: tuple[DemandCharge, ...] = ()
    if rate is not None:
        calendar = billing.Calendar(clock)
        # Which tier a station will reach is not known, so take an average one, where each battery is filled once a day.
        daily = billing.Usage(
            kwh=np.array([fleet.battery_kwh.sum() / len(sited.stations)]),
            peak_kw=sited.stations.full_kw.mean(keepdims=True),
            power_factor=sited.connections.power_factor.mean(keepdims=True),
        )
        prices = billing.planning_prices(rate, calendar, daily)
        charges = billing.demand_charges(rate, calendar, daily)
    window = window_prices(document.settings.tariff, clock)
    return np.where(np.isnan(window), prices, window), charges


def export_prices(settings: TariffSettings, prices: Floats, price_factor: Floats, fleet: Fleet) -> Floats:
    """(step, station). Without a price of their own, exports are paid only where vehicles can discharge."""
    if settings.export_price_per_kwh is None and fleet.can_discharge:
        return np.outer(prices, price_factor)
    return np.broadcast_to(settings.export_price_per_kwh or 0.0, (len(prices), len(price_factor)))


def window_prices(settings: TariffSettings, clock: Clock) -> Floats:
    """Per step; NaN where the window sets no price."""
    prices = np.full(clock.steps, np.nan)
    if settings.window_start_hour is None or settings.window_price is None:
        return prices
    time_s = clock.time_of_day_s(np.arange(clock.steps) * clock.step_s)
    start_s = 3600 * settings.window_start_hour
    if settings.after_window_price is not None:
        prices[time_s >= start_s] = settings.after_window_price
    prices[(time_s - start_s) % DAY_S < 3600 * settings.window_hours] = settings.window_price
    return prices


def load_fares(document: Document) -> Fares:
    demand = document.settings.demand
    return Fares(demand.fare_base, demand.fare_per_km, demand.fare_per_minute, demand.fare_minimum)
