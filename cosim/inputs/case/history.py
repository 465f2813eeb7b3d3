"""Other days' demand, from which a learned forecast is made."""

import copy
from collections import Counter
from dataclasses import replace

import numpy as np

from cosim.core.clock import DAY_S, Clock
from cosim.core.faults import Diagnostics
from cosim.inputs.case.demand import load_demand
from cosim.inputs.case.document import Document
from cosim.inputs.case.places import Area, Places
from cosim.inputs.case.trip_selection import Trips, select_trips
from cosim.inputs.readers.trips import Tally
from transport.demand import Requests
from transport.roads import Roads


def load_history(
    document: Document, trips: Trips, places: Places, roads: Roads, area: Area, clock: Clock
) -> tuple[Requests, ...]:
    """Days from the demand file if the case lists them, or else fresh draws of a demand that is drawn anyway.

    With neither, there are none, and the forecast is learned from the run so far.
    """
    forecast = document.settings.forecast
    demand = document.settings.demand
    if forecast.kind != "learned":
        return ()
    quiet = copy.copy(document)
    quiet.diagnostics = Diagnostics()  # the run's own day has said all that there is to note
    if forecast.days:
        played = (demand.day or clock.start).date()
        for day in forecast.days:
            if demand.fold_days or trips.count is not None:
                document.fault("forecast.days", "this needs dated trips that are not folded; remove it")
            elif abs((day.date() - played).days) * DAY_S < clock.end_s:
                document.fault("forecast.days", f"{day.date()} overlaps the run; a forecast must learn from other days")
        chosen = [] if document.diagnostics.faults else [select_trips(quiet, clock, area, day) for day in forecast.days]
    elif trips.count is not None or demand.resample_minutes is not None:
        source = replace(trips.source, diagnostics=quiet.diagnostics)
        chosen = [replace(trips, source=source, tally=Tally(0, Counter())) for _ in range(forecast.training_days)]
    else:
        chosen = []
    days = [
        load_demand(quiet, day, places, roads, area, clock, f"training day {number}")
        for number, day in enumerate(chosen)
        if day is not None
    ]
    quiet.diagnostics.raise_faults()
    return tuple(replace(day[0], id=np.full(len(day[0]), -1)) for day in days if day is not None)
