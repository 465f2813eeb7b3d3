"""Nothing of the user's is lost, and no study takes another's place unasked."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from builders import small_case, write_case
from test_siting import town

import cosim
from cosim.studies import runs

RULE = {"controller.name": "rec"}
STORED = Path(__file__).parent / "stored/format-1/results"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    return path


@pytest.fixture
def ran(monkeypatch):
    """The fleet size of each run that a study makes."""
    sizes = []

    def run(case, real=runs.run, **options):
        sizes.append(len(case.system.fleet))
        return real(case, **options)

    monkeypatch.setattr(runs, "run", run)
    return sizes


@pytest.mark.parametrize("more", [{}, {"format_version": 1, "case": "mine", "study": "thesis"}])
def test_a_summary_of_the_users_makes_no_results(more, command, tmp_path):
    out = put(tmp_path / "out/thesis.tex").parent
    (out / "summary.json").write_text(json.dumps({"files": ["thesis.tex"], **more}))
    (out / "study.json").write_text(json.dumps({"subject": "taxis", "runs": {}}))
    before = contents(out)
    case = write_case(tmp_path / "case")
    for words in (["run"], ["run", "--resume"], ["compare", "--controllers=rec"], ["hosting", "--headroom-only"]):
        assert command(*words, case, "--out", out, "--overwrite")[0] == 2
    with pytest.raises(cosim.InputError, match="holds no results"):
        cosim.Results(STORED).save(out, overwrite=True)
    assert command("report", out)[0] == 2
    assert contents(out) == before


@pytest.mark.parametrize("name", ["stations.csv", "bills.csv", "report.html", ".unfinished/notes.txt"])
def test_a_file_in_the_way_is_refused_before_the_run(name, command, tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    mine = put(out / name)
    before = contents(out)
    words = ["run", write_case(tmp_path / "case"), "--controller=rec", "--out", out, "--overwrite", "--csv"]
    status, _, errors = command(*words)
    assert (status, name.split("/")[0] in errors, "step" in errors) == (2, True, False)
    assert contents(out) == before
    mine.unlink()
    assert (command(*words)[0], cosim.Results(out).summary["controller"]) == (0, "rec")


def test_saving_reporting_and_siting_spare_the_users_files(command, tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    mine = [put(out / name) for name in ("stations.csv", "figures/charging.svg", "report.html")]
    case = small_case(tmp_path / "case", RULE)
    with pytest.raises(cosim.InputError, match=r"stations\.csv"):
        cosim.run(case, csv=True).save(out, overwrite=True)
    with pytest.raises(cosim.InputError, match=r"figures/charging\.svg, report\.html"):
        cosim.report(out, figures="svg")
    (tmp_path / "town").mkdir()
    status, _, errors = command("site", town(tmp_path / "town"), "--out", out, "--overwrite", "--no-report")
    assert (status, "did not write stations.csv" in errors) == (2, True)
    assert cosim.run(case, out=out, overwrite=True).summary["controller"] == "rec"
    assert [path.read_text() for path in mine] == ["mine"] * 3


def test_a_file_that_appears_during_a_run_costs_neither(tmp_path):
    case = small_case(tmp_path / "case", RULE)
    simulation = cosim.Simulation(case, out=tmp_path / "out", csv=True)
    while not simulation.done:
        simulation.step(cosim.Instructions())
    mine = put(tmp_path / "out/steps.csv")
    with pytest.raises(cosim.InputError, match=r"steps\.csv"):
        simulation.results()
    assert mine.rename(tmp_path / "steps.csv").read_text() == "mine"
    assert cosim.run(case, out=tmp_path / "out", resume=True).summary["controller"] == "external"


def test_overwriting_a_study_keeps_notes_and_survives_an_interrupt(tmp_path, monkeypatch):
    options = {"out": tmp_path / "study", "workers": 1}
    first = cosim.compare(small_case(tmp_path / "case"), ["rec"], **options)
    mine = [put(first.path / name) for name in ("notes", "runs/notes", f"{first.runs.folder[0]}/inputs/notes")]
    changed = small_case(tmp_path / "case", {"fleet.size": 3})

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runs, "run", interrupt)
        cosim.compare(changed, ["rec"], overwrite=True, **options)
    assert cosim.compare(changed, ["rec"], **options).runs.vehicles.tolist() == [3]
    mine.append(put(first.path / "headroom.csv"))
    with pytest.raises(cosim.InputError, match=r"headroom\.csv"):
        cosim.hosting(changed, [], overwrite=True, **options)
    assert [path.read_text() for path in mine] == ["mine"] * 4
    assert list(first.path.rglob(".unfinished")) == []


@pytest.mark.parametrize("records_scope", [True, False])
def test_a_study_grows_but_is_not_replaced(records_scope, ran, tmp_path):
    case = small_case(tmp_path / "case", RULE)
    out = tmp_path / "study"
    cosim.sweep(case, {"fleet.size": [1, 2]}, out=out, workers=1)
    if not records_scope:
        manifest = json.loads((out / "study.json").read_text())
        (out / "study.json").write_text(json.dumps({key: manifest[key] for key in ("subject", "runs")}))
    before = contents(out)
    for vary in ({"fleet.start_soc": [0.4]}, {"fleet.size": [3, 4]}, {"fleet.size": [1]}):
        with pytest.raises(cosim.InputError, match="another study"):
            cosim.sweep(case, vary, out=out, workers=1)
    assert contents(out) == before
    cosim.sweep(case, {"fleet.size": [1, 2, 3]}, seeds=2, out=out, workers=1)
    assert (ran, len(pd.read_csv(out / "runs.csv"))) == ([1, 2, 1, 2, 3, 3], 6)


def test_other_controllers_and_terms_are_another_study(tmp_path):
    case = small_case(tmp_path / "case")
    cosim.compare(case, ["rec"], out=tmp_path / "compare")
    with pytest.raises(cosim.InputError, match="another study"):
        cosim.compare(case, ["greedy"], out=tmp_path / "compare")
    options = {"controllers": ["rec"], "max_vehicles": 1, "out": tmp_path / "hosting", "workers": 1}
    first = cosim.hosting(case, **options)
    for change in ({"service": 50}, {"end_energy": 0}, {"every": 2}, {"controllers": ["greedy"]}):
        with pytest.raises(cosim.InputError, match=f"another study, with .*{next(iter(change))}"):
            cosim.hosting(case, **options | change)
    assert cosim.hosting(case, **options).summary == first.summary


def test_commands_at_once_share_no_folder(command, tmp_path, monkeypatch):
    """The others start after the first has chosen its folder: before it writes there, and while it runs."""
    monkeypatch.chdir(write_case(tmp_path))
    words = ["sweep", ".", "--set=name=town", "--set=controller.name=rec", "--no-report"]
    real_sweep = cosim.sweep
    real_run = runs.run
    statuses = []

    def sweep(*arguments, **options):
        monkeypatch.setattr(cosim, "sweep", real_sweep)
        statuses.append(command(*words, "--vary=fleet.size=2")[0])
        monkeypatch.setattr(runs, "run", run)
        return real_sweep(*arguments, **options)

    def run(*arguments, **options):
        status, _, errors = command(*words, "--vary=fleet.size=3", "--out=results/town-sweep", "--overwrite")
        statuses.append((status, "is writing here" in errors))
        return real_run(*arguments, **options)

    monkeypatch.setattr(cosim, "sweep", sweep)
    assert (command(*words, "--vary=fleet.size=1")[0], statuses) == (0, [0, (2, True)])
    assert command(*words, "--vary=fleet.size=-1")[0] == 2
    sizes = {path.name: pd.read_csv(path / "runs.csv").vehicles[0] for path in Path("results").iterdir()}
    assert sizes == {"town-sweep": 1, "town-sweep-2": 2}
