"""Audit batteries, plugs and stations."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books, close
from cosim.outputs.validation.discharge import discharge_terms

CHARGING = 2
QUEUING = 3
_KWH = 1e-5


def audit_batteries(books: Books) -> None:
    fleet = discharge_terms(books)
    hours = books.hours
    energy, charge_kw, km, idle_kwh = (
        books.by_step("vehicles", "vehicle", name) for name in ("energy_kwh", "charge_kw", "distance_km", "idle_kwh")
    )
    activity = books.by_step("vehicles", "vehicle", books.positions("vehicles", "activity", "activity"))
    before = np.vstack([fleet.start_kwh, energy[:-1]])
    per_kwh = np.where(charge_kw < 0, 1 / fleet.discharge_efficiency.to_numpy(), fleet.charge_efficiency.to_numpy())
    gained = charge_kw * hours * per_kwh - km * fleet.kwh_per_km.to_numpy() - idle_kwh
    books.require(close(energy, before + gained, _KWH), "a battery's energy does not balance", "vehicle")
    within = (energy >= 0) & (energy <= fleet.battery_kwh.to_numpy() + _KWH)
    books.require(within, "a battery holds less than nothing or more than it can", "vehicle")
    most_idle = fleet.idle_kw.to_numpy() * hours
    drawn = (idle_kwh >= 0) & (idle_kwh <= most_idle * (activity != CHARGING) + _KWH)
    drawn &= (activity != QUEUING) | close(idle_kwh, np.minimum(most_idle, before), _KWH)
    books.require(drawn, "idle consumption is not the vehicle's own", "vehicle")

    price = books.numbers("steps", "price_per_kwh")
    carrying_km = books.by_step("vehicles", "vehicle", "carrying_km")
    books.figure("vehicles", len(fleet))
    books.figure("fleet_start_kwh", fleet.start_kwh.sum())
    books.figure("fleet_end_kwh", energy[-1].sum())
    books.figure("charged_kwh", charge_kw.clip(min=0).sum() * hours)
    books.figure("carrying_km", carrying_km.sum())
    books.figure("empty_km", km.sum() - carrying_km.sum())
    books.figure("costs.carrying", price @ carrying_km @ fleet.kwh_per_km)
    books.figure("costs.rebalancing", price @ (km - carrying_km) @ fleet.kwh_per_km)
    for number, name in enumerate(books.labels("activity").to_pylist()):
        books.figure(f"activity_percent.{name}", 100 * np.mean(activity == number))


def audit_plugs(books: Books) -> None:
    fleet = books.frame("inputs/fleet")
    chargers = books.frame("inputs/chargers")
    charge_kw = books.by_step("vehicles", "vehicle", "charge_kw")
    charger = np.nan_to_num(books.by_step("vehicles", "vehicle", "charger"), nan=-1).astype(np.int32)
    activity = books.by_step("vehicles", "vehicle", books.positions("vehicles", "activity", "activity"))
    node = books.by_step("vehicles", "vehicle", books.positions("vehicles", "node", "node"))
    plugged = charger >= 0
    books.require(plugged == (activity == CHARGING), "being plugged in and the activity disagree", "vehicle")
    books.require(plugged | (charge_kw == 0), "a vehicle charges without a plug", "vehicle")

    step, vehicle = np.nonzero(plugged)
    kind = charger[plugged]
    power = charge_kw[plugged]
    station = books.positions("inputs/chargers", "station", "station")[kind]
    station_node = books.positions("inputs/stations", "node", "node")

    def who(row: int) -> str:
        return f"{books.name('vehicle', vehicle[row])} at step {step[row]}"

    books.require(node[plugged] == station_node[station], "a vehicle charges away from its station", who)
    energy = np.vstack([fleet.start_kwh, books.by_step("vehicles", "vehicle", "energy_kwh")[:-1]])[plugged]
    own = fleet.iloc[vehicle]
    plug_kw = chargers.plug_kw.to_numpy()[kind]
    past_knee = ((energy / own.battery_kwh - own.taper_soc) / (1 - own.taper_soc)).clip(0, 1).fillna(0).to_numpy()
    top_kw = np.where(own.max_charge_kw.isna(), plug_kw, own.max_charge_kw) * (1 - 0.8 * past_knee)
    most_kw = np.minimum(plug_kw, top_kw)
    books.require(power <= most_kw + 1e-6, "a vehicle charges faster than it can", who)
    books.require(-power <= plug_kw + 1e-6, "a vehicle gives faster than its plug allows", who)
    if plug_in_s := 60 * books.settings["stations"].get("plug_in_minutes", 0):
        taken = np.diff(charger, axis=0, prepend=-1) != 0
        taken_at = np.maximum.accumulate(taken * np.arange(books.steps)[:, None])[plugged]
        flowing = (step + 1 - taken_at - plug_in_s / books.step_s).clip(min=0)
        books.require(power <= most_kw * flowing + 1e-6, "a vehicle charges before it has plugged in", who)
        giving_kw = np.minimum(plug_kw, discharge_terms(books).max_discharge_kw.to_numpy()[vehicle])
        books.require(-power <= giving_kw * flowing + 1e-6, "a vehicle gives before it has plugged in", who)
    in_use = _tally(books, step, kind, len(chargers))
    working = books.factors("station_outage", len(station_node))
    books.require(
        in_use <= chargers.plugs.to_numpy() * working[:, books.positions("inputs/chargers", "station", "station")],
        "more vehicles are plugged in than there are plugs",
        lambda at: f"station {chargers.station[at]}",
    )

    count = len(station_node)
    for name, weights in (("plugged", None), ("charging_kw", power)):
        total = _tally(books, step, station, count, weights)
        stated = books.by_step("stations", "station", name)
        books.require(close(stated, total, 1e-6), f"a station's {name} is not the sum over its vehicles", "station")
    # Several stations may share a node, so queues are held against the vehicles node by node.
    places, place = np.unique(station_node, return_inverse=True)
    queuing = activity == QUEUING
    at = pd.Index(places).get_indexer(node[queuing])
    queued = books.by_step("stations", "station", "queued") @ np.eye(len(places))[place]
    counted = _tally(books, np.nonzero(queuing)[0][at >= 0], at[at >= 0], len(places))
    books.require(~queuing | np.isin(node, places), "a vehicle queues where there is no station", "vehicle")
    books.require((queued == counted)[:, place], "a station's queue is not the vehicles queuing there", "station")


def audit_habits(books: Books) -> None:
    """The summary's figures on how often, how long and at what levels vehicles charge."""
    fleet = books.frame("inputs/fleet")
    activity = books.by_step("vehicles", "vehicle", books.positions("vehicles", "activity", "activity"))
    station = books.by_step("vehicles", "vehicle", books.positions("vehicles", "station", "station"))
    at = _plugged_at(books)
    books.require((at < 0) | (at == station), "a vehicle is plugged in where it was not sent", "vehicle")
    before = np.vstack([fleet.start_kwh, books.by_step("vehicles", "vehicle", "energy_kwh")[:-1]])
    soc = before / fleet.battery_kwh.to_numpy()
    earlier = np.vstack([np.full(len(fleet), -1), at[:-1]])
    begun = charges_begun(books)
    ended = (at != earlier) & (earlier >= 0)
    heading = np.mean((activity == 1) & (station >= 0))
    books.figure("to_station_hours", 24 * heading)
    books.figure("queuing_hours", 24 * np.mean(activity == QUEUING))
    books.figure("utilisation_percent", 100 * (1 - heading - np.isin(activity, (CHARGING, QUEUING)).mean()))
    books.figure("charges_per_day", 24 * begun.mean() / books.hours)
    books.figure("soc_before_charging", pd.Series(soc[begun]).mean())
    books.figure("soc_after_charging", pd.Series(soc[ended]).mean())


def audit_stations(books: Books) -> None:
    stations = books.frame("inputs/stations")
    charging, solar, curtailed, storage, stored, grid_kw = (
        books.by_step("stations", "station", name)
        for name in ("charging_kw", "solar_kw", "curtailed_kw", "storage_kw", "storage_kwh", "grid_kw")
    )
    plant = {name: stations[name].to_numpy(float) for name in stations.select_dtypes("float")}
    efficiency = plant["inverter_efficiency"]
    loss = plant["storage_loss"]
    hours = books.hours
    delivered = np.where(grid_kw > 0, grid_kw * efficiency, grid_kw / efficiency)
    balanced = close(delivered + solar - curtailed, charging + storage, 1e-6)
    books.require(balanced, "a station's power does not balance", "station")
    sunny = close(solar, np.outer(books.numbers("steps", "solar_factor"), plant["solar_kwp"]), 1e-6)
    books.require(sunny, "a station's solar is not its array's", "station")
    before = np.vstack([plant["start_kwh"], stored[:-1]])
    kept = close(stored, before + (storage - loss * np.abs(storage)) * hours, _KWH)
    books.require(kept, "a station's stored energy does not balance", "station")
    room = np.minimum((plant["storage_kwh"] - before) / (1 - loss) / hours, plant["storage_kw"])
    held = np.minimum(before / (1 + loss) / hours, plant["storage_kw"])
    rule = np.where(solar >= charging, np.minimum(solar - charging, room), -np.minimum(charging - solar, held))
    is_controlled = plant.get("storage_controlled", 0 * loss) > 0
    books.require(close(storage, rule, 1e-5) | is_controlled, "a station's storage does not follow its rule", "station")
    books.require(
        (storage <= room + 1e-5) & (-storage <= held + 1e-5), "a station's storage does more than it can", "station"
    )
    spare = (curtailed >= 0) & (curtailed <= (solar - charging - storage).clip(0, solar) + 1e-6)
    books.require(spare, "a station curtails what is no surplus", "station")
    books.require(~(-grid_kw > plant["export_kw"] + 1e-6), "an inverter exports more than it can", "station")
    books.figure("solar_kwh", solar.sum() * hours)
    books.figure("curtailed_kwh", curtailed.sum() * hours)
    books.figure("storage_loss_kwh", (loss * np.abs(storage)).sum() * hours)
    books.figure("unused_solar_kwh", np.minimum(curtailed - grid_kw.clip(max=0), solar).sum() * hours)
    if books.knows_support:
        books.figure("storage_start_kwh", plant["start_kwh"].sum())
        books.figure("storage_end_kwh", stored[-1].sum())
    bus = books.by_step("stations", "station", books.positions("stations", "bus", "bus"))
    books.require(bus == books.positions("inputs/stations", "bus", "bus"), "a station is on another bus", "station")
    books.figure("peak_charging_kw", charging.sum(axis=1).max(initial=0))
    books.figure("grid_import_kwh", grid_kw.clip(min=0).sum() * books.hours)
    books.figure("reverse_flow_kwh", (-grid_kw).clip(min=0).sum() * books.hours)


def charges_begun(books: Books) -> np.ndarray:
    """(step, vehicle)."""
    at = _plugged_at(books)
    return np.asarray((np.diff(at, axis=0, prepend=-1) != 0) & (at >= 0))


def _plugged_at(books: Books) -> np.ndarray:
    """(step, vehicle): the station, or -1."""
    charger = books.by_step("vehicles", "vehicle", "charger")
    owner = np.append(books.positions("inputs/chargers", "station", "station"), -1)
    return np.asarray(owner[np.nan_to_num(charger, nan=-1).astype(np.int32)])


def _tally(books: Books, step: np.ndarray, at: np.ndarray, width: int, weights: np.ndarray | None = None) -> np.ndarray:
    return np.bincount(step * width + at, weights, books.steps * width).reshape(books.steps, width)
