"""Audit batteries, plugs and the habits of charging."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books, close
from cosim.outputs.validation.discharge import discharge_terms
from cosim.outputs.validation.stretches import Stretch

REBALANCING = 1
CHARGING = 2
QUEUING = 3
_KWH = 1e-5


def audit_batteries(stretch: Stretch) -> None:
    books = stretch.books
    fleet = discharge_terms(books)
    hours = books.hours
    energy, charge_kw, km, idle_kwh = map(stretch.numbers, ("energy_kwh", "charge_kw", "distance_km", "idle_kwh"))
    activity = stretch.positions("activity")
    before = stretch.kwh_before
    kwh_per_km = fleet.kwh_per_km.to_numpy()
    per_kwh = np.where(charge_kw < 0, 1 / fleet.discharge_efficiency.to_numpy(), fleet.charge_efficiency.to_numpy())
    gained = charge_kw * hours * per_kwh - km * kwh_per_km - idle_kwh
    stretch.require(close(energy, before + gained, _KWH), "a battery's energy does not balance", "vehicle")
    within = (energy >= 0) & (energy <= fleet.battery_kwh.to_numpy() + _KWH)
    stretch.require(within, "a battery holds less than nothing or more than it can", "vehicle")
    most_idle = fleet.idle_kw.to_numpy() * hours
    drawn = (idle_kwh >= 0) & (idle_kwh <= most_idle * (activity != CHARGING) + _KWH)
    drawn &= (activity != QUEUING) | close(idle_kwh, np.minimum(most_idle, before), _KWH)
    stretch.require(drawn, "idle consumption is not the vehicle's own", "vehicle")

    price = books.price_per_kwh[stretch.steps]
    carrying_km = stretch.numbers("carrying_km")
    totals = stretch.totals
    totals["fleet_end_kwh"] = energy[-1].sum()
    totals["managed_end_kwh"] = energy[-1, books.input("fleet").managed.to_numpy()].sum()
    totals["charged_kwh"] += charge_kw.clip(min=0).sum() * hours
    totals["discharged_kwh"] -= charge_kw.clip(max=0).sum() * hours
    totals["carrying_km"] += carrying_km.sum()
    totals["empty_km"] += km.sum() - carrying_km.sum()
    totals["costs.carrying"] += price @ carrying_km @ kwh_per_km
    totals["costs.rebalancing"] += price @ (km - carrying_km) @ kwh_per_km
    for number, name in enumerate(books.labels("activity").to_pylist()):
        totals[name] += np.count_nonzero(activity == number)


def audit_plugs(stretch: Stretch) -> None:
    books = stretch.books
    fleet = discharge_terms(books)
    chargers = books.input("chargers")
    charge_kw = stretch.numbers("charge_kw")
    charger = stretch.charger
    activity = stretch.positions("activity")
    node = stretch.positions("node")
    plugged = charger >= 0
    stretch.require(plugged == (activity == CHARGING), "being plugged in and the activity disagree", "vehicle")
    stretch.require(plugged | (charge_kw == 0), "a vehicle charges without a plug", "vehicle")

    step, vehicle = np.nonzero(plugged)
    kind = charger[plugged]
    power = charge_kw[plugged]
    charger_station = books.charger_station
    station = charger_station[kind]
    station_node = books.station_node

    def who(row: int) -> str:
        return f"{books.name('vehicle', vehicle[row])} at step {stretch.first + step[row]}"

    stretch.require(node[plugged] == station_node[station], "a vehicle charges away from its station", who)
    own = fleet[["battery_kwh", "taper_soc", "max_charge_kw", "max_discharge_kw"]].iloc[vehicle]
    plug_kw = chargers.plug_kw.to_numpy()[kind]
    soc = stretch.kwh_before[plugged] / own.battery_kwh
    past_knee = ((soc - own.taper_soc) / (1 - own.taper_soc)).clip(0, 1).fillna(0).to_numpy()
    top_kw = np.where(own.max_charge_kw.isna(), plug_kw, own.max_charge_kw) * (1 - 0.8 * past_knee)
    most_kw = np.minimum(plug_kw, top_kw)
    stretch.require(power <= most_kw + 1e-6, "a vehicle charges faster than it can", who)
    stretch.require(-power <= plug_kw + 1e-6, "a vehicle gives faster than its plug allows", who)
    if plug_in_s := 60 * books.settings["stations"].get("plug_in_minutes", 0):
        flowing = (stretch.first + step + 1 - _taken_at(stretch)[plugged] - plug_in_s / books.step_s).clip(min=0)
        stretch.require(power <= most_kw * flowing + 1e-6, "a vehicle charges before it has plugged in", who)
        giving_kw = np.minimum(plug_kw, own.max_discharge_kw.to_numpy())
        stretch.require(-power <= giving_kw * flowing + 1e-6, "a vehicle gives before it has plugged in", who)
    working = books.factors("station_outage", len(station_node))[stretch.steps]
    stretch.require(
        _tally(stretch, step, kind, len(chargers)) <= chargers.plugs.to_numpy() * working[:, charger_station],
        "more vehicles are plugged in than there are plugs",
        lambda at: f"station {chargers.station[at]}",
    )

    for name, weights in (("plugged", None), ("charging_kw", power)):
        agree = close(stretch.by_station(name), _tally(stretch, step, station, len(station_node), weights), 1e-6)
        stretch.require(agree, f"a station's {name} is not the sum over its vehicles", "station")
    # Several stations may share a node, so queues are held against the vehicles node by node.
    places, place = np.unique(station_node, return_inverse=True)
    queuing = activity == QUEUING
    at = pd.Index(places).get_indexer(node[queuing])
    queued = stretch.by_station("queued") @ np.eye(len(places))[place]
    counted = _tally(stretch, np.nonzero(queuing)[0][at >= 0], at[at >= 0], len(places))
    stretch.require(~queuing | np.isin(node, places), "a vehicle queues where there is no station", "vehicle")
    stretch.require((queued == counted)[:, place], "a station's queue is not the vehicles queuing there", "station")


def audit_habits(stretch: Stretch) -> None:
    """How often, how long and at what levels vehicles charge."""
    books = stretch.books
    station = stretch.positions("station")
    at = np.append(books.charger_station, -1)[stretch.charger]
    stretch.require((at < 0) | (at == station), "a vehicle is plugged in where it was not sent", "vehicle")
    soc = stretch.kwh_before / books.input("fleet").battery_kwh.to_numpy()
    earlier = stretch.before("plugged_at", at, np.full(at.shape[1], -1))
    begun = (at != earlier) & (at >= 0)
    ended = (at != earlier) & (earlier >= 0)
    totals = stretch.totals
    totals["heading"] += np.count_nonzero((stretch.positions("activity") == REBALANCING) & (station >= 0))
    totals["charges_begun"] += np.count_nonzero(begun)
    totals["charges_ended"] += np.count_nonzero(ended)
    totals["soc_before_charging"] += soc[begun].sum()
    totals["soc_after_charging"] += soc[ended].sum()


def audit_fleet_figures(books: Books) -> None:
    """The summary against the stretches' totals."""
    fleet = books.input("fleet")
    totals = books.totals
    cells = books.steps * len(fleet)
    books.figure("vehicles", len(fleet))
    books.figure("fleet_start_kwh", fleet.start_kwh.sum())
    for key in ("fleet_end_kwh", "charged_kwh", "carrying_km", "empty_km", "costs.carrying", "costs.rebalancing"):
        books.figure(key, totals[key])
    if books.knows_support:
        books.figure("discharged_kwh", totals["discharged_kwh"])
        _audit_shortfall(books)
    for name in books.labels("activity").to_pylist():
        books.figure(f"activity_percent.{name}", 100 * totals[name] / cells)
    books.figure("to_station_hours", 24 * totals["heading"] / cells)
    books.figure("queuing_hours", 24 * totals["queuing"] / cells)
    books.figure(
        "utilisation_percent", 100 - 100 * (totals["heading"] + totals["charging"] + totals["queuing"]) / cells
    )
    books.figure("charges_per_day", 24 * totals["charges_begun"] / cells / books.hours)
    for key, count in (("soc_before_charging", "charges_begun"), ("soc_after_charging", "charges_ended")):
        books.figure(key, totals[key] / totals[count] if totals[count] else np.nan)


def _audit_shortfall(books: Books) -> None:
    """Without `fleet.end_soc`, only the controller knows whether it aimed at the energy of the start."""
    end_soc = books.settings["fleet"].get("end_soc")
    if end_soc is None and books.summary["end_shortfall_kwh"] is None:
        return
    fleet = books.input("fleet")
    managed = fleet[fleet.managed]
    target_kwh = managed.start_kwh.sum() if end_soc is None else end_soc * managed.battery_kwh.sum()
    books.figure("end_shortfall_kwh", max(target_kwh - books.totals["managed_end_kwh"], 0))


def _taken_at(stretch: Stretch) -> np.ndarray:
    """The step in which each vehicle took the plug that it has."""
    charger = stretch.charger
    taken = charger != stretch.before("charger", charger, np.full(charger.shape[1], -1))
    since = np.maximum.accumulate(taken * np.arange(stretch.first, stretch.end)[:, None])
    since = np.maximum(since, stretch.carried.last.get("taken_at", 0))
    stretch.carried.last["taken_at"] = since[-1].copy()
    return np.asarray(since)


def _tally(
    stretch: Stretch, step: np.ndarray, at: np.ndarray, width: int, weights: np.ndarray | None = None
) -> np.ndarray:
    steps = stretch.end - stretch.first
    return np.bincount(step * width + at, weights, steps * width).reshape(steps, width)
