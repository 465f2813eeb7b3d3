"""Hold the vehicles, stations, chargers and solar plants of a run against its settings."""

import numpy as np

from cosim.inputs.readers.sites import charger_kind
from cosim.outputs.validation.inverters import inverter_kva, sets_own_kvar
from cosim.outputs.validation.settings import SettingsAudit, plain_label
from cosim.outputs.validation.upgrades import added_by_upgrades

_USUAL_KW = {"level_1": 1.4, "level_2": 7.2, "dc_fast": 50.0}  # the defaults of stations.charger_kw


def hold_fleet(audit: SettingsAudit) -> None:
    books = audit.books
    fleet = books.frame("inputs/fleet")
    file = audit.file("fleet.file")
    has_file = audit.value("fleet.file") is not None

    def own(*columns: str) -> np.ndarray | bool | None:
        if file is None:
            return None if has_file else False
        filled = [row for column in columns for row in file["given"].get(column, [])]
        return np.isin(np.arange(len(fleet)) % file["rows"], filled)

    def hold(name: str, values: np.ndarray, *others: str, within: float = 0.0) -> None:
        key = f"fleet.{name}"
        audit.compare(
            key,
            np.asarray(values, float),
            audit.value(key),
            lambda row: f"that of {books.name('vehicle', row)}",
            own=own(name, *others),
            within=within,
        )

    size = audit.value("fleet.size") or (file["rows"] if file else len(fleet))
    audit.require("fleet.size", size == len(fleet), f"the run has {len(fleet):,} vehicles")
    for name in ("battery_kwh", "kwh_per_km", "idle_kw", "max_charge_kw", "charge_efficiency", "taper_soc"):
        hold(name, fleet[name])
    if books.knows_support:
        hold("max_discharge_kw", fleet.max_discharge_kw)
    hold("reserve_soc", fleet.reserve_kwh / fleet.battery_kwh)
    start_soc = (fleet.start_kwh / fleet.battery_kwh).to_numpy()
    spread = audit.use("fleet.start_soc_spread")
    hold("start_soc", start_soc, "start_kwh", within=spread)
    middle = audit.value("fleet.start_soc")
    if spread > 1e-6 and 0 < middle < 1:  # at either end, clipping can undo the spread
        varied = (np.abs(start_soc - middle) > 1e-14).any()
        audit.require("fleet.start_soc_spread", varied, "every vehicle starts at fleet.start_soc")

    unmanaged = int((~fleet.managed).sum())
    expected = round(audit.value("fleet.unmanaged_share") * len(fleet))
    audit.require("fleet.unmanaged_share", unmanaged == expected, f"{unmanaged:,} of {len(fleet):,} are unmanaged")
    destinations = books.positions("requests", "destination", "node")
    if audit.use("fleet.start_at") == "destinations" and not has_file and len(destinations):
        there = np.isin(books.positions("inputs/fleet", "start_node", "node"), destinations)
        audit.require("fleet.start_at", there.all(), f"{(~there).sum():,} vehicles start at no request's destination")


def hold_stations(audit: SettingsAudit) -> None:
    books = audit.books
    stations = books.frame("inputs/stations")
    for name in ("inverter_kw", "inverter_efficiency", "price_factor", *["inverter_kva"] * books.knows_support):
        hold_column(audit, f"stations.{name}", name, audit.value(f"stations.{name}"))
    is_free = sets_own_kvar(books)
    hold_column(
        audit, "stations.power_factor", "power_factor", np.where(is_free, 1, audit.value("stations.power_factor"))
    )
    if books.knows_support:
        is_unity = (stations.power_factor[is_free] == 1).all()
        audit.require("stations.reactive", is_unity, "a station with an inverter_kva has a power factor of its own")
    new_kva = added_by_upgrades(books).transformer_kva
    usual_kva = audit.value("stations.transformer_kva") or np.nan
    hold_column(audit, "stations.transformer_kva", "transformer_kva", np.where(np.isnan(new_kva), usual_kva, new_kva))
    export_kw = audit.value("stations.export_kw")
    rated_kw = inverter_kva(books) * stations.power_factor.to_numpy()
    expected_kw = np.fmin(stations.inverter_kw if export_kw is None else export_kw, rated_kw)
    hold_column(audit, "stations.export_kw", "export_kw", expected_kw)
    is_within = np.isnan(rated_kw) | (stations.export_kw.to_numpy(float) <= rated_kw + 1e-9)
    books.require(is_within, "a station's export_kw is more than its inverter's kVA allows", "station")

    names = stations.station.map(plain_label)
    if only := audit.use("stations.only"):
        others = names[~names.isin(map(plain_label, only))].tolist()
        audit.require("stations.only", not others, f"the run also has station {', '.join(others[:5])}")


def hold_chargers(audit: SettingsAudit) -> None:
    books = audit.books
    chargers = books.frame("inputs/chargers")
    station = books.charger_station
    sites_only = audit.use("stations.sites_only")

    def own(column: str) -> np.ndarray | bool | None:
        given = given_in_file(audit, column)
        return False if sites_only else None if given is None else given[station]

    def whose(row: int) -> str:
        return f"that of {books.name('station', station[row])}"

    if (plugs := audit.value("stations.plugs")) is not None:
        expected = plugs + added_by_upgrades(books).plugs
        audit.compare("stations.plugs", chargers.plugs.to_numpy(float), expected, whose, own=own("plugs"))
    plug_kw = audit.value("stations.plug_kw")
    found_kw = chargers.plug_kw.to_numpy(float)
    stated_kw = {charger_kind(kind): kw for kind, kw in audit.value("stations.charger_kw").items()}
    file = audit.file("stations.file")
    if sites_only or file is None:
        if plug_kw is not None:
            audit.compare("stations.plug_kw", found_kw, plug_kw, whose, own=own("plug_kw"))
        if sites_only or not stated_kw:
            audit.held.add("stations.charger_kw")
        return
    by_kind = _USUAL_KW | stated_kw
    expected_kw = []
    for name, kw in zip(chargers.station, found_kw, strict=True):
        offered = [by_kind.get(kind, plug_kw) for kind in file["chargers"][str(name)]]
        expected_kw.append(kw if kw in offered else offered[0])
    audit.held |= {"stations.charger_kw", "stations.plug_kw"}
    key = "stations.charger_kw" if stated_kw else "stations.plug_kw"
    audit.compare(key, found_kw, np.array(expected_kw, float), whose, own=own("plug_kw"))


def hold_plants(audit: SettingsAudit) -> None:
    books = audit.books
    stations = books.frame("inputs/stations")
    owner = books.charger_station
    added = added_by_upgrades(books)
    plugs = np.bincount(owner, books.numbers("inputs/chargers", "plugs") - added.plugs, len(stations))
    if listed := audit.use("solar.stations"):
        plugs = plugs * stations.station.map(plain_label).isin(map(plain_label, listed)).to_numpy()
    solar = books.settings["solar"]
    for name, column, expected in (
        ("kwp_per_plug", "solar_kwp", solar.get("kwp_per_plug", 0) * plugs),
        ("storage_kwh_per_kwp", "storage_kwh", solar["storage_kwh_per_kwp"] * stations.solar_kwp + added.storage_kwh),
        (
            "storage_hours",
            "storage_kw",
            (stations.storage_kwh - added.storage_kwh) / solar["storage_hours"] + added.storage_kw,
        ),
    ):
        hold_column(audit, f"solar.{name}", column, expected)
    hold_column(audit, "solar.storage_loss", "storage_loss", solar["storage_loss"], in_file=False)
    start_kwh = solar["storage_start_soc"] * stations.storage_kwh
    hold_column(audit, "solar.storage_start_soc", "start_kwh", start_kwh, in_file=False)


def hold_column(audit: SettingsAudit, key: str, column: str, expected: object, *, in_file: bool = True) -> None:
    """`in_file` is whether the stations' file can have such a column."""
    books = audit.books
    audit.compare(
        key,
        books.numbers("inputs/stations", column),
        np.asarray(expected, float),
        lambda row: f"the {column} of {books.name('station', row)}",
        own=given_in_file(audit, column) if in_file else False,
    )


def given_in_file(audit: SettingsAudit, column: str) -> np.ndarray | None:
    """Per station, whether its file fills this column; None if the run did not record that."""
    file = audit.file("stations.file")
    if file is None:
        return None
    filled = set(file["given"].get(column, []))
    return np.array([str(name) in filled for name in audit.books.labels("station").to_pylist()])
