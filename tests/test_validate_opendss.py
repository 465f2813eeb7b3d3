"""`validate` replays runs on OpenDSS models: correct runs add up, and edits are caught."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from builders import mismatches

import cosim
from cosim.outputs.validation.opendss.engine import loaded
from cosim.outputs.validation.opendss.shapes import read_shape

pytestmark = pytest.mark.long

TRUNK = """
new circuit.test bus1=grid basekv=33 mvasc3=300 mvasc1=300
new transformer.main buses=[grid yard] conns=[wye wye] kvs=[33 4.16] kvas=[2500 2500] xhl=5
new transformer.boost buses=[yard head] kvs=[4.16 4.16] kvas=[3000 3000] xhl=0.1
new regcontrol.boost transformer=boost winding=2 vreg=122 band=1 ptratio=20 ptphase=2
new linecode.wire r1=0.4 x1=0.4 r0=0.8 x0=1.2 c1=0 c0=0 units=km normamps=120
new line.first bus1=head bus2=Mid linecode=wire length=1.5
new line.second bus1=mid bus2=end linecode=wire length=1
new loadshape.evening npts=4 interval=6 mult=[0.4 0.6 0.7 1.0]
new load.shop bus1=mid kv=4.16 kw=400 pf=0.9 daily=evening
new load.home bus1=end.2 phases=1 kv=2.4 kw=120 pf=0.95 daily=evening
"""
MESH = "new line.loop bus1=head bus2=end r1=2 x1=2 r0=4 x0=5 length=1\n"
CAPACITOR = """
new capacitor.bank bus1=end kv=4.16 kvar=150 states=[0]
new capcontrol.bank capacitor=bank element=line.second type=current ctratio=1 ctphase=2 onsetting=70 offsetting=40
"""
SPLIT_PHASE = """
new transformer.pole phases=1 windings=3 buses=[end.1 house.1.0 house.0.2] kvs=[2.4 .12 .12] kvas=[50 50 50]
~ xhl=2 xht=2 xlt=1.3 %noloadloss=0.2
new load.kitchen bus1=house.1 phases=1 kv=.12 kw=12
"""
DELTA = """
new transformer.mill buses=[mid mill] conns=[delta delta] kvs=[4.16 .48] kvas=[300 300] xhl=3
new load.mill bus1=mill.1.2 phases=1 conn=delta kv=.48 kw=40
"""
SOLAR = """
new loadshape.sun npts=3 interval=0 hour=[6 12 24] mult=[0 1 0]
new pvsystem.roof bus1=end kv=4.16 kva=120 pmpp=100 irradiance=0.9 daily=sun
"""
GENERATOR = "new generator.diesel bus1=mid kv=4.16 kw=30 pf=0.9 daily=evening\nset genmult=0.5\nsolve\n"
SHAPE_IN_KW = """
new loadshape.meter npts=2 minterval=7 mult=[20 35] qmult=[3 9] useactual=yes
new load.actual bus1=mid.1 phases=1 kv=2.4 yearly=meter daily=evening
"""
ODD_LOADS = """
new load.fixed bus1=mid.3 phases=1 kv=2.4 kw=30 status=fixed daily=evening
new load.exempt bus1=end.3 phases=1 kv=2.4 kw=20 status=exempt
new load.motor bus1=end.1 phases=1 kv=2.4 kw=25 model=6 daily=evening
"""
DEAD_END = """
new line.open bus1=end bus2=beyond linecode=wire length=1
new line.off bus1=mid bus2=beyond linecode=wire length=1 enabled=no
new load.beyond bus1=beyond kv=4.16 kw=10
open line.open 2
"""
NEUTRAL = """
new transformer.court buses=[mid court.1.2.3.4] kvs=[4.16 .48] kvas=[300 300] xhl=3
new reactor.earth phases=1 bus1=court.4 r=0.02 x=0
"""
SECOND_SOURCE = """
new vsource.other bus1=east basekv=4.16
new line.east bus1=east bus2=far linecode=wire length=1
new load.far bus1=far kv=4.16 kw=90 daily=evening
"""
INVERTER_CONTROL = """
new xycurve.droop npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]
new invcontrol.droop mode=voltvar vvc_curve1=droop
"""
HUNTING = """
edit capacitor.bank kvar=900
edit capcontrol.bank type=voltage ptratio=20 ptphase=2 onsetting=116 offsetting=116.1
"""
OPEN_DELTA = """
new transformer.barn phases=2 buses=[mid.1.2.3 barn.1.2.3] conns=[delta delta] kvs=[4.16 .48] kvas=[75 75] xhl=2
new load.barn bus1=barn conn=delta kv=.48 kw=40
"""
DELTA_WYE = "edit transformer.main conns=[delta wye]\n"
BASES = "set voltagebases=[33 4.16 0.48 0.208]\ncalcvoltagebases\n"
POSITIONS = "grid,-116.52,39\nyard,-116.519,39\nhead,-116.518,39\nmid,-116.507,38.995\nend,-116.495,39.008\n"
METERS = "time,{0}\n2024-03-05 17:00,{1}\n2024-03-05 18:00,{2}\n2024-03-05 19:00,{1}\n"
COLUMNS = "station,node,bus,phases,plugs,plug_kw,transformer_kva,transformer_impedance_percent"
STATIONS = ("end,2,5,50,,", "mid,,2,50,150,4")


def run(folder, model="", stations=STATIONS, meters=None, **settings):
    """The bundled town's fleet, on another feeder. A key such as grid__load_scale is a setting."""
    (folder / "places.csv").write_text(POSITIONS)
    (folder / "model.dss").write_text(TRUNK + model + BASES + "buscoords places.csv\n")
    (folder / "stations.csv").write_text(f"{COLUMNS}\nHill,hill,{stations[0]}\nWorks,works,{stations[1]}\n")
    overrides = {
        "grid.feeder": str(folder / "model.dss"),
        "stations.file": str(folder / "stations.csv"),
        "time.start": "2024-03-05T17:45:00",
        "time.steps": 6,
        "demand.requests": 4,
        "fleet.size": 8,
        "fleet.start_soc": 0.15,
        "controller.name": "uncoordinated",
        "forecast.kind": "perfect",
    }
    if meters:
        (folder / "meters.csv").write_text(METERS.format(*meters))
        overrides["grid.bus_loads"] = str(folder / "meters.csv")
    overrides |= {key.replace("__", "."): value for key, value in settings.items()}
    cosim.run(cosim.load_case("three-phase-town", overrides=overrides)).save(folder / "out")
    return folder / "out"


def table(folder, name):
    return pd.read_parquet(folder / f"{name}.parquet")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return run(
        tmp_path_factory.mktemp("model"),
        CAPACITOR + SPLIT_PHASE + DELTA + SOLAR,
        meters=("Kitchen", 8, 14),
        stations__buses=["END.2", "Mid"],
        grid__load_scale=1.1,
        grid__controls=True,
        grid__max_unbalance_percent=2.5,
        grid__substation_kva=900,
        grid__ratings=[{"from_bus": "END", "to_bus": "Mid", "current_a": 100}],
        events=[{"kind": "derating", "from_bus": "HEAD", "to_bus": "mid", "factor": 0.8}],
    )


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def test_a_run_adds_up_and_the_verdict_names_its_engine(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check = cosim.validate(original)
    assert check.mismatches == []
    assert check.max_voltage_difference_pu < 1e-7
    assert {"low_voltage", "line", "unbalance", "substation"} <= {each["kind"] for each in check.violations}
    assert table(original, "steps")[["tap_operations", "capacitor_operations"]].any().all()
    assert check.to_dict()["engine"] == "OpenDSS"
    assert "no second opinion" in repr(check)
    assert "pandapower" not in repr(check)
    assert Path.cwd() == tmp_path


def circuit(name, model, stations=STATIONS, **settings):
    return pytest.param(model, stations, settings, id=name)


@pytest.mark.parametrize(
    ("model", "stations", "settings"),
    [
        circuit("mesh", MESH + DEAD_END + SHAPE_IN_KW, grid__controls=False, grid__load_scale=0.7),
        circuit("delta", DELTA + SPLIT_PHASE, ('mill,"1,3",2,20,,', "house,,2,10,,")),
        circuit("odd loads", ODD_LOADS + "set loadmult=0.8\n", ("end,3,2,20,50,2", "mid,,2,50,,")),
        circuit("neutral", NEUTRAL, ("court,1,2,20,,", "court,AB,2,20,75,3")),
        circuit("two phases", DELTA, ("mill,12,2,20,75,3", "mid,13,2,20,75,3")),
        circuit("delta-wye", DELTA_WYE),
        circuit("station on a delta", DELTA, ("mill,13,2,20,,", "mill,,2,20,75,3")),
        circuit("open delta", OPEN_DELTA),
        circuit("generator", GENERATOR),
        circuit("shape in kW", SHAPE_IN_KW + "set loadmult=0.8\n"),
        circuit("inverter control", SOLAR + INVERTER_CONTROL),
    ],
)
def test_other_circuits_add_up(tmp_path, model, stations, settings):
    out = run(tmp_path, model, stations, **settings)
    assert table(out, "steps").stations_kw.any()
    assert mismatches(out) == ""


def test_curves_replace_shapes_region_by_region(tmp_path):
    for name, column in (("east", "east"), ("curve", "factor")):
        (tmp_path / f"{name}.csv").write_text(METERS.format(column, 0.5, 1))
    curves = {"grid__region_loads": str(tmp_path / "east.csv"), "grid__generation": str(tmp_path / "curve.csv")}
    assert mismatches(run(tmp_path, SECOND_SOURCE + SOLAR, ("far,2,2,50,,", STATIONS[1]), **curves)) == ""


def test_a_step_with_no_solution_leaves_the_controls_alone(tmp_path):
    out = run(tmp_path, CAPACITOR, ("end,2,5,900,,", STATIONS[1]))
    solved = table(out, "steps").solved
    assert not solved.all()
    assert solved.iloc[-1]
    assert mismatches(out) == ""


def test_controls_that_never_rest(tmp_path):
    out = run(tmp_path, CAPACITOR + HUNTING, time__steps=3)
    assert not table(out, "steps").settled.all()
    assert mismatches(out) == ""


def test_buses_that_are_all_numbers(tmp_path):
    (tmp_path / "numbers.dss").write_text(
        "new circuit.numbers bus1=1 basekv=4.16\nnew line.12 bus1=1 bus2=2 normamps=20\n"
        "new load.7 bus1=2 kv=4.16 kw=90\nset voltagebases=[4.16]\ncalcvoltagebases\n"
    )
    feeder = str(tmp_path / "numbers.dss")
    assert mismatches(run(tmp_path, "", ("2,1,2,50,,", "2,2,2,50,,"), ("7", 50, 80), grid__feeder=feeder)) == ""


TABLE_EDITS = [
    ("phases", "voltage_pu", 1e-5, "a voltage is not OpenDSS's: phase"),
    ("buses", "load_kvar", 0.01, "a bus's load"),
    ("branches", "current_a", 0.1, "current_a"),
    ("branches", "loading_percent", -0.1, "loading_percent"),
    ("branches", "loss_kw", 0.01, "a branch's loss_kw"),
    ("taps", "tap", 1, "a regulator's tap"),
    ("taps", "base_tap", 1, "a regulator's base_tap"),
    ("capacitors", "steps_in", 1, "a capacitor's steps_in"),
    ("violations", "base_value", 0.1, "the table of violations"),
    ("steps", "base_tap_operations", 1, "base_tap_operations"),
    ("steps", "max_unbalance_percent", 0.001, "max_unbalance_percent"),
    ("steps", "base_loss_kw", 0.1, "base_loss_kw"),
    ("steps", "load_kw", 0.1, "a step's load_kw"),
    ("steps", "stations_kw", 0.1, "a step's stations_kw"),
    ("regions", "loading_percent", 0.1, "a region's loading_percent"),
    ("inputs/buses", "min_voltage_pu", -0.05, "grid.min_voltage_pu"),
]


def add_to_last_row(folder, name, column, change):
    frame = table(folder, name)
    frame.loc[frame.index[-1], column] += change
    frame.to_parquet(folder / f"{name}.parquet")


def test_edits_to_each_table_are_caught(folder):
    for name, column, change, _ in TABLE_EDITS:
        add_to_last_row(folder, name, column, change)
    found = mismatches(folder)
    assert [caught for *_, caught in TABLE_EDITS if caught not in found] == []


@pytest.mark.parametrize(
    ("name", "column", "change", "caught"),
    [
        ("buses", "voltage_pu", 1e-5, "not that of its worst phase"),
        ("phases", "step", -1, "exactly one row"),
        ("violations", "limit", 0.1, "the table of violations"),
        ("inputs/bus_loads", "load_kw", 0.1, "the kWh of load.kitchen"),
        ("inputs/stations", "transformer_impedance_percent", 1, "a voltage"),
    ],
)
def test_a_single_edit_is_caught(folder, name, column, change, caught):
    add_to_last_row(folder, name, column, change)
    assert caught in mismatches(folder)


@pytest.mark.parametrize(
    ("names", "rows", "caught"),
    [
        (["violations"], "kind == 'unbalance'", "the table of violations"),
        (["phases", "inputs/phases"], "bus == 'end' and phase == '3'", "lacks an energised node: end.3"),
        (["phases", "inputs/phases"], "bus == 'mill' and phase == '2.3'", "lacks an energised node: mill.2"),
        (["branches", "inputs/branches"], "branch == 'second'", "the model's live branches"),
    ],
)
def test_dropped_rows_are_caught(folder, names, rows, caught):
    for name in names:
        table(folder, name).query(f"not ({rows})").to_parquet(folder / f"{name}.parquet", index=False)
    assert caught in mismatches(folder)


def test_an_edited_summary_is_caught(folder):
    summary = json.loads((folder / "summary.json").read_text())
    keys = ["tap_operations", "base_capacitor_operations", "base_max_voltage_pu", "unsettled_steps"]
    summary |= {key: summary[key] + 1 for key in keys}
    summary["minutes_over"][0]["base_minutes"] += 5
    (folder / "summary.json").write_text(json.dumps(summary))
    found = mismatches(folder)
    assert all(f"the summary's {key} is" in found for key in keys)
    assert "without the stations" in found


@pytest.mark.parametrize(
    ("command", "caught"),
    [
        ("edit line.first length=1.51", "a voltage"),
        ("edit transformer.main normhkva=2600", "loading_percent"),
        ("edit loadshape.evening mult=[0.4 0.6 0.7 0.9]", "a bus's load"),
        ("set controlmode=off", "grid.controls"),
        ("edit line.first linecode=missing", "OpenDSS refuses"),
        ("doscmd echo", "network.dss"),
    ],
)
def test_an_edited_model_is_caught(folder, command, caught):
    with (folder / "inputs/network.dss").open("a") as file:
        file.write(f"{command}\n")
    assert caught in mismatches(folder)


def test_the_stored_model_writes_no_file(folder):
    with (folder / "inputs/network.dss").open("a") as file:
        file.write(f"export voltages {folder / 'written.csv'}\n")
    assert mismatches(folder) == ""
    assert not (folder / "written.csv").exists()


def change_settings(folder, changes):
    """In the run's own record of them too, as if the run had ignored them."""
    settings = tomllib.loads((folder / "case.toml").read_text())
    record = json.loads((folder / "inputs/sources.json").read_text())
    for key, value in changes.items():
        section, _, name = key.rpartition(".")
        for each in (settings, record["settings"]):
            (each[section] if section else each)[name] = value
    (folder / "case.toml").write_text(tomli_w.dumps(settings))
    (folder / "inputs/sources.json").write_text(json.dumps(record))


@pytest.mark.parametrize(
    "changes",
    [
        [
            ("grid.load_scale", 1.0, "the kWh of load.kitchen"),
            ("grid.controls", False, "grid.controls is False"),
            ("events", [{"kind": "derating", "from_bus": "END", "to_bus": "mid", "factor": 0.8}], "no such derating"),
            ("stations.phases", "1", "station Works is on phases 1,2,3"),
            ("stations.transformer_impedance_percent", 5.0, "transformer_impedance_percent of station Hill"),
            ("stations.buses", ["end.1", "mid"], "station Hill is on phases 2"),
        ],
        [
            ("grid.max_unbalance_percent", 2.6, "the table of violations"),
            ("stations.buses", ["end.2", "HEAD"], "station Works is on another bus"),
        ],
        [
            ("grid.min_voltage_pu", 0.9, "grid.min_voltage_pu is 0.9"),
            ("grid.ratings", [{"from_bus": "END", "to_bus": "Mid", "current_a": 101}], "a branch's loading_percent"),
        ],
    ],
)
def test_settings_that_the_run_ignored_are_caught(folder, changes):
    change_settings(folder, {key: value for key, value, _ in changes})
    found = mismatches(folder)
    assert [caught for *_, caught in changes if caught not in found] == []


def test_the_nearest_bus(tmp_path):
    out = run(tmp_path, stations=("end,,2,50,,", "end,,2,50,,"), stations__buses="nearest", stations__phases="AB")
    check = cosim.validate(out)
    assert check.mismatches == []
    assert "stations.buses" not in " ".join(check.unchecked)
    buses = table(out, "inputs/buses")
    chosen = buses.bus == table(out, "inputs/stations").bus[0]
    buses.assign(lon=buses.lon + chosen).to_parquet(out / "inputs/buses.parquet")
    assert "is nearer than" in " ".join(cosim.validate(out).unchecked)
    buses.assign(lon=buses.lon.mask(chosen)).to_parquet(out / "inputs/buses.parquet")
    assert "could not be chosen" in mismatches(out)


@pytest.mark.parametrize(("beyond_margin", "is_caught"), [(1e-7, False), (1e-5, True)])
def test_only_noise_may_decide_a_violation(tmp_path, beyond_margin, is_caught):
    """The run has its lowest voltage just inside the margin, and the replay just outside it."""
    lowest = table(run(tmp_path), "phases").voltage_pu.min()
    (tmp_path / "again").mkdir()
    out = run(tmp_path / "again", grid__min_voltage_pu=lowest + 1e-4 - 1e-7)
    change_settings(out, {"grid.min_voltage_pu": lowest + 1e-4 + beyond_margin})
    assert ("violations" in mismatches(out)) == is_caught


def test_a_year_long_shape_repeats_28_february():
    days = " ".join(map(str, range(1, 366)))
    starts = pd.DatetimeIndex(["2024-02-28 12:00", "2024-02-29 12:00", "2024-03-01 12:00", "2023-12-31 23:30"])
    with loaded(["new circuit.empty", f"new loadshape.days npts=365 interval=24 mult=[{days}]"]) as engine:
        shape = read_shape(engine.ActiveCircuit, "days", starts, 3600)
    assert np.allclose(shape.active, [59, 59, 60, (365 + 1) / 2])


def test_metered_buses_of_a_balanced_feeder(tmp_path):
    out = run(tmp_path, "", ("hill,,2,50,,", "works,,2,50,,"), ("hill,head", "90,5", "150,9"), grid__feeder="balanced")
    check = cosim.validate(out)
    assert check.mismatches == []
    assert "pandapower" in repr(check)
    meters = table(out, "inputs/bus_loads")
    meters.assign(load_kw=meters.load_kw[::-1].to_numpy()).to_parquet(out / "inputs/bus_loads.parquet")
    assert "a voltage is not pandapower's" in mismatches(out)
