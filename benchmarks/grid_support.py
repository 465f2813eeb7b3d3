"""What reactive power, station batteries and vehicle-to-grid each buy, in vehicles hosted and in the bill.

python benchmarks/grid_support.py CASE [--out FOLDER] [--start VEHICLES] [--most VEHICLES] [--only OPTION ...]

The flagship needs COSIM_DATA. Every row has the same service level and end target.
Sizes are found with one seed, to within 4%.
The bill is compared at the size that is hosted without any support, or at --start if that row is left out.
With --out, it resumes.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import cosim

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


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("case", choices=EQUIPMENT)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--start", type=int, help="the size at which the first search starts")
    parser.add_argument("--most", type=int, help="the largest size to try")
    parser.add_argument("--only", nargs="+")
    given = parser.parse_args()
    out = given.out or Path(tempfile.mkdtemp())
    own_size = len(cosim.load_case(given.case).system.fleet)
    size = given.start or own_size
    rows = []
    for option, keys in options(given.case).items():
        if given.only and option not in given.only:
            continue
        case = cosim.load_case(given.case, overrides=keys | {"fleet.size": size, "demand.scale": size / own_size})
        terms = {"connections": ["coordinated"], "seeds": 1, "upgrades": 0, "max_vehicles": given.most}
        study = cosim.hosting(case, workers=1, out=out / option, **terms)
        found = study.connections.iloc[0]
        if option == "none":
            size = int(found.max_vehicles)
        run = study.runs[study.runs["fleet.size"] == size].iloc[0]
        summary = cosim.Results(study.path / run.folder).summary
        rows.append(
            {
                "option": option,
                "hosted": found.max_vehicles,
                "limit": found.limit,
                "bill": summary["bill"],
                "wear": summary["costs"].get("wear", 0.0),
                "served_percent": 100 * summary["served"] / summary["requests"],
                "fleet_gain_kwh": summary["fleet_end_kwh"] - summary["fleet_start_kwh"],
                "storage_gain_kwh": summary["storage_end_kwh"] - summary["storage_start_kwh"],
                "discharged_kwh": summary["discharged_kwh"],
                "reactive_kvarh": summary["reactive_kvarh"],
                "fallbacks": int(study.runs.fallback_solves.sum()),
                "violation_steps": int(study.runs.fleet_violation_steps.sum()),
            }
        )
        print(pd.DataFrame(rows).round(2).to_string(index=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
