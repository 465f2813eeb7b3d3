"""The answer in plain words, for the top of a report and for a notebook."""

from collections.abc import Callable
from html import escape
from typing import Any

import pandas as pd

from cosim.reporting.charts import Opening
from cosim.results.text import describe_limits, impact
from cosim.siting.text import verdict
from cosim.studies.text import hosting_terms, hosting_verdict


def opening(summary: dict[str, Any]) -> Opening:
    kinds: dict[str | None, Callable[[dict[str, Any]], Opening]] = {None: _run, "hosting": _hosting, "site": _site}
    return kinds.get(summary.get("study"), _variants)(summary)


def as_html(answer: Opening) -> str:
    lines = "".join(f"<li>{escape(line)}</li>" for line in answer.lines)
    figures = "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in answer.figures.items()
    )
    heading = f'<p class="subject">{escape(answer.subject)}</p><h1>{escape(answer.headline)}</h1>'
    mood = "alarming" if answer.alarming else "calm"
    return f'<header class="{mood}">{heading}<ul>{lines}</ul><dl>{figures}</dl></header>'


def for_notebook(summary: dict[str, Any], table: pd.DataFrame | None = None) -> str:
    answer = opening(summary)
    table = pd.DataFrame([answer.figures], index=[""]) if table is None else table
    lines = "".join(f"<li>{escape(line)}</li>" for line in answer.lines)
    return (
        f"<div><p>{escape(answer.subject)}</p><h4>{escape(answer.headline)}</h4><ul>{lines}</ul>{table.to_html()}</div>"
    )


def _assumed(summary: dict[str, Any]) -> list[str]:
    return [f"This case is {each}." for each in summary["assumptions"] if each.startswith("synthetic")]


def _run(summary: dict[str, Any]) -> Opening:
    share, steps = summary["served"] / max(summary["requests"], 1), summary["violation_steps"]
    served = f"{summary['served']:,} of {summary['requests']:,} passengers were served ({share:.1%})"
    limits = f"a grid limit broke in {steps:,} of {summary['steps']:,} steps" if steps else "no grid limit broke"
    lines = describe_limits(summary, summary["violations"], steps)[1:] + impact(summary)
    lines = [f"{line[0].upper()}{line[1:]}." for line in lines]
    if summary["stranded"]:
        lines.append(f"{summary['stranded']:,} vehicle(s) ran out of reach of every station.")
    figures = {
        "Mean wait": (summary["mean_wait_minutes"], "{:.1f} min"),
        "Peak charging": (summary["peak_charging_kw"], "{:,.0f} kW"),
        "Charged": (summary["charged_kwh"], "{:,.0f} kWh"),
        "Lowest voltage": (summary["min_voltage_pu"], "{:.4f} pu"),
        "Tightest branch": (summary["max_loading_percent"], "{:.1f}%"),
        "Tightest substation": (summary["max_substation_percent"], "{:.1f}%"),
        "Fleet's energy, end over start": (
            100 * summary["fleet_end_kwh"] / (summary["fleet_start_kwh"] or 1),
            "{:.0f}%",
        ),
    }
    subject = (
        f"{summary['case']} under {summary['controller']}: {summary['vehicles']:,} vehicles, {summary['steps']:,} "
        f"steps of {summary['step_minutes']:g} min from {summary['start'][:16].replace('T', ' ')}"
    )
    shown = {name: form.format(value) for name, (value, form) in figures.items() if value is not None}
    return Opening(subject, f"{served}, and {limits}.", lines + _assumed(summary), shown, bool(steps))


def _variants(summary: dict[str, Any]) -> Opening:
    keys, means, variants = summary["keys"], pd.DataFrame(summary["means"]), []
    for values, own in means.groupby(keys, sort=False, dropna=False) if len(means) else ():
        name = ", ".join(
            str(value) if key == "controller" else f"{key} = {value}" for key, value in zip(keys, values, strict=True)
        )
        figures = own.set_index("figure")["mean"].astype(float)
        variants.append((name, 100 - figures.get("unserved_percent", float("nan")), figures.get("violation_steps", 0)))
    table = pd.DataFrame(variants, columns=["name", "served", "steps"]).dropna()
    broken, subject = table[table.steps > 0], f"{summary['case']}: {summary['runs']:,} runs by {', '.join(keys)}"
    if table.empty:
        return Opening(subject, "No run finished with any passenger to serve.", [], alarming=True)
    low, high = table.served.min(), table.served.max()
    served = f"{high:.1f}%" if high - low < 0.05 else f"From {low:.1f}% to {high:.1f}%"
    limits = (
        f"a grid limit broke in {len(broken)} of the {len(table)} variants" if len(broken) else "no grid limit broke"
    )
    lines = [f"The most are served with {'; and with '.join(table.name[table.served == high][:4])}."] * bool(
        high - low >= 0.05
    )
    lines += [f"With {run['variant']}, the worst is {run['violation']}." for run in summary["worst"][:8]]
    if best := summary.get("best"):
        lines.append("The best window: " + ", ".join(f"{key} = {value:,.6g}" for key, value in best.items()) + ".")
    lines += [f"{len(summary['failed'])} run(s) failed; see the foot of the page."] * bool(summary["failed"])
    headline = f"{served} of passengers were served, and {limits}."
    return Opening(subject, headline, lines + _assumed(summary), alarming=bool(len(broken) or summary["failed"]))


def _hosting(summary: dict[str, Any]) -> Opening:
    lines = hosting_verdict(summary)
    answers = [
        f"{'at least ' * answer['limit'].startswith('none')}{answer['max_vehicles']:,} vehicles" + under
        if answer["max_vehicles"]
        else "no fleet on these terms" + under
        for answer in summary["hosting"]
        for under in [f" under {answer['controller']}"]
    ]
    headline = f"The grid hosts {', and '.join(answers)}." if answers else lines.pop(0)
    subject = f"{summary['case']}: hosting capacity"
    return Opening(
        subject, headline, [hosting_terms(summary), *lines, *_assumed(summary)], alarming=bool(summary["failed"])
    )


def _site(summary: dict[str, Any]) -> Opening:
    headline, *lines = verdict(summary)
    figures = {
        "Fares served": f"{summary['served_percent']:.1f}%",
        "Waiting, per taxi and day": f"{summary['waiting_hours']:.2f} h",
        "Charging, per taxi and day": f"{summary['charging_hours']:.2f} h",
        "Stations' profit a day": f"{summary['station_profit']:,.0f}",
        "Designs simulated": f"{summary['simulations']:,}",
    }
    subject = f"{summary['case']}: stations for drivers who choose the {summary['choice']} one"
    return Opening(subject, headline, lines + _assumed(summary), figures, summary["interrupted"])
