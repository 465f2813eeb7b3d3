"""The report of one run."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cosim.outputs.reporting.charts import (
    ACTIVITIES,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    Chart,
    Heat,
    Scale,
    Section,
    Series,
    Style,
    colour,
    provenance,
    step_times,
)
from cosim.outputs.reporting.control_charts import control_sections
from cosim.outputs.reporting.heating_charts import heating_sections
from cosim.outputs.reporting.phase_charts import phase_sections
from cosim.outputs.reporting.replay_maps import replay_section
from cosim.outputs.reporting.run_data import RunData
from cosim.outputs.reporting.support_charts import held_line, support_sections
from cosim.outputs.reporting.time_charts import MOST_NAMED_ROWS, MOST_ROWS, TimeCharts, most_telling, with_every_name
from cosim.outputs.results.results import Results
from cosim.outputs.text.bills import describe_bill, statement_table
from cosim.outputs.text.caveats import describe_gap
from cosim.outputs.text.runs import as_sentence

MOST_STACKED = 8


def run_sections(results: Results) -> list[Section]:
    data = RunData(results)
    charts = _Charts(data)
    sections = [
        replay_section(data),
        Section("The grid", list(charts.grid())),
        *phase_sections(charts),
        *control_sections(charts),
        *heating_sections(charts),
        Section("Charging", list(charts.charging())),
        *support_sections(charts),
        Section("The fleet", list(charts.fleet())),
    ]
    if "bills" in results.summary:
        lines = [as_sentence(line) for line in describe_bill(results.summary)]
        sections.append(Section("The bill", lines=lines, table=statement_table(results.summary["bills"])))
    return [*sections, charts.solver(), provenance(results.summary)]


class _Charts(TimeCharts):
    def grid(self) -> Iterator[Chart]:
        data = self.data
        steps = self.steps
        yield from self._tightest()
        yield from self._voltages()
        regions = data.first_step("regions").region.to_numpy()
        loading = data.by_step("regions", "loading_percent")
        if len(regions) > 1 and np.isfinite(own := np.fmax.reduce(loading)).any():
            scale = Scale("Loading (%)", 0, max(np.nanmax(own), 100))
            z = data.binned(loading, np.fmax)
            yield self.heat("regions", "Substation loading by region", "Region", regions, z, scale, own)
        series = [
            self.line("Without the stations", steps.load_kw, GREY),
            self.line("With them", steps.load_kw + steps.stations_kw, BLUE),
        ]
        yield self.chart("load", "The whole grid's load", y_title="Power (kW)", series=series)

    def _tightest(self) -> Iterator[Chart]:
        data = self.data
        branch_peak = data.extremes("branches", "loading_percent")[1]
        peak = np.append(branch_peak, data.extremes("regions", "loading_percent")[1])
        if not np.isfinite(peak).any():
            return
        at = int(np.nanargmax(peak))
        if at < len(branch_peak):
            table = "branches"
            name = f"branch {data.first_step(table).branch[at]}" + ", in its most loaded phase" * data.unbalanced
        else:
            table = "regions"
            at -= len(branch_peak)
            name = f"substation {data.first_step(table).region[at]}"
        loading = data.of_elements(table, "loading_percent", np.array([at]))[:, 0]
        series = [self.line("Loading", loading, BLUE, np.fmax), self.level("Its rating", 100)]
        yield self.chart("tightest", f"The tightest rating: {name}", y_title="Loading (% of rating)", series=series)

    def _voltages(self) -> Iterator[Chart]:
        data = self.data
        steps = self.steps
        limits = data.inputs("buses")
        table = "buses"
        what = "Bus"
        names = limits.bus.to_numpy()
        if data.unbalanced:
            limits = limits.iloc[data.phases["at"]]
            table = "phases"
            what = "Bus and phase"
            names = data.phases["name"].to_numpy()
        lowest, highest = data.extremes(table, "voltage_pu")
        if not np.fmax.reduce(highest) - np.fmin.reduce(lowest) > 1e-4:
            return
        of_any = " of any phase" * data.unbalanced
        series = self.with_and_without("min_voltage_pu", np.fmin)
        series.append(self.level("Limit", limits.min_voltage_pu.iloc[np.nanargmin(lowest)]))
        yield self.chart("lowest-voltage", f"The lowest voltage{of_any}", y_title="Voltage (pu)", series=series)
        if "max_voltage_pu" in steps:
            series = self.with_and_without("max_voltage_pu", np.fmax)
            series.append(self.level("Limit", limits.max_voltage_pu.iloc[np.nanargmax(highest)]))
            yield self.chart("highest-voltage", f"The highest voltage{of_any}", y_title="Voltage (pu)", series=series)
        # The lowest and the highest in turn, or many that are a little high would hide a few that are low.
        rank = np.minimum(np.argsort(np.argsort(lowest)), np.argsort(np.argsort(-highest)) + 0.5)
        rows = most_telling(-rank, MOST_NAMED_ROWS if data.unbalanced else MOST_ROWS)
        voltage = data.of_elements(table, "voltage_pu", rows)
        low = data.binned(voltage, np.fmin)
        high = data.binned(voltage, np.fmax)
        scale = Scale("Voltage (pu)", np.nanmin(lowest), np.nanmax(highest), reverse=True)
        z = np.where(1 - low > high - 1, low, high)
        chart = self.heat_of_rows("voltages", f"Voltage by {what.lower()}", what, names, z, scale, rows)
        yield with_every_name(chart) if data.unbalanced else chart

    def charging(self) -> Iterator[Chart]:
        data = self.data
        names = self.data.inputs("stations").station.to_numpy()
        by_step = data.by_step("stations", "charging_kw")
        kw = data.binned(by_step)
        if len(names) <= MOST_STACKED:
            series = [
                Series.stacked(str(name), data.times, data.end, kw[:, k], colour(k)) for k, name in enumerate(names)
            ]
            if kw.min() < 0:  # areas of both signs would hide each other in a stack
                series = [held_line(self, str(name), by_step[:, k], colour(k)) for k, name in enumerate(names)]
            yield self.chart(
                "charging", "Charging by station", y_title="Power at the plugs (kW)", series=series, from_zero=True
            )
        else:
            scale = Scale("Power (kW)", min(kw.min(), 0), max(kw.max(), 1))
            yield self.heat("charging", "Charging by station", "Station", names, kw, scale, np.abs(kw).sum(axis=0))
            total = [Series("", data.times, kw.sum(axis=1), colour=ORANGE)]
            yield self.chart(
                "total-charging",
                "All stations together",
                y_title="Power at the plugs (kW)",
                series=total,
                from_zero=True,
            )
        yield from self._agreement(names)
        cost = data.by_step("stations", "marginal_cost_per_kwh")
        if np.isfinite(cost).any():
            series = [
                self.line("At the dearest station", np.fmax.reduce(cost, axis=1), BLUE, np.fmax),
                Series("Tariff", data.times, data.binned(self.steps.price_per_kwh), "dashes", GREY),
            ]
            caption = "Above the tariff, a grid limit, an agreement or a demand charge holds charging back."
            yield self.chart(
                "marginal-cost",
                "Marginal cost of charging",
                y_title="Cost (per kWh)",
                series=series,
                caption=caption,
                from_zero=True,
            )
        stored = data.by_step("stations", "storage_kwh").sum(axis=1)
        if self.summary["solar_kwh"]:
            grid_kw = data.by_step("stations", "grid_kw")
            series = [
                self.line("Solar", data.by_step("stations", "solar_kw").sum(axis=1), ORANGE),
                self.line("Imported", grid_kw.clip(0).sum(axis=1), BLUE),
                self.line("Reverse flow", (-grid_kw).clip(0).sum(axis=1), INK),
                self.line("Curtailed", data.by_step("stations", "curtailed_kw").sum(axis=1), PINK),
            ]
            yield self.chart("solar", "Solar and reverse flow", y_title="Power (kW)", series=series, from_zero=True)
        if stored.any() and not self.summary.get("storage_controlled"):
            series = [self.line("", stored, GREEN)]
            yield self.chart(
                "storage", "The stations' storage", y_title="Stored energy (kWh)", series=series, from_zero=True
            )

    def _agreement(self, names: np.ndarray) -> Iterator[Chart]:
        data = self.data
        if "connection_kw" not in data.first_step("stations"):
            return
        limit_kw = data.by_step("stations", "connection_kw")
        import_kw = data.by_step("stations", "grid_kw").clip(0)
        used = np.fmax.reduce(import_kw / np.maximum(limit_kw, 1e-3), axis=0)
        if np.isfinite(used).any():
            at = int(np.nanargmax(used))
            series = [
                Series("Import", data.times, data.binned(import_kw[:, at], np.fmax), held=True),
                Series("Its limit", data.times, data.binned(limit_kw[:, at], np.maximum), "dashes", RED, held=True),
            ]
            title = f"The tightest connection agreement: station {names[at]}"
            yield self.chart("connection", title, y_title="Power (kW)", series=series, from_zero=True)

    def fleet(self) -> Iterator[Chart]:
        data = self.data
        fleet = self.data.fleet
        size = self.summary["vehicles"]
        counts = data.binned(fleet.counts)
        series = [
            Series.stacked(name.capitalize(), data.times, data.end, counts[:, k], shade)
            for k, (name, shade) in enumerate(ACTIVITIES.items())
        ]
        yield self.chart(
            "activity", "What the fleet is doing", y_title="Vehicles (number)", series=series, from_zero=True
        )
        series = [self.line("", 100 * fleet.mean_soc, BLUE)]
        yield self.chart(
            "energy", "The fleet's energy", y_title="Charge (% of capacity)", series=series, from_zero=True
        )
        names = data.inputs("fleet").vehicle[fleet.shown].astype(str).tolist()
        caption = f"An even sample of {len(names)} of the {size:,}." if len(names) < size else ""
        rows = partial(self.chart, y_title="Vehicle", rows=names, caption=caption)
        classes = {name.capitalize(): shade for name, shade in ACTIVITIES.items()}
        yield rows("timeline", "Each vehicle's activity", heat=Heat(data.times, fleet.activity[data.bins].T, classes))
        heat = Heat(data.times, 100 * data.binned(fleet.soc).T)
        yield rows("batteries", "Each vehicle's energy", heat=heat, scale=Scale("Charge (%)", 0, 100))
        requests = data.results.requests
        if len(requests):
            asked = (requests.request_time - self.steps.time[0]).dt.total_seconds() // (
                60 * self.summary["step_minutes"]
            )
            width = -(-data.steps // 96)
            edges = np.append(np.arange(0, data.steps, width), data.steps)
            per_hour = 60 / (np.diff(edges) * self.summary["step_minutes"])
            series = [
                Series.stacked(
                    name,
                    step_times(self.summary, edges[:-1]),
                    data.end,
                    per_hour * np.histogram(asked[rows], edges)[0],
                    shade,
                )
                for name, rows, shade in (
                    ("Served", requests.vehicle.notna(), SKY),
                    ("Unserved", requests.vehicle.isna(), RED),
                )
            ]
            yield self.chart("service", "Passengers", y_title="Requests (per hour)", series=series, from_zero=True)

    def solver(self) -> Section:
        summary = self.summary
        solves = self.data.results.solves
        if summary["solver"] == "none":
            return Section("Solver health", lines=["This controller follows rules, and uses no solver."])
        line = (
            f"{summary['solver']} solved {len(solves):,} windows in {summary['mean_solve_seconds']:.3g} s each on "
            f"average. {summary['time_limited_solves']} hit the time limit, and {summary['fallback_solves']} fell back "
            "to a safe plan."
        )
        shown = solves[(solves.status != "optimal") | (solves.index % (len(solves) // 2000 + 1) == 0)]
        styles: dict[str, tuple[Style, str]] = {
            "optimal": ("dots", BLUE),
            "feasible": ("dots", GREEN),
            "time_limit": ("squares", ORANGE),
            "fallback": ("crosses", RED),
        }

        def dots(column: str, factor: float) -> list[Series]:
            return [
                Series(
                    status.replace("_", " ").capitalize(),
                    step_times(summary, own.step.to_numpy()),
                    factor * own[column],
                    *styles.get(status, ("dots", GREY)),
                    6,
                )
                for status, own in shown.groupby("status")
            ]

        gap_title = "Gap to the bound" + ", against linearised limits" * self.data.unbalanced
        charts = [
            self.chart(
                "solve-times",
                "Time per window",
                y_title="Time (s)",
                series=dots("seconds", 1),
                from_zero=True,
                height=260,
            ),
            self.chart("gaps", gap_title, y_title="Gap (%)", series=dots("gap", 100), from_zero=True, height=260),
        ]
        if summary.get("largest_gap_money") is not None:
            series = dots("gap_money", 1)
            charts.append(
                self.chart(
                    "gaps-in-money", "The same gap in money", y_title="Gap", series=series, from_zero=True, height=260
                )
            )
        details = [
            f"In {count:,} of them: {text}." for text, count in solves.detail.value_counts().head(4).items() if text
        ]
        return Section("Solver health", charts, [line, *describe_gap(summary), *details])
