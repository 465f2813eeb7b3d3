"""`validate` catches a setting that the loader ignored, and allows for what the input files override."""

import shutil
from dataclasses import replace

import pytest
from builders import mismatches, random_town, small_case

import cosim

TABLES = {
    "vehicles": "node,battery_kwh,start_kwh\na,70,\nb,,20\n",
    "stations": "station,node,bus,plugs,charger,power_factor\nS,b,18,2,fast,0.9\nT,c,17,,,\n",
    "load": "time,kw\n08:00,5\n08:10,10\n09:00,8\n",
    "prices": "time,price_per_kwh\n08:00,0.1\n08:05,0.3\n09:00,0.2\n",
    "sun": "time,kw\n08:00,1\n08:10,2\n09:00,2\n",
    "regions": "time,1\n08:00,5\n08:10,10\n09:00,8\n",
}
BASE = {
    "time.timezone": "America/Denver",
    "controller.name": "greedy",
    "fleet.size": 3,
    "stations.plugs": 1,
    "stations.plug_kw": 22,
    "stations.charger_kw": {"fast": 100},
    "solar.output": "sun.csv",
    "solar.kwp_per_plug": 2,
    "solar.storage_kwh_per_kwp": 1,
    "grid.load": "load.csv",
    "tariff.prices": "prices.csv",
    "tariff.window_start_hour": 8.05,
    "tariff.window_hours": 0.1,
    "tariff.window_price": 0.5,
}
OUTAGE = {"kind": "station_outage", "station": "S", "start": "08:05", "end": "08:15"}


def ignoring(folder, ignored, base=None):
    """The mismatches of a run that was loaded without the settings which its case.toml states."""
    base = BASE | (base or {})
    stated = small_case(folder, base | ignored, **TABLES)
    loaded = small_case(folder, base, **TABLES)
    results = cosim.run(replace(loaded, settings=stated.settings, input_files=stated.input_files))
    return mismatches(results)


@pytest.mark.parametrize(
    "ignored",
    [
        {
            "time.start": "2020-01-05T08:00:00",
            "fleet.size": 4,
            "fleet.battery_kwh": 60,
            "fleet.start_soc": 0.6,
            "fleet.reserve_soc": 0.2,
            "fleet.kwh_per_km": 0.3,
            "fleet.idle_kw": 1,
            "fleet.max_charge_kw": 11,
            "fleet.charge_efficiency": 0.8,
            "fleet.taper_soc": 0.7,
            "fleet.unmanaged_share": 0.5,
            "stations.plugs": 3,
            "stations.power_factor": 0.95,
            "stations.transformer_kva": 500,
            "stations.inverter_kw": 400,
            "stations.export_kw": 10,
            "stations.inverter_efficiency": 0.9,
            "stations.price_factor": 2,
            "stations.buses": [3, 4],
            "solar.kwp_per_plug": 3,
            "solar.storage_kwh_per_kwp": 2,
            "solar.storage_hours": 4,
            "solar.storage_loss": 0.2,
            "solar.storage_start_soc": 0.5,
            "solar.cloudiness": 0.9,
            "grid.load_scale": 0.6,
            "grid.min_voltage_pu": 0.8,
            "grid.max_voltage_pu": 1.2,
            "tariff.window_price": 0.6,
            "tariff.after_window_price": 0.05,
            "demand.max_wait_minutes": 3,
            "demand.fare_minimum": 100,
            "zones.count": 2,
            "events": [OUTAGE],
        },
        {
            "stations.only": ["S"],
            "stations.charger_kw": {"fast": 150},
            "tariff.prices": {"path": "prices.csv", "factor": 2},
            "grid.generation": "load.csv",
            "grid.region_loads": "regions.csv",
            "solar.output": "load.csv",
            "demand.requests": 5,
        },
    ],
)
def test_each_ignored_setting_is_named(tmp_path, ignored):
    base = {"solar.output": {"path": "sun.csv", "peak": 4}}
    found = ignoring(tmp_path, ignored, base)
    assert [key for key in ignored if f"case.toml's {key} is" not in found and f"sets {key}," not in found] == []


@pytest.mark.parametrize(
    ("key", "value", "fare"), [("fare_base", 3, 18), ("fare_per_km", 1, 12.5), ("fare_per_minute", 0.1, 18.5)]
)
def test_an_ignored_fare(tmp_path, key, value, fare):
    """The one trip is 10 km in 10 minutes, at 2.5 plus 1.5 a km."""
    assert f"give {fare}, but request 2 paid 17.5" in ignoring(tmp_path, {f"demand.{key}": value})


def test_an_ignored_period(tmp_path):
    found = ignoring(tmp_path, {"controller.period_minutes": 10}, {"controller.name": "uncoordinated"})
    assert found == "case.toml's controller.period_minutes is 10, but there are 4 solves in 4 steps"


def test_an_event_that_the_settings_do_not_list(tmp_path):
    found = ignoring(tmp_path, {"events": []}, {"events": [OUTAGE]})
    assert found == "the run met a station_outage from step 1 that case.toml's events do not list"


def test_values_from_files_are_no_mismatch(tmp_path):
    events = [
        OUTAGE,
        {"kind": "road_closure", "from_node": "c", "to_node": "b", "start": "23:00", "end": "08:05"},
        {"kind": "derating", "substation": 1, "factor": 0.9, "start": "2020-01-06T15:07:00Z"},
        {"kind": "demand_surge", "factor": 2},
    ]
    more = {"events": events, "grid.substation_kva": 9000, "grid.region_loads": "regions.csv"}
    verdict = cosim.validate(cosim.run(small_case(tmp_path, BASE | more, **TABLES)))
    assert verdict.mismatches == []
    assert "could not be held" not in "\n".join(verdict.unchecked)


@pytest.mark.parametrize(
    "lose", [shutil.rmtree, lambda case: (case / "load.csv").write_text(TABLES["sun"] + "10:00,9")]
)
def test_a_file_that_changes_during_the_run_is_named(tmp_path, lose):
    case = small_case(tmp_path / "case", BASE, **TABLES)
    lose(tmp_path / "case")
    verdict = cosim.validate(cosim.run(case))
    assert verdict.mismatches == []
    assert "grid.load_scale is 0.5 and could not be held" in "\n".join(verdict.unchecked)


@pytest.mark.parametrize("name", ["coordinated", "greedy"])
def test_a_program_may_drive_at_its_own_pace_under_any_name(tmp_path, name):
    simulation = cosim.Simulation(random_town(tmp_path, 3, {"controller.period_minutes": 10}), name=name)
    while not simulation.done:
        simulation.step(cosim.Instructions(match_passengers=True), steps=3)
    assert cosim.validate(simulation.results()).mismatches == []
