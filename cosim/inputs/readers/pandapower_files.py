"""pandapower's saved networks, read as plain data.

pandapower's own loader imports and calls whatever classes a file names, so it is not used.
"""

import copy
import json
import warnings
from functools import cache
from typing import Any

import pandas as pd

from cosim.core.faults import refusal
from cosim.inputs.tables.rows import open_workbook
from cosim.inputs.tables.source import Source

MAX_MB = 500
_TAP_TABLE = "trafo_characteristic_table"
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
    options = tables.pop("user_pf_options", pd.DataFrame())
    parameters = tables.pop("parameters", pd.DataFrame())
    scalars = parameters["parameter"] if "parameter" in parameters else parameters.head(1).squeeze(axis=0)
    tables = {name: table for name, table in tables.items() if name != "dtypes" and not name.endswith("std_types")}
    net = assemble(source, tables, {key: scalars[key] for key in _SCALARS if key in scalars and pd.notna(scalars[key])})
    net.user_pf_options = options.to_dict("records")[0] if len(options) else {}
    return net


def from_text(text: str, source: Source) -> Any:
    try:
        content = json.loads(text)
        content = content.get("_object", content)
        content = json.loads(content) if isinstance(content, str) else content
        tables = {name: _frame(entry) for name, entry in content.items() if _is_frame(entry)}
        options = {name: _scalar(value) for name, value in (content.get("user_pf_options") or {}).items()}
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError) as error:
        raise refusal(source, f"it is not a network saved by pandapower.to_json ({error})") from None
    net = assemble(source, tables, {key: _scalar(content[key]) for key in _SCALARS if key in content})
    net.user_pf_options = options
    return net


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
    taps = _joined_tap_tables(first, second)
    for one, other in ((first, second), (second, first)):  # pandapower refuses a flag that only one of them has
        for name, table in one.items():
            for flag in table.select_dtypes(bool) if isinstance(table, pd.DataFrame) and name in other else ():
                other[name][flag] = other[name][flag].eq(True) if flag in other[name] else False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # pandas', about pandapower's own code
        net = merge_nets(
            first, second, validate=False, merge_results=False, std_prio_on_net1=True, net2_reindex_log_level=None
        )
    if taps is not None:
        net[_TAP_TABLE] = taps
    return net


def _joined_tap_tables(first: Any, second: Any) -> pd.DataFrame | None:
    """Take the table out of both networks, and give the second's characteristics numbers of their own."""
    ours, theirs = (net.pop(_TAP_TABLE, None) for net in (first, second))
    if ours is None or theirs is None or ours.empty or theirs.empty:
        return theirs if ours is None or ours.empty else ours
    offset = ours.id_characteristic.max() + 1 - theirs.id_characteristic.min()
    second.trafo["id_characteristic_table"] = second.trafo.id_characteristic_table.astype(float) + offset
    return pd.concat([ours, theirs.assign(id_characteristic=theirs.id_characteristic + offset)], ignore_index=True)


def empty_network() -> Any:
    return copy.deepcopy(_template())


@cache
def _template() -> Any:
    import pandapower

    return pandapower.create_empty_network()  # far slower than a copy


def _scalar(entry: Any) -> Any:
    """numpy's numbers and flags are saved with their class, and a flag as text."""
    if not isinstance(entry, dict) or "_object" not in entry:
        return entry
    value = entry["_object"]
    return str(value).lower() == "true" if str(entry.get("_class")).startswith("bool") else value


def _is_frame(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _frame(entry: dict[str, Any]) -> pd.DataFrame:
    content = json.loads(entry["_object"])
    if entry.get("orient", "split") == "split":
        index = pd.Index(content["index"], dtype=None if content["index"] else int)
        return pd.DataFrame(content["data"], index=index, columns=content["columns"])
    frame = pd.DataFrame(content)
    return frame.set_axis(frame.index.astype(int)).sort_index() if not entry.get("is_multiindex") else frame
