"""The [solar] section: the stations' plants, and the sun on them."""

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints, Labels
from cosim.core.clock import Clock
from cosim.core.faults import refusal, suggestion
from cosim.inputs.case.curves import load_series
from cosim.inputs.case.document import Document
from cosim.inputs.geo import unknown
from cosim.inputs.tables.table import find_labels
from grids.plants import Plants
from transport.fleet import Stations

SYSTEM_LOSS = 0.14  # soiling, wiring and mismatch, as PVWatts assumes
CLOUD_HOURS = 2.0  # how long the sky stays much the same


def load_plants(document: Document, stations: Stations, given: dict[str, Floats]) -> Plants:
    """`given` holds each station's own values, with NaN where the section's apply."""
    settings = document.settings.solar
    chosen = np.isin(np.arange(len(stations)), named(document, "solar.stations", settings.stations, stations.label))
    if settings.stations and settings.kwp_per_plug is None:
        document.missing("solar.kwp_per_plug", "solar.stations needs it")
    plugs = np.bincount(stations.charger_station, stations.charger_plugs)

    def own_or(name: str, usual: np.ndarray | float) -> Floats:
        return np.where(np.isnan(given[name]), usual, given[name])

    kwp = own_or("solar_kwp", (settings.kwp_per_plug or 0) * plugs * (chosen | (not settings.stations)))
    kwh = own_or("storage_kwh", settings.storage_kwh_per_kwp * kwp)
    return Plants(
        solar_kwp=kwp,
        storage_kwh=kwh,
        storage_kw=own_or("storage_kw", kwh / settings.storage_hours),
        start_kwh=settings.storage_start_soc * kwh,
        storage_loss=np.full(len(kwh), settings.storage_loss),
        export_kw=np.fmin(
            own_or("export_kw", own_or("inverter_kw", np.inf)), given["inverter_kva"] * given["power_factor"]
        ),
        inverter_efficiency=given["inverter_efficiency"],
        storage_controlled=np.full(len(kwh), document.settings.stations.storage == "controlled"),
    )


def named(document: Document, key: str, names: list[str], labels: Labels) -> Ints:
    found = find_labels(np.array(names, dtype=str), labels)
    for name in np.array(names, dtype=str)[found < 0]:
        document.fault(key, f"'{name}' is no station; {suggestion(name, labels.tolist())}")
    return found


def load_sun(document: Document, clock: Clock, plants: Plants, position: Floats) -> Floats:
    """Per step, the output of one kWp. `position` is where the stations are."""
    settings = document.settings.solar
    if settings.output is not None:
        output = load_series(document, settings.output, clock).clip(0)  # meters read a little below zero at night
    elif not plants.solar_kwp.any():
        return np.zeros(clock.steps)
    else:
        known = position[(plants.solar_kwp > 0) & ~unknown(position)]
        if (settings.lon is None) != (settings.lat is None) or (settings.lon is None and not len(known)):
            raise refusal(document.path, "name a series as solar.output, or the place as solar.lon and lat", "solar")
        if clock.start.tz is None:
            document.missing("time.timezone", "the sun's position needs it")
            return np.zeros(clock.steps)
        lon, lat = known.mean(axis=0) if settings.lon is None or settings.lat is None else (settings.lon, settings.lat)
        document.diagnostics.note(
            "solar", f"output is modelled for a clear sky at {lat:.2f}°N, {lon:.2f}°E, not measured"
        )
        output = _clear_sky(clock, lon, lat)
    return output * _clouds(clock, settings.cloudiness, document.random("weather"))


def _clear_sky(clock: Clock, lon: float, lat: float) -> Floats:
    """Panels face the equator, tilted by the latitude."""
    import pvlib

    middles = (np.arange(clock.steps) + 0.5) * clock.step_s
    sampled = middles[:: max(int(300 // clock.step_s), 1)]
    sampled = np.union1d(sampled, middles[-1:])
    times: pd.DatetimeIndex = clock.times(sampled)
    sun = pvlib.solarposition.get_solarposition(times, lat, lon)
    sky = pvlib.clearsky.simplified_solis(sun.apparent_elevation)
    light = pvlib.irradiance.get_total_irradiance(
        abs(lat), 180 if lat >= 0 else 0, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    ).poa_global.fillna(0)
    output = pvlib.pvsystem.pvwatts_dc(light, pvlib.temperature.faiman(light, 20.0), 1.0, -0.004)
    return np.asarray(np.interp(middles, sampled, output) * (1 - SYSTEM_LOSS))


def _clouds(clock: Clock, cloudiness: float, random: np.random.Generator) -> Floats:
    """The share of light that gets through: a smooth random process with mean 1 - cloudiness."""
    if not cloudiness:
        return np.ones(clock.steps)
    from scipy.special import ndtr

    knots = np.arange(0, clock.end_s + 900, 900)
    kept = np.exp(-0.25 / CLOUD_HOURS)
    level = random.normal(size=len(knots))
    for at in range(1, len(knots)):
        level[at] = kept * level[at - 1] + np.sqrt(1 - kept**2) * level[at]
    swing = min(cloudiness, 1 - cloudiness) * (2 * ndtr(level) - 1)
    return np.asarray(np.interp((np.arange(clock.steps) + 0.5) * clock.step_s, knots, 1 - cloudiness + swing))
