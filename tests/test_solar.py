"""Stations with solar, storage and an inverter."""

import numpy as np
import pytest
from builders import NOBODY, faults, small_case
from hypothesis import given
from hypothesis import strategies as st

import cosim
from grids.plants import Plants

SUNNY = {"solar.output": {"path": "sun.csv", "peak": 1}}
TABLES = {"sun": "time,share\n08:00,1\n09:00,1\n", "requests": NOBODY}


def plant(export_kw=np.inf, efficiency=1.0):
    return Plants(*np.array([[100], [50], [30], [0], [0.1], [export_kw], [efficiency]], dtype=float), np.array([False]))


@pytest.mark.parametrize(
    ("charging", "solar", "stored", "storage_kw", "after", "grid_kw"),
    [
        (20, 60, 50, 0, 50, -40),  # full, so the surplus goes back
        (20, 40, 10, 20, 28, 0),  # all of it is stored
        (20, 90, 10, 30, 37, -40),  # at the top rate
        (20, 90, 41, 10, 50, -60),  # until it is full
        (60, 40, 33, -20, 11, 0),  # storage covers the shortfall
        (60, 10, 11, -10, 0, 40),  # until it is empty
    ],
)
def test_the_storage_rule(charging, solar, stored, storage_kw, after, grid_kw):
    supply = plant().supply(*np.array([[charging], [solar], [stored]], dtype=float), 1.0, np.inf)
    assert np.ravel(supply[2:]) == pytest.approx([storage_kw, after, grid_kw])


@given(
    steps=st.lists(st.tuples(st.floats(0, 150), st.floats(0, 100)), min_size=1, max_size=30),
    efficiency=st.floats(0.8, 1),
)
def test_energy_is_conserved(steps, efficiency):
    station, stored, balance = plant(25, efficiency), np.zeros(1), 0.0
    for charging, solar in steps:
        supply = station.supply(np.array([charging]), np.array([solar]), stored, 0.5, np.inf)
        stored, grid = supply.storage_kwh, supply.grid_kw[0]
        lost = 0.1 * abs(supply.storage_kw[0]) + (grid * (1 - efficiency) if grid > 0 else grid * (1 - 1 / efficiency))
        balance += (solar + grid - charging - supply.curtailed_kw[0] - lost) / 2
        assert grid >= -25 - 1e-9
    assert stored[0] == pytest.approx(balance, abs=1e-6)


def test_what_the_inverter_cannot_export_is_curtailed_and_counted(tmp_path):
    stations = "node,bus,plugs,plug_kw,solar_kwp,inverter_kw,export_kw\nb,2,1,50,90,20,30\n"
    results = cosim.run(small_case(tmp_path, SUNNY, stations=stations, **TABLES), controller="rec")
    summary = results.summary
    assert [summary[f"{key}_kwh"] for key in ("reverse_flow", "curtailed", "unused_solar")] == pytest.approx(
        [10, 20, 30]
    )
    assert cosim.validate(results).ok


@pytest.mark.parametrize("method", ["cuts", "monolithic"])
def test_the_misocp_charges_on_solar_beyond_the_inverters_limit(method, tmp_path):
    stations = "node,bus,plugs,plug_kw,solar_kwp,inverter_kw,inverter_efficiency\nb,2,2,50,60,20,0.95\n"
    case = small_case(
        tmp_path, SUNNY | {"controller.method": method}, stations=stations, vehicles="node\nb\nb\n", **TABLES
    )
    results = cosim.run(case)
    assert results.stations.charging_kw[0] == pytest.approx(60 + 19, abs=0.01)
    assert cosim.validate(results).ok


def test_the_misocp_curtails_to_hold_the_voltage(tmp_path):
    stations = "node,bus,plugs,plug_kw,solar_kwp\nb,18,1,50,3000\n"
    case = small_case(tmp_path, SUNNY | {"grid.max_voltage_pu": 1.02}, stations=stations, **TABLES)
    assert not cosim.validate(cosim.run(case, controller="uncoordinated")).ok
    results = cosim.run(case)
    assert cosim.validate(results).ok
    assert results.summary["reverse_flow_kwh"] > 250 < results.summary["curtailed_kwh"]


@pytest.mark.parametrize(("name", "node"), [("rec", "a"), ("sah", "c"), ("p2charging", "a"), ("sac", "c")])
def test_who_follows_the_sun(name, node, tmp_path):
    stations = "station,node,bus,plugs,plug_kw,solar_kwp\nplain,a,2,1,50,0\nsunny,c,3,1,50,60\n"
    overrides = SUNNY | {"time.steps": 12, "controller.period_minutes": 20}
    case = small_case(tmp_path, overrides, stations=stations, vehicles="node,soc\na,0.14\n", **TABLES)
    assert set(cosim.run(case, controller=name).vehicles.query("charge_kw > 0").node) == {node}


def test_the_modelled_sun_keeps_local_time(tmp_path):
    overrides = {
        "time": {"start": "2021-03-20T00:00", "steps": 288},
        "solar": {"kwp_per_plug": 5, "lon": -105, "lat": 40},
    }
    assert "time.timezone" in faults(tmp_path, overrides, requests=NOBODY)[0]
    overrides["time.timezone"] = "America/Denver"
    sun = small_case(tmp_path, overrides, requests=NOBODY).scenario.sun
    # At the equinox on the zone's own meridian, in summer time: twelve hours of light around 13:07.
    assert (sun.argmax() / 12, (sun > 0).sum() / 12) == pytest.approx((13.1, 12), abs=0.2)
    assert 5 < sun.sum() / 12 < 7.5
    cloudy = [
        small_case(tmp_path, overrides | {"solar.cloudiness": 0.3, "seed": seed}, requests=NOBODY).scenario.sun
        for seed in (1, 1, 2)
    ]
    assert (cloudy[0] == cloudy[1]).all() and (cloudy[0] != cloudy[2]).any() and (cloudy[0] <= sun).all()
