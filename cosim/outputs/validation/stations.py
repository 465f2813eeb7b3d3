"""Audit each station's power, sun and storage, and how long it was held back."""

from collections import Counter

import numpy as np

from cosim.outputs.validation.books import Books, close

_KWH = 1e-5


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


def audit_held_back(books: Books) -> None:
    """Which limit held a station back is the controller's word. The summary must add up what it said."""
    if not books.knows_support:
        return
    limits = books.cells("stations", "held_back_by")
    stations = books.cells("stations", "station").filter(limits.is_valid())
    steps = Counter(zip(map(str, stations.to_pylist()), limits.drop_null().to_pylist(), strict=True))
    own = [(station, limit, count) for (station, limit), count in steps.items()]
    stated = [
        (str(each["station"]), each["limit"], round(60 * each["minutes"] / books.step_s, 6))
        for each in books.summary["held_back"]
    ]
    if Counter(stated) != Counter(own):
        books.mismatches.append("the summary's held_back does not follow from the table of stations")
