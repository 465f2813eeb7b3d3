"""The fields of a URDB rate: their other spellings, and which of them a bill leaves out."""

from collections.abc import Collection, Iterator
from typing import Any

from cosim.core.demand_charges import INTERVAL_S
from cosim.core.faults import listing

# The database's bulk download has names of its own.
_SPELLINGS = {
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
}
_STRUCTURES = ("energyratestructure", "demandratestructure", "flatdemandstructure")
# Each kind of term, and how its fields' names begin.
_TERMS = {
    "a demand ratchet": ("demandratchet", "lookback"),
    "a charge for reactive power": ("demandreact",),
    "coincident demand charges": ("coincidentratestru",),
    "a minimum charge": ("mincharge", "minmonthlycharge", "annualmincharge"),
    "monthly fuel adjustments": ("fueladjustments",),
    "the fixed charge for additional meters": ("fixedchargeeaaddl",),
    "credit for exports": ("dgrules", "usenetmetering"),
    "limits on who may take the rate": (
        *("peakkw", "voltagemin", "voltagemax"),
        *("demandmin", "demandmax", "energymin", "energymax", "mindemand", "maxdemand", "minenergy", "maxenergy"),
    ),
    "the date on which the rate ends": ("enddate",),
    "terms given in words": (
        *("energycomments", "demandcomments", "basicinformationcomments"),
        *("energyattrs", "demandattrs", "fixedattrs", "energykeyvals", "demandkeyvals", "fixedkeyvals"),
    ),
}
# These cost nothing, or only qualify another field.
_DESCRIPTIVE = (
    *("label", "_id", "uri", "eiaid", "country", "sector", "description", "source", "revisions", "approved"),
    *("is_default", "isdefault", "startdate", "effectivedate", "supersedes", "supercedes", "latest_update"),
    *("servicetype", "voltagecategory", "phasewiring", "demandunits", "demandwindow", "minchargeunits"),
    *("energytoulabels", "demandtoulabels", "demandlabels", "coincidentrateunit", "coincidentratesched"),
    *("coincidentsched", "fixedmonthlycharge"),
)


def respelled(rate: dict[str, Any]) -> dict[str, Any]:
    """As version 8 of the API has it, without the empty fields."""
    fields = {_SPELLINGS.get(key, key): value for key, value in _filled(rate).items()}
    for key in _STRUCTURES:
        if isinstance(fields.get(key), list):
            fields[key] = [_tiers(period) for period in fields[key]]
    if "fixedmonthlycharge" in fields and "fixedchargefirstmeter" not in fields:
        fields["fixedchargefirstmeter"] = fields["fixedmonthlycharge"]
        fields["fixedchargeunits"] = "$/month"
    return fields


def left_out(fields: dict[str, Any], billed: Collection[str]) -> list[str]:
    """What a valid rate states and no bill here holds, each with its fields."""
    stated = [key for key, value in fields.items() if key not in billed and _is_stated(value)]
    stated = [key for key in stated if not key.startswith(_DESCRIPTIVE)]
    terms = []
    for term, beginnings in _TERMS.items():
        if keys := [key for key in stated if key.startswith(beginnings)]:
            terms.append(f"{term} ({listing(keys)})")
            stated = [key for key in stated if key not in keys]
    terms += _unlike_the_model(fields)
    if stated:
        terms.append(f"fields that are not known ({listing(key[:40] for key in stated)})")
    return terms


def _unlike_the_model(fields: dict[str, Any]) -> Iterator[str]:
    periods = [tiers for key in _STRUCTURES for tiers in fields.get(key, [])]
    if any(_is_stated(tier.get("sell")) for tiers in periods for tier in tiers):
        yield "sell rates (sell)"
    if any("rate" not in tier for tiers in periods for tier in tiers):
        yield "the price of a tier that states none, which is taken as zero (rate)"
    if others := {key for tiers in periods for tier in tiers for key in tier} - {"rate", "adj", "max", "unit", "sell"}:
        yield f"fields of a tier that are not known ({listing(sorted(key[:40] for key in others))})"
    if any(tiers and float(tiers[-1].get("max", "inf")) < 1e9 for tiers in periods):
        yield "the end of a last tier, whose price goes on (max)"
    window = fields.get("demandwindow")
    if _is_stated(window) and window not in (INTERVAL_S / 60, "15"):
        yield f"a demand window of {window!s:.20} minutes, in place of which 15 are used (demandwindow)"
    if any(
        fields.get(f"{kind}weekdayschedule") != fields.get(f"{kind}weekendschedule") for kind in ("energy", "demand")
    ):
        yield "holidays, which are billed as the days of the week that they fall on"
    service = str(fields.get("servicetype")).lower()
    if service in ("delivery", "energy"):
        yield f"the rest of the service, as this rate is for {service} only (servicetype)"
    if "energyratestructure" not in fields:
        yield "the price of energy, which the rate does not state (energyratestructure)"


def _filled(fields: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in fields.items() if value not in (None, "", [])}


def _tiers(period: Any) -> Any:
    """The bulk download wraps each period's tiers in an object."""
    if isinstance(period, dict) and len(period) == 1 and next(iter(period)).lower().endswith("tiers"):
        [period] = period.values()
    if not isinstance(period, list):
        return period
    return [_filled(tier) if isinstance(tier, dict) else tier for tier in period]


def _is_stated(value: Any) -> bool:
    """Not empty, nor zeros throughout."""
    left = [value]
    while left:
        item = left.pop()
        if isinstance(item, dict | list):
            left += item.values() if isinstance(item, dict) else item
        elif item not in (None, 0, "", "0"):
            return True
    return False
