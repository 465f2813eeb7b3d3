"""Audit what vehicles give back, and hold the means to do so against the settings."""

import numpy as np
import pandas as pd

from cosim.outputs.validation.books import Books
from cosim.outputs.validation.settings import SettingsAudit
from cosim.outputs.validation.stretches import Stretch


def discharge_terms(books: Books) -> pd.DataFrame:
    """Per vehicle. In results from before vehicle-to-grid, none can give."""
    fleet = books.input("fleet")
    if books.knows_support:
        return fleet
    return fleet.assign(max_discharge_kw=0.0, discharge_efficiency=1.0, floor_kwh=0.0)


def audit_discharge(stretch: Stretch) -> None:
    fleet = discharge_terms(stretch.books)
    given_kw = -stretch.numbers("charge_kw")
    energy = stretch.numbers("energy_kwh")
    most_kw = fleet.max_discharge_kw.to_numpy()
    rests = ~(given_kw > 0)
    is_able = (most_kw > 0) & fleet.managed.to_numpy()
    stretch.require(rests | is_able, "a vehicle that cannot discharge gives energy", "vehicle")
    stretch.require(~is_able | (given_kw <= most_kw + 1e-6), "a vehicle gives faster than it can", "vehicle")
    above_floor = energy >= fleet.floor_kwh.to_numpy() - 1e-5
    stretch.require(rests | above_floor, "a vehicle gives energy from below its floor", "vehicle")


def hold_discharge(audit: SettingsAudit) -> None:
    books = audit.books
    if not books.knows_support:
        return
    fleet = books.frame("inputs/fleet")
    efficiency = audit.value("fleet.discharge_efficiency") or fleet.charge_efficiency.to_numpy()
    floor_kwh = np.maximum(fleet.reserve_kwh, audit.value("fleet.discharge_floor_soc") * fleet.battery_kwh)

    def whose(row: int) -> str:
        return f"that of {books.name('vehicle', row)}"

    audit.compare("fleet.discharge_efficiency", fleet.discharge_efficiency.to_numpy(), efficiency, whose)
    audit.compare("fleet.discharge_floor_soc", fleet.floor_kwh.to_numpy(), np.asarray(floor_kwh), whose)
