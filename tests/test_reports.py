"""Reports, opened in a real browser; figure files; and the notebook summary."""

import gc
import tempfile
from contextlib import contextmanager

import matplotlib as mpl
import numpy as np
import pandapower as pp
import pytest
from builders import NOBODY, random_feeder, random_town, small_case, write_case
from hypothesis import given
from hypothesis import strategies as st
from test_siting import town

import cosim
from cosim.outputs.reporting.layouts import feeder_layout, road_layout
from cosim.outputs.text.openings import opening

NASTY = "</script><img src=x onerror=alert(1)><a href='http://localhost/'>$x^$ %{y}"


@contextmanager
def opened(browser, folder, width=1200):
    """It must draw every chart, without an error, a request, a dialog or a sideways scroll."""
    page, trouble, address = (
        browser.new_page(viewport={"width": width, "height": 800}),
        [],
        (folder / "report.html").as_uri(),
    )
    page.on("console", lambda message: trouble.extend([message.text] * (message.type == "error")))
    page.on(
        "request",
        lambda request: trouble.extend(
            [request.url] * (request.url != address and request.url[:5] not in ("data:", "blob:"))
        ),
    )
    for event in ("pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(str(what)))
    page.goto(address)
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    assert page.locator("figure .cartesianlayer").count() == page.locator("figure").count() > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    yield page
    page.close()
    assert trouble == []


@pytest.mark.parametrize("width", [1200, pytest.param(360, marks=pytest.mark.long)])
def test_the_slider_moves_both_maps(width, browser, command, tmp_path):
    assert command("run", "salt-lake-city", "--controller=uncoordinated", "--out", tmp_path)[0] == 0
    with opened(browser, tmp_path, width) as page:
        assert "17 of 17 passengers were served" in page.inner_text("h1")
        assert "Line 15-16: 14.9 A against 14.2 (104.7%) at 11:40" in page.inner_text("header")

        def state():
            return [page.inner_html(part) for part in ("#clock", "#roads .scatterlayer", "#feeder .scatterlayer")]

        def overloaded():
            return page.evaluate("feeder.data.find(trace => trace.name == 'Overloaded').x.some(x => x !== null)")

        before = state()
        assert (before[0], overloaded()) == ("11:40", True)
        page.locator("#time").press("Home")
        assert all(old != new for old, new in zip(before, state(), strict=True))
        assert (state()[0], overloaded()) == ("10:00", False)


def test_names_stay_text(browser, tmp_path):
    stations = f'station,node,bus,plugs,plug_kw\n"{NASTY}",b,18,2,50\n'
    case = small_case(
        tmp_path, {"name": NASTY, "assumptions": [NASTY]}, stations=stations, vehicles=f'vehicle,node\n"{NASTY}",a\n'
    )
    results = cosim.run(case, controller="rec")
    cosim.report(results, figures="svg")
    with opened(browser, results.path) as page:
        assert NASTY in page.inner_text("header") and page.text_content("#charging .legendtext") == NASTY
        assert page.locator("main img, main a[href], main a[xlink\\:href]").count() == 0
    assert "<img" not in results._repr_html_() + (results.path / "figures/charging.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (["compare", "--controllers=rec,random", "--seeds=2"], "of passengers were served"),
        (["sweep", "--vary=fleet.size=1,2", "--vary=controller.name=rec,greedy"], "no grid limit broke"),
        (["sweep", "--vary=grid.load_scale=0.5,1.3", "--set=controller.name=rec"], "voltage at bus 18"),
        (
            ["hosting", "--controllers=rec", "--max-vehicles=3", "--service=0", "--end-energy=0"],
            "at least 3 vehicles under rec",
        ),
        (["site", "--budgets=4"], "of a budget of 9"),
    ],
)
@pytest.mark.long
def test_each_study_has_its_report(words, says, browser, command, tmp_path):
    case = town(tmp_path) if words[0] == "site" else write_case(tmp_path)
    assert command(words[0], case, *words[1:], "--workers=1", "--out", tmp_path / "study")[0] == 0
    moved = (tmp_path / "study").rename(tmp_path / "moved")
    assert command("report", moved, "--figures=pdf")[0] == 0
    with opened(browser, moved, 360) as page:
        assert says in page.inner_text("header")
        assert len(list(moved.glob("figures/*.pdf"))) == page.locator("figure").count()


@pytest.mark.long
def test_awkward_runs_have_reports(browser, tmp_path):
    pp.to_json(random_feeder(1), tmp_path / "net.json")
    cases = [
        random_town(tmp_path / "sunny", 0),
        small_case(tmp_path / "collapsed", {"grid.load_scale": 9, "time.steps": 1}, requests=NOBODY),
        small_case(tmp_path, {"grid.feeder": "net.json", "stations.buses": "spread"}),
        small_case(
            tmp_path / "plain", {"grid": {"regions": "r.csv"}, "stations.buses": "spread"}, r="region,load_kw\nA,0\n"
        ),
    ]
    for case in cases:
        results = cosim.run(case)
        cosim.report(results, figures="png")
        with opened(browser, results.path):
            assert (results.path / "figures/feeder.png").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.long
def test_a_new_run_leaves_no_old_picture(command, tmp_path):
    words = ["run", write_case(tmp_path), "--out", tmp_path / "run"]
    assert (command(*words)[0], command("report", tmp_path / "run", "--figures=svg")[0]) == (0, 0)
    assert command("validate", tmp_path / "run")[0] == 0
    assert command(*words, "--overwrite", "--no-report")[0] == 0
    assert [*tmp_path.glob("run/*.html"), *tmp_path.glob("run/figures/*")] == []
    (tmp_path / "run/buses.parquet").unlink()
    assert command("report", tmp_path / "run")[0] == 2


def test_labels_show_as_written_in_figures(tmp_path):
    stations = "station,node,bus,plugs,plug_kw\n_depot,b,18,2,50\n$x$,a,17,2,50\n"
    study = cosim.hosting(small_case(tmp_path, stations=stations), [])
    with mpl.rc_context({"svg.fonttype": "none"}):
        figures = cosim.report(study, figures="svg").with_name("figures")
    drawn = (figures / "station-headroom.svg").read_text("utf-8")
    assert ">_depot</text>" in drawn and ">$x$</text>" in drawn
    assert "mathdefault" not in (figures / "headroom.svg").read_text("utf-8")


@pytest.mark.parametrize("work", [cosim.run, lambda case: cosim.compare(case, ["rec"])])
def test_a_report_outlives_its_temporary_results(work, tmp_path, monkeypatch):
    case = small_case(tmp_path / "case")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    unreported = work(case).path
    report = cosim.report(work(case))
    gc.collect()
    assert "passengers were served" in report.read_text("utf-8")
    assert not unreported.exists()


def test_no_opening_is_a_bare_all_clear(tmp_path):
    case = small_case(tmp_path, {"controller.name": "rec"})
    for results in (cosim.run(case), cosim.compare(case, ["rec"])):
        assert "no branch is rated: only voltages were checked" in opening(results.summary).headline
    rating = {"from_bus": 1, "to_bus": 2, "current_a": 400}
    case = small_case(tmp_path, {"controller.name": "rec", "grid.ratings": [rating]})
    for results in (cosim.run(case), cosim.compare(case, ["rec"]), cosim.hosting(case, [])):
        for text in (str(results), results._repr_html_(), *results.summary["unchecked"][:1]):
            assert "31 of 32 branches are unrated" in text


def test_a_notebook_shows_the_answer(tmp_path):
    case = small_case(tmp_path)
    assert "1 of 1 passengers were served" in cosim.run(case)._repr_html_()
    assert "Fleet's end, kWh" in cosim.compare(case, ["rec"])._repr_html_()
    assert "least headroom is at bus 18" in cosim.hosting(case, [])._repr_html_()


@given(st.lists(st.integers(0, 10**6), min_size=1, max_size=60))
def test_no_two_buses_are_drawn_in_one_place(draws):
    parent = np.array([draw % (bus + 1) - 1 for bus, draw in enumerate(draws)])
    assert len(np.unique(feeder_layout(parent), axis=0)) == len(parent)


def test_roads_without_coordinates_keep_their_lengths():
    ring = np.arange(6)
    xy, real = road_layout(np.full((6, 2), np.nan), ring, np.roll(ring, 1), np.full(6, 2.0))
    assert not real and np.linalg.norm(xy - np.roll(xy, 1, axis=0), axis=1) == pytest.approx(2, rel=0.2)
