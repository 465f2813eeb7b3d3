"""A utility's rate, from the JSON of OpenEI's Utility Rate Database (URDB)."""

import itertools
import json
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from cosim.core.faults import Fault, InputError, listing, refusal
from cosim.inputs.readers.rate_fields import left_out, respelled
from cosim.inputs.tables.source import MEGABYTE, Source

MAX_MEGABYTES = 32
_CHARGES = (
    "energyratestructure",
    "demandratestructure",
    "flatdemandstructure",
    "fixedchargefirstmeter",
)
_Folded = BeforeValidator(lambda unit: " ".join(unit.lower().split()) if isinstance(unit, str) else unit)
Amount = Annotated[float, Field(ge=-1e9, le=1e9)]
Period = Annotated[int, Field(ge=0)]
Day = Annotated[list[Period], Field(min_length=24, max_length=24)]
Schedule = Annotated[list[Day], Field(min_length=12, max_length=12)]  # (month, hour)
DemandUnit = Annotated[Literal["kw", "kva", "hp", "kw daily", "kva daily", "hp daily"], _Folded]
EnergyUnit = Annotated[
    Literal["kwh", "kwh daily", "kwh/kw", "kwh/kva", "kwh/hp", "kwh/kw daily", "kwh/kva daily", "kwh/hp daily"], _Folded
]


class Tier(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    rate: Amount = 0.0
    adj: Amount = 0.0
    max: Annotated[float, Field(ge=0)] | None = None  # where the tier ends, counted from zero

    @property
    def price(self) -> float:
        return self.rate + self.adj

    @model_validator(mode="before")
    @classmethod
    def _has_a_price(cls, tier: Any) -> Any:
        if isinstance(tier, dict) and tier and not tier.keys() & {"rate", "adj", "max", "unit", "sell"}:
            raise ValueError('should be a tier such as {"rate": 0.12}')
        return tier


class EnergyTier(Tier):
    unit: EnergyUnit = "kwh"  # of `max`


class Rate(BaseModel):
    """The fields that are billed, as version 8 of the API spells them. A structure is by (period, tier)."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    name: str = ""
    utility: str = ""
    energyratestructure: Annotated[list[list[EnergyTier]], Field(max_length=576)] = []
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    demandratestructure: Annotated[list[list[Tier]], Field(max_length=576)] = []
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    demandrateunit: DemandUnit = "kw"
    flatdemandstructure: list[list[Tier]] = []
    flatdemandmonths: Annotated[list[Period], Field(min_length=12, max_length=12)] | None = None
    flatdemandunit: DemandUnit = "kw"
    fixedchargefirstmeter: Amount = 0.0
    fixedchargeunits: Annotated[Literal["$/month", "$/day", "$/year"], _Folded] = "$/month"
    not_modelled: list[str] = []

    @property
    def title(self) -> str:
        return ", ".join(part for part in (self.utility, self.name) if part)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for key, schedules in (
            ("energyratestructure", ("energyweekdayschedule", "energyweekendschedule")),
            ("demandratestructure", ("demandweekdayschedule", "demandweekendschedule")),
            ("flatdemandstructure", ("flatdemandmonths",)),
        ):
            structure = getattr(self, key)
            for period, tiers in enumerate(structure):
                _check_tiers(tiers, f"period {period} of {key}")
            for name in schedules:
                _check_schedule(getattr(self, name), name, structure, key)
        return self


def read_rate(source: Source) -> Rate:
    fields = respelled(_only_rate(source))
    if not fields.keys() & set(_CHARGES):
        mend = "give the JSON of one URDB rate, fetched with detail=full"
        raise refusal(source, f"it states no charge (none of {listing(_CHARGES)}); {mend}")
    try:
        rate = Rate.model_validate(fields | {"name": fields.get("name", source.path.stem), "not_modelled": []})
    except ValidationError as error:
        raise InputError(*(_fault(source, problem) for problem in error.errors()[:8])) from None
    rate = rate.model_copy(update={"not_modelled": left_out(fields, Rate.model_fields)})
    if rate.not_modelled:
        source.note(f"the bill leaves out {'; '.join(rate.not_modelled)}")
    return rate


def is_rate(source: Source) -> bool:
    head = source.head(MEGABYTE).replace(b"\0", b"").lower()  # the keys are ASCII, in any encoding
    return bool(re.search(rb'"((energyrate|demandrate|flatdemand)stru\w+|fixedchargefirstmeter|eiaid)"\s*:', head))


def _only_rate(source: Source) -> dict[str, Any]:
    text = source.read_text(MAX_MEGABYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        mend = "download the rate from OpenEI as JSON; a table of prices goes under tariff.prices"
        raise refusal(source, f"it is not valid JSON ({error}); {mend}") from None
    if isinstance(content, dict) and content.get("error"):
        raise refusal(source, f"it holds OpenEI's error, not a rate ({content['error']!s:.120}); fetch it again")
    rates = content.get("items", content) if isinstance(content, dict) else content
    rates = rates if isinstance(rates, list) else [rates]
    if not rates or not all(isinstance(rate, dict) for rate in rates):
        raise refusal(source, "it holds no rate; give the JSON of one URDB rate")
    if len(rates) > 1:
        shown = [respelled(rate) for rate in rates[:5]]
        names = listing(f"{rate.get('name', 'unnamed')!s:.60} (label {rate.get('label')!s:.30})" for rate in shown)
        mend = "keep one of them in the file, or fetch it alone with getpage=LABEL"
        raise refusal(source, f"it holds {len(rates):,} rates, among them {names}; {mend}")
    return dict(rates[0])


def _fault(source: Source, problem: Any) -> Fault:
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    wanted = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return Fault(str(source), place, f"{problem['input']!r:.60}: {wanted}" if place else wanted)


def _check_schedule(schedule: list[Any] | None, name: str, structure: list[list[Tier]], key: str) -> None:
    if schedule is None:
        if len(structure) > 1:
            raise ValueError(f"{key} has {len(structure)} periods, but {name} is missing; add it")
        return
    periods = set(itertools.chain(*schedule) if isinstance(schedule[0], list) else schedule)
    if not structure and periods == {0}:
        return
    if unpriced := [period for period in sorted(periods) if period >= len(structure) or not structure[period]]:
        raise ValueError(f"{name} names period {unpriced[0]}, which has no price in {key}; periods count from 0")


def _check_tiers(tiers: list[Tier], where: str) -> None:
    """The last tier has no end, whatever it states."""
    if any(tier.max is None for tier in tiers[:-1]):
        raise ValueError(f"in {where}, a tier has no max, but another follows it; give it one")
    ends = [(getattr(tier, "unit", ""), tier.max or 0.0) for tier in tiers[:-1]]
    for (unit, end), (next_unit, next_end) in itertools.pairwise(ends):
        if unit == next_unit and next_end <= end:
            raise ValueError(f"in {where}, each tier's max must be above the one before, as it counts from zero")
        if "/" in unit and "/" not in next_unit:
            mend = "keep only the tiers that your stations reach"
            raise ValueError(f"{where} has tiers in kWh within tiers in kWh per kW, which cannot be billed; {mend}")
