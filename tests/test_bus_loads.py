"""grid.bus_loads, on both kinds of network."""

import pandas as pd
import pytest
from bare_opendss import TOWN
from builders import NOBODY, faults, small_case

import cosim

KEYS = {"grid.bus_loads": "meters.csv", "grid.load_scale": 1.0, "controller.name": "greedy"}
ON_TOWN = KEYS | {"grid.feeder": "town.dss"}
AT_HILL = "station,node,bus,plugs,plug_kw\nS,b,hill,2,50\n"


def first_step(case):
    results = cosim.run(case)
    assert cosim.validate(results).mismatches == []
    return results.buses[results.buses.step == 0].set_index("bus")


@pytest.mark.parametrize(
    "meters",
    [
        "time,18,1\n08:00,45,7\n08:30,1,1\n",
        "Time;18 (MW);1 [W]\n08:00;0,045;7000\n08:30;0,001;1\n",
        "time,18_kwh,1_kwh\n08:00,22.5,3.5\n08:30,1,1\n",
        "time,bus,kw\n08:00,18,45\n08:00,1,7\n08:30,18,1\n08:30,1,1\n",
        "time,meter,kWh Delivered\n08:00,18,22.5\n08:00,1,3.5\n08:30,18,1\n08:30,1,1\n",
        "time,meter,value,uom\n08:00,18,0.045,MW\n08:00,1,0.007,MW\n08:30,18,1,MW\n08:30,1,1,MW\n",
        "date,meter,unit,08:00,08:30,09:00\n2020-01-05,18,MW,1,1,1\n"
        "2020-01-06,18,MW,0.045,1,1\n2020-01-06,1,MW,0.007,1,1\n",
        "time,Bus 18,Bus 1\n08:00,45,7\n08:30,1,1\n",
    ],
)
def test_a_balanced_bus_follows_its_meter_at_its_own_power_factor(tmp_path, meters):
    buses = first_step(small_case(tmp_path, KEYS, meters=meters))
    assert buses.loc[[18, 1, 17], "load_kw"].tolist() == pytest.approx([45, 7, 60])
    assert buses.loc[[18, 1, 17], "load_kvar"].tolist() == pytest.approx([20, 0, 20])


def test_a_model_takes_meters_by_bus_or_by_load(tmp_path):
    (tmp_path / "town.dss").write_text(TOWN)
    case = small_case(tmp_path, ON_TOWN, stations=AT_HILL, meters="time,SCHOOL,Load.hill2\n08:00,26,5\n09:00,1,1\n")
    loads = dict(zip(case.system.grid.elements.loads.label, case.scenario.base_load.load_kva([0])[0].real, strict=True))
    assert [loads[f"load.{name}"] for name in ("school1", "school2", "hill2", "hill1")] == pytest.approx(
        [8, 11, 5, 72.6]
    )
    assert first_step(case).load_kw["school"] == pytest.approx(26)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("hil,works", "'hil' is no bus or load of the feeder; did you mean 'hill'?"),
        ("head,works", "no load at bus head"),
        ("hill,hill2", "a second series for load.hill2"),
        ("2,works", "could be any of load.school2, load.hill2"),
        ("hill (kvar),works", "is not in W, kW or MW"),
    ],
)
def test_a_series_that_fits_no_one_load_is_refused(tmp_path, header, message):
    (tmp_path / "town.dss").write_text(TOWN)
    assert message in faults(tmp_path, ON_TOWN, stations=AT_HILL, meters=f"time,{header}\n08:00,1,1\n09:00,1,1\n")[0]


@pytest.mark.long
def test_iowa_follows_its_meters(tmp_path, data):
    meters = data / "opendss/iowa240/kw_2017.csv.gz"
    keys = {
        "grid.feeder": str(data / "opendss/iowa240/Master.dss"),
        "grid.bus_loads": {"path": str(meters), "between": "ending"},
        "time.start": "2017-07-12T16:00:00",
    }
    case = small_case(tmp_path, KEYS | keys, stations=AT_HILL.replace("hill", "bus2040"), requests=NOBODY)
    stated = pd.read_csv(meters, index_col="time").loc["2017-07-12 17:00:00"]
    assert first_step(case).load_kw[[f"t_bus{bus}_l" for bus in stated.index]].tolist() == pytest.approx(
        stated.tolist()
    )


def test_a_meter_without_a_name_is_not_dropped_in_silence(tmp_path):
    case = small_case(tmp_path, KEYS, meters="time,,18\n08:00,120,80\n08:30,140,70\n")
    assert any("column 2 has no name" in note for note in case.notes)
