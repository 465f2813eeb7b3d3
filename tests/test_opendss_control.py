"""Controllers, siting and headroom keep the limits of an OpenDSS model."""

from functools import partial

import numpy as np
import pytest
from bare_opendss import CHARGER, STEADY_TOWN, TOWN, bare, most_kw, town_is_within_limits
from builders import NOBODY, small_case
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import assert_same, fail_after_each_checkpoint
from test_siting import SITES, town

import cosim

pytestmark = pytest.mark.long

CAPACITOR = """new capacitor.hill bus1=hill kv=4.16 kvar=150 states=[0]
new capcontrol.hill capacitor=hill element=line.hill_road type=current ctratio=1 onsetting=70 offsetting=62 ctphase=2
"""
# The regulator's band reaches past 1.05 pu. Its tap goes up under the station, and does not come back when that stops.
STICKY_TAP = """new circuit.c bus1=s basekv=12.47 pu=1.045 r1=1 x1=2 r0=1 x0=2
new transformer.reg buses=[s r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=.01 %loadloss=.001
new regcontrol.reg transformer=reg winding=2 vreg=125.4 band=3 ptratio=60
new load.r bus1=r kw=1000 pf=1
set voltagebases=[12.47]
calcv
"""


def hungry(folder, script, stations, overrides=None):
    """Two vehicles that want all they can get stand at each station."""
    (folder / "m.dss").write_text(script)
    rows = [f"S{at},{'abc'[at]},{bus},2,{kw / 2}" for at, (bus, kw) in enumerate(stations.items())]
    keys = {
        "grid": {"feeder": "m.dss", "load_scale": 0.9},
        "fleet": {"battery_kwh": 2000, "start_soc": 0.15},
        "controller": {"gap": 1e-3, "horizon": 2},
    }
    return small_case(
        folder,
        keys | (overrides or {}),
        stations="\n".join(["station,node,bus,plugs,plug_kw", *rows]),
        vehicles="\n".join(["node", *"abc"[: len(rows)] * 2]),
        requests=NOBODY,
        roads="from,to,length_km,minutes,two_way\na,b,60,60,true\nb,c,60,60,true\n",
    )


def town_fits(bus, phases, kw, load_scale=0.9):
    """In OpenDSS by itself: the controls come to rest, and then answer the load."""
    loads = [f"new load.probe{phase} bus1={bus}.{phase} phases=1 kv=2.4 kw=0 pf=1 {CHARGER}" for phase in phases]
    circuit = bare("\n".join([STEADY_TOWN, *loads, f"set loadmult={load_scale}"]))
    circuit.Solution.Solve()
    for phase in phases:
        circuit.Loads.Name = f"probe{phase}"
        circuit.Loads.kW = kw / len(phases)
    circuit.Solution.Solve()
    return circuit.Solution.Converged and town_is_within_limits(circuit, 1e-5)


@pytest.mark.parametrize(
    "controller",
    [
        {"name": "coordinated", "window": "moves"},
        {"name": "coordinated", "window": "itineraries"},
        {"name": "rec", "feeder_limits": True},
    ],
    ids=str,
)
def test_a_controller_draws_what_the_exact_flow_allows(tmp_path, controller):
    results = cosim.run(hungry(tmp_path, STEADY_TOWN, {"hill.2": 600}, {"controller": controller}))
    allowed_kw = most_kw(lambda kw: town_fits("hill", [2], kw))
    assert 0.98 * allowed_kw < results.steps.stations_kw.max() <= 1.001 * allowed_kw
    assert results.violations.empty
    assert results.summary["tap_operations"] > 0


@pytest.mark.parametrize("name", ["p2charging", "sac", "poet"])
def test_the_zone_models_keep_the_limits(name):
    overrides = {"time.steps": 18, "demand.requests": 40, "fleet.start_soc": 0.12, "controller.period_minutes": 15}
    loose, held = (
        cosim.run(
            cosim.load_case("three-phase-town", overrides=overrides | {"controller.feeder_limits": on}), controller=name
        ).summary
        for on in (False, True)
    )
    assert loose["fleet_violation_steps"] > 0
    assert (held["fleet_violation_steps"], held["fallback_solves"]) == (0, 0)
    assert held["charged_kwh"] > 100


def test_a_tap_that_would_not_come_back_is_not_moved(tmp_path):
    case = hungry(tmp_path, STICKY_TAP, {"r": 6000}, {"fleet.battery_kwh": 500, "time.steps": 8})
    blind = cosim.run(case, controller="uncoordinated")
    after = blind.violations[blind.violations.step.isin(blind.steps.step[blind.steps.stations_kw == 0])]
    assert set(zip(after.kind, after.cause, strict=True)) == {("high_voltage", "fleet")}
    results = cosim.run(case)
    assert results.violations.empty
    assert results.summary["charged_kwh"] > 300


def test_a_tap_that_would_break_a_limit_at_a_later_load_is_not_moved(tmp_path):
    (tmp_path / "load.csv").write_text("time,factor\n08:00,1\n08:20,0.05\n09:00,0.05\n")
    keys = {"grid.load": "load.csv", "grid.load_scale": 1.0, "fleet.battery_kwh": 300, "time.steps": 8}
    case = hungry(tmp_path, STICKY_TAP.replace("kw=1000", "kw=1800"), {"r": 1200}, keys)
    blind = cosim.run(case, controller="uncoordinated").violations
    assert blind.step.min() >= 4
    assert cosim.run(case).violations.empty


@settings(max_examples=6)
@given(
    st.lists(
        st.sampled_from(["hill.1", "hill.2", "hill.3", "farm", "river", "works"]), min_size=2, max_size=3, unique=True
    ),
    st.integers(20, 400),
)
def test_coordinated_causes_nothing_when_batteries_fill_within_a_step(tmp_path_factory, buses, battery_kwh):
    keys = {"fleet.battery_kwh": battery_kwh / 4, "time.start": "2020-01-06T17:50:00", "grid.load_scale": 1.0}
    summary = cosim.run(
        hungry(tmp_path_factory.mktemp("case"), TOWN + CAPACITOR, dict.fromkeys(buses, 500), keys)
    ).summary
    assert (summary["fleet_violation_steps"], summary["fallback_solves"]) == (0, 0)
    assert summary["charged_kwh"] > 0


def test_taps_and_capacitors_last_over_a_checkpoint(tmp_path, monkeypatch):
    keys = {"time.steps": 6, "time.step_minutes": 30, "time.start": "2020-01-06T14:00:00", "fleet.end_soc": 0.3}
    case = hungry(tmp_path, TOWN + CAPACITOR, {"hill.2": 600, "works": 900}, keys)
    whole = cosim.run(case)
    assert whole.summary["capacitor_operations"] > 0
    assert (whole.taps.tap != whole.taps.base_tap).any()
    fail_after_each_checkpoint(monkeypatch)
    for _ in range(5):
        with pytest.raises(KeyboardInterrupt):
            cosim.run(
                cosim.load_case(tmp_path, overrides=case.origin.overrides),
                out=tmp_path / "run",
                resume=True,
                checkpoint_seconds=0,
            )
    assert_same(whole, cosim.run(case, out=tmp_path / "run", resume=True, checkpoint_seconds=0))


def test_headroom_is_what_bisection_finds(tmp_path):
    study = cosim.hosting(hungry(tmp_path, STEADY_TOWN, {"hill.2": 600}, {"time.steps": 1}), [])
    found = study.headroom.set_index("bus").headroom_kw.to_dict() | {"S0": study.station_headroom.headroom_kw[0]}
    for name, bus, phases in (
        ("hill", "hill", [1, 2, 3]),
        ("farm", "farm", [3]),
        ("river", "river", [1]),
        ("S0", "hill", [2]),
    ):
        fits = partial(town_fits, bus, phases)
        # Past a dip, a tap may make a larger load safe again. Headroom ends at the first.
        allowed_kw = most_kw(fits, next(kw for kw in np.geomspace(40, 4000, 100) if not fits(kw)))
        assert 0.99 * allowed_kw < found[name] <= 1.0002 * allowed_kw, name


def test_siting_keeps_each_phase_within_its_limits(tmp_path):
    town(tmp_path, sites=SITES.replace(",17,", ",hill.2,").replace(",18,", ",HILL.2,").replace(",33,", ",hill.2,"))
    (tmp_path / "m.dss").write_text(STEADY_TOWN)
    free = cosim.site(tmp_path).stations
    design = cosim.site(tmp_path, overrides={"grid.feeder": "m.dss"})
    free_kw, held_kw = (np.sum(each.plugs * each.plug_kw) for each in (free, design.stations))
    assert not town_fits("hill", [2], free_kw, 1.0)
    assert held_kw > 0
    assert town_fits("hill", [2], held_kw, 1.0)
    assert set(design.stations.bus) == {"hill.2"}
