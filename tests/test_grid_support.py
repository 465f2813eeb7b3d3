"""Reactive power, station batteries, vehicle-to-grid and demand response."""

import itertools
import json

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from bare_opendss import CHARGER, STEADY_TOWN, bare, voltages
from builders import NOBODY, faults, small_case

import cosim

pytestmark = pytest.mark.long

WINDOWS = ["moves", "itineraries"]


def at_the_plugs(folder, overrides, stations="S,b,18,4,150", vehicles=4, **tables):
    """Vehicles that stand at their station, with nobody to carry."""
    rows = {"stations": f"station,node,bus,plugs,plug_kw\n{stations}\n", "vehicles": "node\n" + "b\n" * vehicles}
    return small_case(folder, overrides, **rows, requests=NOBODY, **tables)


def hungry(folder, overrides, **tables):
    keys = {"grid.load_scale": 1.0, "fleet.battery_kwh": 1000, "fleet.start_soc": 0.1, "stations.inverter_kva": 400}
    return at_the_plugs(folder, keys | overrides, **tables)


def sound(results):
    validation = cosim.validate(results)
    assert validation.mismatches == []
    assert (results.summary["fleet_violation_steps"], results.summary["fallback_solves"]) == (0, 0)
    return results


@pytest.mark.parametrize(("window", "method"), [("moves", "cuts"), ("moves", "monolithic"), ("itineraries", "cuts")])
def test_reactive_power_doubles_what_bus_18_takes(tmp_path, window, method):
    keys = {
        "stations.reactive": "controlled",
        "controller.window": window,
        "controller.method": method,
        "time.steps": 3,
        "fleet.start_soc": 0.02,
    }
    first = sound(cosim.run(hungry(tmp_path, keys))).stations.iloc[0]
    assert first.grid_kw == pytest.approx(331.82, rel=1e-3)
    assert np.hypot(first.grid_kw, first.grid_kvar) == pytest.approx(400, rel=1e-3)
    net = pandapower.networks.case33bw()
    pp.create_load(net, 17, first.grid_kw / 1000, first.grid_kvar / 1000)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.min() == pytest.approx(0.9, abs=2e-5)


def test_a_fixed_inverter_takes_half_of_that_and_reactive_power_rests_when_it_does_not_help(tmp_path):
    assert cosim.run(hungry(tmp_path, {})).stations.grid_kw[0] == pytest.approx(160.71, rel=1e-3)
    easy = cosim.run(hungry(tmp_path, {"stations.reactive": "controlled", "grid.load_scale": 0.3}))
    assert easy.stations.grid_kw[0] == pytest.approx(400, rel=1e-3)
    assert easy.summary["reactive_kvarh"] == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("reactive", ["volt-var", "controlled"])
def test_reactive_power_helps_one_phase_of_a_model(tmp_path, reactive):
    (tmp_path / "m.dss").write_text(STEADY_TOWN.replace("normamps=140", "normamps=400") + "set controlmode=off\n")
    keys = {"grid.feeder": "m.dss", "grid.load_scale": 0.4, "time.steps": 2, "controller.horizon": 2}
    plain, helped = (
        sound(cosim.run(hungry(tmp_path, keys | {"stations.reactive": each}, stations="S,b,hill.2,4,150")))
        for each in ("fixed", reactive)
    )
    assert helped.stations.grid_kw[0] > 1.3 * plain.stations.grid_kw[0] > 0
    assert helped.stations.grid_kvar[0] < 0


@pytest.mark.parametrize(("bus", "phases", "kv"), [("hill", 3, 4.16), ("hill.2", 1, 4.16 / 3**0.5)])
def test_volt_var_is_opendss_s_own(tmp_path, bus, phases, kv):
    script = STEADY_TOWN + "set controlmode=off\n"
    (tmp_path / "m.dss").write_text(script)
    keys = {
        "grid.feeder": "m.dss",
        "stations.reactive": "volt-var",
        "controller.name": "greedy",
        "grid.load_scale": 0.5,
    }
    results = cosim.run(hungry(tmp_path, keys, stations=f"S,b,{bus},2,50"))
    where = f"bus1={bus} phases={phases} kv={kv}"
    circuit = bare(
        f"""{script}batchedit regcontrol..* enabled=no
        new load.s {where} kw=100 pf=1 {CHARGER}
        new pvsystem.s {where} kva=400 pmpp=400 irradiance=1e-9 %cutin=0 %cutout=0 vminpu=.5 vmaxpu=2
        new xycurve.b npts=6 xarray=[.5 .92 .98 1.02 1.08 1.5] yarray=[.44 .44 0 0 -.44 -.44]
        new invcontrol.s mode=voltvar vvc_curve1=b refreactivepower=varmax deltaq_factor=.3
        ~ varchangetolerance=1e-6 voltagechangetolerance=1e-7
        set controlmode=static loadmult=0.5"""
    )
    circuit.Solution.Solve()
    own = results.phases[results.phases.step == 0]
    assert results.stations.grid_kvar[0] < -30
    found = dict(zip(own.bus + "." + own.phase.astype(str), own.voltage_pu, strict=True))
    assert found == pytest.approx(voltages(circuit), abs=1e-4)


def test_coordinated_takes_what_a_volt_var_curve_makes_room_for(tmp_path):
    first = sound(cosim.run(hungry(tmp_path, {"stations.reactive": "volt-var"}))).stations.iloc[0]
    assert first.grid_kvar == pytest.approx(-0.44 * 400)
    net = pandapower.networks.case33bw()
    pp.create_load(net, 17, 1.005 * first.grid_kw / 1000, first.grid_kvar / 1000)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.min() < 0.9


def test_reactive_power_needs_an_inverter_and_a_curve_is_no_cone(tmp_path):
    assert "inverters' size" in faults(tmp_path, {"stations.reactive": "controlled"})[0]
    keys = {"stations.reactive": "volt-var", "stations.inverter_kva": 100, "controller.method": "monolithic"}
    assert "no cone" in faults(tmp_path, keys)[0]


BATTERY = {
    "stations.upgrades": [{"station": "S", "storage_kwh": 200, "storage_kw": 100}],
    "time": {"start": "2020-01-06T00:00:00", "steps": 24, "step_minutes": 15},
    "fleet": {"battery_kwh": 100, "start_soc": 0.3, "end_soc": 0.9, "charge_efficiency": 1},
    "controller.gap": 1e-3,
}


@pytest.mark.parametrize("window", WINDOWS)
def test_a_battery_rides_through_an_hourly_limit(tmp_path, window):
    """The vehicles can reach the plugs only once the connection allows nothing."""
    outage = {"kind": "station_outage", "station": "S", "end": "03:00"}
    limits = "station,hour,limit_kw\n" + "".join(f"S,{hour},{80 * (hour < 3)}\n" for hour in range(24))
    keys = BATTERY | {"events": [outage], "stations.limits": "limits.csv", "controller.window": window}
    results = sound(cosim.run(at_the_plugs(tmp_path, keys, limits=limits)))
    assert results.stations.storage_kwh.max() == pytest.approx(200, abs=1)
    assert results.summary["charged_kwh"] == pytest.approx(200 / 1.1, rel=0.01)
    assert results.stations.grid_kw[12:].abs().max() < 1e-6


def test_a_battery_shaves_a_demand_charge(tmp_path):
    rate = {"energyratestructure": [[{"rate": 0.1}]], "flatdemandstructure": [[{"rate": 300}]]}
    rate |= {"flatdemandmonths": [0] * 12} | {
        f"energy{days}schedule": [[0] * 24] * 12 for days in ("weekday", "weekend")
    }
    (tmp_path / "rate.json").write_text(json.dumps(rate))
    keys = BATTERY | {
        "events": [{"kind": "station_outage", "station": "S", "end": "04:00"}],
        "tariff.rate": "rate.json",
    }
    without, shaved = (
        sound(cosim.run(at_the_plugs(tmp_path, keys | change))).summary for change in ({"stations.upgrades": []}, {})
    )
    assert shaved["fleet_end_kwh"] == pytest.approx(without["fleet_end_kwh"], rel=0.01)
    assert shaved["bills"][0]["peak_kw"] < 0.5 * without["bills"][0]["peak_kw"]


SELLERS = {
    "fleet": {"battery_kwh": 80, "start_soc": 0.8, "max_discharge_kw": 20, "wear_per_kwh": 0.05},
    "time": {"start": "2020-01-06T16:00:00", "steps": 24, "step_minutes": 15},
    "tariff.prices": "prices.csv",
    "controller.gap": 1e-3,
}


def prices(spike, usual=0.2):
    return f"time,price_per_kwh\n16:00,{usual}\n17:00,{spike}\n18:00,{usual}\n23:00,{usual}\n"


@pytest.mark.parametrize("window", WINDOWS)
def test_a_fleet_sells_on_a_spike_and_not_below_losses_and_wear(tmp_path, window):
    keys = SELLERS | {"controller.window": window}
    results = sound(cosim.run(at_the_plugs(tmp_path, keys, prices=prices(2.0))))
    sold_kwh = results.summary["discharged_kwh"]
    assert sold_kwh == pytest.approx(80, rel=0.1 if window == "itineraries" else 1e-6)
    assert results.stations.grid_kw[4:8].sum() / 4 == pytest.approx(-sold_kwh)
    assert results.summary["costs"]["export"] == pytest.approx(-2 * sold_kwh)
    assert results.summary["costs"]["wear"] == pytest.approx(0.05 * sold_kwh)
    assert results.summary["fleet_end_kwh"] >= results.summary["fleet_start_kwh"]
    # Putting a kWh back costs 0.2 / 0.81 + 0.05 = 0.297.
    assert cosim.run(at_the_plugs(tmp_path, keys, prices=prices(0.29))).summary["discharged_kwh"] == 0


@pytest.mark.parametrize("window", WINDOWS)
def test_nothing_is_wasted_under_a_negative_price(tmp_path, window):
    keys = SELLERS | {"controller.window": window, "fleet.wear_per_kwh": 0, "fleet.start_soc": 0.99, "time.steps": 14}
    keys["stations.upgrades"] = BATTERY["stations.upgrades"]
    results = sound(cosim.run(at_the_plugs(tmp_path, keys, prices=prices(-1.0, -0.5))))
    assert results.summary["discharged_kwh"] == 0
    assert results.stations.storage_kw.min() >= 0
    assert results.stations.storage_kwh.iloc[-1] == pytest.approx(200)


@pytest.mark.parametrize("window", WINDOWS)
def test_an_export_keeps_the_high_voltage_limit(tmp_path, window):
    keys = SELLERS | {"controller.window": window, "grid.load_scale": 0.05, "grid.max_voltage_pu": 1.005}
    keys["fleet"] = keys["fleet"] | {"max_discharge_kw": 150, "battery_kwh": 400}
    case = at_the_plugs(tmp_path, keys, prices=prices(2.0))
    assert set(cosim.run(case, controller="uncoordinated").violations.kind) >= {"high_voltage"}
    results = sound(cosim.run(case))
    assert results.buses.voltage_pu.max() == pytest.approx(1.005, abs=1e-4)


def test_a_tiny_case_equals_enumeration(tmp_path):
    """One plug, two vehicles and three steps, each of which could be at full power either way or at rest."""
    price = np.array([0.1, 0.9, 0.5])
    keys = {
        "fleet": {"battery_kwh": 100, "start_soc": 0.7, "max_discharge_kw": 24, "wear_per_kwh": 0.05},
        "time.steps": 3,
        "tariff.prices": "prices.csv",
        "controller": {"shortfall_per_kwh_hour": 0, "urgency_per_kwh": 0},
    }
    table = "time,price_per_kwh\n08:00,0.1\n08:05,0.9\n08:10,0.5\n08:15,0.5\n"
    results = sound(cosim.run(at_the_plugs(tmp_path, keys, stations="S,b,18,1,36", vehicles=2, prices=table)))

    def cost(kw):
        kwh = np.array(kw) / 12
        stored = np.where(kwh > 0, 0.9 * kwh, kwh / 0.9).sum()
        return price @ kwh - 0.05 * kwh.clip(max=0).sum() - price.mean() / 0.9 * stored

    best = min(itertools.product((36, 0, -24), repeat=3), key=cost)
    assert best[:2] == (36, -24)
    assert results.solves.objective[0] == pytest.approx(cost(best), abs=1e-3)
    assert results.stations.grid_kw[:2].tolist() == pytest.approx(best[:2])


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("limit_kw", [30, -60])
def test_a_demand_response_is_delivered(tmp_path, window, limit_kw):
    event = {"kind": "demand_response", "start": "17:00", "end": "18:00", "limit_kw": limit_kw}
    keys = SELLERS | {"controller.window": window, "events": [event], "fleet.end_soc": 0.9}
    results = sound(cosim.run(at_the_plugs(tmp_path, keys, prices=prices(0.05))))
    assert results.stations.grid_kw[4:8].max() <= limit_kw + 1e-6
    assert results.summary["fleet_end_kwh"] >= 0.9 * 320


class Trader:
    def decide(self, observation, forecast):
        instructions = cosim.Instructions()
        instructions.discharge([0, 1], 0, power_kw=[10, 50])
        instructions.charge(2, 0, power_kw=4)
        instructions.hold(0, grid_kw=-16)
        instructions.hold(0, kvar=-500)
        return instructions


def test_a_user_s_controller_can_order_all_of_it(tmp_path):
    keys = SELLERS | {
        "stations": {"inverter_kva": 34, "reactive": "controlled", "upgrades": BATTERY["stations.upgrades"]}
    }
    keys["fleet"] = keys["fleet"] | {"discharge_floor_soc": 0.7}
    results = cosim.run(at_the_plugs(tmp_path, keys, prices=prices(1)), controller=Trader)
    first = results.stations.iloc[0]
    assert (first.charging_kw, first.storage_kw, first.grid_kw, first.grid_kvar) == pytest.approx((-26, 10, -16, -30))
    assert results.vehicles.energy_kwh.min() == pytest.approx(56)
    assert cosim.validate(results).mismatches == []


def test_a_fleet_that_misses_a_demand_response_is_not_hosted(tmp_path):
    event = {"kind": "demand_response", "start": "17:00", "end": "17:15", "limit_kw": -500}
    case = at_the_plugs(tmp_path, SELLERS | {"events": [event], "time.steps": 6}, prices=prices(0.2), vehicles=1)
    terms = {"max_vehicles": 1, "end_energy": 0, "seeds": 1, "upgrades": 0, "workers": 1}
    assert cosim.hosting(case, **terms).hosting.limit[0] == "response"
    assert cosim.hosting(case, connections=["firm"], **terms).connections.fails_by[0] == "response"


SUNNY = {"solar": {"output": "sun.csv", "kwp_per_plug": 20}, "time": SELLERS["time"] | {"steps": 8}}
SUN = "time,kw\n16:00,1\n23:00,1\n"


def test_solar_is_curtailed_where_its_export_would_cost(tmp_path):
    keys = SUNNY | {"tariff.export_price_per_kwh": -0.3, "fleet.start_soc": 1}
    summary = sound(cosim.run(at_the_plugs(tmp_path, keys, sun=SUN))).summary
    assert (summary["bill"], summary["curtailed_kwh"]) == pytest.approx((0, 160))


def test_solar_alone_can_meet_an_export_event(tmp_path):
    event = {"kind": "demand_response", "start": "16:00", "end": "17:00", "limit_kw": -20}
    keys = SUNNY | {"events": [event], "fleet.start_soc": 0.1, "fleet.end_soc": 1}
    results = sound(cosim.run(at_the_plugs(tmp_path, keys, sun=SUN)))
    assert results.stations.grid_kw[:4].tolist() == pytest.approx([-20] * 4)


def test_a_battery_answers_an_event_that_begins_between_two_plans(tmp_path):
    event = {"kind": "demand_response", "start": "00:15", "end": "01:00", "limit_kw": -30, "announced": False}
    keys = BATTERY | {"events": [event], "solar.storage_start_soc": 1, "controller.period_minutes": 60}
    results = sound(cosim.run(at_the_plugs(tmp_path, keys)))
    assert results.stations.grid_kw[1:4].max() == pytest.approx(-30)


@pytest.mark.parametrize("window", WINDOWS)
def test_nothing_is_sold_at_a_flat_price_even_with_energy_to_spare(tmp_path, window):
    keys = SELLERS | {"controller.window": window, "fleet.end_soc": 0.5, "time.steps": 6}
    assert cosim.run(at_the_plugs(tmp_path, keys, prices=prices(0.2))).summary["discharged_kwh"] == 0
