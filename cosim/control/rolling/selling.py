"""How either window follows the day plan's sales of energy from the vehicles."""

import numpy as np

from cosim.control.interface import Conditions, Observation
from cosim.control.rolling.day_plan import DayPlan
from cosim.control.rolling.station_power import could_pay
from cosim.control.solvers.model import Cost, Model
from cosim.core.arrays import Flags, Ints


def worth_selling(observation: Observation, conditions: Conditions, day: DayPlan) -> Flags:
    """(slot, station): where the day plan or an event asks for it, or the price covers the wear and buying back."""
    system = observation.system
    edges_s = conditions.edges.astype(float) * system.clock.step_s
    margin = conditions.export_price_per_kwh * system.plants.inverter_efficiency - system.wear_per_kwh
    beyond = day.sale_costs(edges_s[-1], system.fleet.charge_efficiency.mean())[1]
    pays = margin * system.fleet.discharge_efficiency.mean() > beyond
    is_asked = day.sells_between(edges_s) | (conditions.net_limit_kw < 0)
    return np.asarray((pays | is_asked[:, None]) & could_pay(observation, conditions))


def follow_sales(
    model: Model, observation: Observation, conditions: Conditions, day: DayPlan, giving_kw: Ints, counted: float
) -> None:
    """The day plan's sales carry a premium, which pays for bringing vehicles to the plugs.

    `counted` is what the window already counts for a kWh that leaves a battery.
    """
    system = observation.system
    end_s = conditions.edges[-1] * system.clock.step_s
    within, beyond = day.sale_costs(end_s, system.fleet.charge_efficiency.mean())
    drawn_per_kw = np.repeat(conditions.hours / system.fleet.discharge_efficiency.mean(), giving_kw.shape[1])
    model.bound(giving_kw[~worth_selling(observation, conditions, day)], upper=0)
    planned = model.variables(1, upper=day.to_give(end_s))
    drawn = (np.zeros(giving_kw.size, np.int64), giving_kw.ravel(), drawn_per_kw)
    model.constrain("day plan", 1, drawn, (np.zeros(1, np.int64), planned, -1), lower=0)
    model.minimise(Cost(giving_kw.ravel(), (beyond - counted) * drawn_per_kw), Cost(planned, within - beyond))
