"""Transformer heating and ageing, against reference values, closed forms and the package transformer-thermal-model."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from builders import faults, small_case
from interruptions import fail_after_each_checkpoint
from scipy.integrate import quad

import cosim
from cosim.inputs.case.bundled import FOLDER
from grids import simulator
from grids.thermal import Constants, Heating, ageing_factor

USUAL = Constants(55, 25, 5, 0.8, 0.8, 180, 5)
ON = {"transformers": {}, "controller.name": "greedy", "fleet.start_soc": 0.15}
REGION = {
    "regions": "region,load_kw,transformer_kva\nnorth,300,400\nsouth,100,\n",
    "stations": "station,node,bus,plugs,plug_kw,transformer_kva\nS,b,north,2,50,110\nT,a,south,1,50,\n",
}
IN_REGIONS = ON | {"grid.regions": "regions.csv", "grid.load_scale": 1.0}


def heated(loads, minutes, start):
    heating = Heating(USUAL, minutes)
    heating.settle(np.array([start]))
    return heating.advance(np.array(loads, float)[:, None], np.full(len(loads), 30.0))


def sizes(case):
    found = case.thermal.inventory
    return {
        label: (basis, np.nan_to_num(kva))
        for label, basis, kva in zip(found.label, found.basis, found.nameplate_kva, strict=True)
    }


def test_the_reference_values():
    assert ageing_factor(np.array([110.0, 120.0])) == pytest.approx([1, 2.71], abs=0.002)
    rated = heated([1], 60, 1.0)
    assert (rated.top_oil_c.item(), rated.hot_spot_c.item(), rated.ageing_factor.item()) == pytest.approx((85, 110, 1))


@pytest.mark.parametrize("minutes", [1, 15, 1440])
def test_a_step_response_does_not_depend_on_the_steps_length(minutes):
    def hot_spot_c(t):
        oil_before, oil_after = (55 * ((5 * load**2 + 1) / 6) ** 0.8 for load in (1.8, 0.4))
        oil = oil_after + (oil_before - oil_after) * np.exp(-t / 180)
        return 30 + oil + 25 * (0.4**1.6 + (1.8**1.6 - 0.4**1.6) * np.exp(-t / 5))

    found = heated([0.4] * (1440 // minutes), minutes, 1.8)
    assert found.hot_spot_c[:, 0] == pytest.approx(hot_spot_c(np.arange(minutes, 1441, minutes)), abs=1e-9)
    lost = quad(lambda t: np.exp(15000 / 383 - 15000 / (273 + hot_spot_c(t))), 0, 1440, points=[5, 50])[0]
    assert found.ageing_factor.sum() * minutes == pytest.approx(lost, rel=1e-6)


def test_the_package_agrees_where_the_standards_do():
    """The figures are those that benchmarks/thermal_reference.py prints."""
    found = heated([0.6, 0.6, 1.4, 1.4, 0.2, 1.0, 1.7, 0.0], 15, 0.6)
    top_oil_c = [59.8929045, 59.8929045, 64.5404796, 68.816455, 66.9263507, 68.3714399, 74.6754506, 72.1521935]
    hot_spot_c = [70.9332333, 70.9332333, 105.787464, 111.567341, 70.8636685, 92.3227907, 131.391723, 74.9759305]
    rate = [0.0116946345, 0.0116946345, 0.646907174, 1.17306338, 0.0115919056, 0.150305081, 7.93865244, 0.0194105434]
    assert found.top_oil_c[:, 0] == pytest.approx(top_oil_c, rel=1e-6)
    assert found.hot_spot_c[:, 0] == pytest.approx(hot_spot_c, rel=1e-6)
    assert ageing_factor(found.hot_spot_c[:, 0]) == pytest.approx(rate, rel=1e-6)


def test_an_unknown_load_is_held():
    held = heated([np.nan, 1.3, np.nan], 15, np.nan)
    assert (held.hot_spot_c == heated([1, 1.3, 1.3], 15, 1.0).hot_spot_c).all()


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("air", 20),
        ("temp_c", 20),
        ("Temp (°F)", 68),
        ("tmpf", 68),
        ("AirTempF", 68),
        ("T ℉", 68),
        ("t2m [K]", 293.15),
        ("temperature_kelvin", 293.15),
    ],
)
def test_the_ambient_is_read_in_its_headers_unit(tmp_path, header, value):
    air = f"time,{header}\n08:00,{value}\n09:00,{value}\n"
    case = small_case(tmp_path, {"transformers.ambient": "air.csv"}, air=air)
    assert case.thermal.covered.ambient_c == pytest.approx([20] * 4)


def test_an_impossible_ambient_is_refused(tmp_path):
    [fault] = faults(tmp_path, {"transformers.ambient": "air.csv"}, air="time,air\n08:00,60\n15:00,95\n")
    assert "95 °C" in fault
    assert "ambient_c" in faults(tmp_path, {"transformers.ambient_c": 293})[0]


def test_it_is_off_by_default_and_changes_nothing_else(tmp_path):
    overrides = {key: value for key, value in IN_REGIONS.items() if key != "transformers"}
    off = cosim.run(small_case(tmp_path, overrides, **REGION))
    on = cosim.run(small_case(tmp_path, IN_REGIONS, **REGION))
    assert not [name for name in off.summary["files"] if "transformers" in name]
    differing = {key for key, value in off.summary.items() if on.summary[key] != value}
    assert differing <= {"assumptions", "unchecked", "files", "fingerprint", "mean_solve_seconds"}
    assert "Heating" in repr(on)
    assert "oil_minutes = 180" in on.summary["assumptions"][-1]
    assert "substation south" in on.summary["unchecked"][-1]


def test_a_balanced_run_is_resumed_audited_and_reported(tmp_path, monkeypatch):
    derating = {"kind": "derating", "substation": "north", "factor": 0.9}
    overrides = IN_REGIONS | {"events": [derating], "grid.substation_kva": 900, "transformers.ambient": "air.csv"}
    case = small_case(tmp_path, overrides, **REGION, air="time,air_c\n08:00,20\n08:10,25\n09:00,25\n")
    assert sizes(case) == {
        "substation north": ("nameplate", 400),
        "substation south": ("limit", 900),
        "station S": ("nameplate", 110),
        "station T": ("unrated", 0),
    }
    whole = cosim.run(case)
    assert whole.summary["added_loss_of_life_hours"] > 0
    assert cosim.validate(whole).mismatches == []
    assert "Transformer heating" in cosim.report(whole).read_text("utf-8")

    monkeypatch.setattr(simulator, "BATCH_CELLS", 1)
    fail_after_each_checkpoint(monkeypatch)
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            cosim.run(case, out=tmp_path / "run", resume=True, checkpoint_seconds=0)
    resumed = cosim.run(case, out=tmp_path / "run", resume=True)
    pd.testing.assert_frame_equal(resumed.transformers, whole.transformers)
    assert resumed.summary["loss_of_life_hours"] == pytest.approx(whole.summary["loss_of_life_hours"])


def test_an_opendss_model_counts_each_nameplate_once(tmp_path):
    town = shutil.copytree(FOLDER / "three-phase-town", tmp_path / "town")
    with (town / "town.dss").open("a", encoding="utf-8") as model:
        model.write("\nEdit Transformer.substation normhkva=4500\n")
        model.write("New Transformer.bare buses=[market bare] kvs=[4.16 0.48]\n")
        model.write("New Transformer.held buses=[market held] kvs=[4.16 0.48] normhkva=80\n")
    case = cosim.load_case(town, overrides=ON | {"time.steps": 3, "grid.substation_kva": 5000})
    assert sizes(case) == {
        "transformer substation": ("nameplate", 3000),
        **{f"transformer regulator{phase}": ("regulator", 0) for phase in (1, 2, 3)},
        "transformer bare": ("unrated", 0),
        "transformer held": ("limit", 80),
        "station Works": ("nameplate", 150),
        "station Hill": ("unrated", 0),
    }
    results = cosim.run(case)
    own = results.transformers.query("transformer == 'transformer substation'").load_percent
    of_limit = results.branches.query("branch == 'substation'").loading_percent
    assert own.to_numpy() == pytest.approx(1.5 * of_limit.to_numpy())
    assert cosim.validate(results).mismatches == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("nameplate", "rating", "expected"),
    [
        ("200", {}, ("nameplate", 200)),
        ("200", {"kva": 500}, ("nameplate", 200)),
        ("", {}, ("limit", 300)),
        ("200", {"kva": 500, "new_transformer": True}, ("nameplate", 500)),
    ],
)
def test_a_limit_is_no_nameplate_and_a_collapse_is_counted(tmp_path, nameplate, rating, expected):
    (tmp_path / "feeder").mkdir()
    (tmp_path / "feeder/buses.csv").write_text("bus,kv,load_kw,source_pu\n1,11,0,1\n18,0.4,200,\n")
    lines = f"from_bus,to_bus,transformer_kva,rating_kva,vk_percent,vkr_percent\n1,18,{nameplate},300,4,1\n"
    (tmp_path / "feeder/lines.csv").write_text(lines)
    grid = {
        "grid.feeder": "feeder",
        "grid.load": {"path": "load.csv", "peak": 1},
        "grid.ratings": [{"from_bus": 1, "to_bus": 18, **rating}] * bool(rating),
    }
    case = small_case(tmp_path, ON | grid, load="time,share\n08:00,1\n08:05,500\n08:10,1\n09:00,1\n")
    assert sizes(case) == {"transformer 1-18": expected, "station S": ("unrated", 0)}
    results = cosim.run(case)
    assert results.summary["held_load_steps"] == 1
    assert cosim.validate(results).mismatches == []


@pytest.mark.long
def test_a_feeder_with_no_rated_transformer_says_so(tmp_path):
    results = cosim.run(small_case(tmp_path, ON))
    assert results.summary["max_hot_spot_c"] is None
    assert "no transformer has a rating" in cosim.report(results).read_text("utf-8").lower()
    assert cosim.validate(results).mismatches == []
    (results.path / "summary.json").write_text(json.dumps(results.summary | {"max_hot_spot_c": 60}))
    assert "max_hot_spot_c is 60" in cosim.validate(results.path).mismatches[0]


@pytest.mark.long
def test_validate_finds_each_edit(tmp_path):
    results = cosim.run(small_case(tmp_path, IN_REGIONS, **REGION))
    table = results.transformers
    for column in table.columns[2:]:
        table.assign(**{column: 1.01 * table[column]}).to_parquet(results.path / "transformers.parquet")
        assert any(column.removesuffix("_c") in each for each in cosim.validate(results).mismatches), column
    table.to_parquet(results.path / "transformers.parquet")
    most_aged = results.summary["most_aged"]
    for key, value in (("max_hot_spot_c", 1.0), ("most_aged", most_aged[::-1]), ("most_aged", most_aged[:-1])):
        (results.path / "summary.json").write_text(json.dumps(results.summary | {key: value}))
        assert any(key in each for each in cosim.validate(results.path).mismatches)


@pytest.mark.long
def test_studies_show_the_heating(tmp_path):
    case = small_case(tmp_path, IN_REGIONS | {"fleet.start_soc": 0.5}, **REGION)
    compared = repr(cosim.compare(case, ["greedy"], seeds=1, workers=1))
    assert "Transformer hot spot" in compared
    assert "default values" in compared
    terms = {"service": 0, "end_energy": 0, "max_vehicles": 2, "upgrades": 0, "seeds": 1, "workers": 1}
    assert "hot spots reach" in repr(cosim.hosting(case, ["greedy"], **terms))
    study = cosim.hosting(case, connections=["firm"], **terms)
    hosted = study.runs[study.runs["fleet.size"] == 2]
    assert study.connections.max_hot_spot_c.item() == hosted.max_hot_spot_c.max()
    assert "Added loss of life" in repr(study)
