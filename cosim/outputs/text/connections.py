"""An interconnection study in words."""

from typing import Any

import pandas as pd

from cosim.outputs.text.heating import hosted_heating
from cosim.outputs.text.runs import name_limit

_KINDS = {
    "firm": "a firm connection",
    "flexible": "a flexible connection",
    "coordinated": "coordination",
}
_FAILURES = {
    "service": "misses the service level",
    "energy": "cannot recharge what it uses",
    "response": "misses a demand response",
    "violation": "breaks a limit",
    "export": "breaks a limit with its stations' export, which no cap holds",
}
MEANINGS = (
    "A firm connection gives each station one cap. A flexible one gives it a cap for each hour. Under coordination "
    "the fleet sees the feeder at every step. The same optimiser runs the fleet under all three."
)


def answer(summary: dict[str, Any]) -> list[str]:
    """Three sentences: how many vehicles, what stops more, and what to upgrade."""
    rows = summary["connections"]
    counts = [f"{_count(row)} under {_KINDS[row['connection']]}" for row in rows]
    counts[0] = counts[0].replace(" under ", f" vehicle{'s' * (rows[0]['max_vehicles'] != 1)} under ", 1)
    listed = counts[0] if len(counts) == 1 else f"{', '.join(counts[:-1])} and {counts[-1]}"
    best = next(row for row in rows if row["connection"] == summary["best_connection"])
    hosts = "The grid hosts" if not summary["too_short"] else "In a case that is too short to say, the grid hosts"
    return [f"{hosts} {listed}.", f"Under {_KINDS[best['connection']]}, {stop(best)}.", _upgrade(summary)]


def _count(row: dict[str, Any]) -> str:
    if not row["max_vehicles"]:
        return "no"
    return "at least " * (row["stopped_at"] is None) + f"{row['max_vehicles']:,}"


def stop(row: dict[str, Any]) -> str:
    if row["stopped_at"] is None:
        return "no larger fleet was tried"
    if row["fails_by"] not in _FAILURES:
        return f"a run with {row['stopped_at']:,} vehicles failed"
    failure = f"a fleet of {row['stopped_at']:,} {_FAILURES[row['fails_by']]}"
    if row["limit"] == row["fails_by"]:
        return f"{failure}, although power and plugs are to spare"
    cause = "for want of plugs" if row["limit"] == "plugs" else f"held back by {name_limit(row['limit'])}"
    if row["fails_by"] in ("violation", "export"):
        cause = f"that of {name_limit(row['limit'])}"
    return f"{failure}, {cause} ({row['when']})"


def _upgrade(summary: dict[str, Any]) -> str:
    assumed = " at assumed prices" * summary["costs_are_assumed"]
    if target := summary["target"]:
        names = "; ".join(each["upgrade"] for each in target["upgrades"])
        if not target["reached"]:
            tried = f"; with {names}, it hosts about {target['max_vehicles']:,}" * bool(names)
            return f"No set of upgrades was found that reaches {target['vehicles']:,} vehicles{tried}."
        if not names:
            return f"{target['vehicles']:,} vehicles need no upgrade."
        return f"The cheapest way found to reach {target['vehicles']:,} costs {target['cost']:,.0f}{assumed}: {names}."
    if not summary["upgrades"]:
        return "No upgrade was tried."
    best = summary["upgrades"][0]
    if not best["gain"]:
        return "No upgrade that was tried adds a vehicle by itself."
    gain = f"{'about' if best['limit'] else 'at least'} {best['gain']:,}"
    return f"The best buy, {best['upgrade']}, adds {gain} vehicles for {best['cost']:,.0f}{assumed}."


def terms(summary: dict[str, Any]) -> str:
    days = [day for day in summary["days"] if day]
    when = f" on the hardest day{'s' * (len(days) > 1)} of the base load ({', '.join(days)})" * bool(days)
    energy = f" and ends with {summary['end_energy']:g}% of its starting energy" * bool(summary["end_energy"])
    plugs = "Demand and plugs grow" if summary["grow_plugs"] else "Demand grows"
    seeds = f"each of {summary['seeds']} seeds (random draws)" if summary["seeds"] > 1 else "one seed (random draw)"
    return (
        f"A fleet is hosted if, under {seeds}{when} and with no foresight, it breaks no limit, serves "
        f"{summary['service']:g}% of its requests{energy}. {plugs} with the fleet."
    )


def warnings(summary: dict[str, Any]) -> list[str]:
    return [f"Warning: {text}." for text in summary["warnings"]]


def connections_table(summary: dict[str, Any]) -> pd.DataFrame:
    def amount(value: float | None, digits: int = 0) -> str:
        return "-" if value is None else f"{value:,.{digits}f}"

    return pd.DataFrame(
        {
            "Connection": row["connection"],
            "Vehicles": _count(row).replace("no", "none"),
            "Every seed fails at": amount(row["fails_at"]),
            "Bill for a run": amount(row["bill"]),
            "Per vehicle": amount(row["bill_per_vehicle"], 2),
            "Per kWh": amount(row["bill_per_kwh"], 3),
            "End energy, %": amount(row["end_energy_percent"]),
            **hosted_heating(row),
        }
        for row in summary["connections"]
    )


def upgrades_table(summary: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Upgrade": row["upgrade"],
            "Cost, assumed" if summary["costs_are_assumed"] else "Cost": f"{row['cost']:,.0f}",
            "Vehicles gained": "at least " * (not row["limit"]) + f"{row['gain']:,}",
            "Vehicles per million spent": f"{row['gain_per_million']:,.0f}",
        }
        for row in summary["upgrades"]
    )


def stops(summary: dict[str, Any]) -> list[str]:
    return [f"Under {_KINDS[row['connection']]}, {stop(row)}." for row in summary["connections"]]


def describe_connections(summary: dict[str, Any]) -> list[str]:
    tables = [
        table.to_string(index=False) for table in (connections_table(summary), upgrades_table(summary)) if len(table)
    ]
    others = [line for line in stops(summary) if line not in answer(summary)]
    return [
        f"{summary['case']}, after {summary['runs']:,} runs\n",
        *answer(summary),
        *(f"\n{table}" for table in tables),
        "",
        *others,
        terms(summary),
        *warnings(summary),
    ]
