"""The settings of a pandapower network: each is written into its elements, or named as ignored.

Once they are written in, networks that were saved with different options can be joined.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.faults import listing
from grids.balanced.feeder import FeederError
from grids.balanced.from_pandapower import bus_labels
from grids.balanced.pandapower_ratings import SUPPLY_COLUMNS, UNRATED_MVA, rated_couplers

_REFERENCE_CELSIUS = 20
_USUAL_ALPHA = 0.004  # per kelvin; pandapower's own, for lines without the column
_APPLIED = {"consider_line_temperature", "neglect_open_switch_branches", "enforce_p_lims", "enforce_q_lims"}
_APPLIED |= {"trafo_loading", "voltage_depend_loads"}
# These steer pandapower's solver, or concern elements that are refused.
_WITHOUT_EFFECT = set(
    """algorithm calculate_voltage_angles check_connectivity copy_constraints_to_ppc delta delta_q init init_va_degree
    init_vm_pu lightsim2grid max_iteration numba only_v_results permc_spec recycle switch_rx_ratio tdpf_delay_s
    tdpf_update_r_theta tolerance_mva trafo3w_losses use_umfpack v_debug""".split()  # noqa: SIM905
)
_AS_MODELLED = {"trafo_model": "t", "ac": True, "mode": "pf"}
_LIKE_A_RATING = re.compile("rating|rated|limit|ampacity|^max_[is]_|^[is]_?max|^rate_?[abc]", re.IGNORECASE)
_RATINGS_READ = {
    "line": ("max_i_ka", "rating_kva"),
    "trafo": ("rating_a", "rated_by_current"),
    "switch": ("rating_kva",),
    "ext_grid": ("rating_kva",),
    "bus": (),
}


def apply_settings(net: Any) -> list[str]:
    """Write the saved options and shunt steps into the elements, and return what could not be."""
    options = dict(net.user_pf_options)
    net.user_pf_options = {}
    net.trafo["rated_by_current"] = options.get("trafo_loading", "current") == "current"
    if options.get("neglect_open_switch_branches"):
        for kind, table in (("l", net.line), ("t", net.trafo)):
            opened = net.switch.element[(net.switch.et == kind) & ~net.switch.closed]
            table.loc[table.index.isin(opened), "in_service"] = False
    for option, column in (("enforce_p_lims", "p_mw"), ("enforce_q_lims", "q_mvar")):
        if options.get(option):
            low, high = (_numbers(net.sgen, f"{side}_{column}") for side in ("min", "max"))
            net.sgen[column] = net.sgen[column].clip(low, high)
    _set_shunt_steps(net)
    others = [
        f"the saved power flow option {name} = {str(value)[:40]} is not applied"
        for name, value in options.items()
        if name not in _APPLIED | _WITHOUT_EFFECT and value not in (None, _AS_MODELLED.get(name, False))
    ]
    return [
        *others,
        *_set_line_temperatures(net, options),
        *_simplified(net, options),
        *_unapplied_taps(net),
        *_unapplied_ratings(net),
    ]


def unchecked_limits(net: Any) -> list[str]:
    """The limits that a network of any origin states, and that cannot be held."""
    labels = bus_labels(net)
    sources = net.ext_grid[net.ext_grid.in_service & net.ext_grid.bus.isin(net.bus.index[net.bus.in_service])]
    found = counted(
        len(rated_couplers(net)[1]),
        "rated switch shares its current with another path, so its rating is not checked",
        "rated switches share their current with other paths, so their ratings are not checked",
    )
    for column, sign in SUPPLY_COLUMNS.items():
        bound = _numbers(sources, column)
        for index in sources.index[(sign * bound <= 0) & (bound.abs() < UNRATED_MVA)]:
            found.append(
                f"{column} = {bound[index]:g} of the source at bus {labels[sources.bus[index]]} is not checked"
            )
    low, high = (_numbers(net.bus, f"{side}_vm_pu")[sources.bus].to_numpy() for side in ("min", "max"))
    outside = (sources.vm_pu < low - 1e-4) | ((sources.vm_pu > high + 1e-4) & (high > 0))
    if outside.any():
        buses = listing([labels[bus] for bus in sources.bus[outside]], 5)
        found.append(f"the source at bus {buses} is set outside that bus's own voltage limits, which are not checked")
    return found


def counted(count: int, one: str, many: str) -> list[str]:
    """A phrase that starts with the count, or none if that is zero."""
    return [f"{count:,} {one if count == 1 else many}"] if count else []


def _set_line_temperatures(net: Any, options: dict[str, Any]) -> list[str]:
    rise = (_numbers(net.line, "temperature_degree_celsius") - _REFERENCE_CELSIUS).fillna(0)
    if not options.get("consider_line_temperature"):
        why = "not applied, as the option consider_line_temperature was not saved"
        return counted(
            (rise[net.line.in_service] != 0).sum(), f"line's temperature is {why}", f"lines' temperatures are {why}"
        )
    alpha = _numbers(net.line, "alpha").fillna(0) if "alpha" in net.line else _USUAL_ALPHA
    net.line["r_ohm_per_km"] *= 1 + alpha * rise
    return []


def _set_shunt_steps(net: Any) -> None:
    """A shunt with a table of steps becomes a plain one, at the power of its saved step."""
    steps = net.pop("shunt_characteristic_table", pd.DataFrame(columns=["id_characteristic", "step"]))
    for index in net.shunt.index[_flags(net.shunt, "step_dependency_table")]:
        shunt = net.shunt.loc[index]
        row = steps[(steps.id_characteristic == shunt.id_characteristic_table) & (steps.step == shunt.step)]
        if len(row) != 1:
            raise FeederError(
                f"shunt {index} needs one row for its step, {shunt.step:g}, in shunt_characteristic_table"
            )
        net.shunt.loc[index, ["p_mw", "q_mvar", "step"]] = [row.p_mw.iloc[0], row.q_mvar.iloc[0], 1]
    net.shunt["step_dependency_table"] = False
    net.shunt["id_characteristic_table"] = np.nan


def _simplified(net: Any, options: dict[str, Any]) -> list[str]:
    dependent = net.load.filter(regex="^const_[zi]").astype(float).fillna(0).any(axis=1) & net.load.in_service
    free = sum(_flags(net[name], "controllable").sum() for name in ("load", "sgen"))
    return [
        *counted(
            dependent.sum() if options.get("voltage_depend_loads", True) else 0,
            "voltage-dependent load is taken as constant power",
            "voltage-dependent loads are taken as constant power",
        ),
        *counted(
            net.storage.in_service.sum(),
            "storage unit is taken as a load at its saved power",
            "storage units are taken as loads at their saved power",
        ),
        *counted(
            _flags(net.controller, "in_service").sum(),
            "controller is not run, so taps and set points stay as saved",
            "controllers are not run, so taps and set points stay as saved",
        ),
        *counted(
            _flags(net.get("protection", pd.DataFrame()), "in_service").sum(),
            "protection device never trips",
            "protection devices never trip",
        ),
        *counted(
            free,
            "controllable load or generator stays at its saved power",
            "controllable loads or generators stay at their saved power",
        ),
        *counted(
            _flags(net.sgen, "reactive_capability_curve").sum() if options.get("enforce_q_lims") else 0,
            "generator's reactive capability curve is not applied",
            "generators' reactive capability curves are not applied",
        ),
    ]


def _unapplied_taps(net: Any) -> list[str]:
    trafo = net.trafo
    tabled = _flags(trafo, "tap_dependency_table")
    splined = _flags(trafo, "tap_dependent_impedance") & ~tabled
    if "tap_dependent_impedance" in trafo:  # its curves are saved as objects, which are never loaded
        net.trafo = trafo.drop(columns="tap_dependent_impedance").assign(tap_dependency_table=tabled)
    moved = (_numbers(trafo, "tap_pos") - _numbers(trafo, "tap_neutral")).fillna(0) != 0
    kind = trafo.reindex(columns=["tap_changer_type"]).tap_changer_type
    untyped = moved & trafo.in_service & ~tabled & ~kind.isin(["Ratio", "Symmetrical", "Ideal"])
    return [
        *counted(
            splined.sum(),
            "transformer's impedance does not follow its tap, as it has no row in trafo_characteristic_table",
            "transformers' impedances do not follow their taps, as they have no rows in trafo_characteristic_table",
        ),
        *counted(
            untyped.sum(),
            "transformer's tap position is not applied, as it has no tap_changer_type",
            "transformers' tap positions are not applied, as they have no tap_changer_type",
        ),
    ]


def _unapplied_ratings(net: Any) -> list[str]:
    found = [
        f"the column {str(column)[:40]} of the {name} table is not checked, as it is none of pandapower's ratings"
        for name, read in _RATINGS_READ.items()
        for column in net[name]
        if column not in read
        and _LIKE_A_RATING.search(str(column))
        and (pd.to_numeric(net[name][column], errors="coerce") > 0).any()
    ]
    sgen = net.sgen[net.sgen.in_service]
    mw = sgen.p_mw * sgen.scaling
    mva = np.hypot(mw, sgen.q_mvar * sgen.scaling)
    size_mva = _numbers(sgen, "sn_mva")
    too_high = ((size_mva > 0) & (mva > 1.001 * size_mva)) | (mw > 1.001 * _numbers(sgen, "max_p_mw").abs())
    return [
        *found,
        *counted(
            sum(((_numbers(table, "df") <= 0) & table.in_service).sum() for table in (net.line, net.trafo)),
            "branch has a df of zero or less, and is held to its full rating",
            "branches have a df of zero or less, and are held to their full ratings",
        ),
        *counted(
            too_high.sum(),
            "generator runs above its own sn_mva or max_p_mw, which is not checked",
            "generators run above their own sn_mva or max_p_mw, which are not checked",
        ),
    ]


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    return table.reindex(columns=[column])[column].astype(float)


def _flags(table: pd.DataFrame, column: str) -> pd.Series:
    """Where a column is true of an element in service."""
    flags = table.reindex(columns=list({column, "in_service"}))
    return flags.isin([True]).all(axis=1).astype(bool)
