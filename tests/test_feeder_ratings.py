"""Every rating and setting that a feeder's file states is held, or named; and `validate` replays any feeder."""

import copy
import json
import re
import tomllib

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from builders import EMPTY, NOBODY, faults, small_case

import cosim
from cosim.inputs.readers.conductors import read_conductors
from cosim.inputs.readers.feeders import join_networks, read_feeder
from cosim.inputs.tables.source import Source

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
BUSES = "bus,kv,load_kw,load_kvar,source_pu\nS,11,0,0,1\nA,11,900,300,\nB,11,600,200,\n"
LINES = "from_bus,to_bus,r_ohm,x_ohm,rating_a\nS,A,0.9,0.7,200\nA,B,{},{},{}\n"


def write_tables(folder, buses, lines):
    (folder / "feeder").mkdir(exist_ok=True)
    (folder / "feeder/buses.csv").write_text(buses, "utf-8")
    (folder / "feeder/lines.csv").write_text(lines, "utf-8")
    return folder / "feeder"


def write_matpower(folder, buses, branches, source_pu=1.0, more=""):
    """Buses are (type, MW), numbered from 1. Branches are (from, to, r and x, RATE_A)."""
    bus = ";".join(f"{n} {kind} {mw} 0 0 0 1 1 0 11 1 1.1 0.9" for n, (kind, mw) in enumerate(buses, 1))
    branch = ";".join(f"{start} {end} {z} {z} 0 {mva} 0 0 0 0 1 -360 360" for start, end, z, mva in branches)
    text = f"mpc.baseMVA = 10;\nmpc.bus = [{bus}];\nmpc.branch = [{branch}];\n"
    (folder / "case.m").write_text(f"{text}mpc.gen = [1 0 0 10 -10 {source_pu} 10 1 10 0];\n{more}")
    return folder / "case.m"


def substation():
    """110 kV at bus 0, a transformer to bus 1, a cable to bus 2, and a switch to the load at bus 3."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 4, CABLE)
    pp.create_switch(net, 2, 3, "b")
    pp.create_switch(net, 1, 0, "l")
    pp.create_switch(net, 0, 0, "t")
    pp.create_load(net, 3, 2, 0.8)
    return net


def saved(net, folder, name="net.json"):
    (pp.to_json if name.endswith("json") else pp.to_excel)(net, str(folder / name))
    return folder / name


def charging_case(folder, feeder, bus, **overrides):
    """Four empty vehicles at a station of 200 kW."""
    tables = {
        "stations": f"station,node,bus,plugs,plug_kw\nS,b,{bus},4,50\n",
        "vehicles": "node\nb\nb\nb\nb\n",
        "requests": NOBODY,
    }
    settings = {"grid.feeder": feeder.name, "grid.load_scale": 1, "time.steps": 2, "fleet.start_soc": 0.2}
    return small_case(folder, settings | overrides, **tables)


def broken(validation):
    assert validation.mismatches == []
    return {(entry["kind"], entry["element"]) for entry in validation.violations}


def test_a_branch_of_no_impedance_keeps_its_rating(tmp_path):
    case = charging_case(tmp_path, write_tables(tmp_path, BUSES, LINES.format(0, 0, 38)), "B")
    held = cosim.run(case)
    kv = 11 * held.buses.query("bus == 'B'").voltage_pu.min()
    assert held.stations.grid_kw.max() == pytest.approx(np.sqrt(3 * (kv * 38) ** 2 - 200**2) - 600, abs=0.01)
    assert cosim.validate(held).ok
    assert broken(cosim.validate(cosim.run(case, controller="uncoordinated"))) == {("line", "A-B")}


def test_a_matpower_branch_of_no_impedance_keeps_its_rating(tmp_path):
    feeder = write_matpower(tmp_path, [(3, 0), (1, 0), (1, 2)], [(1, 2, 0.005, 10), (2, 3, 0, 1)])
    results = cosim.run(charging_case(tmp_path, feeder, 3))
    assert results.summary["max_loading_percent"] == pytest.approx(200, abs=0.1)  # the margin
    assert broken(cosim.validate(results)) == {("line", "2-3")}


@pytest.mark.parametrize(("source_pu", "mva", "percent"), [(1.05, 2, 104.1), (0.95, 2.15, 96.9)])
def test_rate_a_is_apparent_power(source_pu, mva, percent, tmp_path):
    summary = cosim.powerflow(write_matpower(tmp_path, [(3, 0), (1, 2.08)], [(1, 2, 0.005, mva)], source_pu)).summary
    assert summary["max_loading_percent"] == pytest.approx(percent, abs=0.05)
    assert [entry["unit"] for entry in summary["violations"]] == ["kVA"] * (percent > 100)


@pytest.mark.parametrize(("rating", "percent"), [({"kva": 4000}, 50.05), ({"current_a": 200}, 52.54)])
def test_a_case_replaces_rate_a_in_either_unit(rating, percent, tmp_path):
    feeder = write_matpower(tmp_path, [(3, 0), (1, 1.8)], [(1, 2, 0.005, 1)])
    case = charging_case(tmp_path, feeder, 2, **{"grid.ratings": [{"from_bus": 1, "to_bus": 2, **rating}]})
    results = cosim.run(case, controller="uncoordinated")
    assert results.summary["max_loading_percent"] == pytest.approx(percent, abs=0.01)
    assert cosim.validate(results).ok


@pytest.mark.parametrize(("km", "ohms"), [(0.2, 0.05), ("", 0.25)])
def test_a_new_conductor_is_as_long_as_its_line(km, ohms, tmp_path):
    lines = f"from,to,length_km,r_ohm,x_ohm,b_us\nS,A,3,0.9,0.7,0\nA,B,{km},0.1,0.08,40\n"
    feeder = write_tables(tmp_path, BUSES, lines)
    rating = {"from_bus": "A", "to_bus": "B", "current_a": 200, "r_ohm_per_km": 0.25}
    for _ in ("converted", "from the cache"):
        case = charging_case(tmp_path, feeder, "B", **{"grid.ratings": [rating]})
        assert any("no length for line A-B" in note for note in case.notes) == (km == "")
    network = case.system.grid.network
    assert read_conductors(network, Source(feeder)).km.tolist() == [3, km or 1]
    per_unit = network.feeder.base_kva / 1000 / 11**2
    assert network.feeder.impedance / per_unit == pytest.approx([0, 0.9 + 0.7j, ohms + 0.08j])
    assert network.feeder.shunt.sum() * per_unit == pytest.approx(40e-6j)


def test_a_branch_may_have_both_ratings(tmp_path):
    lines = "from,to,r_ohm,x_ohm,rating_a,MVA rating\nS,A,0.9,0.7,50,1\nA,B,1,1,,\n"
    results = cosim.run(charging_case(tmp_path, write_tables(tmp_path, BUSES, lines), "B"), controller="greedy")
    assert broken(cosim.validate(results)) == {("line", "S-A"), ("line", "S-A (kVA)")}


@pytest.mark.parametrize("name", ["net.json", pytest.param("net.xlsx", marks=pytest.mark.long)])
@pytest.mark.parametrize("loading", ["current", "power"])
def test_saved_options_and_ratings_are_pandapowers(name, loading, tmp_path):
    net = substation()
    net.load[["p_mw", "q_mvar"]] = [6.0, 1.5]
    net.line = net.line.assign(length_km=16.0, temperature_degree_celsius=80.0, alpha=0.00403, df=0.9)
    net.line["max_loading_percent"] = 50.0
    net.trafo["max_loading_percent"] = 20.0
    net.switch["in_ka"] = [0.3, 0.1, 0.05]
    pp.set_user_pf_options(net, consider_line_temperature=True, trafo_loading=loading)
    flow = cosim.powerflow(saved(net, tmp_path, name))
    pp.runpp(net, numba=False)
    assert flow.summary["min_voltage_pu"] == pytest.approx(0.8772, abs=5e-5)
    assert flow.branches.set_index("branch").loading_percent.to_dict() == pytest.approx(
        {
            "1-2": net.res_line.loading_percent[0] / 0.5,
            "0-1": net.res_trafo.loading_percent[0] / 0.2,
            "2-3": 100 * np.hypot(6, 1.5) / (np.sqrt(3) * 20 * net.res_bus.vm_pu[3]) / 0.3,
            "1-2 switch at 1": net.res_switch.loading_percent[1],
            "0-1 switch at 0": net.res_switch.loading_percent[2],
        }
    )
    assert flow.summary["loss_kw"] == pytest.approx(1000 * (net.res_ext_grid.p_mw[0] - 6))
    assert flow.summary["ignored"] == []


# The table, row, column and value that leave room for part of the station, and the limit's name.
BINDING = [
    ("switch", 0, "in_ka", 0.066, "line 2-3"),
    ("switch", 1, "in_ka", 0.066, "line 1-2 switch at 1"),
    ("switch", 2, "in_ka", 0.0118, "line 0-1 switch at 0"),
    ("line", 0, "max_loading_percent", 26.0, "line 1-2"),
    ("trafo", 0, "max_loading_percent", 9.0, "transformer 0-1"),
    ("ext_grid", 0, "max_p_mw", 2.1, "substation 0 (import)"),
]


@pytest.mark.long
@pytest.mark.parametrize(("table", "row", "column", "value", "name"), BINDING)
def test_each_rating_binds_alike_everywhere(table, row, column, value, name, tmp_path):
    net = substation()
    net[table].loc[row, column] = value
    case = charging_case(tmp_path, saved(net, tmp_path), 3)
    headroom = cosim.hosting(case, []).headroom.query("bus == 3").iloc[0]
    assert headroom.limit == name
    for method in ("cuts", "monolithic"):
        held = cosim.run(charging_case(tmp_path, tmp_path / "net.json", 3, **{"controller.method": method}))
        assert held.stations.grid_kw.max() == pytest.approx(headroom.headroom_kw, abs=0.1)
        assert cosim.validate(held).ok
    assert broken(cosim.validate(cosim.run(case, controller="uncoordinated"))) == {tuple(name.split(" ", 1))}


def test_a_source_is_held_in_each_direction(tmp_path):
    net = substation()
    pp.create_sgen(net, 3, 5)
    net.ext_grid = net.ext_grid.assign(min_p_mw=-1.0, max_p_mw=1.0, max_q_mvar=0.1, min_q_mvar=-0.1)
    results = cosim.run(charging_case(tmp_path, saved(net, tmp_path), 3), controller="greedy")
    assert broken(cosim.validate(results)) == {("substation", "0 (export)"), ("substation", "0 (reactive import)")}


@pytest.mark.parametrize(
    ("bus", "column", "values", "message"),
    [
        (0, "rating_kva", [900, 2000], "bus 0 has 2 external grids"),
        (4, "rating_kva", [900, np.nan], "join the sources at buses 0, 4"),
        (4, "max_p_mw", [1, 2], "join the sources at buses 0, 4"),
        (0, "max_p_mw", [1, 2], None),
    ],
)
def test_the_limits_of_sources_at_one_point_are_added_or_refused(bus, column, values, message, tmp_path):
    net = substation()
    pp.create_switch(net, 0, pp.create_bus(net, 110), "b")
    pp.create_ext_grid(net, bus)
    net.ext_grid[column] = values
    source = Source(saved(net, tmp_path))
    if message is None:
        assert read_feeder(source, "net.json").feeder.supply_limit[0, 0] == 3000
    else:
        with pytest.raises(cosim.InputError, match=message):
            read_feeder(source, "net.json")


def test_a_switch_and_a_source_can_be_derated(tmp_path):
    net = substation()
    net.switch.loc[0, "in_ka"] = 0.1
    net.ext_grid["max_p_mw"] = 3.0
    events = [
        {"kind": "derating", "factor": 0.5, **where} for where in ({"from_bus": 2, "to_bus": 3}, {"substation": 0})
    ]
    results = cosim.run(charging_case(tmp_path, saved(net, tmp_path), 3, events=events))
    assert dict(zip(results.violations.element, results.violations.limit, strict=True)) == {
        "2-3": 50,
        "0 (import)": 1500,
    }
    assert results.stations.grid_kw.max() < 1.5  # the margin on the source's limit
    assert len(broken(cosim.validate(results))) == 2


def test_what_is_not_honoured_is_named(command, tmp_path):
    net = substation()
    net.load["const_z_p_percent"] = 50.0
    net.line["temperature_degree_celsius"] = 80.0
    net.ext_grid["min_p_mw"] = 0.0
    net.bus.loc[0, "max_vm_pu"] = 0.98
    pp.create_switch(net, 2, 3, "b", in_ka=0.01)
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    pp.set_user_pf_options(net, trafo_model="pi", tolerance_mva=1e-6, tdpf=False)
    path = saved(net, tmp_path)
    ignored = json.loads(command("powerflow", path, "--json")[1])["ignored"]
    words = [
        "trafo_model",
        "temperature",
        "1 voltage-dependent",
        "1 controller",
        "1 rated switch",
        "min_p_mw",
        "outside",
    ]
    assert [word in phrase for word, phrase in zip(words, ignored, strict=True)] == [True] * len(words)
    text = command("powerflow", path)[1]  # from the cache
    assert "none violated, of those that were checked" in text
    assert [text.count(phrase) for phrase in ignored] == [1] * len(words)


def test_what_matpower_states_beside_rate_a_is_named(tmp_path):
    more = "mpc.branch(1, 7) = 9;\nmpc.branch(1, 13) = 30;\nmpc.storage = [2 1];\nmpc.gencost = [2 0 0 2 1 0];\n"
    flow = cosim.powerflow(write_matpower(tmp_path, [(3, 0), (1, 1)], [(1, 2, 0.005, 0)], more=more))
    words = ["RATE_B", "ANGMAX", "PMAX", "mpc.storage"]
    assert [word in phrase for word, phrase in zip(words, flow.summary["ignored"], strict=True)] == [True] * 4
    assert "Not checked the loading of any branch" in repr(flow)


@pytest.mark.parametrize("live", [[], [(1, 1)]])
def test_a_matpower_branch_to_an_isolated_bus_is_left_out(live, tmp_path):
    branches = [(1, 2, 0.005, 0), (2, 3, 0.005, 0), (1, 4, 0.005, 0)][: 2 + len(live)]
    feeder = write_matpower(tmp_path, [(3, 0), (1, 1), (4, 0), *live], branches)
    results = cosim.run(charging_case(tmp_path, feeder, 2), controller="greedy")
    assert set(zip(results.branches.from_bus, results.branches.to_bus, strict=True)) == {(1, 2), (1, 2 + 2 * len(live))}
    assert cosim.validate(results).ok


def test_a_pandapower_line_to_a_dead_bus_stays_charged(tmp_path):
    net = substation()
    pp.create_line(net, 1, pp.create_bus(net, 20, in_service=False), 9, CABLE)
    results = cosim.run(charging_case(tmp_path, saved(net, tmp_path), 3), controller="greedy")
    pp.runpp(net, numba=False)
    stub = results.branches.query("branch == '1-4'").iloc[0]
    assert (stub.to_bus, stub.current_a) == (4, pytest.approx(1000 * net.res_line.i_ka[1], rel=1e-3))
    assert cosim.validate(results).ok


@pytest.mark.parametrize(("r", "x"), [(0, 1e-8), (1e-12, 1e-12), (1e-5, 0), (0.5, 0)])
def test_validate_copes_with_tiny_impedances_and_no_reactance(r, x, tmp_path):
    lines = LINES.format(r, x, 200) + f"A,B,{3 * r},{3 * x},200\n"
    results = cosim.run(charging_case(tmp_path, write_tables(tmp_path, BUSES, lines), "B"), controller="greedy")
    check = cosim.validate(results)
    assert check.ok, check
    assert check.max_voltage_difference_pu < 1e-7


def test_a_pandapower_line_may_have_no_length(tmp_path):
    net = substation()
    net.line["length_km"] = 0.0
    net.line["max_i_ka"] = 0.05
    results = cosim.run(charging_case(tmp_path, saved(net, tmp_path), 3), controller="greedy")
    assert broken(cosim.validate(results)) == {("line", "1-2")}


def test_feeders_with_step_and_tap_tables_are_joined(tmp_path):
    expected = {}
    for name, ratio in (("n", 0.98), ("s", 1.03)):
        net = substation()
        net["shunt_characteristic_table"] = pd.DataFrame(
            {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.2, -0.9 * ratio], "p_mw": 0.0}
        )
        pp.create_shunt(net, 2, -0.2, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
        net["trafo_characteristic_table"] = pd.DataFrame(
            {"id_characteristic": 0, "step": [0, 1], "voltage_ratio": [1, ratio], "angle_deg": 0.0}
        ).assign(vk_percent=12 * ratio, vkr_percent=0.3)
        net.trafo = net.trafo.assign(tap_pos=1.0, tap_dependency_table=True, id_characteristic_table=0)
        net.load["const_i_p_percent"] = 10.0 * (name == "s")
        saved(net, tmp_path, f"{name}.json")
        pp.runpp(net, numba=False, voltage_depend_loads=False)
        expected |= {f"{name}:{bus}": pu for bus, pu in net.res_bus.vm_pu.items()}
    grid = {"feeders": {"n": "n.json", "s": "s.json"}}
    case = charging_case(tmp_path, tmp_path, "n:0", **{"grid.feeder": None, "grid.feeders": grid["feeders"]})
    results = cosim.run(case, controller="greedy")
    assert results.buses.query("step == 0").set_index("bus").voltage_pu.to_dict() == pytest.approx(expected)
    assert cosim.validate(results).ok
    parts = {name: read_feeder(Source(tmp_path / file), file) for name, file in grid["feeders"].items()}
    assert join_networks(parts, Source(tmp_path)).ignored == ("s: 1 voltage-dependent load is taken as constant power",)


# One feeder, as headers and the factor on each plain value.
MILE = 1.609344
SPELLINGS = [
    ({"PL (kW)": 1, "QL (kVAr)": 1}, {"R (ohm)": 1, "X (ohm)": 1, "Imax (A)": 1}),
    ({"P (MW)": 1e-3, "Q kvar": 1}, {"R (Ω/km)": 0.5, "X (ohm/km)": 0.5, "Imax kA": 1e-3, "Length (m)": 2000}),
    ({"Pd [kW]": 1, "Qd [Mvar]": 1e-3}, {"r ohm/mile": MILE, "x ohm/mile": MILE, "Ampacity": 1, "miles": 1 / MILE}),
    ({"P (p.u.)": 1e-4, "Q (p.u.)": 1e-4}, {"R (pu)": 10 / 121, "X (pu)": 10 / 121, "amps": 1, "baseMVA": 10}),
]


def spelled(folder, loads, lines):
    buses = pd.DataFrame(np.multiply([[0, 0], [1500, 700], [1800, 900]], list(loads.values())), columns=list(loads))
    values = np.array([[2.5, 1.8, 150, 1], [3, 2, 80, 1]])[:, : len(lines)] * list(lines.values())
    branches = pd.DataFrame(values, columns=list(lines)).assign(From=[1, 2], To=[2, 3], Name=["a", "b"])
    buses = buses.assign(Bus=[1, 2, 3], kV=11, X=[4, 5, 6], Zone=7)
    return write_tables(folder, buses.to_csv(index=False), branches.to_csv(index=False))


@pytest.mark.parametrize(("loads", "lines"), SPELLINGS)
def test_usual_spellings_and_units(loads, lines, tmp_path):
    summary = cosim.powerflow(spelled(tmp_path, loads, lines)).summary
    assert summary["load_kw"] == pytest.approx(3300)
    assert summary["min_voltage_pu"] == pytest.approx(0.8188, abs=5e-5)
    assert summary["max_loading_percent"] == pytest.approx(161.3, abs=0.05)


def test_a_load_may_have_a_power_factor(tmp_path):
    buses = "bus,kv,load_kw,Load (kVA),PF\nS,11,,,\nA,11,80,,0.8\nB,11,,50,0.6\n"
    flow = cosim.powerflow(write_tables(tmp_path, buses, LINES.format(1, 1, 9)))
    assert flow.buses[["load_kw", "load_kvar"]].to_numpy() == pytest.approx(np.array([[0, 0], [80, 60], [30, 40]]))


def test_a_column_that_is_not_understood_is_refused_with_a_map_that_works(tmp_path):
    spelled(tmp_path, {"Pd": 1, "Blindlast": 1}, {"R": 1, "X": 1, "Grenze": 1, "Maste": 12})
    stations = "station,node,bus,plugs,plug_kw\nS,b,1,1,50\n"
    found = faults(tmp_path, {"grid": {"feeder": "feeder"}}, stations=stations)
    assert [re.search("column '(.*?)'", fault)[1] for fault in found] == [
        "Pd",
        "Blindlast",
        "R",
        "X",
        "Grenze",
        "Maste",
    ]
    grid = tomllib.loads("load_scale = 1\nfeeder = " + re.search(r"\{ path.*\} \}", found[0])[0])
    results = cosim.run(small_case(tmp_path, {"grid": grid}, stations=stations), controller="greedy")
    assert results.summary["max_loading_percent"] == pytest.approx(161.3, abs=0.05)
    grid["feeder"]["columns"]["lod_kw"] = "Pd"
    assert "did you mean 'load_kw'" in faults(tmp_path, {"grid": grid}, stations=stations)[0]


def test_a_region_has_no_column_that_is_not_understood(tmp_path):
    tables = {"regions": "region,P (MW),Firm\nw,1,900\n", "stations": "station,node,bus,plugs,plug_kw\nS,b,w,1,50\n"}
    (fault,) = faults(tmp_path, {"grid.feeder": None, "grid.regions": "regions.csv"}, **tables)
    assert '{ path = "regions.csv", columns = { transformer_kva = "Firm" } }' in fault


def test_per_unit_values_need_their_base(tmp_path):
    with pytest.raises(cosim.InputError, match="add a column base_mva"):
        cosim.powerflow(spelled(tmp_path, {"kW": 1, "kvar": 1}, {"r_pu": 1, "x_pu": 1}))
