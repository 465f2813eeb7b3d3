"""The commands and their arguments."""

import argparse
from collections.abc import Callable

from cosim.commands import actions
from cosim.commands.actions import Arguments

_CONTROLLER = "such as coordinated, uncoordinated, greedy or rec; or your own, as FILE.py:Class or module:Class"


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(version("power-transport-cosim"))
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cosim",
        description="Co-simulate an electric robotaxi fleet and the grid that charges it.",
        epilog="example: cosim run salt-lake-city",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, function: Callable[[Arguments], int], job: str, example: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=job, description=job, epilog=f"example: cosim {example}", allow_abbrev=False
        )
        sub.set_defaults(command=function)
        if name != "init":
            sub.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        return sub

    def takes_case(sub: argparse.ArgumentParser) -> argparse.ArgumentParser:
        sub.add_argument("case", metavar="CASE", help="a bundled name, a folder or a case.toml")
        sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case")
        sub.add_argument("--seed", type=int, metavar="N", help="override the case's seed")
        sub.add_argument("--out", metavar="DIR", help="the folder for any results (default: a new one in results/)")
        sub.add_argument("--data", metavar="DIR", help="the folder of public data sets (default: COSIM_DATA)")
        return sub

    def is_study(sub: argparse.ArgumentParser) -> argparse.ArgumentParser:
        takes_case(sub)
        sub.add_argument("--seeds", type=int, default=1, metavar="N", help="how many, from the case's own on")
        sub.add_argument("--workers", type=int, metavar="N", help="runs at a time (default: one per core)")
        sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
        sub.add_argument("--resume", action="store_true", help="without --out, take up the latest folder in results/")
        sub.add_argument("--overwrite", action="store_true", help="run anew, replacing any study in the folder")
        sub.add_argument("--no-report", action="store_true", help="write no report.html")
        return sub

    command("cases", actions.cases, "List the bundled cases", "cases")
    sub = command("init", actions.init, "Copy a bundled case out, to edit", "init salt-lake-city my-case")
    sub.add_argument("name", metavar="NAME")
    sub.add_argument("dir", metavar="DIR")
    sub = command("data", actions.data, "Download the public data that a case needs", "data sioux-falls")
    sub.add_argument("case", metavar="CASE", help="a bundled name, a folder or a case.toml")
    sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case")
    sub.add_argument("--data", metavar="DIR", help="fill this folder, replacing nothing (default: your cache)")
    sub.add_argument("--list", action="store_true", help="show sizes, credits and terms, and download nothing")
    sub.add_argument("--yes", action="store_true", help="do not ask first, even at a terminal")
    sub = takes_case(
        command("check", actions.check, "Report every fault in a case, without running it", "check my-case")
    )
    sub.add_argument("--controller", metavar="NAME", help=_CONTROLLER)
    sub = command(
        "inspect", actions.inspect, "Say what is understood of an input file", "inspect trips.csv --set day_first=true"
    )
    sub.add_argument("file", metavar="FILE")
    sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a hint, such as crs=EPSG:2263")
    sub = takes_case(
        command("run", actions.run, "Run one co-simulation", "run salt-lake-city --controller uncoordinated")
    )
    sub.add_argument("--controller", metavar="NAME", help=_CONTROLLER)
    sub.add_argument("--solver", metavar="NAME", help="highs, scip, mosek, or another that cvxpy knows")
    sub.add_argument("--overwrite", action="store_true", help="replace results that are already in the folder")
    sub.add_argument("--resume", action="store_true", help="go on from the folder's last checkpoint")
    sub.add_argument("--checkpoint-seconds", type=float, default=60, metavar="S", help="between them (default: 60)")
    sub.add_argument("--csv", action="store_true", help="add CSV copies of the tables")
    sub.add_argument("--no-report", action="store_true", help="write no report.html")
    job = "Run controllers on the same demand and weather"
    example = "compare solar-city --controllers rec,sac --seeds 3"
    sub = is_study(command("compare", actions.compare, job, example))
    sub.add_argument("--controllers", required=True, metavar="A,B")
    sub.add_argument("--baseline", metavar="NAME", help="what changes are measured from (default: the first)")
    job = "Run every combination of some keys' values"
    example = "sweep salt-lake-city --vary fleet.size=10,20"
    sub = is_study(command("sweep", actions.sweep, job, example))
    sub.add_argument("--controller", metavar="NAME", help=_CONTROLLER)
    sub.add_argument("--vary", action="append", required=True, metavar="KEY=V1,V2", help="may be given several times")
    job = "Find the expensive window with the lowest peak"
    example = "tariff metropolis --starts 7,9,11 --prices 0.43"
    sub = is_study(command("tariff", actions.tariff, job, example))
    sub.add_argument("--starts", required=True, metavar="H1,H2", help="hours of the day")
    sub.add_argument("--prices", required=True, metavar="P1,P2", help="per kWh within the window")
    sub.add_argument("--lowest", default="peak_charging_kw", metavar="FIGURE", help="peak_charging_kw or peak_load_kw")
    job = "Find how much charging, and how large a fleet, the grid can host"
    sub = is_study(command("hosting", actions.hosting, job, "hosting salt-lake-city --controllers uncoordinated,rec"))
    sub.add_argument("--controllers", metavar="A,B", help="default: the case's")
    sub.add_argument(
        "--connections", metavar="A,B", help="compare these in place of controllers: firm,flexible,coordinated"
    )
    sub.set_defaults(seeds=None)
    sub.add_argument("--service", type=float, default=95, metavar="PERCENT", help="of requests to serve (default: 95)")
    sub.add_argument(
        "--end-energy",
        type=float,
        default=100,
        metavar="PERCENT",
        help="of the start's energy, to end with (default: 100)",
    )
    sub.add_argument(
        "--max-vehicles",
        type=int,
        metavar="N",
        help="the most to try (default: 8 times the case's; 30 with --connections)",
    )
    sub.add_argument("--upgrades", type=int, default=3, metavar="N", help="how many upgrades to try (default: 3)")
    sub.add_argument("--upgrade-costs", metavar="FILE", help="your table of upgrades (default: assumed ones)")
    sub.add_argument("--target-vehicles", type=int, metavar="N", help="find the cheapest upgrades that host this many")
    sub.add_argument("--grow-plugs", action="store_true", help="let the plugs grow with the fleet")
    sub.add_argument(
        "--days", type=int, default=2, metavar="N", help="hardest days to judge connections on (default: 2)"
    )
    sub.add_argument("--every", type=int, default=1, metavar="N", help="give headroom at every Nth step")
    sub.add_argument("--headroom-only", action="store_true", help="run no fleet")
    sub = takes_case(command("site", actions.site, "Choose where to build which chargers", "site siting-demo"))
    sub.add_argument("--budgets", metavar="B1,B2", help="others to search too, for a curve of service against budget")
    sub.add_argument("--workers", type=int, metavar="N", help="chains at a time (default: one per core)")
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    sub.add_argument("--overwrite", action="store_true", help="replace results that are already in the folder")
    sub.add_argument("--no-report", action="store_true", help="write no report.html")
    sub = command(
        "validate", actions.validate, "Re-check a run's power flows and audit its books", "validate results/my-run"
    )
    sub.add_argument("dir", metavar="DIR")
    sub = command("report", actions.report, "Write report.html for a run or a study", "report my-run --figures pdf")
    sub.add_argument("dir", metavar="DIR")
    sub.add_argument("--figures", choices=("svg", "png", "pdf"), help="also write each plot to a file in figures/")
    sub = command("powerflow", actions.powerflow, "Solve one AC power flow", "powerflow ieee33 --load 16=250")
    sub.add_argument("feeder", metavar="FEEDER", help="ieee33, a pandapower network's name, or a file")
    sub.add_argument("--load", action="append", default=[], metavar="BUS=KW", help="add a load at a bus")
    sub.add_argument("--controls", choices=("on", "off"), help="switch an OpenDSS model's regulators and capacitors")
    return parser
