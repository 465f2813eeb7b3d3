"""What the stations did for the grid, in words. Each part is left out where it was not in use."""

from collections.abc import Callable
from typing import Any

_SHOWN_RESPONSES = 12


def describe_support(summary: dict[str, Any]) -> list[str]:
    lines = []
    if given_kwh := summary.get("discharged_kwh"):
        wear = summary["costs"]["wear"]
        lines.append(f"vehicles gave back {given_kwh:,.1f} kWh at the plugs, for {wear:,.2f} in battery wear")
    if export := summary["costs"].get("export"):
        verb = "earned" if export < 0 else "cost"
        lines.append(f"the stations exported {summary['reverse_flow_kwh']:,.1f} kWh, which {verb} {abs(export):,.2f}")
    if summary.get("storage_controlled"):
        levels = f"{summary['storage_start_kwh']:,.1f} to {summary['storage_end_kwh']:,.1f} kWh"
        lines.append(f"the stations' batteries went from {levels}, and lost {summary['storage_loss_kwh']:,.1f} kWh")
    if mode := summary.get("reactive"):
        how = "by their volt-var curves" if mode == "volt-var" else "as ordered"
        lines.append(f"the stations exchanged {summary['reactive_kvarh']:,.1f} kvarh of reactive power, {how}")
    return lines


def describe_responses(summary: dict[str, Any], time: Callable[[int], str]) -> list[str]:
    """`time` names a step. Those that were missed come first."""
    entries = sorted(summary.get("responses", []), key=lambda entry: entry["met"])
    if not entries:
        return []
    lines = [line for entry in entries[:_SHOWN_RESPONSES] for line in _response(entry, time)]
    if (more := len(entries) - _SHOWN_RESPONSES) > 0:
        missed = sum(not entry["met"] for entry in entries[_SHOWN_RESPONSES:])
        lines.append(f"and {more:,} more, of which {missed:,} were missed, all under responses in summary.json")
    return lines + _cost(summary)


def describe_missed(summary: dict[str, Any]) -> list[str]:
    """One sentence, if a run missed a demand response, or any run of a study did."""
    if "study" in summary:
        means = summary.get("means") or []
        is_missed = any(row["figure"] == "response_missed_minutes" and row["mean"] for row in means)
        return ["a demand response was missed in at least one run"] * is_missed
    entries = summary.get("responses", [])
    missed = sum(not entry["met"] for entry in entries)
    return [f"{missed:,} of {len(entries):,} demand response(s) missed"] * (missed > 0)


def describe_request(entry: dict[str, Any]) -> str:
    limit_kw = entry["limit_kw"]
    return f"export at least {-limit_kw:,g} kW" if limit_kw < 0 else f"draw at most {limit_kw:,g} kW"


def _response(entry: dict[str, Any], time: Callable[[int], str]) -> list[str]:
    asked = f"the request to {describe_request(entry)} from {time(entry['first_step'])} to {time(entry['end_step'])}"
    verdict = f"{asked} was met throughout"
    if not entry["met"]:
        held = f"{entry['met_minutes']:,g} of {entry['minutes']:,g} min"
        verdict = f"MISSED: {asked} held for {held}, and fell {entry['short_kwh']:,.4g} kWh short"
    load = f"the net load then was {entry['mean_kw']:z,.1f} kW on average and {entry['highest_kw']:z,.1f} kW at most"
    if (delivered_kwh := entry["delivered_kwh"]) is not None:
        load += f", against a mean of {entry['baseline_mean_kw']:z,.1f} kW without demand response: "
        load += f"{delivered_kwh:,.1f} kWh delivered" if delivered_kwh >= 0.05 else "nothing delivered"
        load += f", and {-delivered_kwh:,.1f} kWh more drawn" * (delivered_kwh <= -0.05)
    return [verdict, load]


def _cost(summary: dict[str, Any]) -> list[str]:
    baseline = summary["response_baseline"]
    if baseline["missing"]:
        return [f"what was delivered and what it cost are unknown: {baseline['missing']}"]
    changes = [
        f"passengers served {summary['response_served_change']:+,.0f}",
        f"profit {summary['response_profit_change']:+z,.2f}",
        f"the fleet's end energy {summary['response_fleet_end_change_kwh']:+z,.1f} kWh",
    ]
    if summary["storage_end_kwh"] or baseline["storage_end_kwh"]:
        changes.append(f"the batteries' end energy {summary['response_storage_end_change_kwh']:+z,.1f} kWh")
    lines = [f"against the same run without demand response: {', '.join(changes)}"]
    if unsure := baseline["unsure_solves"] + summary["time_limited_solves"] + summary["fallback_solves"]:
        lines.append(f"{unsure:,} solve(s) of the two runs were cut short or fell back, which may explain some of that")
    return lines
