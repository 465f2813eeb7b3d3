"""Charts as plotly.js takes them. Plotly reads tags in text, so all text is escaped here."""

from html import escape
from typing import Any

import numpy as np

from cosim.outputs.reporting.charts import INK, Chart, Heat, Scale, Series

Spec = dict[str, Any]
_SYMBOLS = {"squares": "square-open", "crosses": "x-thin-open"}


def text(words: object) -> str:
    return escape(str(words), quote=False)


def numbers(values: Any) -> Any:
    """Nested lists, to six figures, with null for what is not finite."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return array.astype("datetime64[s]").astype(str).tolist()
    if array.dtype.kind in "iub":
        return array.tolist()
    array = array.astype(float)
    finite = np.isfinite(array)
    digits = int(np.clip(5 - np.log10(max(np.abs(array[finite]).max(initial=0), 1e-9)), 1, 12))
    return np.where(finite, array.round(digits).astype(object), np.array(None)).tolist()


def figure(chart: Chart) -> Spec:
    traces = [_trace(series, chart) for series in chart.series]
    axes = {
        "x": _axis(chart.x_title, chart.columns, chart.most_names),
        "y": _axis(chart.y_title, chart.rows, chart.most_names),
    }
    if chart.heat is not None:
        traces += _heat(chart.heat, chart)
    if chart.rows is not None:
        axes["y"] |= {"autorange": "reversed", "showgrid": False}
    if chart.from_zero:
        axes["x" if chart.rows else "y"]["rangemode"] = "tozero"
    if np.asarray((chart.heat or chart.series[0]).x).dtype.kind == "M":
        axes["x"]["tickformatstops"] = [{"dtickrange": [None, 864e5 - 1], "value": "%H:%M"}]
        axes["x"]["hoverformat"] = "%Y-%m-%d %H:%M"
    if chart.shape == "map":
        axes["y"]["scaleanchor"] = "x"
    for axis in axes.values():
        axis |= {"visible": chart.shape != "diagram"} | ({"showgrid": False} if chart.shape == "map" else {})
    layout = {
        "xaxis": axes["x"],
        "yaxis": axes["y"],
        "height": chart.height,
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "showlegend": any(trace["showlegend"] for trace in traces),
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "itemsizing": "constant",
            "traceorder": "normal",
        },
        "hovermode": "closest",
    }
    return {"data": traces, "layout": layout}


def _axis(title: str, names: Any, most: int) -> Spec:
    axis = {
        "title": {"text": text(title), "standoff": 8},
        "automargin": True,
        "gridcolor": "#ECECEC",
        "zeroline": False,
    }
    axis |= {
        "ticks": "outside",
        "ticklen": 4,
        "tickcolor": "#FFFFFF",
        "exponentformat": "none",
        "separatethousands": True,
    }
    if names is not None:
        at = list(range(0, len(names), -(-len(names) // most)))
        axis |= {
            "tickvals": at,
            "ticktext": [text(names[k] if len(names[k]) < 29 else names[k][:27] + "…") for k in at],
        }
    return axis


def _trace(series: Series, chart: Chart) -> Spec:
    style = series.style
    trace: Spec = {"type": "scatter", "name": text(series.name), "showlegend": bool(series.name)}
    trace |= {"x": numbers(series.x), "y": numbers(series.y), "hoverinfo": "x+y+name" if series.name else "x+y"}
    for axis, error in (("x", series.x_error), ("y", series.y_error)):
        if error is not None and np.isfinite(error).any():
            trace[f"error_{axis}"] = {
                "array": numbers(error),
                "color": INK if style == "bars" else series.colour,
                "thickness": 1.2,
            }
    if style == "bars":
        return trace | {
            "type": "bar",
            "orientation": "h",
            "marker": {"color": series.colour},
            "width": 0.6,
            "hoverinfo": "x",
        }
    if style == "stack":
        line = {"width": 0, "color": series.colour, "shape": "hv"}
        return trace | {"mode": "lines", "stackgroup": "all", "fillcolor": series.colour, "line": line}
    if chart.shape != "plot":
        trace["hoverinfo"] = "skip"
    if series.text is not None:
        trace |= {"hovertext": list(map(text, series.text)), "hoverinfo": "text"}
    if style in ("line", "dashes"):
        line = {"color": series.colour, "width": series.size or 2, "dash": "dash" if style == "dashes" else "solid"}
        if series.held:
            line["shape"] = "hv"
        return trace | {"mode": "lines", "line": line}
    marker = {"color": series.colour, "size": 7 if series.size is None else numbers(series.size), "opacity": 0.9}
    marker |= {
        "symbol": _SYMBOLS.get(style, "circle"),
        "line": {"width": (1.3 if len(series.x) < 60 else 0.6) * (style in _SYMBOLS)},
    }
    if series.values is not None and chart.scale:
        values = np.log10(series.values) if chart.scale.logarithmic else series.values
        marker |= {"color": numbers(values), "line": {"width": 0.6, "color": INK}, **_colours(chart.scale, "c")}
    trace |= {"mode": "lines+markers" if style == "line+dots" else "markers", "marker": marker}
    trace["cliponaxis"] = chart.shape != "plot"
    if series.labels is not None:
        trace |= {"mode": "markers+text", "text": list(map(text, series.labels)), "textposition": "top center"}
        trace |= {"textfont": {"size": 10}, "cliponaxis": False}
    return trace


def _colours(scale: Scale, prefix: str) -> Spec:
    bar: Spec = {"title": {"text": text(scale.title), "side": "right"}, "thickness": 10, "outlinewidth": 0, "xpad": 2}
    low = scale.low
    high = scale.high
    if scale.logarithmic:
        ticks = [float(f"{tick:.2g}") for tick in np.geomspace(low * 1.05, high / 1.05, 5)]
        bar |= {"tickvals": np.log10(ticks).tolist(), "ticktext": [f"{tick:,.10g}" for tick in ticks]}
        low, high = np.log10([low, high])
    ends = {f"{prefix}min": float(low), f"{prefix}max": float(high)}
    return {"colorscale": "Viridis", "reversescale": scale.reverse, "showscale": True, "colorbar": bar, **ends}


def _heat(heat: Heat, chart: Chart) -> list[Spec]:
    trace: Spec = {
        "type": "heatmap",
        "x": numbers(heat.x),
        "z": numbers(heat.z),
        "showlegend": False,
        "hoverinfo": "x+z",
    }
    if heat.classes is None:
        assert chart.scale is not None
        return [trace | _colours(chart.scale, "z")]
    count = len(heat.classes)
    stops = [[(k + edge) / count, shade] for k, shade in enumerate(heat.classes.values()) for edge in (0, 1)]
    trace |= {"colorscale": stops, "zmin": -0.5, "zmax": count - 0.5, "showscale": False, "ygap": 1, "hoverinfo": "x"}
    keys = [
        {
            "x": [None],
            "y": [None],
            "mode": "markers",
            "name": name,
            "showlegend": True,
            "marker": {"color": shade, "symbol": "square"},
        }
        for name, shade in heat.classes.items()
    ]
    return [trace, *keys]
