"""A run in a few lines of plain text."""

from functools import partial
from typing import Any

import pandas as pd

from cosim.outputs.text.bills import describe_bill, describe_statements
from cosim.outputs.text.heating import describe_heating
from cosim.outputs.text.support import describe_responses, describe_support

SHOWN_LIMITS = 12
GAP_CAVEAT = "on this feeder a gap is against linearised limits, and does not bound what the grid could take"
_SHOWN_STATIONS = 5
_ELEMENTS = {
    "low_voltage": "voltage at bus {}",
    "high_voltage": "voltage at bus {}",
    "unbalance": "voltage unbalance at bus {}",
    "line": "line {}",
    "transformer": "transformer {}",
    "substation": "substation at bus {}",
    "station_transformer": "transformer of station {}",
    "inverter": "inverter of station {}",
    "connection": "connection agreement of station {}",
}
_CAUSES = {
    "fleet": "caused by the stations",
    "base": "caused by the base load alone",
    "worsened": "caused by the base load and made worse by the stations",
}


def describe_run(summary: dict[str, Any]) -> str:
    share = summary["served"] / max(summary["requests"], 1)
    wait = "" if summary["mean_wait_minutes"] is None else f", mean wait {summary['mean_wait_minutes']:.1f} min"
    voltage = "unknown" if summary["min_voltage_pu"] is None else f"{summary['min_voltage_pu']:.4f} pu"
    loading = summary["max_loading_percent"]
    lines = {
        "Service": f"{summary['served']:,} of {summary['requests']:,} requests served ({share:.1%}){wait}; "
        f"{summary['stranded']:,} vehicles stranded",
        "Time use": ", ".join(f"{name} {value:.2f}%" for name, value in summary["activity_percent"].items()),
        **_money(summary),
        "Energy": f"{summary['charged_kwh']:,.1f} kWh charged, at most {summary['peak_charging_kw']:,.1f} kW; the "
        f"fleet went from {summary['fleet_start_kwh']:,.1f} to {summary['fleet_end_kwh']:,.1f} kWh",
        "Grid": f"lowest voltage {voltage}"
        + ("" if loading is None else f", highest loading of a rated branch {loading:.1f}%")
        + ("; no branch is rated" if loading is None and summary["min_voltage_pu"] is not None else ""),
    }
    for line in describe_shortfall(summary):
        lines["Energy"] += f"\n{'':10}{line}"
    if "forecast" in summary:
        lines["Forecast"] = summary["forecast"] + " (a rule may not use it)" * (summary["solver"] == "none")
    for line in impact(summary):
        lines["Impact"] = line
    if "tap_operations" in summary:
        lines["Phases"] = f"\n{'':10}".join(describe_phases(summary))
    if heating := describe_heating(summary):
        lines["Heating"] = f"\n{'':10}".join(heating)
    if summary["max_substation_percent"] is not None:
        lines["Regions"] = (
            f"substations loaded to at most {summary['max_substation_percent']:.1f}%; ramping of "
            f"{summary['city_ramping_kw']:,.0f} kW in all, and {summary['region_ramping_kw']:,.0f} kW per region"
        )
    if support := describe_support(summary):
        lines["Support"] = f"\n{'':10}".join(support)
    if responses := describe_responses(summary, partial(time_of, summary)):
        lines["Response"] = f"\n{'':10}".join(responses)
    if summary["solar_kwh"]:
        sent_kwh = summary["unused_solar_kwh"] - summary["curtailed_kwh"]
        lines["Solar"] = (
            f"{summary['solar_kwh']:,.1f} kWh available: {sent_kwh:z,.1f} sent back, "
            f"{summary['curtailed_kwh']:,.1f} curtailed, {summary['storage_loss_kwh']:,.1f} lost in storage; "
            f"{summary['grid_import_kwh']:,.1f} kWh imported"
        )
    if summary["solver"] != "none":
        lines["Solver"] = f"{summary['solver']}, {summary['mean_solve_seconds']:.3f} s per window"
        if summary.get("largest_gap_money") is not None:
            lines["Solver"] += (
                f"; gaps of at most {summary['largest_gap']:.2%}, and {summary['largest_gap_money']:,.2f} in money"
            )
        if "tap_operations" in summary:
            lines["Solver"] += f"; {GAP_CAVEAT}"
        if summary["time_limited_solves"] or summary["fallback_solves"]:
            lines["Solver"] += (
                f"; {summary['time_limited_solves']} hit the time limit and {summary['fallback_solves']} fell "
                "back to the safe plan, so another run may differ"
            )
        for reason, count in summary.get("fallback_reasons", {}).items():
            lines["Solver"] += f"\n{'':10}{count:,} fell back because: {reason}"
    if summary["refused_instructions"]:
        lines["Refused"] = "; ".join(f"{count:,} where {why}" for why, count in summary["refused_instructions"].items())
    if summary["assumptions"]:
        lines["Assumed"] = f"\n{'':10}".join(summary["assumptions"])
    lines["Limits"] = f"\n{'':10}".join(describe_limits(summary, summary["violations"], summary["violation_steps"]))
    if held_back := describe_held_back(summary):
        lines["Held back"] = f"\n{'':10}".join(held_back)
    if unchecked := describe_unchecked(summary):
        lines["Unchecked"] = f"\n{'':10}".join(unchecked)
    if summary.get("failed"):
        lines["FAILED"] = summary["failed"]
    heading = (
        f"{summary['case']} under {summary['controller']}: {summary['vehicles']:,} vehicles, "
        f"{summary['steps']:,} steps of {summary['step_minutes']:g} min, seed {summary['seed']}"
    )
    return "\n".join([heading, "", *(f"{name:10}{text}" for name, text in lines.items())])


def describe_phases(summary: dict[str, Any]) -> list[str]:
    """Of a run on an unbalanced feeder."""
    lines = [
        f"{summary['tap_operations']:,} tap and {summary['capacitor_operations']:,} capacitor operations, against "
        f"{summary['base_tap_operations']:,} and {summary['base_capacitor_operations']:,} without the stations"
    ]
    unbalance, base = (summary[f"{side}max_unbalance_percent"] for side in ("", "base_"))
    if unbalance is not None and base is not None:
        lines.append(f"voltage unbalance at most {unbalance:.2f}%, against {base:.2f}% without the stations")
    if summary["unsettled_steps"]:
        lines.append(f"in {summary['unsettled_steps']:,} steps the controls never came to rest; check their settings")
    return lines


def describe_shortfall(summary: dict[str, Any]) -> list[str]:
    """One sentence, if the fleet was to end with more energy than it did."""
    short_kwh = summary.get("end_shortfall_kwh") or 0
    sentence = (
        f"the fleet ended {short_kwh:,.1f} kWh short of its target, and charging towards it may have cost passengers"
        " (the target is fleet.end_soc, or else the energy at the start)"
    )
    return [sentence] * (short_kwh >= 0.05)


def describe_held_back(summary: dict[str, Any]) -> list[str]:
    entries = summary.get("held_back", [])
    lines = [
        f"station {entry['station']} was held back for {entry['minutes']:,g} min by {name_limit(entry['limit'])}"
        for entry in entries[:_SHOWN_STATIONS]
    ]
    more = len(entries) - _SHOWN_STATIONS
    return lines + [f"and {more:,} more, all under held_back in summary.json"] * (more > 0)


def _money(summary: dict[str, Any]) -> dict[str, str]:
    costs = summary["costs"]
    further = {"demand": "demand charges", "fixed": "fixed charges", "plug_in": "plugging in", "wear": "battery wear"}
    paid = {
        "charging": costs["charging"],
        **{name: costs[key] for key, name in further.items() if costs.get(key)},
        "maintenance": costs["maintenance"],
    }
    deducted = f"{', '.join(list(paid)[:-1])} and maintenance"
    earned = f"fares of {summary['revenue']:,.2f}"
    if export := costs.get("export"):
        earned += f" and export revenue of {-export:,.2f}"
    lines = {
        "Costs": ", ".join(f"{name} {cost:,.2f}" for name, cost in paid.items())
        + f"; energy used for carrying {costs['carrying']:,.2f} and rebalancing {costs['rebalancing']:,.2f}",
        "Profit": f"{summary['profit']:,.2f} ({earned} less {deducted})",
    }
    if summary.get("rate"):
        lines["Bill"] = f"\n{'':10}".join(describe_bill(summary) + describe_statements(summary))
    return lines


def describe_unchecked(summary: dict[str, Any]) -> list[str]:
    """What the verdict on limits does not cover. Results of the first release did not record it."""
    if "unchecked" in summary:
        return list(summary["unchecked"])
    if summary.get("max_loading_percent") is None:
        return ["no branch is rated"]
    return ["these results do not record which branches are unrated; `cosim validate` counts them"]


def impact(summary: dict[str, Any]) -> list[str]:
    """One sentence, unless the grid has no solution."""
    if summary["base_min_voltage_pu"] is None or summary["min_voltage_pu"] is None:
        return []
    peaks = f"{summary['base_peak_load_kw']:,.0f} to {summary['peak_load_kw']:,.0f} kW"
    line = f"the stations take the grid's peak from {peaks}"
    if summary["loss_kwh"]:
        line += (
            f", its losses from {summary['base_loss_kwh']:,.1f} to {summary['loss_kwh']:,.1f} kWh, and its lowest "
            f"voltage from {summary['base_min_voltage_pu']:.4f} to {summary['min_voltage_pu']:.4f} pu"
        )
    return [line]


def describe_limits(summary: dict[str, Any], violations: list[dict[str, Any]], steps: int) -> list[str]:
    """Each violated limit by element, time and size. `summary` gives the clock."""
    if not violations:
        return ["none violated"]
    time = partial(time_of, summary)
    lines = [f"violated in {steps:,} of {summary['steps']:,} steps:"]
    for entry in violations[:SHOWN_LIMITS]:
        span = f"in {entry['steps']:,} steps from {time(entry['first_step'])} to {time(entry['last_step'])}"
        if entry["kind"] != "no_solution":
            span = f"at {time(entry['worst_step'])}" + (f"; violated {span}" if entry["steps"] > 1 else "")
        lines.append(f"{describe_limit(entry)} {span}, {_CAUSES[entry['cause']]}")
    if len(violations) > SHOWN_LIMITS:
        lines.append(f"and {len(violations) - SHOWN_LIMITS:,} more, all in the table of violations")
    return lines


def as_sentence(line: str) -> str:
    return f"{line[0].upper()}{line[1:]}."


def time_of(summary: dict[str, Any], step: int) -> str:
    moment = pd.Timestamp(summary["start"]) + pd.Timedelta(minutes=step * summary["step_minutes"])
    if summary.get("timezone"):
        moment = moment.tz_convert(summary["timezone"])
    return str(moment.strftime("%Y-%m-%d %H:%M" if summary["steps"] * summary["step_minutes"] > 1440 else "%H:%M"))


def name_limit(limit: str) -> str:
    """From the tables' "low_voltage 18" to words."""
    kind, _, element = limit.partition(" ")
    others = {
        "service": "the service level",
        "energy": "the energy that the fleet must end with",
        "response": "a demand response",
    }
    return _ELEMENTS[kind].format(element) if kind in _ELEMENTS else others.get(limit, limit)


def describe_limit(entry: dict[str, Any]) -> str:
    if entry["kind"] == "no_solution":
        return "the power flow has no solution (voltage collapse)"
    value = entry["worst_value"]
    limit = entry["limit"]
    unit = entry["unit"]
    size = f"{value:,.1f} {unit} against {limit:,.6g}" + (f" ({value / limit:.1%})" if limit else "")
    size = {"pu": f"{value:.4f} pu against {limit:g}", "%": f"{value:.2f}% against {limit:g}%"}.get(unit, size)
    return f"{_ELEMENTS[entry['kind']].format(entry['element'])}: {size}"
