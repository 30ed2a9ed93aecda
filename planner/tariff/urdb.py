"""Read a tariff in the format of the OpenEI utility rate database (URDB)."""

from __future__ import annotations

from pathlib import Path

from planner.errors import InputError
from planner.tariff.tariff import Tariff
from planner.tariff.urdb_fields import Fields, read_fields
from planner.tariff.urdb_left_out import check_left_out
from planner.tariff.urdb_rates import read_demand, read_energy

_FLAT_DEMAND = ("flatdemandstructure", "flatdemandunit", "flatdemandmonths")
_TIME_OF_USE_DEMAND = (
    "demandratestructure",
    "demandrateunit",
    "demandweekdayschedule",
    "demandweekendschedule",
)
#: A charge and its unit, and the fields that earlier versions had in their place.
_FIXED = ("fixedchargefirstmeter", "fixedchargeunits"), {"month": "fixedmonthlycharge"}
_MINIMUM = ("mincharge", "minchargeunits"), {"month": "minmonthlycharge", "year": "annualmincharge"}
_MODELLED = (
    *("energyratestructure", "energyweekdayschedule", "energyweekendschedule"),
    *_FLAT_DEMAND,
    *_TIME_OF_USE_DEMAND,
    *(name for new, old in (_FIXED, _MINIMUM) for name in (*new, *old.values())),
    *("fueladjustmentsmonthly", "demandwindow"),
)
_MOST_MONEY = 1e12


def read_urdb(path: Path) -> tuple[Tariff, list[str]]:
    """The tariff, and a warning for whatever in the file would make the real bill differ."""
    warnings: list[str] = []
    try:
        return _tariff(read_fields(path, warnings)), warnings
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply for a tariff.") from None


def _tariff(fields: Fields) -> Tariff:
    check_left_out(fields, _MODELLED)
    energy, sell = read_energy(fields)
    fixed, minimum = _by_span(fields, *_FIXED), _by_span(fields, *_MINIMUM, least=0)
    tariff = Tariff(
        energy=energy,
        sell=sell,
        monthly_adders=_monthly_adders(fields),
        flat_demand=read_demand(fields, *_FLAT_DEMAND),
        time_of_use_demand=read_demand(fields, *_TIME_OF_USE_DEMAND),
        fixed_per_month=fixed["month"] + fixed["year"] / 12,
        fixed_per_day=fixed["day"],
        minimum_per_month=minimum["month"],
        minimum_per_day=minimum["day"],
        minimum_per_year=minimum["year"],
    )
    if tariff == Tariff():
        raise fields.whole.error(
            "holds no rates, such as energyratestructure. Give a tariff from URDB, and ask its API"
            " for detail=full."
        )
    if energy is None:
        fields["energyratestructure"].warn("is missing, so imported energy is free. Add its price.")
    window = fields["demandwindow"]
    if not (window.number() == 0 or 1 <= window.number() <= 1440):
        raise window.error(f"{window.text} is not from 1 to 1440. Give it in minutes.")
    name = ", ".join(filter(None, (fields["utility"].text, fields["name"].text)))
    minutes = round(window.number()) or None
    return tariff.model_copy(update={"name": name, "demand_window_minutes": minutes})


def _monthly_adders(fields: Fields) -> list[float] | None:
    entry = fields["fueladjustmentsmonthly"]
    if entry.is_zero:
        return None
    adders = [month.number() for month in entry.items("months", 12)]
    entry.warn(
        f"from {min(adders):g} to {max(adders):g} is added to each imported kWh, by month. These"
        " are one year's fuel prices: remove the field if they are stale, or already in `adj`."
    )
    return adders


def _by_span(
    fields: Fields, names: tuple[str, str], old: dict[str, str], least: float = -_MOST_MONEY
) -> dict[str, float]:
    """What is charged for each day, month and year."""
    for name in (names[0], *old.values()):
        if fields[name].number(_MOST_MONEY) < least:
            raise fields[name].error("is negative. Give the least bill, or remove the field.")
    found = dict.fromkeys(("day", "month", "year"), 0.0)
    found |= {span: fields[name].number(_MOST_MONEY) for span, name in old.items()}
    charge, unit = (fields[name] for name in names)
    if not (amount := charge.number(_MOST_MONEY)):
        return found
    span = unit.words.rpartition("/")[2] if unit.words else "month"
    if span not in found or any(letter.isalpha() for letter in unit.words.removesuffix(span)):
        raise unit.error(f'\'{unit.text}\' is not known. Give "$/day", "$/month" or "$/year".')
    if not unit.words:
        unit.warn(f"is missing, so {charge.place} is taken to be for a month.")
    # A bill has one fixed charge, but may have both a monthly and a yearly minimum.
    for own, name in old.items():
        if found[own] and (own == span or "year" not in (own, span) or len(old) == 1):
            if (own, found[own]) != (span, amount):
                fields[name].warn(f"is not charged, since {charge.place} takes its place.")
            found[own] = 0.0
    return found | {span: amount}
