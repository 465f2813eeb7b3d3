"""The columns of a feeder's tables: their usual spellings and units, and the refusal of any that is not understood."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from cosim.core.faults import listing, refusal, suggestion
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table

_KW = {"kw": 1.0, "mw": 1e3, "w": 1e-3}
_KVAR = {"kvar": 1.0, "mvar": 1e3, "var": 1e-3}
_KVA = {"kva": 1.0, "mva": 1e3}
_AMPS = {"a": 1.0, "amp": 1.0, "amps": 1.0, "amperes": 1.0, "ka": 1e3}
_OHMS = {"ohm": 1.0, "ohms": 1.0, "Ω": 1.0, "mohm": 1e-3, "mΩ": 1e-3}
_MICROSIEMENS = {"us": 1.0, "µs": 1.0, "microsiemens": 1.0, "s": 1e6, "siemens": 1e6}
_MILE = 1.609344
_FOOT = 0.0003048
_KM = {"km": 1.0, "m": 1e-3, "mi": _MILE, "mile": _MILE, "miles": _MILE, "ft": _FOOT, "feet": _FOOT, "kft": 1e3 * _FOOT}
_PER_UNIT = {"pu": 1.0, "per_unit": 1.0}

_ACTIVE = "load p pd pl p_load load_p demand p_demand active_power real_power active_load peak peak_load"
_REACTIVE = "load q qd ql q_load load_q demand q_demand reactive reactive_power reactive_load peak peak_load"
_RESISTANCE = "r r1 resistance"
_REACTANCE = "x x1 reactance"
_SUSCEPTANCE = "b b1 susceptance charging"
_RATING = "rating rated limit thermal_limit thermal_rating capacity max normal_rating line_rating"


def _measured(name: str, words: str, units: Mapping[str, float], aliases: str = "") -> Column:
    """Any of the words with any of the units, before or after it. A word without its unit is not understood."""
    names = {f"{word}_{unit}": factor for word in words.split() for unit, factor in units.items()}
    # A unit before a mere symbol, as in "m_r", would be a guess.
    names |= {f"{unit}_{word}": factor for word in words.split() if word[2:] for unit, factor in units.items()}
    return Column(name, aliases, names)


def _per_length(units: Mapping[str, float]) -> dict[str, float]:
    lengths = _KM | {"1000ft": _KM["kft"]}
    return {
        f"{unit}_{per}{length}": factor / km
        for unit, factor in units.items()
        for length, km in lengths.items()
        for per in ("per_", "")
    }


def _with_bare(column: Column, units: Mapping[str, float]) -> Column:
    """Also under its unit alone, as "kW"."""
    return replace(column, units={**column.units, **units})


_LOAD = (
    _with_bare(_measured("load_kw", _ACTIVE, _KW), {"kw": 1.0, "mw": 1e3}),
    _with_bare(_measured("load_kvar", _REACTIVE, _KVAR), {"kvar": 1.0, "mvar": 1e3}),
    Column("power_factor", "pf cos_phi cos_φ load_pf"),
)
_BASE = Column("base_mva", "s_base_mva mva_base", {"base_kva": 1e-3, "s_base_kva": 1e-3})
BUS_COLUMNS = (
    Column("bus", "bus_id id node name bus_i bus_no bus_number bus_name node_id node_no"),
    Column(
        "kv",
        "base_kv vn_kv voltage_kv v_kv un_kv vnom_kv vbase_kv kv_base kv_ll nominal_kv nominal_voltage_kv "
        "base_voltage_kv rated_voltage_kv",
        {"vn_v": 1e-3, "un_v": 1e-3, "nominal_voltage_v": 1e-3, "base_voltage_v": 1e-3},
    ),
    *_LOAD,
    _measured("load_kva", "load s sd sl s_load demand apparent_power", _KVA),
    _measured("load_p_pu", "p pd pl p_load load_p", _PER_UNIT),
    _measured("load_q_pu", "q qd ql q_load load_q", _PER_UNIT),
    _BASE,
    _measured("generation_kw", "generation gen pg p_gen gen_p dg pv solar", _KW),
    _measured("generation_kvar", "generation gen qg q_gen gen_q dg", _KVAR),
    _measured("capacitor_kvar", "capacitor capacitors cap qc q_cap shunt_capacitor", _KVAR),
    Column("source_pu"),
    _measured("source_kva", "source substation", _KVA),
    Column("source", "slack is_source is_slack"),
    Column("in_service"),
    Column("min_voltage_pu", "min_vm_pu vmin vmin_pu min_v_pu"),
    Column("max_voltage_pu", "max_vm_pu vmax vmax_pu max_v_pu"),
    Column("lon", "longitude lng long"),
    Column("lat", "latitude"),
)
LINE_COLUMNS = (
    Column("from_bus", "from fbus from_node bus_from bus1 node1 sending_bus sending_end sending_node start_bus"),
    Column("to_bus", "to tbus to_node bus_to bus2 node2 receiving_bus receiving_end receiving_node end_bus"),
    _measured("r_ohm", _RESISTANCE, _OHMS),
    _measured("x_ohm", _REACTANCE, _OHMS),
    _measured("b_us", _SUSCEPTANCE, _MICROSIEMENS),
    _with_bare(_measured("length_km", "length len line_length distance", _KM), {"km": 1.0, "miles": _MILE}),
    _measured("r_ohm_per_km", _RESISTANCE, _per_length(_OHMS)),
    _measured("x_ohm_per_km", _REACTANCE, _per_length(_OHMS)),
    _measured("b_us_per_km", _SUSCEPTANCE, _per_length(_MICROSIEMENS)),
    _measured("r_pu", _RESISTANCE, _PER_UNIT),
    _measured("x_pu", _REACTANCE, _PER_UNIT),
    _measured("b_pu", _SUSCEPTANCE, _PER_UNIT),
    _BASE,
    _measured(
        "rating_a",
        f"{_RATING} current max_current rated_current current_rating current_limit ampacity imax max_i i_rated inom",
        _AMPS,
        "ampacity amps normamps",
    ),
    _measured("rating_kva", f"{_RATING} smax max_s s_rated rate rate_a", _KVA),
    Column("closed", "in_service status"),
    _measured("transformer_kva", "transformer trafo sn", _KVA),
    Column("vk_percent", "uk_percent"),
    Column("vkr_percent", "ukr_percent"),
    Column("tap"),
)
REGION_COLUMNS = (
    Column("region", "region_id name id zone"),
    _with_bare(
        _measured("transformer_kva", f"transformer transformer_rating substation sn smax {_RATING}", _KVA), _KVA
    ),
    *_LOAD,
)

# Headers whose numbers are no load, impedance or rating, as `header_key` writes them.
_DESCRIPTIVE = re.compile(
    r"(note|comment|remark|description|unnamed|geo|coord).*|.*(name|label|year|date|coord|coordinate)"
    r"|(bus|node|line|branch|section|segment|feeder|region|zone|area|asset|object|row|gis)?"
    r"(id|no|nr|num|number|index|idx|code)?|s[lr]?no|fid"
    r"|lat|latitude|lon|lng|long|longitude|easting|northing|elevation(m|ft)?"
    r"|address|street|district|owner|zip|zipcode|postcode|customers|households|population|areakm2|installed|age"
    r"|conductor|cable|linecode|stdtype|material"
)
_ALSO_DESCRIPTIVE = {
    "bus": "(pos)?[xy](m|km|ft)?",
    "region": "(pos)?[xy](m|km|ft)?|kv|voltagekv",
    "from_bus": "kv|vnkv",
}
_TELLING_CELL = (
    r"^[-+(~<> ]*[0.,]*[1-9][\d.,' ]*([eE][-+]?\d+)?\s*[^\d\s]{0,8}$"
    r"|^(off|false|no|slack|swing|n[./]o\.?|out|out.of.service|disconnected|de.?energi[sz]ed)$|\bopen(ed)?$"
)
_PHASES = re.compile("(n|no|noof|num|numberof)?phas(e|es|ing)")
_FEWER_PHASES = r"^([abc]{1,2}n?|l[123]|[12](\.0)?|(1|2|single|two).?ph(ase)?)$"
# What a header that is not understood most likely holds, tried in this order.
_GUESSES = {
    "load_kvar": "^q|var|react",
    "generation_kw": "gen|^pg|solar",
    "load_kw": "^p|[km]w|load|demand",
    "length_km": "^l$|len|dist",
    "rating_kva": "[km]va|^ratea$",
    "rating_a": "^i|amp|rat|lim|max|cap|curr",
    "transformer_kva": "[km]va|rat|lim|cap|tra",
    "r_ohm": "^r",
    "x_ohm": "^x|react",
    "b_us": "^b$|susc",
    "closed": "stat|clos|switch",
    "kv": "^[uv]|kv",
}
_ESSENTIAL = ("load_kw", "load_kvar", "r_ohm", "x_ohm", "rating_a")


def read_understood(parts: Sequence[tuple[Source, Sequence[Column]]], written_path: str) -> list[Table]:
    """Tables that share one column map. A column that could hold part of the feeder is never left out unasked."""
    source = parts[0][0]
    files = _open(parts)
    dismissed = {header_key(theirs) for ours, theirs in source.columns.items() if _is_note(ours)}
    mapping = dict(source.columns)
    unknown = []
    for file in files:
        file.found = {name: at for name, at in file.found.items() if header_key(file.headers[at]) not in dismissed}
        if file.unused:
            file.source.note(f"columns not used: {listing(file.unused, 8)}")
        _refuse_fewer_phases(file, dismissed)
        for header in _could_matter(file, dismissed):
            ours = _guess(file, header, mapping)
            mapping[ours] = header
            unknown.append((file, header, ours))
    hint = ", ".join(
        f"{_toml_key(ours)} = {json.dumps(theirs, ensure_ascii=False)}" for ours, theirs in mapping.items()
    )
    named = f"{{ path = {json.dumps(written_path, ensure_ascii=False)}, columns = {{ {hint} }} }}"
    for file, header, ours in unknown:
        meaning = "If it is none of these" if _is_note(ours) else f"If it holds {ours}, in that unit"
        others = listing([column.name for column in file.columns if column.name not in file], 30)
        message = (
            f"the column '{header}' is not understood, and could be a load, an impedance or a rating. {meaning}, "
            f"call it {ours} in the file, which also serves cosim powerflow; or in a case write {named}. "
            f"The table also takes {others}, also in units such as mw, ka or miles; "
            "a name that starts with note leaves a column out"
        )
        source.diagnostics.fault(file.source, "header", message)
    source.diagnostics.raise_faults()
    return [file.read() for file in files]


def _open(parts: Sequence[tuple[Source, Sequence[Column]]]) -> list[TableFile]:
    """Each table gets the entries of the map that are its own."""
    source = parts[0][0]
    wanted = {ours: theirs for ours, theirs in source.columns.items() if not _is_note(ours)}
    takes = [{header_key(name) for each in columns for name in (each.name, *each.units)} for _, columns in parts]
    for ours in wanted:
        if not any(header_key(ours) in keys for keys in takes):
            hint = suggestion(ours, [column.name for _, columns in parts for column in columns], 40)
            raise refusal(source, f"the column map names '{ours}', which a feeder's tables do not take; {hint}")
    files = []
    for (part, columns), keys in zip(parts, takes, strict=True):
        own = {ours: theirs for ours, theirs in wanted.items() if header_key(ours) in keys}
        shared = [ours for ours in own if len(takes) > 1 and all(header_key(ours) in each for each in takes)]
        if shared:
            headers = set(map(header_key, TableFile(replace(part, columns=own), columns, match=False).headers))
            own = {ours: theirs for ours, theirs in own.items() if ours not in shared or header_key(theirs) in headers}
        files.append(TableFile(replace(part, columns=own), columns))
    return files


def _could_matter(file: TableFile, dismissed: set[str]) -> list[str]:
    """The unused columns that hold a number other than zero, or say that something is open or a source."""
    harmless = _ALSO_DESCRIPTIVE[file.columns[0].name]
    if "r_ohm" in file and "r_ohm_per_km" not in file:
        harmless += "|length|len"
    headers = [
        header
        for header in file.unused
        if not (
            (key := header_key(header)) in dismissed
            or _DESCRIPTIVE.fullmatch(key)
            or _PHASES.fullmatch(key)
            or re.fullmatch(harmless, key)
        )
    ]
    return _holding(file, headers, _TELLING_CELL)


def _refuse_fewer_phases(file: TableFile, dismissed: set[str]) -> None:
    """Taken as balanced, a single-phase line would show a third of its current."""
    headers = [name for name in file.unused if _PHASES.fullmatch(key := header_key(name)) and key not in dismissed]
    for header in _holding(file, headers, _FEWER_PHASES):
        message = (
            f"the column '{header}' shows equipment on fewer than three phases, but these tables are read as "
            "balanced, which understates its current and voltage drop. To accept that, call the column note_phases"
        )
        file.source.diagnostics.fault(file.source, "header", message)


def _holding(file: TableFile, headers: Sequence[str], pattern: str) -> list[str]:
    """Those of the unused columns in which any cell matches."""
    if not headers:
        return []
    probe = TableFile(file.source, file.columns, match=False)
    for position, header in enumerate(file.headers):
        if header in headers and position not in file.found.values():
            probe.use(header, position)
    return [
        header
        for header, cells in probe.read().cells.items()
        if pc.any(pc.match_substring_regex(cells.cast(pa.string()), pattern, ignore_case=True)).as_py()
    ]


def _guess(file: TableFile, header: str, taken: Mapping[str, str]) -> str:
    """The name that a column most likely should have, among those that the table lacks."""
    free = [column.name for column in file.columns if column.name not in file and column.name not in taken]
    given = [name.removesuffix("_per_km") for name in file.found]
    needed = [column.name for column in file.columns[:2] if column.name in free]
    likely = [name for name, pattern in _GUESSES.items() if name in free and re.search(pattern, header_key(header))]
    lacking = [name for name in _ESSENTIAL if name in free and name not in given]
    notes = (f"note_{number}" for number in range(1, len(taken) + 2) if f"note_{number}" not in taken)
    return [*likely, *needed, *lacking, *notes][0]


def _is_note(name: str) -> bool:
    return header_key(name).startswith("note")


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
