"""What energy costs, and what passengers pay."""

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S, Clock
from cosim.inputs.case.curves import load_series
from cosim.inputs.case.document import Document
from transport.demand import Fares


def load_prices(document: Document, clock: Clock | None) -> Floats:
    """Per step. Without a clock, the file is only checked."""
    settings = document.settings.tariff
    if settings.prices is not None:
        prices = load_series(document, settings.prices, clock, price=True)
    else:
        prices = np.full(clock.steps if clock else 1, settings.price_per_kwh)
    if (settings.window_start_hour is None) != (settings.window_price is None):
        document.missing(
            "tariff.window_price" if settings.window_price is None else "tariff.window_start_hour",
            "a window needs both",
        )
    if (
        clock is None
        or settings.window_start_hour is None
        or settings.window_price is None
        or document.diagnostics.faults
    ):
        return prices
    time_s = clock.time_of_day_s(np.arange(clock.steps) * clock.step_s)
    start_s = 3600 * settings.window_start_hour
    if settings.after_window_price is not None:
        prices = np.where(time_s >= start_s, settings.after_window_price, prices)
    return np.where((time_s - start_s) % DAY_S < 3600 * settings.window_hours, settings.window_price, prices)


def load_fares(document: Document) -> Fares:
    demand = document.settings.demand
    return Fares(demand.fare_base, demand.fare_per_km, demand.fare_per_minute, demand.fare_minimum)
