"""Bill each station afresh, from its stored power and the stored rate, and audit the run's money."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books, close
from cosim.outputs.validation.discharge import discharge_terms

_QUARTER = pd.Timedelta(minutes=15)
_KEYS = ["station", "month", "item", "period"]
_ITEMS = ("energy", "flat_demand", "tou_demand", "fixed")
_NO_PERIOD = -1
Line = tuple[str, int, float, float]  # item, period, quantity and cost


def stored_rate(books: Books) -> dict[str, Any]:
    if "rate" not in books.settings["tariff"]:
        return {}
    return dict(json.loads((books.folder / "inputs/rate.json").read_text("utf-8-sig")))


def window_steps(books: Books) -> tuple[np.ndarray, np.ndarray]:
    """Which steps have the window's price, and which the price after it."""
    tariff = books.settings["tariff"]
    wall = pd.DatetimeIndex(books.frame("steps").time).tz_localize(None)
    if "window_start_hour" not in tariff:
        return np.zeros(len(wall), bool), np.zeros(len(wall), bool)
    since_s = (wall - wall.normalize()).total_seconds().to_numpy() - 3600 * tariff["window_start_hour"]
    inside = since_s % 86400 < 3600 * tariff["window_hours"]
    return inside, (since_s >= 0) & ~inside & ("after_window_price" in tariff)


def spans(books: Books) -> pd.DataFrame:
    """The run's time, cut wherever a step or a quarter hour begins."""
    steps = pd.DatetimeIndex(books.frame("steps").time).as_unit("ns")
    end = steps[-1] + pd.Timedelta(seconds=books.step_s)
    wall = steps[0].tz_localize(None)
    quarters = pd.date_range(steps[0] - (wall - wall.floor(_QUARTER)), end, freq=_QUARTER, inclusive="left")
    starts = steps.union(quarters[1:])
    local = starts.tz_localize(None)
    return pd.DataFrame(
        {
            "hours": (starts[1:].append(pd.DatetimeIndex([end])) - starts) / pd.Timedelta(hours=1),
            "step": steps.get_indexer(starts, method="pad"),
            "quarter": quarters.get_indexer(starts, method="pad"),
            "day": local.normalize(),
            "month": local.month,
            "hour": local.hour,
            "weekend": local.dayofweek > 4,
        }
    )


def rate_price_range(books: Books) -> tuple[np.ndarray, np.ndarray]:
    """Per step, the mean price of energy in the rate's cheapest tiers, and in its dearest."""
    rate = stored_rate(books)
    time = spans(books)
    prices = [[_price(tier) for tier in tiers] or [0.0] for tiers in rate["energyratestructure"] or [[]]]
    period = _periods(rate, "energy", time)
    least, most = (
        np.bincount(time.step, np.array([pick(each) for each in prices])[period] * time.hours / books.hours)
        for pick in (min, max)
    )
    return least, most


def audit_money(books: Books) -> None:
    lines, read = _bill(books)
    items = [*_ITEMS, "export"] if books.knows_support else list(_ITEMS)
    paid = {item: lines.cost[lines.item == item].sum() for item in items}
    wear = books.totals["discharged_kwh"] * books.settings["fleet"].get("wear_per_kwh", 0.0)
    bill = sum(paid.values())
    driven_km = books.totals["carrying_km"] + books.totals["empty_km"]
    maintenance = driven_km * books.settings["fleet"]["maintenance_per_km"]
    plugging_in = books.totals["charges_begun"] * books.settings["stations"].get("plug_in_cost", 0.0)
    revenue = np.nansum(books.numbers("requests", "fare"))
    books.figure("costs.charging", paid["energy"])
    books.figure("costs.maintenance", maintenance)
    books.figure("revenue", revenue)
    books.figure("profit", revenue - bill - maintenance - plugging_in - wear)
    if books.knows_support:
        books.figure("costs.export", paid["export"])
        books.figure("costs.wear", wear)
    if "plug_in_cost" not in books.settings["stations"]:  # the first release knew no bill
        return
    imported = read.import_kwh.sum()
    books.figure("costs.demand", paid["flat_demand"] + paid["tou_demand"])
    books.figure("costs.fixed", paid["fixed"])
    books.figure("costs.plug_in", plugging_in)
    books.figure("bill", bill)
    books.figure("bill_per_kwh", bill / imported if imported > 1e-6 else np.nan)
    stated = books.frame("bills").fillna({"period": _NO_PERIOD}).astype({"station": str, "period": int})
    _hold(books, lines, stated, _KEYS, "the table of bills is not what the stations' power gives")
    for item in items:
        by_month = lines.cost.where(lines.item == item, 0.0).groupby([lines.station, lines.month]).sum()
        read = read.join(by_month.rename(item), on=_KEYS[:2])
    read["total"] = read[items].sum(axis=1)
    stated = pd.DataFrame(books.summary["bills"])
    _hold(books, read, stated, _KEYS[:2], "the summary's bills are not what the stations' power gives")
    if (books.summary["rate"] or {}).get("not_modelled") != stored_rate(books).get("not_modelled"):
        books.mismatches.append("the summary does not list what the bill leaves out of the rate")


def _hold(books: Books, own: pd.DataFrame, stated: pd.DataFrame, keys: list[str], rule: str) -> None:
    both = own.merge(stated, on=keys, how="outer", suffixes=("", "_stated"))
    agree = ~both.duplicated(keys).to_numpy()
    for name in own.columns.difference(keys):
        agree &= close(both[name].to_numpy(float), both[f"{name}_stated"].to_numpy(float), 1e-6)
    books.require(agree, rule, lambda row: f"station {both.station[row]} in {both.month[row]}")


def _bill(books: Books) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every line of every bill; and each meter's readings, by month."""
    rate = stored_rate(books)
    time = spans(books)
    own_price = np.logical_or(*window_steps(books)) | (not rate.get("energyratestructure"))
    time["energy_period"] = np.where(own_price[time.step], _NO_PERIOD, _periods(rate, "energy", time))
    time["demand_period"] = _periods(rate, "demand", time)
    time["price"] = books.price_per_kwh[time.step]
    grid_kw = books.by_step("stations", "station", "grid_kw")
    import_kw = grid_kw.clip(min=0)
    export_price = _export_prices(books)
    stations = books.frame("inputs/stations")
    zone = pd.DatetimeIndex(books.frame("steps").time).tz
    lines = []
    readings = []
    for first_day, part in time.groupby(time.day.dt.to_period("M").dt.start_time):
        month = _Month(rate, part, first_day, zone)
        for at, station in enumerate(stations.itertuples()):
            meter = _Meter(month, import_kw[part.step, at] * month.hours, station.power_factor)
            whose = (str(station.station), f"{first_day:%Y-%m}")
            readings.append((*whose, meter.kwh.sum(), meter.peak_kw))
            lines += [(*whose, *line, month.share) for line in meter.lines(station.price_factor)]
            if export_price.any():
                sent_kwh = (-grid_kw[part.step, at]).clip(min=0) * month.hours
                cost = -sent_kwh @ export_price[part.step, at]
                lines.append((*whose, "export", _NO_PERIOD, sent_kwh.sum(), cost, month.share))
    return (
        pd.DataFrame(lines, columns=[*_KEYS, "quantity", "cost", "month_share"]),
        pd.DataFrame(readings, columns=[*_KEYS[:2], "import_kwh", "peak_kw"]),
    )


def _export_prices(books: Books) -> np.ndarray:
    """(step, station): the case's own, else the purchase price if any vehicle can discharge, else nothing."""
    purchase = np.outer(books.price_per_kwh, books.numbers("inputs/stations", "price_factor"))
    if (stated := books.settings["tariff"].get("export_price_per_kwh")) is not None:
        return np.full(purchase.shape, float(stated))
    return np.asarray(purchase * (discharge_terms(books).max_discharge_kw > 0).any())


class _Month:
    def __init__(self, rate: dict[str, Any], part: pd.DataFrame, first_day: pd.Timestamp, zone: Any) -> None:
        def hours_between(start: pd.Timestamp, length: pd.DateOffset) -> float:
            ends = [day.tz_localize(zone, True, "shift_forward") for day in (start, start + length)]
            return float((ends[1] - ends[0]).total_seconds() / 3600)

        self.rate = rate
        self.number = first_day.month
        self.hours = part.hours.to_numpy()
        self.price = part.price.to_numpy()
        self.energy_period = part.energy_period.to_numpy()
        self.quarter = (part.quarter - part.quarter.min()).to_numpy()
        self.demand_period = part.groupby("quarter").demand_period.first().to_numpy()
        self.share = self.hours.sum() / hours_between(first_day, pd.DateOffset(months=1))
        by_day = part.groupby("day").hours.sum()
        self.days = sum(hours / hours_between(day, pd.DateOffset(days=1)) for day, hours in by_day.items())

    def count(self, unit: str) -> float:
        spans = {"daily": self.days, "$/day": self.days, "$/year": self.share / 12}
        return float(spans.get(unit.split()[-1], self.share))


class _Meter:
    def __init__(self, month: _Month, kwh: np.ndarray, power_factor: float) -> None:
        self.month = month
        self.kwh = kwh
        self.mean_kw = np.bincount(month.quarter, kwh) / np.bincount(month.quarter, month.hours)
        self.peak_kw = self.mean_kw.max()
        self.kw_in = {"kw": 1.0, "kva": power_factor, "hp": 0.7457}

    def lines(self, price_factor: float) -> Iterator[Line]:
        month = self.month
        rate = month.rate
        for period in np.unique(month.energy_period):
            within = month.energy_period == period
            kwh = self.kwh[within]
            price = month.price[within] if period == _NO_PERIOD else self._mean_price(period)
            yield "energy", period, kwh.sum(), (kwh * price).sum() * price_factor
        if flat := rate.get("flatdemandstructure"):
            tiers = flat[rate["flatdemandmonths"][month.number - 1] if "flatdemandmonths" in rate else 0]
            yield from self._demand("flat_demand", _NO_PERIOD, tiers, rate["flatdemandunit"], self.peak_kw)
        if timed := rate.get("demandratestructure"):
            for period in np.unique(month.demand_period):
                peak_kw = self.mean_kw[month.demand_period == period].max()
                yield from self._demand("tou_demand", period, timed[period], rate["demandrateunit"], peak_kw)
        if fixed := rate.get("fixedchargefirstmeter"):
            count = month.count(rate["fixedchargeunits"])
            yield "fixed", _NO_PERIOD, count, fixed * count

    def _mean_price(self, period: int) -> float:
        tiers = self.month.rate["energyratestructure"][period]
        ends = []
        for tier in tiers[:-1]:
            per = tier["unit"].split()[0].removeprefix("kwh").removeprefix("/")
            demand = self.peak_kw / self.kw_in[per] if per else 1.0
            ends.append(tier["max"] * demand * self.month.count(tier["unit"]))
        total = float(self.kwh.sum())
        return _through_tiers(total, tiers, ends) / total if total else 0.0

    def _demand(self, item: str, period: int, tiers: list[dict[str, Any]], unit: str, peak_kw: float) -> Iterator[Line]:
        if any(map(_price, tiers)):
            demand = peak_kw / self.kw_in[unit.split()[0]]
            cost = _through_tiers(demand, tiers, [tier["max"] for tier in tiers[:-1]])
            yield item, period, demand, cost * self.month.count(unit)


def _through_tiers(quantity: float, tiers: list[dict[str, Any]], ends: list[float]) -> float:
    cost = 0.0
    billed = 0.0
    for tier, end in zip(tiers, [*ends, np.inf], strict=True):
        more = max(min(quantity, end) - billed, 0.0)
        cost += more * _price(tier)
        billed += more
    return cost


def _price(tier: dict[str, Any]) -> float:
    return float(tier["rate"] + tier["adj"])


def _periods(rate: dict[str, Any], kind: str, time: pd.DataFrame) -> np.ndarray:
    weekday, weekend = (
        np.array(rate.get(f"{kind}{days}schedule", np.zeros((12, 24), int)))[time.month - 1, time.hour]
        for days in ("weekday", "weekend")
    )
    return np.asarray(np.where(time.weekend, weekend, weekday))
