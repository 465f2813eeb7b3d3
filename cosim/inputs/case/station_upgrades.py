"""[[stations.upgrades]]: what is added to the stations of the file."""

from dataclasses import replace

import numpy as np

from cosim.inputs.case.document import Document
from cosim.inputs.case.solar import named
from cosim.inputs.case.stations import Sited


def with_upgrades(document: Document, sited: Sited) -> Sited:
    """More plugs are of a station's fastest kind. A new battery joins any that is there; both are controlled."""
    stations = sited.stations
    plants = sited.plants
    plugs = stations.charger_plugs.copy()
    transformer_kva = sited.connections.transformer_kva.copy()
    added_kwh, added_kw = np.zeros((2, len(stations)))
    solar = document.settings.solar
    for number, upgrade in enumerate(document.settings.stations.upgrades):
        [station] = named(document, f"stations.upgrades.{number}.station", [upgrade.station], stations.label)
        if station < 0:
            continue
        if upgrade.storage_kw and not upgrade.storage_kwh:
            document.missing(f"stations.upgrades.{number}.storage_kwh", "a battery needs its size")
        plugs[np.argmax(stations.charger_kw * (stations.charger_station == station))] += upgrade.plugs
        added_kwh[station] += upgrade.storage_kwh
        added_kw[station] += upgrade.storage_kw or upgrade.storage_kwh / solar.storage_hours
        transformer_kva[station] = upgrade.transformer_kva or transformer_kva[station]
    plants = replace(
        plants,
        storage_kwh=plants.storage_kwh + added_kwh,
        storage_kw=plants.storage_kw + added_kw,
        start_kwh=plants.start_kwh + solar.storage_start_soc * added_kwh,
        storage_controlled=plants.storage_controlled | (added_kwh > 0),
    )
    if document.settings.stations.storage == "controlled" and not plants.storage_kwh.any():
        document.diagnostics.note("stations.storage", "no station has a battery to control")
    return sited._replace(
        stations=replace(stations, charger_plugs=plugs),
        connections=replace(sited.connections, transformer_kva=transformer_kva),
        plants=plants,
    )
