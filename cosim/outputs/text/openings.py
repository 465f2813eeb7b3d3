"""The answer in plain words, for the top of a report and for a notebook."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from html import escape
from typing import Any

import pandas as pd

from cosim.outputs.text import connections
from cosim.outputs.text.caveats import describe_caveats, describe_gap
from cosim.outputs.text.runs import (
    as_sentence,
    describe_held_back,
    describe_limits,
    describe_phases,
    describe_shortfall,
    impact,
    time_of,
)
from cosim.outputs.text.siting import verdict
from cosim.outputs.text.studies import describe_warnings, hosting_terms, hosting_verdict
from cosim.outputs.text.support import describe_missed, describe_responses


@dataclass(frozen=True)
class Opening:
    """The answer in plain words."""

    subject: str
    headline: str
    lines: Sequence[str]
    figures: dict[str, str] = field(default_factory=dict)
    alarming: bool = False


def opening(summary: dict[str, Any]) -> Opening:
    kinds: dict[str | None, Callable[[dict[str, Any]], Opening]] = {None: _run, "hosting": _hosting, "site": _site}
    answer = kinds.get(summary.get("study"), _variants)(summary)
    for missed in describe_missed(summary):
        answer = replace(answer, headline=f"{as_sentence(missed)} {answer.headline}", alarming=True)
    return answer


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


def _none_broke(summary: dict[str, Any], *, rated_branch: bool, rated_substation: bool) -> str:
    """Never a bare all-clear where something went unchecked."""
    if not rated_branch:
        checked = "voltages and substations" if rated_substation else "voltages"
        return f"no grid limit broke, but no branch is rated: only {checked} were checked"
    return "no grid limit broke" + ("" if summary.get("unchecked") == [] else " among those that were checked")


def _failed_runs(summary: dict[str, Any]) -> list[str]:
    if not (failed := summary["failed"]):
        return []
    return [f"{len(failed):,} run(s) failed, all listed at the foot of the page. The first: {failed[0]['error']}."]


def _blame(summary: dict[str, Any]) -> list[str]:
    """One sentence, where the base load's violations could be taken for the fleet's."""
    entries = [entry for entry in summary["violations"] if entry["kind"] != "no_solution"]
    limits = {(entry["kind"], entry["element"]) for entry in entries if entry["cause"] != "fleet"}
    if not limits:
        return []
    steps = summary["fleet_violation_steps"]
    fleet = f"caused or worsened a violation in {steps:,} step(s)" if steps else "caused or worsened no violation"
    return [f"the base load alone breaks {len(limits):,} limit(s), counting each phase; the stations {fleet}"]


def _operations(means: pd.DataFrame) -> list[str]:
    """One sentence, if the variants ran on an unbalanced feeder."""

    def span(figure: str) -> str:
        counts = means["mean"][means.figure == figure].astype(float)
        ends = (f"{count:,.1f}".removesuffix(".0") for count in (counts.min(), counts.max()))
        return " to ".join(dict.fromkeys(ends))

    if means["mean"][means.figure == "tap_operations"].isna().all():
        return []
    return [
        f"A run has {span('tap_operations')} tap and {span('capacitor_operations')} capacitor operations, against "
        f"{span('base_tap_operations')} and {span('base_capacitor_operations')} without the stations."
    ]


def _run(summary: dict[str, Any]) -> Opening:
    share = summary["served"] / max(summary["requests"], 1)
    steps = summary["violation_steps"]
    served = f"{summary['served']:,} of {summary['requests']:,} passengers were served ({share:.1%})"
    limits = f"a grid limit broke in {steps:,} of {summary['steps']:,} steps"
    if not steps:
        limits = _none_broke(
            summary,
            rated_branch=summary["max_loading_percent"] is not None,
            rated_substation=summary["max_substation_percent"] is not None,
        )
    lines = describe_limits(summary, summary["violations"], steps)[1:] + impact(summary)
    if "tap_operations" in summary:
        lines = _blame(summary) + lines + describe_phases(summary)
    lines = describe_responses(summary, partial(time_of, summary)) + lines
    lines += describe_shortfall(summary) + describe_held_back(summary)
    lines = [as_sentence(line) for line in lines]
    if summary["stranded"]:
        lines.append(f"{summary['stranded']:,} vehicle(s) ran out of reach of every station.")
    figures = {
        "Mean wait": (summary["mean_wait_minutes"], "{:.1f} min"),
        "Peak charging": (summary["peak_charging_kw"], "{:,.0f} kW"),
        "Charged": (summary["charged_kwh"], "{:,.0f} kWh"),
        "Discharged": (summary.get("discharged_kwh") or None, "{:,.0f} kWh"),
        "Bill": (summary.get("bill"), "{:,.2f}"),
        "Lowest voltage": (summary["min_voltage_pu"], "{:.4f} pu"),
        "Worst unbalance": (summary.get("max_unbalance_percent"), "{:.2f}%"),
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
    headline = f"{served}, and {limits}."
    lines = describe_caveats(summary) + lines + describe_gap(summary) + _assumed(summary)
    if failure := summary.get("failed"):
        lines.insert(0, f"Under the safe plan alone, {headline}")
        headline = f"The run failed: {failure}."
    return Opening(subject, headline, lines, shown, bool(steps or summary["fallback_solves"]))


def _variants(summary: dict[str, Any]) -> Opening:
    keys = summary["keys"]
    means = pd.DataFrame(summary["means"])
    variants = []
    for values, own in means.groupby(keys, sort=False, dropna=False) if len(means) else ():
        name = ", ".join(
            str(value) if key == "controller" else f"{key} = {value}" for key, value in zip(keys, values, strict=True)
        )
        figures = own.set_index("figure")["mean"].astype(float)
        variants.append((name, 100 - figures.get("unserved_percent", float("nan")), figures.get("violation_steps", 0)))
    table = pd.DataFrame(variants, columns=["name", "served", "steps"]).dropna()
    broken = table[table.steps > 0]
    subject = f"{summary['case']}: {summary['runs']:,} runs by {', '.join(keys)}"
    caveats = _failed_runs(summary) + describe_warnings(summary) + describe_caveats(summary)
    if table.empty:
        headline = "No run finished with any passenger to serve." if len(means) else "Every run failed."
        return Opening(subject, headline, caveats, alarming=True)
    low = table.served.min()
    high = table.served.max()
    served = f"{high:.1f}%" if high - low < 0.05 else f"From {low:.1f}% to {high:.1f}%"
    limits = f"a grid limit broke in {len(broken)} of the {len(table)} variants"
    if broken.empty:
        measured = set(means.figure[means["mean"].notna()])
        limits = _none_broke(
            summary,
            rated_branch="max_loading_percent" in measured,
            rated_substation="max_substation_percent" in measured,
        )
    lines = [f"The most are served with {'; and with '.join(table.name[table.served == high][:4])}."] * bool(
        high - low >= 0.05
    )
    end_kwh = means["mean"][means.figure == "fleet_end_kwh"].astype(float)
    if "warnings" not in summary and end_kwh.min() < 0.9 * end_kwh.max():  # an earlier release's study
        span = f"from {end_kwh.min():,.0f} to {end_kwh.max():,.0f} kWh"
        lines.append(f"The fleets end with {span}, so their service and costs are not like for like.")
    lines += [f"With {run['variant']}, the worst is {run['violation']}." for run in summary["worst"][:8]]
    lines += _operations(means)
    if best := summary.get("best"):
        lines.append("The best window: " + ", ".join(f"{key} = {value:,.6g}" for key, value in best.items()) + ".")
    headline = f"{served} of passengers were served, and {limits}."
    if summary["failed"]:
        headline = f"{len(summary['failed']):,} of {summary['runs']:,} runs failed. Of the rest: {headline}"
    alarming = bool(len(broken) or summary["failed"] or summary.get("fallback_solves"))
    return Opening(subject, headline, caveats + lines + _assumed(summary), alarming=alarming)


def _connections(summary: dict[str, Any]) -> Opening:
    headline, *lines = connections.answer(summary)
    lines += [*connections.warnings(summary), *_failed_runs(summary), *describe_caveats(summary), *_assumed(summary)]
    alarming = bool(summary["failed"] or summary["fallback_solves"] or summary["too_short"])
    return Opening(f"{summary['case']}: interconnection study", headline, lines, alarming=alarming)


def _hosting(summary: dict[str, Any]) -> Opening:
    if "connections" in summary:
        return _connections(summary)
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
    lines = [hosting_terms(summary), *lines, *_failed_runs(summary), *describe_caveats(summary), *_assumed(summary)]
    return Opening(subject, headline, lines, alarming=bool(summary["failed"] or summary.get("fallback_solves")))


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
