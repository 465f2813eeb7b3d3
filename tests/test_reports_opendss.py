"""Reports of runs on OpenDSS models: what is plotted is what the tables hold."""

import json
import shutil
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest
from test_reports import NASTY, opened

import cosim
from cosim.inputs.case.bundled import FOLDER
from cosim.inputs.geo import distance_km
from cosim.outputs.reporting import feeder_map, run_data
from cosim.outputs.reporting.feeder_outline import place_feeder
from cosim.outputs.reporting.layouts import clipped, feeder_layout
from cosim.outputs.reporting.run_charts import run_sections
from cosim.outputs.reporting.study_charts import hosting_sections
from cosim.outputs.results.results import Results, read_table
from cosim.outputs.text.openings import opening
from cosim.outputs.text.runs import GAP_CAVEAT, time_of

pytestmark = pytest.mark.long

TOWN = FOLDER / "three-phase-town"
# A tie that closes a loop, a switched capacitor, a split-phase service and a delta one.
MORE = """
New Line.tie bus1=works bus2=school linecode=branch length=3 units=km
New Capacitor.bank bus1=market phases=3 kv=4.16 kvar=150
New CapControl.bank capacitor=bank element=line.high_street type=current ctratio=1 onsetting=200 offsetting=20
New Transformer.pole phases=1 windings=3 buses=[farm.3 barn.1.0 barn.0.2] kvs=[2.402 .12 .12] kvas=[50 50 50]
New Transformer.mill phases=3 buses=[hill mill] conns=[delta delta] kvs=[4.16 .48] kvas=[300 300]
Set VoltageBases=[69 4.16 .48 .208]
"""


def town(folder, overrides=None, *, positions=None):
    shutil.copytree(TOWN, folder, dirs_exist_ok=True)
    script = (folder / "town.dss").read_text().replace("Set VoltageBases=[69 4.16]", MORE)
    if positions == "":
        script = script.replace("BusCoords bus-positions.csv", "")
    elif positions:
        (folder / "bus-positions.csv").write_text(positions)
    (folder / "town.dss").write_text(script)
    stations = folder / "stations.csv"
    stations.write_text(stations.read_text().replace("Works,", f'"{NASTY}",'))
    return cosim.load_case(folder, overrides={"time.steps": 2, **(overrides or {})})


def charts_of(results):
    return {chart.name: chart for section in run_sections(results) for chart in section.charts}


def named(chart):
    return {series.name: series for series in chart.series}


def points(series):
    xy = np.column_stack([series.x, series.y])
    return xy[np.isfinite(xy).all(axis=1)]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    case = town(tmp_path_factory.mktemp("town"), {"time.steps": 14, "grid.max_unbalance_percent": 1.5})
    return cosim.run(case, controller="uncoordinated")


@pytest.fixture(scope="module")
def charts(results):
    return charts_of(results)


def test_the_profile_is_every_phase_at_the_lowest_step(results, charts):
    phases = results.phases
    step = phases.step[phases.voltage_pu.idxmin()]
    rows = phases[phases.step == step].merge(read_table(results.path, "inputs/buses"))
    rows = rows.set_index(rows.bus + "." + rows.phase)
    chart = charts["profile"]
    drawn = {
        text.rpartition(": ")[0]: (series.name, x, y)
        for series in chart.series
        for text, x, y in zip(series.text or (), series.x, series.y, strict=False)
    }
    assert time_of(results.summary, step) in chart.title
    assert sorted(drawn) == sorted(rows.index)
    for name, (_, km, pu) in drawn.items():
        assert (km, pu) == pytest.approx((rows.distance_km[name], rows.voltage_pu[name]), abs=1e-6)
    assert drawn["hill.2"][0] == "Phase 2"
    assert drawn["barn.1"][0] == "Split-phase secondary"
    assert drawn["mill.1.2"][0] == "Phases 1-2, secondary"
    assert set(points(named(chart)["Limits"])[:, 1]) == {0.95, 1.05}


def test_taps_and_capacitors_follow_their_tables(results, charts):
    assert (results.taps.tap != results.taps.base_tap).any()
    for table, key, column in (("taps", "regulator", "tap"), ("capacitors", "capacitor", "steps_in")):
        series = named(charts[table])
        for name, rows in getattr(results, table).groupby(key):
            assert series[name].y[:-1].tolist() == rows[column].tolist()
            assert series[f"{name}, without"].y[:-1].tolist() == rows[f"base_{column}"].tolist()


def test_unbalance_is_against_the_cases_limit(results, charts):
    series = named(charts["unbalance"])
    assert series["With them"].y == pytest.approx(results.steps.max_unbalance_percent)
    assert series["Without the stations"].y == pytest.approx(results.steps.base_max_unbalance_percent)
    assert series["Limit"].y.tolist() == [1.5, 1.5]


def test_voltages_are_by_phase_however_the_table_is_cut(results, monkeypatch):
    monkeypatch.setattr(run_data, "_CELLS_AT_ONCE", 17)
    chart = charts_of(results)["voltages"]
    phases = results.phases
    table = phases.assign(name=phases.bus + "." + phases.phase).pivot_table("voltage_pu", "name", "step")
    assert "hill.2" in chart.rows
    assert chart.heat.z == pytest.approx(table.loc[chart.rows].to_numpy())


def test_the_map_is_true_to_scale_with_its_loop_and_the_roads(results, charts):
    buses = read_table(results.path, "inputs/buses")
    chart = charts["feeder"]
    xy = dict(zip(buses.bus, points(chart.series[-1]), strict=True))
    degrees = buses.set_index("bus")[["lon", "lat"]].T
    km = distance_km(degrees.grid.to_numpy(), degrees.farm.to_numpy())
    assert np.linalg.norm(xy["grid"] - xy["farm"]) == pytest.approx(km, rel=0.01)
    assert 0 < np.linalg.norm(xy["barn"] - xy["farm"]) < 0.2
    wires = next(series for series in chart.series if series.size == 1.2)
    links = {frozenset(map(tuple, link)) for link in points(wires).reshape(-1, 2, 2)}
    branches = read_table(results.path, "inputs/branches")
    assert links == {frozenset((tuple(xy[row.from_bus]), tuple(xy[row.to_bus]))) for row in branches.itertuples()}
    assert chart.series[0].name == "Roads"
    assert np.linalg.norm(points(named(chart)["Station"])[0] - xy["hill"]) < 0.1


def test_each_frame_marks_what_is_broken(results):
    page = cosim.report(results).read_text("utf-8")
    content = json.loads(page.partition('id="content">')[2].partition("</script>")[0])
    traces = content["charts"]["feeder"]["data"]
    buses = read_table(results.path, "inputs/buses").bus
    xy = dict(zip(buses, np.column_stack([traces[-1]["x"], traces[-1]["y"]]), strict=True))
    ends = read_table(results.path, "inputs/branches").set_index("branch")
    updates = {traces[update["trace"]]["name"]: update for update in content["frames"]["charts"]["feeder"]}

    def marked(name, step):
        paths = np.array(updates[name]["paths"])
        flags = np.unpackbits(np.frombuffer(b64decode(updates[name]["flags"][step]), np.uint8))[: len(paths)]
        return {min(xy, key=lambda bus: np.linalg.norm(xy[bus] - path[-1])) for path in paths[flags > 0]}

    violations = results.violations
    assert {"unbalance", "low_voltage", "line"} <= set(violations.kind)
    for step in results.steps.step:
        rows = violations[violations.step == step]
        at_buses = rows.element[rows.unit.isin(["pu", "%"])].str.replace(r"(\.\d)+$", "", regex=True)
        on_branches = rows.element[rows.unit.isin(["A", "kVA"])].str.replace(r" phase \d$", "", regex=True)
        assert marked("Bus past a limit", step) == set(at_buses)
        assert marked("Overloaded", step) == set(ends.to_bus[on_branches])


def test_the_slider_and_the_names_in_a_browser(results, browser):
    cosim.report(results)
    with opened(browser, results.path, 380) as page:
        count = "feeder.data.find(trace => trace.name == 'Overloaded').x.filter(x => x !== null).length"
        assert page.evaluate(count) == 2
        page.locator("#time").press("Home")
        assert page.evaluate(count) == 0
        assert page.locator("main img, main a[href], main a[xlink\\:href]").count() == 0


def test_the_feeder_its_profile_and_its_taps_are_drawn_as_files(charts):
    from cosim.outputs.reporting.figures import draw

    for name in ("feeder", "profile", "taps"):
        assert charts[name].title.encode() in draw(charts[name], "svg")


def test_the_opening_counts_operations_and_qualifies_the_gap(results, charts):
    summary = results.summary
    words = " ".join(opening(summary).lines)
    assert f"{summary['tap_operations']} tap and {summary['capacitor_operations']} capacitor operations" in words
    assert f"against {summary['base_tap_operations']} and {summary['base_capacitor_operations']} without" in words
    assert GAP_CAVEAT[1:] in words
    assert GAP_CAVEAT[1:] not in " ".join(opening(summary | {"solver": "none"}).lines)
    assert "linearised" in charts["gaps"].title


def test_a_budget_keeps_the_worst_bus(results, monkeypatch):
    monkeypatch.setattr(feeder_map, "MOST_VOLTAGES", 4 * results.summary["steps"])
    update = feeder_map.feeder_map(run_data.RunData(results), 0)[1][-1]
    assert len(update["names"]) == 4
    assert update["value"].min() == pytest.approx(results.summary["min_voltage_pu"], abs=1e-4)


@pytest.mark.parametrize(
    ("positions", "shape"),
    [("", "diagram"), ("grid,5000,7000\nfarm,9000,8000\n", "map"), ("grid,20.001,50.001\nfarm,20.03,50.01\n", "map")],
)
def test_no_roads_are_drawn_under_a_feeder_that_is_elsewhere(positions, shape, tmp_path):
    chart = charts_of(cosim.run(town(tmp_path, positions=positions), controller="greedy"))["feeder"]
    assert chart.shape == shape
    assert "Roads" not in named(chart)
    assert np.isfinite(chart.series[-1].x).all()


def test_a_run_with_no_solution_has_a_report(tmp_path):
    cosim.run(town(tmp_path), controller="greedy", out=tmp_path / "out")
    for table, column in (("phases", "voltage_pu"), ("buses", "voltage_pu"), ("steps", "min_voltage_pu")):
        read_table(tmp_path / "out", table).assign(**{column: np.nan}).to_parquet(tmp_path / f"out/{table}.parquet")
    assert "profile" not in charts_of(Results(tmp_path / "out"))
    assert cosim.report(tmp_path / "out").exists()


def test_placing_buses():
    buses = pd.DataFrame({"bus": list("abcde"), "fed_by": [None, "a", "b", None, "d"]})
    assert (place_feeder(buses.assign(x=np.nan, y=np.nan)).xy == feeder_layout(np.array([-1, 0, 1, -1, 3]))).all()
    xy = place_feeder(buses.assign(x=[0, 100, *[np.nan] * 3], y=[5, 5, *[np.nan] * 3])).xy
    assert xy[:2].tolist() == [[0, 5], [100, 5]]
    assert np.linalg.norm(xy[[2, 4]] - xy[[1, 3]], axis=1) == pytest.approx([4, 4])


def test_roads_are_cut_at_the_edge_of_the_map():
    paths = np.array([[[-5, 1], [5, 1]], [[1, 1], [1, 9]], [[3, 3], [4, 9]], [[1, 1], [np.nan, 1]]], float)
    assert clipped(paths, np.zeros(2), np.full(2, 2.0)) == pytest.approx(np.array([[[0, 1], [2, 1]], [[1, 1], [1, 2]]]))


def test_headroom_is_drawn_at_the_models_coordinates(tmp_path):
    study = cosim.hosting(town(tmp_path, positions="grid,5000,7000\nfarm,9000,8000\n"), controllers=[], every=2)
    dots = hosting_sections(study.path, study.summary)[0].charts[0].series[-1]
    at = next(at for at, text in enumerate(dots.text) if text.startswith("Bus farm:"))
    assert (dots.x[at], dots.y[at]) == (9000, 8000)
    assert dots.values.iloc[at] == study.headroom_map.set_index("bus").headroom_kw["farm"]


def test_a_comparison_counts_operations():
    figures = {"unserved_percent": 0, "base_tap_operations": 1, "capacitor_operations": 2}
    means = [
        {"controller": name, "figure": figure, "mean": mean}
        for name, taps in (("a", 3), ("b", 10.5))
        for figure, mean in (figures | {"tap_operations": taps, "base_capacitor_operations": 0}).items()
    ]
    summary = {"study": "compare", "case": "c", "runs": 2, "keys": ["controller"], "means": means}
    lines = opening(summary | {"failed": [], "worst": [], "assumptions": []}).lines
    assert "A run has 3 to 10.5 tap and 2 capacitor operations, against 1 and 0 without the stations." in lines
