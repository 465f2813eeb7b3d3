"""Hold a run's clock, prices, base load, sun and grid limits against its settings."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.bills import rate_price_range, window_steps
from cosim.outputs.validation.opendss.limits import USUAL_BAND_PU
from cosim.outputs.validation.settings import SettingsAudit

_TWILIGHT_DEGREES = 5  # within this of the horizon, the modelled output may or may not be zero


def start_of(audit: SettingsAudit) -> pd.Timestamp:
    start = pd.Timestamp(audit.value("time.start"))
    zone = audit.value("time.timezone")
    if zone is None:
        return start
    return start.tz_localize(zone, ambiguous=True, nonexistent="NaT") if start.tz is None else start.tz_convert(zone)


def hold_labels(audit: SettingsAudit) -> None:
    summary = dict(audit.books.summary)
    if "transformers" in audit.books.settings:  # whose defaults the run adds to the case's own assumptions
        summary["assumptions"] = summary["assumptions"][: len(audit.value("assumptions"))]
    for key, name in (
        ("name", "case"),
        ("seed", "seed"),
        ("assumptions", "assumptions"),
        ("time.timezone", "timezone"),
    ):
        audit.require(key, audit.value(key) == summary[name], f"the summary's {name} is {summary[name]!s:.80}")


def hold_clock(audit: SettingsAudit) -> None:
    books = audit.books
    start = start_of(audit)
    stated = books.summary["start"]
    audit.require("time.start", pd.Timestamp(stated) == start, f"the summary's start is {stated}")
    time = pd.DatetimeIndex(books.frame("steps").time)
    expected = start + pd.to_timedelta(np.arange(len(time)) * books.step_s, unit="s")
    for step in np.flatnonzero((time != expected) | (time.tz_localize(None) != expected.tz_localize(None)))[:1]:
        audit.require("time.step_minutes" if step else "time.start", False, f"step {step} is at {time[step]}")


def hold_tariff(audit: SettingsAudit) -> None:
    books = audit.books
    if "prices" in books.from_outside:
        audit.doubts.append("the prices came from another simulator, and are taken as recorded")
        return
    price = books.price_per_kwh
    inside, after = window_steps(books)

    def hold(key: str, expected: np.ndarray | float | None, steps: np.ndarray) -> None:
        audit.compare(key, price, expected, lambda step: f"the price at step {step}", own=~steps)

    audit.held |= {"tariff.window_hours", "tariff.window_start_hour"}
    hold("tariff.window_price", audit.value("tariff.window_price"), inside)
    hold("tariff.after_window_price", audit.value("tariff.after_window_price"), after)
    flat = audit.use("tariff.price_per_kwh")
    if audit.value("tariff.rate") is not None:
        hold("tariff.rate", price.clip(*rate_price_range(books)), ~inside & ~after)
    elif audit.value("tariff.prices") is None:
        hold("tariff.price_per_kwh", flat, ~inside & ~after)
    elif (series := audit.file("tariff.prices")) is not None:
        hold("tariff.prices", np.array(series), ~inside & ~after)
    else:
        audit.doubt("tariff.prices", "these results do not keep the series")


def hold_base_load(audit: SettingsAudit) -> None:
    books = audit.books
    scale = audit.value("grid.load_scale")
    for key, shape, column, factor in (
        ("grid.load_scale", "grid.load", "load_factor", scale),
        ("grid.generation", "grid.generation", "generation_factor", 1.0),
    ):
        curve = 1.0 if audit.value(shape) is None else audit.file(shape)
        if curve is None:
            audit.doubt(key, f"these results do not keep the series of {shape}")
        else:
            audit.compare(key, books.numbers("steps", column), factor * np.array(curve), _factor_at)

    regions = books.frame("inputs/region_loads")
    curves = {} if audit.value("grid.region_loads") is None else audit.file("grid.region_loads")
    if curves is None:
        audit.doubt("grid.region_loads", "these results do not keep its series")
        return
    own = {str(name): rows.sort_values("step").load_factor.to_numpy() for name, rows in regions.groupby("region")}
    audit.require("grid.region_loads", own.keys() == curves.keys(), "other regions have curves of their own")
    for name in sorted(own.keys() & curves.keys()):
        expected = scale * np.array(curves[name])
        audit.compare("grid.load_scale", own[name], expected, lambda step: f"a region's factor at step {step}")


def hold_sun(audit: SettingsAudit) -> None:
    books = audit.books
    output = books.numbers("steps", "solar_factor")
    if audit.value("solar.output") is not None:
        audit.held |= {"solar.lon", "solar.lat"}  # the series takes their place
        if (series := audit.file("solar.output")) is None:
            audit.doubt("solar.output", "these results do not keep the series")
            return
        clear = np.clip(series, 0, None)
        cloudiness = audit.use("solar.cloudiness")
        swing = min(cloudiness, 1 - cloudiness)
        expected = np.clip(output, clear * (1 - cloudiness - swing), clear * (1 - cloudiness + swing))
        audit.compare("solar.cloudiness" if cloudiness else "solar.output", output, expected, _factor_at)
    elif not books.numbers("inputs/stations", "solar_kwp").any():
        audit.held |= {"solar.lon", "solar.lat", "solar.cloudiness"}  # nothing for them to act on
    elif audit.value("solar.lon") is not None:
        _hold_daylight(audit, output)


def _hold_daylight(audit: SettingsAudit, output: np.ndarray) -> None:
    from pvlib.solarposition import get_solarposition

    middles = pd.DatetimeIndex(audit.books.frame("steps").time) + pd.Timedelta(seconds=audit.books.step_s / 2)
    height = get_solarposition(middles, audit.use("solar.lat"), audit.use("solar.lon")).elevation.to_numpy()
    by_night = (height < -_TWILIGHT_DEGREES) & (output > 0)
    dark_by_day = (height > _TWILIGHT_DEGREES) & (output <= 0) & (audit.value("solar.cloudiness") < 1)
    for step in np.flatnonzero(by_night | dark_by_day)[:1]:
        found = f"the sun there is at {height[step]:.0f}° in step {step}, whose solar factor is {output[step]:.3g}"
        audit.require("solar.lon", False, found)


def hold_limits(audit: SettingsAudit) -> None:
    """The replay holds each loading against the case's ratings, provided that their branches exist."""
    books = audit.books
    buses = books.frame("inputs/buses")
    for name in ("min_voltage_pu", "max_voltage_pu"):
        limit = books.settings["grid"].get(name, USUAL_BAND_PU[name] if books.is_opendss else None)
        if limit is not None:
            audit.compare(f"grid.{name}", buses[name].to_numpy(), limit, lambda row: f"that of bus {buses.bus[row]}")
    joined = set(books.branch_ends())
    for rating in audit.use("grid.ratings"):
        ends = (rating["from_bus"], rating["to_bus"])
        audit.require("grid.ratings", books.ends(*ends) in joined, f"no branch joins bus {ends[0]} and bus {ends[1]}")


def _factor_at(step: int) -> str:
    return f"the factor at step {step}"
