"""Checking a case."""

import pytest
from builders import faults, small_case, write_case

import cosim


def test_all_faults_are_listed_at_once_with_file_and_place(command, tmp_path):
    write_case(
        tmp_path,
        roads="from,to,length_km,minutes,capacity\na,b,5,5,-2\nb,c,five,5,\n",
        requests="time,origin,destination\n08:00,a,z\n\n08:05,c,a\nsoon,a,b\n",
        vehicles="node,soc\nq,0.5\na,80\n",
        stations="station,node,bus,plugs,plug_kw\nS,b,99,-1,50\n",
    )
    file = tmp_path / "case.toml"
    file.write_text(file.read_text().replace("start_soc", "start_sok").replace("steps = 4", "steps = -4"))
    status, _, errors = command("run", tmp_path, "--out", tmp_path / "out", "--set", "controller.name=gredy")
    assert (status, (tmp_path / "out").exists()) == (2, False)
    expected = [
        "case.toml, line 5, time.steps: -4 should be greater than or equal to 1",
        "case.toml, line 16, fleet.start_sok: this key is not known; did you mean 'start_soc'?",
        "controller.name (overridden): 'gredy' is no controller; did you mean 'greedy'?",
        "roads.csv, line 2: capacity is '-2', but must be at least 1",
        "roads.csv, line 3: length_km is 'five', which is not a number",
        "requests.csv, line 2: destination is 'z', which is no road node",
        "requests.csv, line 4: no route leads from c to a",
        "requests.csv, line 5: time is 'soon'",
        "vehicles.csv, line 2: node is 'q', which is no road node",
        "vehicles.csv, line 3: soc is '80', but must be at most 1",
        "stations.csv, line 2: bus is '99', which is no bus",
        "stations.csv, line 2: plugs is '-1', but must be at least 0",
    ]
    assert [fault for fault in expected if fault not in errors] == []
    assert errors.startswith(f"{len(expected)} faults")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"format_version": 2}, "needs a newer release"),
        ({"flet.size": 3}, "did you mean 'fleet'"),
        ({"grid.battery_kwh": 3}, "belongs under [fleet]"),
        ({"fleet.size": True}, "valid integer"),
        ({"fleet.size": 10**9}, "less than or equal to 200000"),
        ({"fleet": 3}, "should be a table of keys"),
        ({"demand.scale": 1e12}, "more than the limit"),
        ({"grid.load_scale": float("nan")}, "finite"),
        ({"time.timezone": "Mars"}, "time zone such as"),
        ({"time.start": "yesterday"}, "date and time such as"),
        ({"controller.period_minutes": 7}, "multiple of the 5-minute step"),
        ({"roads.file": "gone.csv"}, "gone.csv: there is no such file"),
        (
            {"grid.ratings": [{"from_bus": 1, "to_bus": 9, "current_a": 5}]},
            "no branch in service joins bus 1 and bus 9",
        ),
        ({"grid.ratings": [{"from_bus": 1, "to_bus": 2, "kva": 5}]}, "a line, so give it current_a"),
        ({"grid.ratings": [{"to_bus": 2, "current_a": 5}]}, "grid.ratings.0.from_bus (overridden): this is missing"),
        ({"grid.min_voltage_pu": 1.1, "grid.max_voltage_pu": 1.0}, "must be below the highest"),
    ],
)
def test_one_slip_gives_one_fault(overrides, message, tmp_path):
    (fault,) = faults(tmp_path, overrides)
    assert message in fault


def test_a_misspelt_column_is_a_fault_and_a_foreign_one_a_note(tmp_path):
    (fault,) = faults(tmp_path, vehicles="node,batery_kwh\na,20\n")
    assert "if it holds battery_kwh" in fault
    assert small_case(tmp_path, vehicles="node,colour\na,red\n").notes == ("vehicles.csv: columns not used: colour",)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_toml_as_notepad_saves_it(encoding, tmp_path):
    file = write_case(tmp_path) / "case.toml"
    file.write_bytes(('name = "Köln"\n' + file.read_text()).replace("\n", "\r\n").encode(encoding))
    assert cosim.load_case(file).name == "Köln"


def test_a_windows_path_gets_a_hint(tmp_path):
    file = write_case(tmp_path) / "case.toml"
    file.write_text(file.read_text().replace("roads.csv", "C:\\Users\\me\\roads.csv"))
    assert "write a Windows path" in str(cosim.check_case(file)[0])


@pytest.mark.parametrize(("scale", "count"), [(0, 0), (0.5, 8), (2, 34), (2.3, 39)])
def test_demand_is_scaled_to_the_nearest_count(scale, count):
    results = cosim.run(cosim.load_case("salt-lake-city", overrides={"demand.scale": scale}), controller="greedy")
    assert results.requests.request.nunique() == results.summary["requests"] == count


def test_travel_times_have_the_published_means():
    roads = cosim.load_case("salt-lake-city-peak").system.roads
    mean_steps = roads.seconds[roads.state_of_step].mean(axis=0) / 300
    published = [3.46, 3.25, 3.25, 3.25, 3.29, 2, 3, 3.83, 3, 3, 2, 2, 3, 2.25, 3, 4]
    assert mean_steps == pytest.approx(published * 2, abs=0.005)


@pytest.mark.parametrize(
    ("table", "dotted"),
    [
        ({"fleet": {"size": 12}}, {"fleet.size": 12}),
        ({"grid": {"load": {"peak": 30000}}}, {"grid.load.peak": 30000}),
        ({"grid.load": {"peak": 30000}}, {"grid.load.peak": 30000}),
        ({"fleet": {}}, {}),
    ],
)
def test_a_table_of_overrides_leaves_the_other_keys(table, dotted):
    nested, flat = (cosim.load_case("salt-lake-city", overrides=each).settings for each in (table, dotted))
    assert nested == flat
    assert nested.fleet.charge_efficiency == 0.8


@pytest.mark.parametrize("overrides", [{"period_minutes": 1e9}, {"period_minutes": 1440, "horizon": 288}])
def test_a_window_past_the_limit_is_refused(overrides):
    [fault] = cosim.check_case("salt-lake-city", overrides={"controller": overrides})
    assert "controller.period_minutes" in fault.place


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ y = 1, {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a"', " 'a' "])
def test_a_key_of_very_many_parts_is_refused(tmp_path, form, part):
    (tmp_path / "case.toml").write_text("format_version = 1\n" + form.format(".".join([part] * 100_000)))
    [fault] = cosim.check_case(tmp_path)
    assert (fault.place, "dotted parts" in fault.message) == ("line 2", True)


def test_the_verdict_says_what_is_unrated(salt_lake_city):
    results = cosim.run(salt_lake_city, controller="greedy")
    assert results.summary["unrated_branches"] == 31
    assert "31 of 32 branches are unrated" in repr(results)
    unrated = cosim.load_case("salt-lake-city", overrides={"grid.ratings": []})
    assert "only voltages were checked" in unrated.unchecked[0]
