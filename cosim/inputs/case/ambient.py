"""The temperature of the air around the transformers."""

import re
import unicodedata

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.clock import Clock
from cosim.core.faults import refusal
from cosim.inputs.case.curves import per_step
from cosim.inputs.case.document import Document
from cosim.inputs.case.settings import MAX_AMBIENT_C, Series
from cosim.inputs.readers.series import Readings, SeriesFile

# Each unit's name, its reading at 0 °C, and its degrees in one of Celsius.
_UNITS = (("Celsius", 0.0, 1.0), ("Fahrenheit", 32.0, 1.8), ("Kelvin", 273.15, 1.0))
_BEFORE_A_LETTER = r"(?:^|[^a-z]|deg|degrees?|te?mp|temperature|ambient|air|bulb)"


def load_ambient(document: Document, series: Series, clock: Clock | None) -> Floats:
    """°C per step. It moves with `grid.day`, since a day's load goes with that day's weather."""
    series = series.model_copy(update={"day": series.day or document.settings.grid.day})
    readings = SeriesFile(document.source(series)).read(series.column, series.name)
    zero, degrees = _scale(readings)
    means = per_step(document, readings, series, clock)[0]
    whole_file_c = (readings.values * (1 if series.factor is None else series.factor) - zero) / degrees
    extreme_c = whole_file_c[np.nanargmax(np.abs(whole_file_c))]
    if abs(extreme_c) > MAX_AMBIENT_C:
        mend = f"if it is in another unit, say so in its header, as in '{readings.column} (°F)'"
        raise refusal(readings.source, f"{readings.column} reaches {extreme_c:,.4g} °C, which no air does; {mend}")
    return (means - zero) / degrees


def _scale(readings: Readings) -> tuple[float, float]:
    header = unicodedata.normalize("NFKC", f"{readings.column} {readings.unit}")
    header = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower()
    stated = [
        (name, zero, degrees)
        for name, zero, degrees in _UNITS
        if name.lower() in header or re.search(rf"{_BEFORE_A_LETTER}{name[0].lower()}(?![a-z])", header)
    ]
    if len(stated) > 1:
        raise refusal(readings.source, f"the header {readings.column} could mean more than one unit; rename it")
    if not stated:
        readings.source.note(f"{readings.column} states no unit, and is taken for °C")
        return 0.0, 1.0
    name, zero, degrees = stated[0]
    if zero:
        readings.source.note(f"{readings.column} is converted from {name} to °C")
    return zero, degrees
