"""OpenDSS models as feeders: their flows, limits, stations and loads."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandapower.networks
import pytest
from bare_opendss import CHARGER, STEADY_TOWN, TOWN, bare, voltages
from builders import NOBODY, faults, small_case

import cosim

SOURCE = "new circuit.c bus1=s basekv=12.47 mvasc3=2000 mvasc1=2000\n"
BASES = "\nset voltagebases=[12.47 0.48 0.24 0.208]\ncalcvoltagebases\n"
LINE = "new line.l bus1=s bus2=a r1=.3 x1=.4 r0=.6 x0=1.2 length=1"
DELTA = f"""{SOURCE}new transformer.t buses=[s d] conns=[delta delta] kvs=[12.47 .48] kvas=[500 500] xhl=4
new load.d bus1=d.1.2 phases=1 kv=.48 kw=100 pf=1{BASES}"""
REFERENCES = {
    "ieee/13Bus/IEEE13Nodeckt.dss": (16, 112.391, 0.96084, "611.3", [9, 6, 9]),
    "ieee/123Bus/IEEE123Master.dss": (132, 95.978, 0.97921, "65.1", [6, 0, 2, 0, 10, 4, 6]),
    "ieee/8500-Node/Master.dss": (4876, 1210.259, 0.92565, "sx2748781a.1", None),
    "ieee/LVTestCase/Master.dss": (907, 0.880, 1.02639, "562.1", None),
    "ieee/LVTestCaseNorthAmerican/Master.dss": (390, 549.767, 0.99100, "s47.1", None),
    "epri/ckt5/Master_ckt5.dss": (2998, 266.025, 0.94293, "x_39754_1.2", None),
    "epri/J1/Master_noPV.dss": (3434, 469.297, 0.96485, "s.3", None),
    "iowa240/Master.dss": (436, 7.642, 0.99508, "bus_xfmr.1", [4, 4, 4]),
    "sfo_p4u/Master.dss": (181, 171.630, 0.97741, "p4ulv3.2", [5]),
}


def flow(folder, script, **options):
    (folder / "m.dss").write_text(script)
    return cosim.powerflow(folder / "m.dss", **options)


def on_model(folder, script, stations, overrides=None, make=small_case):
    (folder / "m.dss").write_text(script)
    settings = {"grid.feeder": "m.dss", "grid.load_scale": 1.0, "fleet.start_soc": 0.1, "controller.name": "greedy"}
    tables = {"stations": f"station,node,plugs,plug_kw,{stations}\n", "vehicles": "node\nb\nb\n"}
    return make(folder, settings | (overrides or {}), **tables, requests=NOBODY)


@pytest.mark.parametrize(
    "model", [pytest.param(name, marks=[pytest.mark.long] * (row[0] > 800)) for name, row in REFERENCES.items()]
)
def test_the_reference_flows(command, data, model):
    buses, loss_kw, lowest_pu, where, taps = REFERENCES[model]
    summary = json.loads(command("powerflow", data / "opendss" / model, "--json", "--controls", "on")[1])
    assert cosim.inspect(data / "opendss" / model).summary["buses"] == buses
    assert summary["loss_kw"] == pytest.approx(loss_kw, rel=1e-4, abs=5e-4)
    assert summary["min_voltage_pu"] == pytest.approx(lowest_pu, abs=1e-5)
    assert f"{summary['min_voltage_bus']}.{summary['min_voltage_phase']}" == where
    assert taps in (None, list(summary["taps"].values()))


def test_ieee_33_as_a_model_gives_our_own_voltages_and_serves_salt_lake_city(tmp_path):
    net = pandapower.networks.case33bw()
    lines = ["new circuit.ieee33 bus1=1 basekv=12.66 r1=0 x1=1e-7 r0=0 x0=1e-7"]
    for at, line in net.line[net.line.in_service].iterrows():
        ohms = " ".join(f"{part}{n}={line[f'{part}_ohm_per_km']}" for part in "rx" for n in (1, 0))
        lines.append(f"new line.l{at} bus1={line.from_bus + 1} bus2={line.to_bus + 1} {ohms} c1=0 c0=0 length=1")
    for at, load in net.load.iterrows():
        lines.append(
            f"new load.d{at} bus1={load.bus + 1} kv=12.66 kw={1e3 * load.p_mw} kvar={1e3 * load.q_mvar} vminpu=.5"
        )
    model = flow(tmp_path, "\n".join([*lines, "set voltagebases=[12.66]", "calcv"])).buses.set_index("bus")
    own = cosim.powerflow("ieee33").buses.set_index("bus")
    assert (model.voltage_pu - own.voltage_pu).abs().max(skipna=False) < 1e-5
    case = cosim.load_case("salt-lake-city", overrides={"grid.feeder": str(tmp_path / "m.dss")})
    results = cosim.run(case)
    assert (results.summary["served"], results.summary["violation_steps"]) == (17, 0)
    assert results.summary["max_loading_percent"] > 99
    assert cosim.validate(results).ok


def test_an_engine_default_is_no_rating(tmp_path):
    script = f"""{SOURCE}new linecode.bare r1=.3 x1=.4
new linecode.rated r1=.3 x1=.4 normamps=400
new line.a bus1=s bus2=a linecode=bare
new line.b bus1=a bus2=b linecode=rated
new line.c bus1=b bus2=c linecode=bare normamps=400
new transformer.none buses=[c d] kvs=[12.47 .48]
new transformer.plate buses=[c e] kvs=[12.47 .48] kvas=[1000 1000]
new transformer.normal buses=[c f] kvs=[12.47 .48] kvas=[100 100] normhkva=110
new load.e bus1=e kv=.48 kw=500 pf=1
new load.f bus1=f.1 phases=1 kv=.277 kw=22 pf=1{BASES}"""
    branches = flow(tmp_path, script).branches.set_index("branch")
    assert branches.index[branches.loading_percent.isna()].tolist() == ["a", "none"]
    assert branches.loading_percent[["b", "c"]].tolist() == pytest.approx(branches.current_a[["b", "c"]] / 4)
    assert branches.loading_percent[["plate", "normal"]].tolist() == pytest.approx([50, 60], rel=0.01)


def test_a_delta_system_is_judged_between_phases(tmp_path):
    result = flow(tmp_path, DELTA)
    circuit = bare(DELTA)
    circuit.Solution.Solve()
    circuit.SetActiveBus("d")
    between = np.abs(circuit.ActiveBus.VLL.view(complex)) / 480
    own = result.phases[result.phases.bus == "d"]
    assert own.phase.tolist() == ["1.2", "2.3", "3.1"]
    assert own.voltage_pu.tolist() == pytest.approx(between, abs=1e-6)
    assert "is on a delta system" in on_model(tmp_path, DELTA, "bus\nS,b,2,50,d.1", make=faults)[0]


def test_a_high_leg_is_no_overvoltage(tmp_path):
    script = f"""{SOURCE}new transformer.lighting phases=1 windings=3 buses=[s.1 h.1.0 h.0.2]
~ kvs=[7.2 .12 .12] kvas=[50 50 50]
new transformer.power phases=1 buses=[s.2 h.2.3] kvs=[7.2 .24] kvas=[25 25]
new load.motor bus1=h conn=delta kv=.24 kw=5{BASES}"""
    assert flow(tmp_path, script).summary["violations"] == []


def test_missing_bases_dead_buses_and_fuses_are_told(tmp_path):
    script = f"""{SOURCE}{LINE} normamps=10
new fuse.f monitoredobj=line.l ratedcurrent=1
new line.open bus1=a bus2=b
open line.open 2
new load.a bus1=a kw=1000 pf=1
new load.b bus1=b kw=70
solve"""
    summary = flow(tmp_path, script).summary
    assert (summary["load_kw"], summary["min_voltage_pu"]) == (1000, pytest.approx(0.998, abs=1e-3))
    assert summary["max_loading_percent"] == pytest.approx(464, abs=1)
    assert summary["ignored"] == ["70 kW of load or generation is left out, as no source reaches its buses"]
    assert all(any(words in note for note in summary["notes"]) for words in ("never trip", "no voltage base"))


def test_controls_that_are_off_are_told_and_can_be_switched(tmp_path):
    off = flow(tmp_path, TOWN + "set controlmode=off").summary
    assert set(off["taps"].values()) == {0}
    assert any("switches its controls off" in note for note in off["notes"])
    assert (
        flow(tmp_path, TOWN + "set controlmode=off", controls=True).summary["taps"]
        == flow(tmp_path, TOWN).summary["taps"]
    )
    held = on_model(tmp_path, TOWN, "bus\nS,b,2,50,hill.2", {"grid.controls": False})
    assert set(cosim.run(held).taps.tap) == {0}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("new line.x bus1=a bus2=b linecode=absent", "OpenDSS refuses this"),
        ("new pvsystem.p bus1=a\nnew invcontrol.i monbus=[a.1]\nsolve", "OpenDSS"),
    ],
)
def test_an_engine_error_names_its_file_and_line(tmp_path, fault, message):
    (tmp_path / "part.dss").write_text(f"! a part\n{fault}\n")
    with pytest.raises(cosim.InputError, match=rf"part\.dss, line \d: {message}"):
        flow(tmp_path, f"{SOURCE}{LINE}\nredirect part.dss{BASES}")


@pytest.mark.parametrize(
    ("station", "loads"),
    [
        ("hill,2", ["hill.2"]),
        ("HILL.2,", ["hill.2"]),
        ("hill,AC", ["hill.1", "hill.3"]),
        ('hill,"1,2,3"', ["hill.1", "hill.2", "hill.3"]),
        ("farm,", ["farm.3"]),
    ],
)
def test_a_station_draws_constant_power_from_its_phases(tmp_path, station, loads):
    script = STEADY_TOWN + "set controlmode=off\n"
    results = cosim.run(on_model(tmp_path, script, f"bus,phases\nS,b,2,150,{station}"))
    assert results.stations.grid_kw[0] == 300
    added = (
        f"new load.s{at} bus1={bus} phases=1 kv=2.4 kw={300 / len(loads)} pf=1 {CHARGER}"
        for at, bus in enumerate(loads)
    )
    circuit = bare(script + "\n".join(added))
    circuit.Solution.Solve()
    own = results.phases[results.phases.step == 0]
    assert own.voltage_pu.min() < 0.95
    assert dict(zip(own.bus + "." + own.phase.astype(str), own.voltage_pu, strict=True)) == pytest.approx(
        voltages(circuit), abs=1e-6
    )


def test_a_new_transformer_drops_the_voltage_by_its_impedance(tmp_path):
    columns = "bus,transformer_kva,transformer_impedance_percent\nS,b,2,50,a,200,5"
    results = cosim.run(on_model(tmp_path, SOURCE + LINE + BASES, columns))
    pu = results.buses[results.buses.step == 0].set_index("bus").voltage_pu
    resistance = 0.05 / 17**0.5
    assert pu["a"] - pu["s_secondary"] == pytest.approx(0.5 * resistance + (0.5 * 4 * resistance) ** 2 / 2, rel=0.02)
    assert results.summary["base_loss_kwh"] == pytest.approx(0, abs=1e-4)
    assert "needs a size" in on_model(tmp_path, SOURCE + LINE + BASES, columns.replace("200", ""), make=faults)[0]


def test_wrong_phases_and_methods_are_refused(tmp_path):
    def first_fault(stations, overrides=None):
        return on_model(tmp_path, TOWN, f"bus,phases\nS,b,2,50,{stations}", overrides, make=faults)[0]

    assert "bus farm has no phase 1, only 3" in first_fault("farm,1")
    assert "should name phases" in first_fault("farm,red")
    assert "other phases" in first_fault("hill.1,2")
    assert "needs a balanced feeder" in first_fault(
        "hill,", {"controller": {"name": "coordinated", "method": "monolithic"}}
    )
    assert "no place on the map" in first_fault("hill,", {"stations.buses": "nearest"})


def test_a_bus_is_found_from_a_position():
    case = cosim.load_case("three-phase-town", overrides={"stations.buses": "nearest"})
    grid = case.system.grid
    assert grid.elements.buses.label[grid.connections.bus].tolist() == ["hill", "works"]


@pytest.mark.parametrize(
    ("shape", "start", "expected"),
    [
        ("npts=24 interval=1 mult=[" + " ".join(map(str, range(1, 25))) + "]", "2021-06-05T07:30:00", [8, 9, 9, 10]),
        ("npts=2 minterval=15 mult=[1 3]", "2021-06-05T00:00:00", [2, 2, 2, 2]),
        (
            "npts=365 interval=24 mult=[" + " ".join(map(str, range(1, 366))) + "]",
            "2024-02-29T23:00:00",
            [59, 59, 60, 60],
        ),
        ("npts=3 interval=0 hour=[0 2 24] mult=[0 8 0]", "2021-06-05T00:00:00", [1, 3, 5, 7]),
        ("npts=1 interval=1 mult=[70] useactual=yes", "2021-06-05T00:00:00", [7, 7, 7, 7]),
    ],
    ids=["daily", "finer than a step", "leap year", "by the hour", "in kW"],
)
def test_a_shape_is_placed_in_the_calendar(tmp_path, shape, start, expected):
    script = f"{SOURCE}{LINE}\nnew loadshape.s {shape}\nnew load.a bus1=a kw=10 pf=1 yearly=s{BASES}"
    time = {"time.start": start, "time.step_minutes": 30}
    case = on_model(tmp_path, script, "bus\nS,b,2,50,a", time)
    assert cosim.run(case).steps.load_kw.tolist() == pytest.approx(10 * np.array(expected))


def test_blind_charging_breaks_one_phase_that_the_balanced_equivalent_misses():
    blind, balanced = (
        cosim.run(cosim.load_case("three-phase-town", overrides=overrides), controller="uncoordinated")
        for overrides in ({}, {"grid.feeder": "balanced"})
    )
    assert {"hill_road phase 2", "hill.2"} <= set(blind.violations.element) <= {"hill_road phase 2", "hill.2", "hill"}
    assert blind.summary["tap_operations"] > blind.summary["base_tap_operations"]
    assert balanced.stations.grid_kw.tolist() == blind.stations.grid_kw.tolist()
    assert balanced.violations.empty


def test_a_solved_network_can_be_pickled():
    network = cosim.load_case("three-phase-town").system.grid.network
    arguments = (network.initial_state, network.elements.loads.net_kva[None], None, np.full((1, 2), 50 + 0j))
    first = network.step(*arguments)[0].voltage_pu
    assert (pickle.loads(pickle.dumps(network)).step(*arguments)[0].voltage_pu == first).all()


@pytest.mark.long
def test_the_engine_is_imported_only_for_a_model():
    program = "import cosim, sys; cosim.load_case('salt-lake-city'); sys.exit('dss' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize(
    ("control", "amps"), [("normal=open", 0), ("state=open\nedit swtcontrol.t action=close", 23.2)]
)
def test_a_switch_control_has_acted_before_anything_is_measured(tmp_path, control, amps):
    tie = LINE.replace("line.l", "line.tie")
    script = (
        f"{SOURCE}{LINE}\n{tie}\nnew load.a bus1=a kw=1000 pf=1\nnew swtcontrol.t switchedobj=line.tie {control}{BASES}"
    )
    assert flow(tmp_path, script).branches.current_a.tolist() == pytest.approx([46.4 - amps, amps], abs=0.1)


def test_a_generator_that_holds_its_voltage_keeps_its_reactive_limits(tmp_path):
    plant = "new generator.g bus1=a kw=400 model=3 vpu=1.0 maxkvar=3000 minkvar=-3000"
    script = f"{SOURCE}{LINE}0\nnew load.a bus1=a kw=1500 pf=.95\n{plant}{BASES}"
    circuit = bare(script)
    circuit.Solution.Solve()
    assert flow(tmp_path, script).summary["min_voltage_pu"] == pytest.approx(min(circuit.AllBusVmagPu), abs=1e-5)
