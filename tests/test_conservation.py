"""In random towns, under every controller, nothing is lost, made or used twice."""

import numpy as np
import pytest
from builders import every_controller, random_town
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim

CHOSEN = every_controller("coordinated", "rec", "sac")
TABLES = ("vehicles", "requests", "stations", "buses", "branches", "moves", "violations", "steps")


@pytest.mark.parametrize("controller", CHOSEN)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_vehicles_passengers_energy_and_plugs(controller, seed, tmp_path_factory):
    case = random_town(tmp_path_factory.mktemp("town"), seed)
    results, fleet, stations = cosim.run(case, controller=controller), case.system.fleet, case.system.stations
    vehicles, requests, summary = results.vehicles, results.requests, results.summary
    assert (vehicles.groupby("step").vehicle.nunique() == len(fleet)).all()

    rides = requests.dropna(subset="vehicle").sort_values("pickup_time")
    assert (len(requests), len(rides)) == (len(case.scenario.requests), summary["served"])
    assert not (rides.pickup_time < rides.groupby("vehicle").dropoff_time.shift()).any()

    total = vehicles.groupby("vehicle", sort=False)[["charge_kw", "distance_km", "idle_kwh"]].sum()
    stored = total.charge_kw * case.system.clock.step_s / 3600 * fleet.charge_efficiency
    end = fleet.start_kwh + stored - total.distance_km * fleet.kwh_per_km - total.idle_kwh
    assert vehicles.energy_kwh.tail(len(fleet)).to_numpy() == pytest.approx(end.to_numpy(), abs=1e-4)

    in_use = vehicles.groupby(["step", "charger"]).size()
    assert (in_use <= stations.charger_plugs[in_use.index.get_level_values("charger").astype(int)]).all()
    assert cosim.validate(results).mismatches == []
    assert summary["stranded"] == 0 or controller == "random"


@pytest.mark.parametrize("controller", CHOSEN)
def test_one_seed_gives_identical_tables(controller, tmp_path):
    first, second = (cosim.run(random_town(tmp_path / name, 3), controller=controller) for name in "ab")
    assert np.ptp(first.vehicles.energy_kwh) > 0
    assert all(getattr(first, table).equals(getattr(second, table)) for table in TABLES)
