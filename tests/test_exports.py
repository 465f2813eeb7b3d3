"""A step as a pandapower network or an OpenDSS script, and the plots."""

import numpy as np
import pandapower as pp
import pytest
from builders import small_case, solve_with_pandapower
from matplotlib import pyplot

import cosim
from cosim.outputs.validation.opendss.engine import loaded


def solved_script(file):
    """By bus, the lowest voltage to earth in a fresh engine; and the losses in kW."""
    with loaded(file.read_text().splitlines()) as engine:
        circuit = engine.ActiveCircuit
        assert circuit.Solution.Converged
        voltages = {}
        for node, pu in zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True):
            bus = node.partition(".")[0]
            voltages[bus] = min(pu, voltages.get(bus, np.inf))
        return voltages, circuit.Losses[0] / 1000


def test_the_overloaded_step_is_the_same_in_both_tools(salt_lake_city, tmp_path):
    results = cosim.run(salt_lake_city, controller="uncoordinated")
    step = int(results.steps.max_loading_percent.idxmax())
    worst = results.steps.loc[step]
    buses = results.buses.query("step == @step")
    net = solve_with_pandapower(results.to_pandapower(step))
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(buses.voltage_pu.to_numpy(), abs=1e-7)
    assert net.res_line.loading_percent.max() == pytest.approx(worst.max_loading_percent)
    assert net.line.name[net.res_line.loading_percent.idxmax()] == "15-16"
    stations = net.res_load[net.load.name.astype(str).str.startswith("station S")]
    assert 1000 * stations.p_mw.sum() == pytest.approx(worst.stations_kw)

    voltages, loss_kw = solved_script(results.to_opendss(step, tmp_path / "step.dss"))
    assert [voltages[str(bus)] for bus in buses.bus] == pytest.approx(buses.voltage_pu.tolist(), abs=1e-6)
    assert loss_kw == pytest.approx(worst.loss_kw, rel=1e-4)
    assert cosim.powerflow(tmp_path / "step.dss").summary["min_voltage_pu"] == pytest.approx(worst.min_voltage_pu)
    with pytest.raises(cosim.InputError, match="there already"):
        results.to_opendss(0, tmp_path / "step.dss")
    with pytest.raises(cosim.InputError, match="from 0 to 23"):
        results.to_pandapower(24)


def test_taps_cables_shunts_and_two_sources_come_through(tmp_path):
    net = pp.create_empty_network()
    high, middle, low, far, other, its_end = (pp.create_bus(net, kv) for kv in (110, 20, 20, 0.4, 10, 10))
    pp.create_ext_grid(net, high, 1.02)
    pp.create_ext_grid(net, other, 1.01)
    pp.create_transformer(net, high, middle, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer(net, low, far, "0.63 MVA 20/0.4 kV")
    pp.create_line(net, middle, low, 9, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_line(net, other, its_end, 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [low, far, its_end], [2, 0.3, 1], [0.5, 0.1, 0.2])
    pp.create_sgen(net, low, 0.4)
    pp.create_shunt(net, low, -0.3)
    pp.to_json(net, str(tmp_path / "net.json"))
    stations = f'station,node,bus,plugs,plug_kw\n"S; solve",a,{far},2,50\n'
    overrides = {
        "grid.feeder": "net.json",
        "grid.ratings": [{"from_bus": int(low), "to_bus": int(far), "kva": 500}],
        "events": [{"kind": "derating", "from_bus": int(high), "to_bus": int(middle), "factor": 0.5, "start": "08:05"}],
    }
    case = small_case(tmp_path, overrides, stations=stations, vehicles="node,soc\na,0.1\n")
    results = cosim.run(case, controller="rec")
    voltages, _ = solved_script(results.to_opendss(1, tmp_path / "step.dss"))
    buses = results.buses.query("step == 1")
    assert results.steps.stations_kw[1] == 50
    assert [voltages[str(bus)] for bus in buses.bus] == pytest.approx(buses.voltage_pu.tolist(), abs=1e-6)

    loading = results.branches.query("step == 1").set_index("branch").loading_percent
    derated, rerated = loading[[f"{high}-{middle}", f"{low}-{far}"]]
    exported = results.to_pandapower(1)
    assert exported.res_trafo.loading_percent.tolist() == pytest.approx([derated, rerated])
    assert solve_with_pandapower(exported).res_trafo.loading_percent[1] == pytest.approx(rerated)
    pp.runpp(exported, numba=False)
    assert exported.res_trafo.loading_percent[0] == pytest.approx(derated)


def test_an_unbalanced_step_keeps_its_taps_and_loads(tmp_path):
    overrides = {"time.steps": 8, "fleet.start_soc": 0.12, "fleet.start_soc_spread": 0}
    results = cosim.run(cosim.load_case("three-phase-town", overrides=overrides), controller="rec")
    step = int(results.steps.stations_kw.idxmax())
    worst = results.steps.loc[step]
    assert (results.taps.query("step == @step").eval("tap != base_tap")).any()
    file = results.to_opendss(step, tmp_path / "step.dss")
    voltages, loss_kw = solved_script(file)
    assert loss_kw == pytest.approx(worst.loss_kw, rel=1e-5)
    lowest = results.phases.query("step == @step").groupby("bus", observed=True).voltage_pu.min()
    assert "works_secondary" in lowest
    assert [voltages[bus] for bus in lowest.index] == pytest.approx(lowest.tolist(), abs=1e-6)
    assert cosim.powerflow(file).summary["min_voltage_pu"] == pytest.approx(worst.min_voltage_pu, abs=1e-6)
    with pytest.raises(cosim.InputError, match="use to_opendss"):
        results.to_pandapower(0)


def test_every_plot_of_a_run_and_a_study_is_drawn(tmp_path):
    case = small_case(tmp_path, vehicles="node,soc\na,0.1\n")
    results = cosim.run(case, controller="rec")
    for each in (results, cosim.compare(case, ["rec", "greedy"], workers=1), cosim.hosting(case, [], workers=1)):
        assert [each.plot(name).get_title() for name in each.plots] == list(each.plots.values())
        assert each.plot().has_data()
        pyplot.close("all")
    own = pyplot.figure().subplots()
    assert results.plot("load", ax=own) is own
    assert own.lines[1].get_ydata()[:4] == pytest.approx((results.steps.load_kw + results.steps.stations_kw).to_numpy())
    pyplot.close("all")
    with pytest.raises(cosim.InputError, match="did you mean 'load'"):
        results.plot("laod")
