"""A year of hourly AC power flows: ours, a loop of pandapower runs, and power-grid-model's batch mode.

    pip install power-grid-model; COSIM_DATA=... python benchmarks/power_flow.py

pandapower is timed on every 40th hour, with its matrices recycled, and scaled up. power-grid-model gets one thread,
like ours, and its fastest method counts. Each bus has its own random load in each hour.
"""

import os
import timeit
from pathlib import Path
from time import perf_counter

import numpy as np
import pandapower as pp
import power_grid_model as pgm

from cosim.inputs.readers.feeders import read_feeder
from cosim.inputs.readers.pandapower_files import from_text
from cosim.inputs.tables.source import Source
from grids.balanced import powerflow

HOURS = 8760
EVERY = 40


def fastest(function):
    return min(timeit.repeat(function, number=1, repeat=5))


def with_pandapower(net, kva):
    net.load = net.load.iloc[:0]
    pp.create_loads(net, net.bus.index, 0.0)
    pp.runpp(net)
    started = perf_counter()
    voltages = []
    for row in kva[::EVERY] / 1000:
        net.load["p_mw"] = row.real
        net.load["q_mvar"] = row.imag
        pp.runpp(net, recycle={"bus_pq": True, "trafo": False, "gen": False}, tolerance_mva=1e-9)
        voltages.append(net.res_bus.vm_pu.to_numpy().copy())
    return (perf_counter() - started) * len(kva) / len(voltages), np.array(voltages)


def with_power_grid_model(net, kva):
    def rows(kind, first, count, **columns):
        table = pgm.initialize_array("input", kind, count)
        for name, values in {"id": first + np.arange(count), **columns}.items():
            table[name] = values
        return table

    size = len(net.bus)
    line = net.line[net.line.in_service]
    at = net.bus.index.get_indexer
    ohm = {"r1": line.r_ohm_per_km * line.length_km, "x1": line.x_ohm_per_km * line.length_km, "c1": 0, "tan1": 0}
    ends = {"from_node": at(line.from_bus), "to_node": at(line.to_bus), "from_status": 1, "to_status": 1}
    loads = {"node": np.arange(size), "status": 1, "type": 0, "p_specified": 0, "q_specified": 0}
    source = {"node": at(net.ext_grid.bus), "status": 1, "u_ref": net.ext_grid.vm_pu, "sk": 1e20}
    model = pgm.PowerGridModel(
        {
            "node": rows("node", 0, size, u_rated=1000 * net.bus.vn_kv),
            "line": rows("line", size, len(line), **ends, **ohm),
            "sym_load": rows("sym_load", 3 * size, size, **loads),
            "source": rows("source", 4 * size, 1, **source),
        }
    )
    update = {"sym_load": {"p_specified": 1000 * kva.real, "q_specified": 1000 * kva.imag}}
    options = {"update_data": update, "output_component_types": {"node": ["u_pu"]}, "error_tolerance": 1e-10}

    def run(method):
        return model.calculate_power_flow(calculation_method=method, threading=-1, **options)["node"]["u_pu"]

    return min((fastest(lambda m=m: run(m)), m) for m in ("iterative_current", "newton_raphson")), run("newton_raphson")


def measure(name):
    source = Source(Path(name))
    network = read_feeder(source, name)
    feeder = network.feeder
    net = from_text(network.pandapower_json, source)
    kva = feeder.buses.load_kva * np.random.default_rng(0).uniform(0.3, 1.1, (HOURS, len(net.bus)))

    def ours():
        return powerflow.solve(feeder, feeder.per_unit(kva)).bus_voltage_pu

    seconds = fastest(ours)
    voltage = ours()
    (peer, method), peer_pu = with_power_grid_model(net, kva)
    loop, loop_pu = with_pandapower(net, kva)
    print(
        f"{len(net.bus)} buses: ours {seconds:.3f} s; pandapower {loop:.0f} s ({loop / seconds:.0f} times, within "
        f"{abs(loop_pu - voltage[::EVERY]).max():.0e} pu); power-grid-model's {method} {peer:.3f} s "
        f"({peer / seconds:.1f} times, within {abs(peer_pu - voltage).max():.0e} pu)"
    )


if __name__ == "__main__":
    measure("ieee33")
    measure(str(Path(os.environ["COSIM_DATA"], "feeders/case141.m")))
