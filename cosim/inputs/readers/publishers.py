"""What the series of known publishers leave unsaid: their zone, their units and how they stamp an interval."""

import re
from dataclasses import dataclass, replace

from cosim.inputs.tables.file import TableFile
from cosim.inputs.tables.header import header_key, time_key
from cosim.inputs.tables.timezones import UTC, offset_zone


@dataclass(frozen=True)
class Layout:
    """Columns are named by their header keys."""

    name: str = "table"
    zone: str | None = None
    day_first: bool | None = None
    ending: bool = False  # a stamp or an hour marks the end of its interval
    usual: tuple[str, ...] = ()  # the series that it is usually wanted for, by the start of its key
    names: tuple[str, ...] = ()  # the columns that may name a row's series, best first
    variant: str | None = None  # the column that tells apart two series of one name
    market: bool = False  # prices are per MWh and loads in MW
    weather: bool = False  # may be a typical year, and may stamp an hour anywhere within it
    size: str | None = None  # a pattern that finds the plant's size in kW above the table
    output_per_kw: float = 1.0

    def unit(self, header: str) -> str | None:
        if not self.market:
            return None
        return "$/MWh" if re.search("lmp|lbmp|price|lambda|mcpc|spp", header_key(header)) else "MW"

    def rated(self, file: TableFile) -> float | None:
        """The usual series' reading at the plant's full size."""
        found = re.search(self.size + r"\W*(\d+([.,]\d+)?)", _above(file), re.I) if self.size else None
        return self.output_per_kw * float(found[1].replace(",", ".")) if found else None


_LOADS = ("load", "integratedload", "demand", "lbmpmwhr")
NYISO = Layout("NYISO", "America/New_York", day_first=False, usual=_LOADS, market=True)
CAISO = Layout("CAISO", "America/Los_Angeles", day_first=False, usual=_LOADS, market=True)
PJM = Layout(
    "PJM",
    day_first=False,
    usual=("totallmp", "mw", "instantaneousload", "forecastloadmw"),
    names=("pnodename", "loadarea", "forecastarea", "fueltype", "area", "zone"),
    variant="pnodeid",
    market=True,
)
ERCOT = Layout(
    "ERCOT",
    "America/Chicago",
    day_first=False,
    usual=("settlementpointprice", "lmp", "ercot", "total"),
    names=("settlementpointname", "settlementpoint", "busname"),
    variant="settlementpointtype",
    market=True,
)
ENTSOE = Layout("ENTSO-E", day_first=True, usual=("dayaheadprice", "actualtotalload"), variant="sequence")
PVWATTS = Layout("PVWatts", usual=("acsystemoutputw",), size=r"DC System Size \(kW\)", output_per_kw=1000)
PVGIS = Layout("PVGIS", UTC, usual=("p", "gi", "gh"), weather=True, size=r"Nominal power.*?\(kWp\)", output_per_kw=1000)
NSRDB = Layout("NSRDB", usual=("ghi",), weather=True)
NINJA = Layout("Renewables.ninja", UTC, usual=("electricity",), size=r'\bcapacity"?:')


def layout_of(file: TableFile) -> Layout:
    keys = {header_key(name) for name in file.headers}
    title = f"{file.headers[0]} {file.source.path.name}"
    above = _above(file).lower()
    if "ptid" in keys:
        return NYISO
    if "caiso" in title.lower() or "houraheadforecast" in keys or re.match(r"(net )?demand \d\d/", title, re.I):
        return CAISO
    if "acsystemoutputw" in keys:
        return PVWATTS
    if any(key.endswith(("datetimebeginningept", "datetimebeginningutc")) for key in keys):
        return PJM
    if keys & {"settlementpoint", "settlementpointname", "scedtimestamp", "operday"} or {"hourending", "ercot"} <= keys:
        return replace(ERCOT, ending="deliveryhour" in keys)
    if time_key(file.headers[0]) == "mtu" or any(re.search(r"\b(BZN|CTA|CTY)\|", name) for name in file.headers):
        return ENTSOE
    if "renewables.ninja" in above:
        return NINJA
    if any(re.fullmatch(r"\d{8}:\d{4}", cell) for cell in file.sample(0)[:1]):
        return PVGIS
    if {"datemmddyyyy", "timehhmm"} <= keys and (zone := _station_zone(file)):
        return Layout("TMY3", zone, day_first=False, ending=True, usual=("ghiwm2",), weather=True)
    return NSRDB if "nsrdb" in above or "location id" in above else Layout()


def _above(file: TableFile) -> str:
    return "\n".join(" ".join(cells)[:2000] for cells in file.preamble)


def _station_zone(file: TableFile) -> str | None:
    """TMY3's first line is the station's number, name, state, hours ahead of UTC, position and height."""
    hours = "".join(file.preamble[0][3:4]).strip() if file.preamble else ""
    return offset_zone(float(hours)) if re.fullmatch(r"[-+]?1?\d(\.\d*)?", hours) else None
