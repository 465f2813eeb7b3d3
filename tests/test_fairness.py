"""`compare` corrects for the energy left, and warns of runs that are not like for like."""

import pytest
from builders import NOBODY, small_case, write_case

import cosim


def test_charging_that_only_fills_batteries_is_corrected_away(tmp_path):
    """Nobody calls and nothing is used, so each controller's corrected import and bill are nothing."""
    stations = "station,node,bus,plugs,plug_kw\nS,a,2,2,50\n"
    settings = {"stations.inverter_efficiency": 0.95, "fleet.charge_efficiency": 0.8}
    case = small_case(tmp_path, settings, requests=NOBODY, stations=stations, vehicles="node,soc\na,0.3\n")
    study = cosim.compare(case, ["rec", "p2charging"], workers=1)
    assert study.runs.grid_import_kwh.tolist()[0] == 0 < study.runs.grid_import_kwh.tolist()[1]
    assert study.runs[["corrected_import_kwh", "corrected_bill", "corrected_profit"]].to_numpy() == pytest.approx(
        0, abs=1e-6
    )
    assert "rec ends with" in study.summary["warnings"][0]
    assert "less in vehicles than p2charging" in repr(study)


def test_energy_taken_from_station_batteries_is_counted(tmp_path):
    stations = "station,node,bus,plugs,plug_kw,solar_kwp,storage_kwh\nS,a,2,2,50,1,500\n"
    settings = {"solar": {"output": {"path": "sun.csv", "peak": 1}, "storage_start_soc": 0.1, "storage_loss": 0}}
    tables = {"stations": stations, "sun": "time,share\n08:00,0\n12:00,0\n13:00,1\n", "vehicles": "node,soc\na,0.3\n"}
    study = cosim.compare(small_case(tmp_path, settings, requests=NOBODY, **tables), ["rec", "p2charging"], workers=1)
    assert study.runs.storage_end_kwh[1] < study.runs.storage_end_kwh[0] == 50
    assert study.runs.corrected_import_kwh.tolist() == pytest.approx([0, 0], abs=1e-6)
    assert (
        "p2charging ends with" in study.summary["warnings"][1] and "station batteries" in study.summary["warnings"][1]
    )


@pytest.mark.parametrize(
    ("controllers", "settings", "expected"),
    [
        ("rec,drivers", [], []),
        ("rec,p2charging", [], ["rec had no foresight; p2charging had perfect foresight"]),
        ("rec,p2charging", ["forecast.kind=learned"], []),
        ("p2charging,poet", [], ["poet has level_charging, smooth_power"]),
        ("p2charging,poet", ["controller.as_published=true"], []),
    ],
)
def test_unequal_foresight_and_additions_are_warned_of(controllers, settings, expected, command, tmp_path):
    folder = write_case(tmp_path, requests=NOBODY, vehicles="node,soc\na,1\n")
    words = [f"--controllers={controllers}", "--workers=1", *(f"--set={each}" for each in settings)]
    status, output, _ = command("compare", folder, *words, "--out", tmp_path / "study")
    warnings = [line for line in output.splitlines() if line.startswith("Warning")]
    assert (status, len(warnings)) == (0, len(expected))
    for warning, words in zip(warnings, expected, strict=True):
        assert words in warning and words in (tmp_path / "study/report.html").read_text("utf-8")


def test_a_surplus_is_credited_at_the_price_that_was_paid(tmp_path):
    stations = "station,node,bus,plugs,plug_kw,price_factor\nS,a,2,2,50,1\nT,c,3,1,1,10\n"
    case = small_case(tmp_path, requests=NOBODY, stations=stations, vehicles="node,soc\na,0.3\n")
    study = cosim.sweep(case, {"controller.smooth_power": [True, False]}, controller="p2charging", workers=1)
    assert (study.runs.bill > 1).all()
    assert study.runs.corrected_bill.tolist() == pytest.approx([0, 0], abs=1e-6)
    assert not any("additions" in warning for warning in study.summary["warnings"])
