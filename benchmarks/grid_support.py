"""What reactive power, station batteries and vehicle-to-grid each buy, in vehicles hosted and in the bill.

python benchmarks/grid_support.py CASE      # the flagship needs COSIM_DATA

Every row has the same service level and end target. Sizes are searched under one seed, to within 4%.
Bills are those of a fleet that every row hosts, corrected for the energy left.
"""

import pandas as pd
from tables import FIRST_SEED, arguments, change, interval, print_table, run_rows

import cosim

BILLED_VEHICLES = 300
SIZES = {"salt-lake-city-day": (431, 500), "san-francisco-depots": (557, 680)}  # the first to try, and the largest
EQUIPMENT = {  # per station: an inverter as large as its plugs, and a battery; per vehicle: what it can give
    "salt-lake-city-day": {"inverter_kva": 250, "storage_kwh": 250, "discharge_kw": 20},
    "san-francisco-depots": {"inverter_kva": 2400, "storage_kwh": 2000, "discharge_kw": 50},
}


def options(name):
    own = EQUIPMENT[name]
    stations = cosim.load_case(name).system.stations.label.tolist()
    batteries = [{"station": station, "storage_kwh": own["storage_kwh"]} for station in stations]
    return {
        "none": {},
        "reactive": {"stations.inverter_kva": own["inverter_kva"], "stations.reactive": "controlled"},
        "batteries": {"stations.upgrades": batteries, "solar.storage_start_soc": 0.5},
        "vehicle-to-grid": {"fleet.max_discharge_kw": own["discharge_kw"]},
    }


def fleet_of(name, size):
    return {"fleet.size": size, "demand.scale": size / len(cosim.load_case(name).system.fleet)}


def bills(given):
    runs = run_rows(given.name, options(given.name), 3, given, fleet_of(given.name, BILLED_VEHICLES))
    runs["paid"] = runs.corrected_bill + runs["costs.wear"]
    return pd.DataFrame(
        {
            option: {
                "Unserved, %": interval(runs.loc[option, "unserved_percent"], 1),
                "Bill and wear": interval(runs.loc[option, "paid"], 0),
                "Change": change(runs, option, "none", "paid", 1),
                "Discharged, kWh": interval(runs.loc[option, "discharged_kwh"], 0),
            }
            for option in runs.index.unique(0)
        }
    ).T


def hosted(given, option, keys):
    first, most = SIZES[given.name]
    case = cosim.load_case(given.name, overrides=keys | fleet_of(given.name, first), seed=FIRST_SEED)
    terms = {"connections": ["coordinated"], "seeds": 1, "upgrades": 0, "max_vehicles": most}
    study = cosim.hosting(case, workers=given.workers, out=given.out and given.out / f"{given.name}-{option}", **terms)
    found = study.connections.iloc[0]
    larger = study.runs["fleet.size"][study.runs["fleet.size"] > found.max_vehicles]
    return {"Hosted": found.max_vehicles, "Fails at": larger.min(), "Limit": found.limit}


if __name__ == "__main__":
    chosen = arguments(__doc__, EQUIPMENT)
    sizes = {option: hosted(chosen, option, keys) for option, keys in options(chosen.name).items()}
    print_table(pd.DataFrame(sizes).T.join(bills(chosen)))
