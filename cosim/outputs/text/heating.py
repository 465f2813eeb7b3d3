"""Transformer heating and ageing in words."""

from typing import Any

import pandas as pd

_LEAST_HOURS = 1e-9


def describe_heating(summary: dict[str, Any]) -> list[str]:
    """Of a run. No lines if the section was off."""
    if "most_aged" not in summary:
        return []
    if not summary["most_aged"]:
        return ["no transformer has a rating in kVA, so no temperature was worked out"]
    first = summary["most_aged"][0]
    lines = [
        f"transformer hot spots reach {summary['max_hot_spot_c']:.1f} °C, against "
        f"{summary['base_max_hot_spot_c']:.1f} °C without the stations",
        "the stations age no transformer faster",
    ]
    if first["added_loss_of_life_hours"] > _LEAST_HOURS:
        lines[1] = (
            f"they add most to the ageing of {first['transformer']}: it loses {hours(first['loss_of_life_hours'])} h "
            f"of life, against {hours(first['base_loss_of_life_hours'])} h"
        )
    if held := summary["held_load_steps"]:
        lines.append(f"in {held:,} steps with no power flow the load before was held, so the heating is understated")
    return lines


def most_aged_table(summary: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Transformer": each["transformer"],
            "kVA": f"{each['nameplate_kva']:,.6g}",
            "Hot spot, °C": f"{each['max_hot_spot_c']:.1f}",
            "Hot spot, no fleet, °C": f"{each['base_max_hot_spot_c']:.1f}",
            "Life lost, h": hours(each["loss_of_life_hours"]),
            "Life lost, no fleet, h": hours(each["base_loss_of_life_hours"]),
        }
        for each in summary["most_aged"]
    )


def hosted_heating(answer: dict[str, Any]) -> dict[str, str]:
    """Cells for a hosted fleet's row of a table. Empty if the section was off."""
    if "max_hot_spot_c" not in answer:
        return {}
    is_known = answer["max_hot_spot_c"] is not None
    return {
        "Hot spot, °C": f"{answer['max_hot_spot_c']:.1f}" if is_known else "-",
        "Added loss of life, h": hours(answer["added_loss_of_life_hours"]) if is_known else "-",
    }


def describe_hosted_heating(answer: dict[str, Any]) -> str:
    """A sentence to follow a controller's verdict, or nothing."""
    if answer.get("max_hot_spot_c") is None:
        return ""
    return (
        f" With that fleet, transformer hot spots reach {answer['max_hot_spot_c']:.1f} °C, and a transformer loses "
        f"up to {hours(answer['added_loss_of_life_hours'])} h more of its life."
    )


def hours(value: float) -> str:
    """Ageing spans many orders of magnitude."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
