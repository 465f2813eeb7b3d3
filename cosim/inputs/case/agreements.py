"""`stations.limits`, laid over the run's clock."""

import numpy as np

from cosim.core.arrays import Floats, Labels
from cosim.core.clock import Clock
from cosim.core.faults import listing, refusal
from cosim.inputs.case.billing import Calendar
from cosim.inputs.case.document import Document
from cosim.inputs.case.settings import File
from cosim.inputs.readers.agreements import read_agreements
from cosim.inputs.readers.sites import read_stations
from cosim.inputs.tables.table import find_labels

MAX_STATION_STEPS = 200_000_000


def load_connection_kw(document: Document, clock: Clock, stations: Labels | None) -> Floats:
    """(step, station): the lowest limit of the hours that the step touches. Without stations, it is only checked."""
    file = document.settings.stations.limits
    count = 0 if stations is None else len(stations)
    if file is None or stations is None:
        if file is not None:
            read_agreements(document.source(file))
        return np.broadcast_to(np.inf, (clock.steps, count))
    source = document.source(file)
    if clock.steps * count > MAX_STATION_STEPS:
        raise refusal(source, f"limits can be kept for {MAX_STATION_STEPS:,} steps times stations; shorten the run")
    limits = load_agreements(document, file, stations)
    calendar = Calendar(clock)
    of_piece = limits[calendar.wall.month - 1, calendar.wall.hour]
    listed = np.isfinite(limits).any(axis=(0, 1))
    if not listed.all():
        source.note(f"these stations are not listed, and so have no limit: {listing(stations[~listed], 8)}")
    if (gaps := listed & np.isinf(of_piece).any(axis=0)).any():
        source.note(f"some hours of the run are not listed, and so have no limit, at {listing(stations[gaps], 8)}")
    if str(clock.start.tz) == "UTC":
        source.note("its hours are read on the run's clock, which is UTC; give the local zone as time.timezone")
    return np.asarray(np.minimum.reduceat(of_piece, calendar.first_of_step[:-1]))


def load_agreements(document: Document, file: File, stations: Labels) -> Floats:
    """(month, hour, station); inf for no limit."""
    source = document.source(file)
    agreements = read_agreements(source)
    names = agreements.table.texts("station")
    station = find_labels(names, stations)
    if (station < 0).any():
        absent = agreements.table.take(station < 0)
        known = np.union1d(stations, _every_station(document))
        if (left_out := absent.positions("station", known, "station") >= 0).any():
            unused = listing(np.unique(names[station < 0][left_out]), 8)
            source.note(f"the rows of stations that the case leaves out are not used: {unused}")
    return agreements.by_month_and_hour(station, len(stations))


def _every_station(document: Document) -> Labels:
    """The names in the stations' file, whether or not the case keeps them."""
    file = document.settings.stations.file
    assert file is not None
    table = read_stations(document.source(file))[0]
    return table.texts("station") if "station" in table else np.arange(1, len(table) + 1).astype(str)
