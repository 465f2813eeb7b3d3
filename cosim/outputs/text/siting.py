"""A design in plain text."""

from typing import Any

import pandas as pd

from cosim.outputs.text.caveats import describe_caveats

HEADINGS = {
    "objective": "Objective, h",
    "served_percent": "Served, %",
    "revenue_percent": "Revenue, %",
    "waiting_hours": "Waiting, h",
    "charging_hours": "Charging, h",
}


def verdict(summary: dict[str, Any]) -> list[str]:
    chargers = ", ".join(f"{each['count']} of {each['kw']:g} kW" for each in summary["chargers"] if each["count"])
    lines = [
        f"Build {summary['stations']} of the {summary['sites']} sites, with these chargers: {chargers}. "
        f"That costs {summary['cost']:,.10g} of a budget of {summary['budget']:,.10g}.",
        f"On the design days, taxis serve {summary['served_percent']:.1f}% of their fares. Each waits "
        f"{summary['waiting_hours']:.2f} h and charges for {summary['charging_hours']:.2f} h a day.",
    ]
    if (grid := summary["grid"]) is None:
        lines.append("The case has no grid, so no power flow was checked.")
    elif grid["max_loading_percent"] is None:
        lines.append(
            f"At full power the lowest voltage is {grid['min_voltage_pu']:.4f} pu. Nothing in the grid is rated."
        )
    else:
        lines.append(
            f"At full power the lowest voltage is {grid['min_voltage_pu']:.4f} pu, and the highest loading "
            f"{grid['max_loading_percent']:.1f}%."
        )
    if grid is not None:
        lines += describe_caveats(summary)
    if summary["stranded"]:
        lines.append(f"{summary['stranded']:g} taxi(s) a day run flat out of reach of any station.")
    if summary["interrupted"]:
        lines.append(f"INTERRUPTED: this is the best design after {summary['simulations']:,} simulations.")
    return lines


def describe_design(summary: dict[str, Any], trials: pd.DataFrame, budgets: pd.DataFrame) -> str:
    def table(frame: pd.DataFrame, keys: list[str]) -> str:
        means = frame.groupby(keys, sort=False)[list(HEADINGS)].mean()
        return "\n" + str(means.rename(columns=HEADINGS).to_string(float_format="{:,.2f}".format))

    lines = [f"{summary['case']}, for drivers who choose the {summary['choice']} station", *verdict(summary)]
    lines.append(
        table(
            trials.sort_values(["use", "choice"], kind="stable").rename(columns={"use": "days"}),
            ["days", "choice", "design"],
        )
    )
    if budgets.budget.nunique() > 1:
        lines.append(
            table(budgets.sort_values("use", kind="stable").rename(columns={"use": "days"}), ["days", "budget"])
        )
    return "\n".join(lines + [f"\nAssumed: {'; '.join(summary['assumptions'])}"] * bool(summary["assumptions"]))
