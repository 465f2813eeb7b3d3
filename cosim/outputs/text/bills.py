"""A run's bill in words. Results of the first release have none."""

from typing import Any

import pandas as pd

SHOWN_STATEMENTS = 12
_HEADINGS = {
    "station": "Station",
    "month": "Month",
    "import_kwh": "Import, kWh",
    "peak_kw": "Peak, kW",
    "energy": "Energy",
    "flat_demand": "Flat demand",
    "tou_demand": "Time-of-use demand",
    "fixed": "Fixed",
    "export": "Export",
    "total": "Total",
}


def describe_bill(summary: dict[str, Any]) -> list[str]:
    """The total and its parts, and what the rate states beyond them."""
    costs = summary["costs"]
    total = f"{summary['bill']:,.2f}"
    if summary["bill_per_kwh"] is not None:
        total += f" ({summary['bill_per_kwh']:,.4f} per kWh imported)"
    export = f", export {costs['export']:,.2f}" if costs.get("export") else ""
    if not (rate := summary["rate"]):
        return [f"{total}: energy {costs['charging']:,.2f}{export}" if export else f"{total}, all for energy"]
    lines = [
        f"{total}: energy {costs['charging']:,.2f}, demand {costs['demand']:,.2f}, fixed {costs['fixed']:,.2f}{export}",
        f"under {rate['name']}, with the run's share of each month's demand and fixed charges",
    ]
    return lines + [f"not modelled: {term}" for term in rate["not_modelled"]]


def statement_table(statements: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(statements, columns=list(_HEADINGS))
    if not table.export.any():
        table = table.drop(columns="export")
    for name in table.columns[2:]:
        table[name] = table[name].map(("{:,.1f}" if name.endswith(("_kw", "_kwh")) else "{:,.2f}").format)
    return table.rename(columns=_HEADINGS)


def describe_statements(summary: dict[str, Any]) -> list[str]:
    """As the lines of a table. Of many, only the largest."""
    statements = summary["bills"]
    hidden = len(statements) - SHOWN_STATEMENTS
    if hidden > 0:
        statements = sorted(statements, key=lambda statement: -statement["total"])[:SHOWN_STATEMENTS]
    lines = str(statement_table(statements).to_string(index=False)).splitlines()
    return lines + [f"and {hidden:,} smaller ones, all in the table of bills"] * (hidden > 0)
