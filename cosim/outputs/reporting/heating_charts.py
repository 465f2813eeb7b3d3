"""The temperature of the transformer that the fleet ages most."""

import numpy as np

from cosim.outputs.reporting.charts import BLUE, GREEN, GREY, ORANGE, Section
from cosim.outputs.reporting.time_charts import TimeCharts
from cosim.outputs.text.heating import describe_heating, most_aged_table
from cosim.outputs.text.runs import as_sentence

_NORMAL_AGEING_C = 110.0
_LINES = (
    ("ambient_c", "Ambient", GREEN),
    ("top_oil_c", "Top oil", ORANGE),
    ("base_hot_spot_c", "Hot spot without the stations", GREY),
    ("hot_spot_c", "Hot spot with them", BLUE),
)


def heating_sections(charts: TimeCharts) -> list[Section]:
    summary = charts.summary
    lines = [as_sentence(line) for line in describe_heating(summary)]
    if not summary.get("most_aged"):
        return [Section("Transformer heating", lines=lines)] if lines else []
    lines += [f"Assumed: {each}." for each in summary["assumptions"] if each.startswith("transformer heating")]
    name = summary["most_aged"][0]["transformer"]
    at = np.flatnonzero(charts.data.first_step("transformers").transformer == name)
    series = [
        charts.line(title, charts.data.of_elements("transformers", column, at)[:, 0], shade, np.fmax)
        for column, title, shade in _LINES
    ]
    series.append(charts.level("Normal ageing", _NORMAL_AGEING_C))
    chart = charts.chart(
        "heating",
        f"The most added ageing: {name}",
        y_title="Temperature (°C)",
        series=series,
        caption="By IEEE C57.91, at the end of each step.",
        legend_columns=3,
    )
    return [Section("Transformer heating", [chart], lines, most_aged_table(summary))]
