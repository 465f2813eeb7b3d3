"""A second kind of network plugs in with no change elsewhere."""

import numpy as np
import pytest
from builders import small_case
from interruptions import assert_same, fail_after_each_checkpoint

import cosim
from cosim.inputs.readers import networks
from grids.capacity import TOLERANCE, Cut, HostingCapacity
from grids.elements import Branches, Buses, Elements, Flows, Sources
from grids.network import Network

TABLES = {"stations": "station,node,bus,plugs,plug_kw\nS,b,plate,4,50\n", "vehicles": "node\nb\nb\nb\nb\n"}


class PlateCapacity(HostingCapacity):
    limit_names = np.array(["substation plate"])
    limit_region = np.zeros(1, int)

    def __init__(self, stations, spare_kw):
        super().__init__(stations, 0 * stations.bus, np.ones(len(spare_kw), bool))
        self.spare_kw = spare_kw

    def excess(self, steps, station_kw):
        return (station_kw.sum(axis=1) - self.spare_kw[steps])[:, None]

    def cuts(self, station_kw):
        too_much = self.excess(np.arange(len(station_kw)), station_kw).max() > TOLERANCE
        return [Cut(0, np.ones(station_kw.shape[1]))] if too_much else []

    def bounds(self, cut):
        return self.spare_kw


class CopperPlate(Network):
    """One bus without losses, and one limit."""

    def __init__(self, elements):
        self.elements = elements

    @classmethod
    def read(cls, source, controls):
        load_kw, rating_kva = map(float, source.read_text(megabytes=1).split())
        one, none, name = np.ones(1), np.zeros(0), np.array(["plate"])
        buses = Buses(name, np.array([0]), np.array([-1]), load_kw * one + 0j, 0j * one, 0.9 * one, 1.1 * one)
        kinds = (str, str, str, bool, bool, int, float, float, bool)
        branches = Branches(*(none.astype(kind) for kind in kinds))
        return cls(Elements(buses, branches, Sources(name, rating_kva * one, np.full((1, 4), np.nan))))

    def with_limits(self, elements):
        return type(self)(elements)

    def step(self, state, bus_kva, stations, station_kva):
        none = np.zeros((len(bus_kva), 0))
        return Flows(np.ones(bus_kva.shape), none, none, none, bus_kva + station_kva.sum(axis=1)[:, None]), None

    def capacity(self, bus_kva, stations, rating_factor, present=None):
        rating_kva = self.elements.sources.rating_kva * rating_factor
        return PlateCapacity(stations, np.maximum(rating_kva - bus_kva.real, 0)[:, 0])


class SaggingPlate(CopperPlate):
    """Its voltage falls by a millionth for every kW that it has carried in earlier steps."""

    @property
    def initial_state(self):
        return {"carried_kw": np.zeros(1)}

    def step(self, state, bus_kva, stations, station_kva):
        flows = super().step(state, bus_kva, stations, station_kva)[0]
        carried_kw = np.append(state["carried_kw"], flows.source_kva.real).cumsum()
        flows.voltage_pu[:, 0] -= 1e-6 * carried_kw[:-1]
        return flows, {"carried_kw": carried_kw[-1:]}


def plate_case(folder, monkeypatch, kind):
    monkeypatch.setitem(networks.READERS, ".plate", kind.read)
    (folder / "town.plate").write_text("200 220")
    return small_case(folder, {"grid.feeder": "town.plate", "fleet.start_soc": 0.2}, **TABLES)


def test_a_copper_plate_runs_coordinated_the_report_and_a_study(tmp_path, monkeypatch):
    case = plate_case(tmp_path, monkeypatch, CopperPlate)
    results = cosim.run(case, out=tmp_path / "run")
    assert results.steps.stations_kw.tolist() == pytest.approx([120] * 4)
    assert (results.summary["violation_steps"], results.summary["fallback_solves"]) == (0, 0)
    assert "no grid limit broke" in cosim.report(results).read_text("utf-8")
    [broken] = cosim.run(case, controller="uncoordinated").summary["violations"]
    assert (broken["kind"], broken["cause"], broken["worst_value"]) == ("substation", "fleet", pytest.approx(300))
    headroom = cosim.hosting(case, []).headroom
    assert (headroom.headroom_kw[0], headroom.limit[0]) == (pytest.approx(120, abs=0.002), "substation plate")
    assert cosim.powerflow(tmp_path / "town.plate").summary["load_kw"] == 200
    assert not cosim.validate(results).ok  # there is nothing for pandapower to replay


def test_a_state_lasts_from_step_to_step_in_the_twin_too_and_over_a_checkpoint(tmp_path, monkeypatch):
    case = plate_case(tmp_path, monkeypatch, SaggingPlate)
    whole = cosim.run(case)
    settled_pu = 1 - 100e-6  # the base load is solved once before the run begins
    assert whole.steps.min_voltage_pu.tolist() == pytest.approx(settled_pu - 220e-6 * np.arange(4), abs=1e-9)
    assert whole.steps.base_min_voltage_pu.tolist() == pytest.approx(settled_pu - 100e-6 * np.arange(4), abs=1e-9)
    fail_after_each_checkpoint(monkeypatch)
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            cosim.run(case, out=tmp_path / "run", resume=True, checkpoint_seconds=0)
    assert_same(whole, cosim.run(case, out=tmp_path / "run", resume=True, checkpoint_seconds=0))
