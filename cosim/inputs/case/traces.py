"""A case's recorded shifts."""

from cosim.core.faults import refusal
from cosim.inputs.case.document import Document
from cosim.inputs.case.places import Area
from cosim.inputs.case.settings import File
from cosim.inputs.readers.cabspotting import cab_files
from cosim.inputs.readers.traces import Traces, read_traces


def load_traces(document: Document, file: File, area: Area) -> Traces:
    """Read once for each document, though a case may use them both as demand and for siting."""
    key = file.model_dump_json()
    if key not in document.traces:
        document.traces[key] = _read(document, file, area)
    traces: Traces = document.traces[key]
    return traces


def _read(document: Document, file: File, area: Area) -> Traces:
    source = document.source(file)
    time = document.settings.time
    zone = time.timezone or (time.start.tzinfo if time.start else None)
    traces = read_traces(source, zone, area.contains, document.settings.roads.detour_factor)
    document.files += cab_files(source)
    if not traces.legs.occupied.any():
        raise refusal(source, "it shows no fare" + (f": {traces.tally.describe()}" if +traces.tally.dropped else ""))
    if +traces.tally.dropped:
        source.note(traces.tally.describe())
    return traces
