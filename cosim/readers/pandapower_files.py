"""pandapower's saved networks, read as plain data.

pandapower's own loader imports and calls whatever classes a file names, so it is not used.
"""

import copy
import json
import warnings
from functools import cache
from typing import Any

import pandas as pd

from cosim.faults import refusal
from cosim.tables.rows import open_workbook
from cosim.tables.source import Source

MAX_MB = 500
_SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version")


def read_json(source: Source) -> Any:
    return from_text(source.read_text(MAX_MB), source)


def read_excel(source: Source) -> Any:
    tables = {}
    for sheet in open_workbook(source).worksheets:
        rows = [row for row in sheet.iter_rows(values_only=True) if any(cell is not None for cell in row)]
        if rows:
            table = pd.DataFrame(rows[1:], columns=["index", *rows[0][1:]]).set_index("index").rename_axis(None)
            tables[sheet.title] = (
                table.loc[:, table.columns.notna()] if len(table) else table.set_axis(pd.Index([], int))
            )
    parameters = tables.pop("parameters", pd.DataFrame())
    scalars = parameters["parameter"] if "parameter" in parameters else parameters.head(1).squeeze(axis=0)
    tables = {name: table for name, table in tables.items() if name != "dtypes" and not name.endswith("std_types")}
    return assemble(
        source, tables, {key: scalars[key] for key in _SCALARS if key in scalars and pd.notna(scalars[key])}
    )


def from_text(text: str, source: Source) -> Any:
    try:
        content = json.loads(text)
        content = content.get("_object", content)
        content = json.loads(content) if isinstance(content, str) else content
        tables = {name: _frame(entry) for name, entry in content.items() if _is_frame(entry)}
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError) as error:
        raise refusal(source, f"it is not a network saved by pandapower.to_json ({error})") from None
    scalars = {key: content[key] for key in _SCALARS if key in content}
    scalars = {key: value["_object"] if isinstance(value, dict) else value for key, value in scalars.items()}
    return assemble(source, tables, scalars)


def assemble(source: Source, tables: dict[str, pd.DataFrame], scalars: dict[str, Any]) -> Any:
    """A network in the installed pandapower's format, from the tables of any version of it."""
    import pandapower

    if "bus" not in tables:
        raise refusal(source, "it has no bus table, so it is not a pandapower network")
    net = empty_network()
    kinds = {name: table.dtypes for name, table in net.items() if isinstance(table, pd.DataFrame)}
    net.update({name: table for name, table in tables.items() if not name.startswith(("_", "res_"))})
    net.update(scalars)
    if "version" in scalars and "format_version" not in scalars:
        net.format_version = net.version
    try:
        for name in tables.keys() & kinds.keys():
            for column, kind in kinds[name].items():
                if (
                    column in net[name]
                    and kind.kind in "biuf"
                    and (kind.kind == "f" or net[name][column].notna().all())
                ):
                    net[name][column] = net[name][column].astype(kind)
        pandapower.convert_format(net)
    except Exception as error:  # pandapower raises whatever a malformed table happens to cause
        raise refusal(source, f"pandapower cannot use its tables ({error}); save it again from pandapower") from None
    return net


def merged(first: Any, second: Any) -> Any:
    """Both networks in one, with the second's elements renumbered. Either may be changed."""
    from pandapower.toolbox import merge_nets

    for name in ("controller", "poly_cost", "pwl_cost", "measurement", "group"):
        second[name] = second[name].iloc[:0]
    for one, other in ((first, second), (second, first)):  # pandapower refuses a flag that only one of them has
        for name, table in one.items():
            for flag in table.select_dtypes(bool) if isinstance(table, pd.DataFrame) and name in other else ():
                other[name][flag] = other[name][flag].eq(True) if flag in other[name] else False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # pandas', about pandapower's own code
        return merge_nets(
            first, second, validate=False, merge_results=False, std_prio_on_net1=True, net2_reindex_log_level=None
        )


def empty_network() -> Any:
    return copy.deepcopy(_template())


@cache
def _template() -> Any:
    import pandapower

    return pandapower.create_empty_network()  # far slower than a copy


def _is_frame(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _frame(entry: dict[str, Any]) -> pd.DataFrame:
    content = json.loads(entry["_object"])
    if entry.get("orient", "split") == "split":
        index = pd.Index(content["index"], dtype=None if content["index"] else int)
        return pd.DataFrame(content["data"], index=index, columns=content["columns"])
    frame = pd.DataFrame(content)
    return frame.set_axis(frame.index.astype(int)).sort_index() if not entry.get("is_multiindex") else frame
