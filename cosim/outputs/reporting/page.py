"""One HTML file that needs no network."""

import json
from base64 import b64encode
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from cosim.outputs.reporting.charts import Section
from cosim.outputs.reporting.plotly_specs import figure, numbers, text
from cosim.outputs.results.ownership import REPORT_START
from cosim.outputs.text.openings import Opening, as_html

_SLIDER = (
    '<div class="player"><button id="play" type="button">Play</button>'
    '<input id="time" type="range" min="0" step="1" aria-label="Time"><output id="clock"></output></div>'
)
MOST_TABLE_ROWS = 200


def render(answer: Opening, sections: list[Section]) -> str:
    frames = next((_frames(section.frames) for section in sections if section.frames), None)
    content = {
        "charts": {chart.name: figure(chart) for section in sections for chart in section.charts},
        "frames": frames,
    }
    # With every < escaped, nothing in the data can end its element.
    data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    style, script = (Path(__file__).with_suffix(suffix).read_text("utf-8") for suffix in (".css", ".js"))
    return (
        f"{REPORT_START}<title>{escape(answer.subject)}</title><style>{style}</style></head>\n"
        f"<body><main>{as_html(answer)}\n{''.join(map(_section, sections))}</main>\n"
        f'<script type="application/json" id="content">{data}</script>\n'
        f"<script>{_plotly()}</script>\n<script>{script}</script></body></html>\n"
    )


def _section(section: Section) -> str:
    parts = [f"<h2>{escape(section.title)}</h2>", *(f"<p>{escape(line)}</p>" for line in section.lines)]
    figures = [
        f'<figure><h3>{escape(chart.title)}</h3><div id="{chart.name}" style="height:{chart.height}px"></div>'
        f"<figcaption>{escape(chart.caption)}</figcaption></figure>"
        for chart in section.charts
    ]
    parts += [_SLIDER] * bool(section.frames) + [f'<div class="charts">{"".join(figures)}</div>'] * bool(figures)
    if section.table is not None:
        parts.append(f'<div class="table">{section.table.head(MOST_TABLE_ROWS).to_html(index=False, border=0)}</div>')
        if len(section.table) > MOST_TABLE_ROWS:
            parts.append(f"<p>These are the first {MOST_TABLE_ROWS} of {len(section.table):,} rows.</p>")
    return f"<section>{''.join(parts)}</section>\n"


def _frames(frames: dict[str, Any]) -> dict[str, Any]:
    def field(name: str, value: Any) -> Any:
        if name == "names":
            return list(map(text, value))
        if name == "flags":  # a bit for each path, since thousands may be shown in every frame
            return [b64encode(row.tobytes()).decode() for row in np.packbits(value, axis=1)]
        return numbers(value) if name in ("size", "value", "paths") else value

    charts = {
        chart: [{name: field(name, value) for name, value in update.items()} for update in updates]
        for chart, updates in frames["charts"].items()
    }
    return frames | {"charts": charts}


def _plotly() -> str:
    """plotly.js from the Python package, which takes too long to import for that alone."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
