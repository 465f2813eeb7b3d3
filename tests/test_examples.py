"""Everything in examples/ runs."""

import json
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

EXAMPLES = Path(__file__).parents[1] / "examples"
CONTROLLER = "top_up.py"  # it prints nothing, and the tests of plug-ins run it
PRINTS = {
    "check_a_step.py": "Written: worst-step.dss",
    "gym_agent.py": "at_random: a reward of",
    "helics_utility.py": "and 30 kW after",
}


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(file.name for file in EXAMPLES.glob("*.py") if file.name != CONTROLLER))
def test_a_script_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert PRINTS[name] in capsys.readouterr().out


@pytest.mark.long
def test_the_notebook_runs():
    names = {}
    for cell in json.loads((EXAMPLES / "coordination.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    pyplot.close("all")
    assert [names[each].summary["violation_steps"] for each in ("blind", "coordinated")] == [3, 0]
    assert "<table" in names["study"]._repr_html_()
