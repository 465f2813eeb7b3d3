"""The caps of firm and flexible connections, against pandapower and OpenDSS."""

import itertools

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from bare_opendss import CHARGER, STEADY_TOWN, bare, town_is_within_limits
from builders import NOBODY, small_case

import cosim
from cosim.inputs.case.load_record import load_record
from cosim.studies.interconnection.days import hardest_days
from cosim.studies.interconnection.envelope import find_envelope

DAY = {"time": {"start": "2020-01-06T00:00:00", "steps": 24, "step_minutes": 60}, "grid.load": "load.csv"}
SHAPE = np.round(0.7 - 0.3 * np.cos(2 * np.pi * (np.arange(24) - 6) / 24), 3)
LOAD = "time,load\n" + "".join(f"{hour:02}:00,{share}\n" for hour, share in enumerate(SHAPE))


def stations_at(buses, kw=2000):
    return "station,node,bus,plugs,plug_kw\n" + "".join(f"S{bus},b,{bus},10,{kw / 10}\n" for bus in buses)


def envelope_of(case):
    return find_envelope(case, load_record(case), case.system.stations.full_kw)


def hardest(case, count):
    return [str(day) for day in hardest_days(case.system, load_record(case), case.system.stations.full_kw, count)]


def dated(start, end, every, peaks):
    load = pd.Series(0.5, pd.date_range(start, end, freq=every, name="time"), name="load")
    for time, share in peaks.items():
        load[time] = share
    return load


def shares_of_the_caps(count, inside):
    corners = list(itertools.product((0, 1), repeat=count))[1:]
    return np.vstack([corners, np.random.default_rng(1).random((inside, count))])


def test_no_powers_within_the_envelope_break_a_limit_in_pandapower(tmp_path):
    buses = [18, 25, 33]
    rating = {"grid.ratings": [{"from_bus": 23, "to_bus": 24, "current_a": 60}], "grid.load_scale": 0.9}
    envelope = envelope_of(small_case(tmp_path, DAY | rating, stations=stations_at(buses), load=LOAD))
    net = pandapower.networks.case33bw()
    stations = [pp.create_load(net, bus - 1, 0) for bus in buses]

    def excess(hour, kw):
        net.load.scaling = 0.9 * SHAPE[hour]
        net.load.loc[stations, ["p_mw", "scaling"]] = np.column_stack([kw / 1000, np.ones(3)])
        pp.runpp(net, numba=False)
        return max(0.9 / net.res_bus.vm_pu.min(), net.res_line.i_ka[22] / 0.06) - 1

    for hour in (6, 18):
        caps = envelope.limit_kw[hour]
        assert max(excess(hour, share * caps) for share in shares_of_the_caps(3, 3)) <= 0
        assert all(excess(hour, caps * (1 + 0.1 * own)) > 0 for own in np.eye(3))
    assert envelope.set_by[18].tolist() == ["low_voltage 18", "line 23-24", "low_voltage 33"]
    assert (envelope.firm().limit_kw == envelope.limit_kw[18]).all()


@pytest.mark.parametrize("controls", ["static", "off"])
def test_no_powers_within_the_envelope_break_a_limit_in_opendss(tmp_path, controls):
    script = STEADY_TOWN + f"set controlmode={controls}\n"
    (tmp_path / "m.dss").write_text(script)
    scale = 1.0 if controls == "static" else 0.3
    keys = DAY | {"grid.feeder": "m.dss", "grid.load_scale": scale}
    envelope = envelope_of(small_case(tmp_path, keys, stations=stations_at(["hill", "hill.2"]), load=LOAD))
    tried = 0
    for hour, share in itertools.product((3, 6, 12, 18), shares_of_the_caps(2, 3)):
        three_kw, one_kw = share * envelope.limit_kw[hour]
        base = f"{script}set loadmult={scale * SHAPE[hour]}"
        circuit = bare(base)
        circuit.Solution.Solve()
        if town_is_within_limits(circuit):
            circuit = bare(
                f"""{base}
                new load.three bus1=hill kv=4.16 kw={three_kw} pf=1 {CHARGER}
                new load.one bus1=hill.2 phases=1 kv=2.4 kw={one_kw} pf=1 {CHARGER}"""
            )
            circuit.Solution.Solve()
            assert town_is_within_limits(circuit), (hour, share)
            tried += 1
    assert tried >= 18
    assert envelope.limit_kw[6].min() > 20


def test_like_stations_share_alike_and_small_plugs_are_their_own_limit(tmp_path):
    stations = "station,node,bus,plugs,plug_kw\nA,b,18,10,100\nB,b,18,20,100\nC,b,19,1,7\n"
    envelope = envelope_of(small_case(tmp_path, DAY, stations=stations, load=LOAD))
    assert envelope.limit_kw[:, 1] == pytest.approx(2 * envelope.limit_kw[:, 0], rel=0.12)
    assert (set(envelope.limit_kw[:, 2]), set(envelope.set_by[:, 2])) == ({7}, {"plugs"})


@pytest.mark.long
def test_a_year_gives_caps_by_month_and_its_hardest_days(tmp_path):
    hours = pd.date_range("2020-01-01", "2020-12-31 23:00", freq="h")
    load = pd.Series(SHAPE[hours.hour] * np.where(hours.month == 7, 0.8, 0.5), hours.rename("time"), name="load")
    load["2020-07-09"] = 0.85
    load["2020-03-04 02:00"] = 1.0
    case = small_case(tmp_path, DAY | {"grid.load_scale": 1}, stations=stations_at([18]), load=load.to_csv())
    caps = envelope_of(case).table(case.system.stations.label).set_index(["month", "hour"]).limit_kw
    assert len(caps) == 12 * 24
    assert caps[3, 2] == pytest.approx(160.71, rel=0.005)
    assert caps[3, 2] < caps[7, 2] < caps[1, 2] == caps[12, 2]
    assert hardest(case, 2) == ["2020-07-09", "2020-03-04"]


def test_a_hair_more_on_a_line_that_the_base_load_fills_is_not_the_fleet_s_doing(tmp_path):
    """The line carries 100.07% of its rating without the station, and the station adds 0.06% or 0.2%."""
    keys = {"time.steps": 1, "controller.name": "greedy", "fleet.start_soc": 0.1}
    base_a = cosim.run(small_case(tmp_path, keys | {"fleet.start_soc": 0.9}, requests=NOBODY)).branches.current_a[0]
    keys["grid.ratings"] = [{"from_bus": 1, "to_bus": 2, "current_a": base_a / 1.0007}]
    for kw, cause in ((1.5, "base"), (5, "fleet")):
        stations = f"station,node,bus,plugs,plug_kw\nS,b,2,1,{kw}\n"
        results = cosim.run(small_case(tmp_path, keys, stations=stations, requests=NOBODY, vehicles="node\nb\n"))
        assert results.violations.cause.tolist() == [cause]
        assert cosim.validate(results).mismatches == []


@pytest.mark.parametrize(
    ("start", "every", "peak"),
    [
        ("2020-01-06 12:00", "h", "2020-01-06 18:00"),
        ("2020-01-05 01:00", "h", "2020-01-05 18:00"),
        ("2020-01-06 00:00", "h", "2020-01-08 09:00"),
        ("2020-01-06 00:00", "15min", "2020-01-07 18:15"),
    ],
)
@pytest.mark.long
def test_a_peak_counts_on_a_part_of_a_day_and_within_a_step(tmp_path, start, every, peak):
    load = dated(start, "2020-01-08 12:00", every, {peak: 1.0}).to_csv()
    keys = DAY | {"time": DAY["time"] | {"start": "2020-01-06T12:00:00"}, "grid.load_scale": 1}
    case = small_case(tmp_path, keys, stations=stations_at([18]), load=load)
    assert envelope_of(case).limit_kw[pd.Timestamp(peak).hour, 0] == pytest.approx(160.71, rel=0.005)
    assert cosim.hosting(case, []).headroom_map.headroom_kw.min() == pytest.approx(160.71, rel=0.005)


def test_the_hardest_days_are_those_of_the_stations_own_feeder(tmp_path):
    span = ("2020-01-06", "2020-01-09 23:00", "h")
    north = dated(*span, {"2020-01-06": 1.0})
    south = dated(*span, {"2020-01-08": 0.7, "2020-01-09": 0.6})
    keys = {"time": DAY["time"], "grid.feeder": None, "grid.region_loads": "loads.csv"}
    keys["grid.feeders"] = {"north": "ieee33", "south": "ieee33"}
    loads = (3715 * pd.DataFrame({"north": north, "south": south})).to_csv()
    case = small_case(tmp_path, keys, stations=stations_at(["south:18"]), loads=loads)
    assert hardest(case, 2) == ["2020-01-08", "2020-01-09"]


def test_the_caps_follow_a_rating_that_an_event_changes_for_the_whole_run(tmp_path):
    def cap_kw(keys):
        return envelope_of(small_case(tmp_path, DAY | keys, stations=stations_at([2]), load=LOAD)).limit_kw[18, 0]

    larger = {"grid.substation_kva": 2500, "events": [{"kind": "derating", "substation": "1", "factor": 1.2}]}
    assert cap_kw(larger) == pytest.approx(cap_kw({"grid.substation_kva": 3000}), abs=0.2)
    assert cap_kw(larger) > cap_kw({"grid.substation_kva": 2500}) + 500
