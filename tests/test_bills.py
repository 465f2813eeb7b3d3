"""Rates from the URDB, each station's bill, and the cost of plugging in."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import NOBODY, faults, mismatches, random_town, small_case, write_case

import cosim
from cosim.outputs.recording.meters import Meters

ALL_DAY = [[0] * 24] * 12
FROM_NINE = [[0] * 9 + [1] * 15] * 12
RATE = {
    "name": "Small <b>",
    "energyratestructure": [[{"rate": 0.08, "adj": 0.02}], [{"rate": 0.3}]],
    "energyweekdayschedule": FROM_NINE,
    "energyweekendschedule": ALL_DAY,
    "flatdemandstructure": [[{"rate": 10, "max": 60}, {"rate": 20}]],
    "flatdemandmonths": [0] * 12,
    "demandratestructure": [[{"rate": 0}], [{"rate": 5}]],
    "demandweekdayschedule": FROM_NINE,
    "demandweekendschedule": ALL_DAY,
    "fixedchargefirstmeter": 744,
    "fixedchargeunits": "$/month",
}


def save(folder, rate):
    (folder / "rate.json").write_text(rate if isinstance(rate, str) else json.dumps(rate), "utf-8")
    return {"tariff.rate": "rate.json"}


def rated(folder, rate, start="2020-01-06T08:00:00", minutes=5, steps=24, more=None, **tables):
    time = {"start": start, "step_minutes": minutes, "steps": steps}
    return small_case(folder, save(folder, rate) | {"time": time} | (more or {}), requests=NOBODY, **tables)


def billed(case, kw):
    """The one station's statements under this power at each step."""
    meters = Meters(case)
    for steps in np.array_split(np.arange(len(kw)), min(len(kw), 3)):
        meters.add(steps[0], np.array(kw, float)[steps, None])
    return pd.DataFrame(meters.statements())


class Charger:
    """Both vehicles charge until 09:05."""

    def decide(self, observation, forecast):
        plan = cosim.Instructions()
        if observation.step == 0:
            plan.charge(np.arange(2), np.zeros(2, int), minutes=65)
        return plan


def charge(folder, more=None):
    settings = {"fleet.battery_kwh": 200, "controller.name": Charger} | (more or {})
    return cosim.run(rated(folder, {"items": [RATE]}, more=settings, vehicles="node\nb\nb\n"))


def test_a_run_is_billed_as_by_hand(tmp_path):
    results = charge(tmp_path, {"stations.price_factor": 2, "stations.plug_in_cost": 1.5})
    summary = results.summary
    energy = 2 * (100 * 0.1 + 100 / 12 * 0.3)
    demand = (60 * 10 + 40 * 20 + 100 / 3 * 5) * 2 / 744
    assert results.bills.item.tolist() == ["energy", "energy", "flat_demand", "tou_demand", "fixed"]
    assert results.bills.quantity.tolist() == pytest.approx([100, 100 / 12, 100, 100 / 3, 2 / 744])
    paid = [summary["costs"][name] for name in ("charging", "demand", "fixed", "plug_in")]
    assert paid == pytest.approx([energy, demand, 2, 3])
    assert summary["bill"] == pytest.approx(energy + demand + 2)
    assert summary["profit"] == pytest.approx(-summary["bill"] - 3)
    assert cosim.validate(results).mismatches == []
    assert "energy 25.00, demand 4.21, fixed 2.00" in repr(results)
    assert "plugging in 3.00" in repr(results)
    page = cosim.report(results).read_text("utf-8")
    assert "Under Small &lt;b&gt;" in page and "Not modelled: holidays" in page and "<td>2020-01</td>" in page


def test_a_controller_plans_with_the_marginal_prices(tmp_path):
    system = rated(tmp_path, RATE, minutes=40, steps=3).system
    assert system.price_per_kwh == pytest.approx([0.1, 0.2, 0.3])
    assert [charge.steps.tolist() for charge in system.demand_charges] == [[True] * 3, [False, True, True]]
    assert [charge.price_per_kw for charge in system.demand_charges] == pytest.approx([20 * 2 / 744, 5 * 2 / 744])


def test_the_window_replaces_the_price_of_energy_alone(tmp_path):
    window = {"tariff.window_start_hour": 8.5, "tariff.window_hours": 0.5, "tariff.window_price": 1}
    results = charge(tmp_path, window)
    assert results.summary["costs"]["charging"] == pytest.approx(50 * 0.1 + 50 + 100 / 12 * 0.3)
    assert results.summary["costs"]["demand"] == pytest.approx((1400 + 500 / 3) * 2 / 744)
    assert cosim.validate(results).mismatches == []


@pytest.mark.parametrize(
    ("start", "minutes", "kw", "peak_kw"),
    [
        ("08:00", 5, [0, 0, 90, 90, 0, 0], 30),
        ("08:05", 5, [0, 0, 90, 90, 0, 0], 60),
        ("08:00", 10, [0, 90, 0], 30),
        ("08:00", 60, [40, 90], 90),
        ("08:00", 5, [0, 0, -90, 30], 30),
    ],
)
def test_demand_is_a_mean_over_a_quarter_hour_of_the_clock(tmp_path, start, minutes, kw, peak_kw):
    case = rated(tmp_path, RATE, f"2020-01-06T{start}:00", minutes, len(kw))
    assert billed(case, kw).peak_kw.tolist() == pytest.approx([peak_kw])


@pytest.mark.parametrize(
    ("unit", "end", "first_kwh"),
    [("kWh", 3100, 100), ("kWh daily", 70, 70), ("kWh/kW", 62, 20), ("kWh/kW daily", 3, 30), ("kWh/kVA", 62, 25)],
)
def test_a_day_has_its_share_of_each_energy_tier(tmp_path, unit, end, first_kwh):
    rate = {"energyratestructure": [[{"rate": 1, "max": end, "unit": unit}, {"rate": 3, "unit": unit}]]}
    case = rated(tmp_path, rate, "2020-01-06T00:00:00", 60, 24, {"stations.power_factor": 0.8})
    assert billed(case, [10] * 24).energy[0] == pytest.approx(first_kwh + 3 * (240 - first_kwh))


@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        ({"fixedmonthlycharge": 743}, 23),
        ({"fixedchargefirstmeter": 12 * 743, "fixedchargeunits": "$/year"}, 23),
        ({"fixedChargeFirstMeter": "7", "fixedChargeUnits": "$/day"}, 7),
        ({"flatdemandstructure": [[{"rate": 2}]], "flatdemandunit": "kW daily"}, 20),
        ({"flatDemandStrux": [{"flatDemandTiers": [{"rate": 743}]}], "flatDemandUnits": "kVA"}, 23 * 10 / 0.8),
    ],
)
def test_units_and_spellings_on_the_day_that_the_clocks_change(tmp_path, fields, cost):
    more = {"time.timezone": "America/Denver", "stations.power_factor": 0.8}
    case = rated(tmp_path, fields, "2020-03-08T00:00:00", 60, 23, more)
    assert billed(case, [10] * 23).total.tolist() == pytest.approx([cost])


def test_each_month_has_its_own_peak_and_weekends_their_own_prices(tmp_path):
    bills = billed(rated(tmp_path, RATE, "2020-01-31T12:00:00", 720, 3), [50, 10, 10])  # a Friday and a Saturday
    assert bills.month.tolist() == ["2020-01", "2020-02"]
    assert bills.energy.tolist() == pytest.approx([600 * 0.3, 240 * 0.1])
    assert bills.flat_demand.tolist() == pytest.approx([500 / 62, 100 / 29])
    assert bills.tou_demand.tolist() == pytest.approx([250 / 62, 0])


@pytest.mark.parametrize(
    ("file", "month", "pysam"),
    [
        ("PGE_BEV-2-S_2025-09-08", "01", [117_238.59, 2_865, 0]),
        ("SCE_TOU-8_Option-D_Under-2-kV", "01", [63_278.50, 38_040, 8_830]),
        ("SCE_TOU-8_Option-D_Under-2-kV", "07", [64_712.14, 38_040, 29_540]),
    ],
)
def test_bills_match_pysam(data, tmp_path, file, month, pysam):
    text = (data / f"tariffs/{file}.json").read_text("utf-8")
    day = [1500] * 6 + [400] * 11 + [1000] * 2 + [400] * 5
    bill = billed(rated(tmp_path, text, f"2018-{month}-01T00:00:00", 60, 744), day * 31).iloc[0]
    assert [bill.energy, bill.flat_demand, bill.tou_demand] == pytest.approx(pysam, abs=0.005)


@pytest.mark.parametrize("seed", range(8))
def test_any_bill_is_the_sum_over_its_minutes(tmp_path, seed):
    random = np.random.default_rng(seed)
    price = random.uniform(0, 1, 3)
    days = random.integers(3, size=(2, 12, 24))
    rate = {"flatdemandstructure": [[{"rate": 7}]]}
    for kind in ("energy", "demand"):
        rate[f"{kind}ratestructure"] = [[{"rate": each}] for each in price]
        rate[f"{kind}weekdayschedule"], rate[f"{kind}weekendschedule"] = days.tolist()
    minutes = int(random.choice([1, 7, 10, 25, 90]))
    start = pd.Timestamp("2020-07-31T22:00") + pd.Timedelta(minutes=random.integers(100))
    kw = random.uniform(-50, 100, 300)
    time = pd.date_range(start, periods=300 * minutes, freq="min")
    drawn = pd.DataFrame(
        {"kw": kw.clip(0).repeat(minutes), "period": days[time.dayofweek // 5, time.month - 1, time.hour]}
    )
    expected = []
    for _, month in drawn.set_index(time).groupby(time.month):
        means = month.resample("15min").mean()
        peaks = means.groupby("period").kw.max()
        demand = 7 * peaks.max() + peaks @ price[peaks.index.astype(int)]
        expected.append(month.kw @ price[month.period] / 60 + demand * len(month) / (744 * 60))
    assert billed(rated(tmp_path, rate, start.isoformat(), minutes, 300), kw).total.tolist() == pytest.approx(expected)


def test_validate_bills_a_town_with_tiers_and_solar_alike(tmp_path):
    tiers = [{"rate": 0.1, "max": 9, "unit": "kWh daily"}, {"rate": 0.4, "max": 90, "unit": "kWh/kVA"}, {"rate": 0.2}]
    rate = RATE | {"energyratestructure": [tiers, tiers[1:]], "demandrateunit": "hp daily"}
    more = {"time.timezone": "Asia/Kathmandu", "stations.plug_in_minutes": 7, "controller.name": "greedy"}
    results = cosim.run(random_town(tmp_path, 1, save(tmp_path, rate) | more))
    assert results.summary["costs"]["demand"] > 0
    assert cosim.validate(results).mismatches == []


@pytest.mark.parametrize(
    ("file", "old", "new", "caught"),
    [
        ("inputs/rate.json", '"rate":20.0', '"rate":21.0', "costs.demand"),
        ("inputs/rate.json", '"rate":0.3', '"rate":0.4', "sets tariff.rate"),
        ("summary.json", '"fixed": 2', '"fixed": 3', "costs.fixed"),
        ("summary.json", '"peak_kw": ', '"peak_kw": 2', "the summary's bills"),
        ("case.toml", "plug_in_cost = 0.0", "plug_in_cost = 1.0", "costs.plug_in"),
        ("case.toml", "plug_in_minutes = 0.0", "plug_in_minutes = 1.0", "before it has plugged in"),
    ],
)
@pytest.mark.long
def test_validate_catches_a_wrong_bill(tmp_path, file, old, new, caught):
    results = charge(tmp_path)
    path = results.path / file
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    assert caught in mismatches(results.path)


def test_what_is_not_modelled_is_named(tmp_path):
    stated = {
        "lookbackpercent": 0.8,
        "demandreactivepowercharge": 0.5,
        "coincidentratestructure": [[{"rate": 3}]],
        "mincharge": 100,
        "demandwindow": 30,
        "fueladjustmentsmonthly": [0.01] * 12,
        "novelty": 1,
    }
    idle = {"demandratchetpercentage": [0] * 12, "minchargeunits": "$/month", "enddate": None}
    case = rated(tmp_path, RATE | stated | idle | {"flatdemandstructure": [[{"rate": None, "sell": 0.1}]]})
    [note] = [note for note in case.notes if "leaves out" in note]
    assert [key for key in [*stated, "sell", "taken as zero", "holidays", *idle] if key not in note] == list(idle)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ({"items": [RATE, RATE]}, "it holds 2 rates"),
        ({"items": []}, "it holds no rate"),
        ({"items": [{"name": "brief"}]}, "detail=full"),
        ({"error": {"code": "API_KEY_MISSING"}}, "OpenEI's error"),
        ("time,price\n", "not valid JSON"),
        (RATE | {"energyweekendschedule": None}, "energyweekendschedule is missing"),
        (RATE | {"demandweekdayschedule": [[2] * 24] * 12}, "names period 2"),
        (RATE | {"demandweekdayschedule": [[0] * 23] * 12}, "demandweekdayschedule[0]"),
        (RATE | {"flatdemandstructure": [[{"rate": float("nan")}]]}, "flatdemandstructure[0][0].rate"),
        (RATE | {"flatdemandstructure": [[{"rate": 1}, {"rate": 2}]]}, "has no max"),
        (RATE | {"flatdemandstructure": [[{"price": 1}]]}, "should be a tier"),
        (RATE | {"fixedchargeunits": "$/week"}, "fixedchargeunits"),
    ],
)
def test_a_faulty_rate_is_refused(tmp_path, rate, message):
    assert message in faults(tmp_path, save(tmp_path, rate))[0]


def test_an_override_takes_the_place_of_its_rival(tmp_path):
    file = write_case(tmp_path, p="time,price_per_kwh\n08:00,0.7\n09:00,0.7\n") / "case.toml"
    override = save(tmp_path, RATE)
    file.write_text(file.read_text("utf-8") + '[tariff]\nprices = "p.csv"\nrate = "rate.json"\n', "utf-8")
    assert "remove one of them" in str(cosim.check_case(file)[0])
    assert cosim.load_case(file, overrides=override).system.price_per_kwh[0] == pytest.approx(0.1)
    assert cosim.load_case(file, overrides={"tariff.prices": "p.csv"}).system.price_per_kwh[0] == 0.7


def test_a_study_shows_the_bill_and_inspect_knows_a_rate(tmp_path):
    study = cosim.compare(rated(tmp_path, RATE, vehicles="node,soc\nb,0.1\n"), ["greedy"], workers=1)
    assert study.runs.bill_per_kwh[0] == pytest.approx(study.runs.bill[0] / study.runs.grid_import_kwh[0])
    assert "Bill per kWh" in repr(study)
    assert cosim.inspect(tmp_path / "rate.json").summary["kind"] == "rate"
