"""What a URDB tariff may hold beyond the model, and what leaving it out does to the bill."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection
from typing import Any

from planner.errors import listing
from planner.tariff.urdb_fields import API_NAMES, Entry, Fields, shown

_RATCHET = (
    "a demand ratchet is not modelled. Each month pays for its own peak alone, so the bill is too"
    " low wherever an earlier peak would count, and shaving a low month's peak may save less."
)
_NET_METERING = (
    "net metering is not modelled. Each hour's export earns `sell` or `export_price`, and offsets"
    " no other hour's import, so exports are undervalued unless that is the retail rate."
)
_EFFECTS = {
    "demandratchetpercentage": _RATCHET,
    "lookbackpercent": _RATCHET,
    "coincidentratestructure": (
        "a charge on demand at the utility's own peak is not modelled, so the bill is too low by"
        " all of it. If those hours are known, enter it as a period of demandratestructure."
    ),
    "demandreactivepowercharge": (
        "a charge on reactive power is not modelled, so the bill is too low by all of it."
    ),
    "fixedchargeeaaddl": "one meter is billed, so the bill is too low if the site has more.",
    "usenetmetering": _NET_METERING,
}
#: Each only qualifies the field that it is paired with.
_QUALIFIERS = {
    "lookbackrange": "lookbackpercent",
    "lookbackmonths": "lookbackpercent",
    "coincidentrateschedule": "coincidentratestructure",
    "coincidentrateunit": "coincidentratestructure",
}
_EXPORT_RULES = {
    "netmetering": _NET_METERING,
    "netbillinginstantaneous": (
        "imports and exports are netted over each hour, and not at each instant, so the bill is a"
        " little low in hours that have both."
    ),
    "buyallsellall": (
        "buy all, sell all is not modelled. The site's generation offsets its load here, so it is"
        " overvalued wherever the retail rate is above `sell`."
    ),
}
_PARTIAL_SERVICES = {"delivery": "the energy itself", "energy": "its delivery"}
_FREE_TEXT = ("energyattrs", "demandattrs", "fixedattrs")
#: These say what the tariff is, and who may take it.
_DESCRIPTIVE = re.compile(
    r"id|eiaid|label|name|utility|uri|type|version|approved|isdefault|super[cs]edes|revisions"
    r"|country|sector|description|phasewiring|demandunits|(start|end|effective)date|latestupdate"
    r"|source\w*|voltage(min|max|cat)\w*|peakkw\w+|(demand|energy|service)(min|max|hist)"
    r"|(min|max)(demand|energy)|\w*(comments|labels)"
)
_OF_MONEY = re.compile(
    r"charge|rate|fee|tax|price|cost|credit|rider|adj|demand|energy|ratchet|discount|tier|sell"
)


def check_left_out(fields: Fields, modelled: Collection[str]) -> None:
    """Warn of each field that would change the bill, and refuse one that is misspelt."""
    known = {*modelled, *_EFFECTS, *_QUALIFIERS, *_FREE_TEXT, "dgrules", "servicetype"}
    for name, entry in fields.items():
        if entry.is_zero:
            continue
        if name in _EFFECTS:
            with_it = [fields[key] for key, of in _QUALIFIERS.items() if of == name]
            others = listing(each.place for each in with_it if not each.is_zero)
            entry.at(f" (with {others})" * bool(others), None).warn(_EFFECTS[name])
        elif name.startswith("lookback") and name in known and "lookbackpercent" not in fields:
            entry.warn(_RATCHET)
        elif name in _FREE_TEXT:
            entry.warn(
                "is free text, so the bill leaves out any charge or credit in it:"
                f" {listing(_remarks(entry.value), 4)}. Add what applies to the rates."
            )
        elif name == "dgrules" and entry.words != "netbillinghourly":
            unknown = f"'{entry.text}' is not known. Imports and exports are netted over each hour."
            entry.warn(_EXPORT_RULES.get(entry.words, unknown))
        elif name == "servicetype" and entry.words in _PARTIAL_SERVICES:
            entry.warn(
                f"is '{entry.text}', so the bill lacks the price of"
                f" {_PARTIAL_SERVICES[entry.words]}. Add that to each `adj`."
            )
        elif name not in known and not _DESCRIPTIVE.fullmatch(name):
            _check_unknown(name, entry, fields, known)


def _check_unknown(name: str, entry: Entry, fields: Fields, known: set[str]) -> None:
    spellings = known | {each for each, meant in API_NAMES.items() if meant in known}
    for close in difflib.get_close_matches(name[:100], spellings, n=1, cutoff=0.85):
        if API_NAMES.get(close, close) not in fields:
            raise entry.error(f"unknown field. Did you mean '{close}'? If not, remove it.")
    if _OF_MONEY.search(name) or not isinstance(entry.value, str | bool):
        entry.warn("is no field of URDB, so the bill leaves out any charge or credit in it.")


def _remarks(value: Any) -> list[str]:
    """The API writes each as {name: text}, and the bulk download as {"key": name, "val": text}."""
    if isinstance(value, list):
        return [remark for each in value for remark in _remarks(each)]
    if not isinstance(value, dict):
        return [f"'{shown(value)}'"]
    pairs = [(value["key"], value.get("val"))] if "key" in value else value.items()
    return [f"'{shown(name)}: {shown(text)}'" for name, text in pairs]
