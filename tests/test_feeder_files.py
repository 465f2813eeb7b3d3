"""Feeders in every format, against pandapower and the published power flows."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from builders import random_feeder, small_case, solve_with_pandapower
from scipy.io import savemat

import cosim
from cosim.inputs.readers import matlab
from cosim.inputs.readers.built_in_feeders import built_in

BUSES = "bus,kv,load_kw,load_kvar,source_pu\n10,20,0,0,1.02\n20,20,400,100,\n30,20,250,50,\n"
LINES = "from_bus,to_bus,r_ohm,x_ohm,closed\n10,20,4,8,1\n20,30,2,2,1\n10,30,1,1,0\n"
MATPOWER = """function mpc = three
% Loads are in kW and impedances in ohms until the last lines.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    10 3 0     0   0 0 1 1 0 20 1 1.1 0.9;
    20 1 4*100 100 0 0 1 1 0 20 1 1.1 0.9;   % arithmetic in a table
    30 1 300 - 50 50 0 0 1 1 0 ...
       20 1 1.1 0.9;
];
mpc.gen = [10 0 0 10 -10 1.02 100 1 10 0];
mpc.branch = [
    10 20 4 2^3     0 0 0 0 0 0 1
    20 30 2 sqrt(4) 0 0 0 0 0 0 1
    10 30 1 1       0 0 0 0 0 0 0
];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@pytest.fixture(scope="module")
def three_buses():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, [4, 2], [8, 2], 0, 1)
    pp.create_loads(net, [1, 2], [0.4, 0.25], [0.1, 0.05])
    return pytest.approx(solve_with_pandapower(net).res_bus.vm_pu.tolist(), abs=1e-9)


def voltages(feeder):
    return cosim.powerflow(feeder).buses.voltage_pu.tolist()


def tables(folder, buses=BUSES, lines=LINES):
    (folder / "buses.csv").write_text(buses)
    (folder / "lines.csv").write_text(lines)
    return folder


@pytest.mark.parametrize(
    ("name", "load_kw", "loss_kw", "lowest", "bus"),
    [
        ("case33bw", 3715.0, 202.677, 0.91309, 18),
        ("case69", 3802.1, 224.991, 0.90919, 65),
        ("case118zh", 22709.7, 1298.092, 0.86880, 77),
        ("case141", 11944.6, 632.695, 0.92786, 87),
    ],
)
def test_reference_power_flows(data, command, name, load_kw, loss_kw, lowest, bus):
    flow = json.loads(command("powerflow", data / f"feeders/{name}.m", "--json")[1])
    assert (flow["load_kw"], flow["loss_kw"]) == (pytest.approx(load_kw, abs=0.05), pytest.approx(loss_kw, abs=1e-3))
    assert (flow["min_voltage_pu"], flow["min_voltage_bus"]) == (pytest.approx(lowest, abs=5e-6), bus)


@pytest.mark.parametrize(
    "name", ["cigre_mv", "cigre_lv", "oberrhein", "kerber_dorfnetz", "kerber_landnetz_freileitung_1"]
)
@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.long
def test_built_in_networks_match_pandapower(name):
    net, flow = built_in(name), cosim.powerflow(name)
    pp.runpp(net, numba=False)
    assert len(net.trafo)
    assert flow.buses.voltage_pu.to_numpy() == pytest.approx(net.res_bus.vm_pu[flow.buses.bus].to_numpy(), abs=1e-6)


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "net.json"), (pp.to_excel, "net.xlsx")])
@pytest.mark.parametrize("seed", [1, 2])
def test_pandapower_files(save, name, seed, tmp_path):
    net = random_feeder(seed)
    save(net, str(tmp_path / name))
    assert voltages(tmp_path / name) == pytest.approx(solve_with_pandapower(net).res_bus.vm_pu.tolist(), abs=1e-8)


def test_a_saved_network_runs_no_code(tmp_path):
    content = json.loads(pp.to_json(random_feeder(1)))
    content["_object"]["trap"] = {"_module": "os", "_class": "mkdir", "_object": str(tmp_path / "ran")}
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert voltages(tmp_path / "net.json")
    assert not (tmp_path / "ran").exists()
    (tmp_path / "net.p").write_bytes(b"")
    with pytest.raises(cosim.InputError, match="would run its contents"):
        cosim.powerflow(tmp_path / "net.p")


def test_an_element_that_cannot_be_modelled_is_refused(tmp_path):
    net = random_feeder(1)
    pp.create_gen(net, net.bus.index[-1], 0.1)
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(cosim.InputError, match="gen"):
        cosim.powerflow(tmp_path / "net.json")


def test_matpower_m_and_mat(three_buses, tmp_path):
    (tmp_path / "three.m").write_text(MATPOWER)
    assert voltages(tmp_path / "three.m") == three_buses
    case = {
        "baseMVA": 10,
        "bus": [
            [n, kind, p, q, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9]
            for n, kind, p, q in ((10, 3, 0, 0), (20, 1, 0.4, 0.1), (30, 1, 0.25, 0.05))
        ],
        "gen": [[10, 0, 0, 10, -10, 1.02, 100, 1, 10, 0]],
        "branch": [[10, 20, 0.1, 0.2, 0, 0, 0, 0, 0, 0, 1], [20, 30, 0.05, 0.05, 0, 0, 0, 0, 0, 0, 1]],
    }
    savemat(tmp_path / "three.mat", {"mpc": case})
    assert voltages(tmp_path / "three.mat") == three_buses


def test_a_matpower_tap_follows_its_branch_model(tmp_path):
    text = MATPOWER.replace("10 20 4 2^3     0 0 0 0 0 0 1", "10 20 4 8 0.02 0 0 0 0.95 0 1")
    (tmp_path / "tap.m").write_text(text)
    voltage = np.ones(3, complex) * 1.02
    for _ in range(100):  # the ideal transformer comes first, then a pi section
        third = np.conj((0.025 + 0.005j) / voltage[2])
        second = np.conj((0.04 + 0.01j) / voltage[1]) + 0.01j * voltage[1] + third
        voltage[1] = 1.02 / 0.95 - (0.1 + 0.2j) * second
        voltage[2] = voltage[1] - (0.05 + 0.05j) * third
    assert voltages(tmp_path / "tap.m") == pytest.approx(np.abs(voltage), abs=1e-8)


@pytest.mark.parametrize(
    "statement",
    ["system('touch ran');", "mpc = scale_load(2, mpc);", "for k = 1:3", "mpc.bus(9, 3) = 1;", "x = 1:1e12;"],
)
def test_a_statement_that_is_not_understood_is_refused_by_line(statement, tmp_path):
    (tmp_path / "three.m").write_text(f"{MATPOWER}{statement}\n")
    with pytest.raises(cosim.InputError, match="line 22: "):
        cosim.powerflow(tmp_path / "three.m")


@pytest.mark.parametrize(
    ("text", "value"),
    [("[1 -2]", [[1, -2]]), ("[1 - 2]", [[-1]]), ("-2^2", [[-4]]), ("2^-1", [[0.5]]), ("[1 2]'./4", [[0.25], [0.5]])],
)
def test_matlab_arithmetic(text, value):
    assert matlab.evaluate(f"x = {text};", {})["x"].tolist() == value


def test_plain_tables_in_a_folder_or_a_workbook(three_buses, tmp_path):
    assert voltages(tables(tmp_path)) == three_buses
    assert voltages(tmp_path / "lines.csv") == three_buses
    with pd.ExcelWriter(tmp_path / "feeder.xlsx") as book:
        for name in ("buses", "lines"):
            pd.read_csv(tmp_path / f"{name}.csv").to_excel(book, sheet_name=name.title(), index=False)
    assert voltages(tmp_path / "feeder.xlsx") == three_buses


def test_a_loop_and_an_island_are_named_in_the_users_labels(tmp_path):
    with pytest.raises(cosim.InputError, match=r"loop(?=.*10)(?=.*20)(?=.*30)"):
        cosim.powerflow(tables(tmp_path, lines=LINES.replace("1,1,0", "1,1,1")))
    with pytest.raises(cosim.InputError, match="to bus 30; connect this island"):
        cosim.powerflow(tables(tmp_path, lines=LINES.replace("2,2,1", "2,2,0")))


def test_a_changed_file_is_not_taken_from_the_cache(tmp_path):
    assert cosim.powerflow(tables(tmp_path)).summary["load_kw"] == 650
    assert cosim.powerflow(tables(tmp_path, BUSES.replace("400", "401"))).summary["load_kw"] == 651


def test_several_feeders_in_one_case(three_buses, tmp_path):
    (tmp_path / "three.m").write_text(MATPOWER)
    stations = "station,node,bus,plugs,plug_kw\nS,b,north:18,2,50\n"
    overrides = {"grid": {"feeder": None, "load_scale": 1, "feeders": {"north": "ieee33", "south": "three.m"}}}
    results = cosim.run(small_case(tmp_path, overrides, stations=stations))
    buses = results.buses[results.buses.step == 0].set_index("bus").voltage_pu
    assert buses[["south:10", "south:20", "south:30"]].tolist() == three_buses
    assert 0.9 - 1e-5 < buses["north:18"] < 0.913
    assert cosim.validate(results).ok
