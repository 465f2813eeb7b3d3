"""SAC's terms: reverse flow, storage loss and import.

Storage is left free within its limits, yet the plan gains nothing by that. Import, export and curtailment cost the
same, loss is paid for, and stored energy is worth less than the import that it replaces, so no use of storage
beats the world's own rule. No grid limit leans on these variables.
"""

import numpy as np

from cosim.control.solvers.model import Cost
from cosim.control.zonal.window import Window

STORED_WORTH = 0.3  # of a kWh imported; at most (1 - loss) / (1 + loss) for the rule to stay optimal
_CURTAILING = 1.0001  # a little dearer than export, so that a plan exports all that it may


def station_energy(window: Window, per_kwh: float) -> list[Cost]:
    """(6), (7)."""
    inputs = window.inputs
    model = window.model
    observation = inputs.observation
    station = inputs.sites.point_station
    hours = inputs.hours
    plants = observation.system.plants
    slots = len(inputs.slots)
    weight = per_kwh * inputs.hours
    has_plant = plants.present[station]
    costs = [Cost(window.charging_kw[:, ~has_plant], weight / plants.inverter_efficiency[station[~has_plant]])]
    station = station[has_plant]

    def each(values: np.ndarray) -> np.ndarray:
        return np.tile(values[station], slots)

    solar_kw = inputs.by_slot(inputs.forecast.solar_kw[:, station]).mean(axis=1).ravel()
    size = len(solar_kw)
    efficiency = each(plants.inverter_efficiency)
    loss = each(plants.storage_loss)
    rows = np.arange(size)
    sent = window.export_kw[:, has_plant].ravel()
    most_sent = np.minimum(plants.export_kw, observation.system.grid.connections.max_export_kw)
    model.bound(sent, lower=-np.minimum(each(most_sent), solar_kw))
    bought = model.variables(size)
    curtailed = model.variables(size, upper=solar_kw)
    stored, drawn = (model.variables(size, upper=each(plants.storage_kw)) for _ in range(2))
    held = model.variables(size, upper=each(plants.storage_kwh))
    model.constrain(
        "station power balance",
        size,
        (rows, window.charging_kw[:, has_plant].ravel(), 1),
        (rows, stored, 1),
        (rows, curtailed, 1),
        (rows, sent, -1 / efficiency),
        (rows, drawn, -1),
        (rows, bought, -efficiency),
        lower=solar_kw,
        upper=solar_kw,
    )
    later = rows[len(station) :]
    before = np.where(rows < len(station), each(observation.storage_kwh), 0.0)
    model.constrain(
        "storage balance",
        size,
        (rows, held, 1),
        (later, held[later - len(station)], -1),
        (rows, stored, -(1 - loss) * hours),
        (rows, drawn, (1 + loss) * hours),
        lower=before,
        upper=before,
    )
    worth = per_kwh * STORED_WORTH * bool(inputs.settings.energy_value)
    return [
        *costs,
        Cost(bought, weight),
        Cost(sent, -weight),
        Cost(curtailed, _CURTAILING * weight),
        Cost(np.array([stored, drawn]), weight * loss),
        Cost(held[size - len(station) :], -worth, worth * observation.storage_kwh[station].sum()),
    ]
