"""URDB's rate structures and their schedules."""

from __future__ import annotations

import math

from planner.errors import listing, nearest
from planner.tariff.tariff import Rates, Tier
from planner.tariff.urdb_fields import Entry, Fields

_TIER = '{"rate": 0.12}'
_TIER_KEYS = ("rate", "adj", "max", "unit", "sell")
#: Tools write a number such as 1e38 for a tier with no end.
_ENDLESS = 1e12
_MOST_PERIODS, _MOST_TIERS = 576, 50

Table = list[list[int]]


def read_energy(fields: Fields) -> tuple[Rates | None, list[float] | None]:
    """The rates of imports, and those of exports if there are any."""
    structure = fields["energyratestructure"]
    periods = _periods(structure)
    tables = _tables(fields, structure, periods, "energyweekdayschedule", "energyweekendschedule")
    if tables is None:
        return None, None
    used = {period for table in tables for month in table for period in month}
    for n in sorted(used):
        for tier in periods[n] or [Fields(structure.at(f"[{n}][0]", None))]:
            if "rate" not in tier and "adj" not in tier:
                raise tier["rate"].error("is missing. Add it, as 0 if the energy is free.")
    tiers = [_tiers(each, _in_kwh_a_day(each)) for each in periods]
    rates = Rates(periods=tiers, weekday=tables[0], weekend=tables[1])
    _doubt_unlike_tiers(structure, rates)
    sell = [[tier["sell"].number() for tier in each] or [0.0] for each in periods]
    if tiered := [n for n in sorted(used) if len(set(sell[n])) > 1]:
        structure.warn(
            f"`sell` differs between the tiers of period {listing(tiered)}, which is not modelled."
            " Every exported kWh earns the first tier's."
        )
    firsts = [each[0] for each in sell]
    return rates, firsts if any(firsts) else None


def read_demand(fields: Fields, name: str, unit_name: str, *schedules: str) -> Rates | None:
    """With one schedule, that has a period for each month. None if it charges nothing."""
    structure = fields[name]
    periods = _periods(structure)
    if periods and structure.is_zero:
        return None
    tables = _tables(fields, structure, periods, *schedules)
    if tables is None:
        return None
    units = {fields[unit_name].words: fields[unit_name]}
    for tier in (tier for period in periods for tier in period):
        units.setdefault(tier["unit"].words, tier["unit"])
        if (rate := _rate(tier)) < 0:
            raise tier["rate"].error(
                f"with any `adj` it is {rate:g}, and a negative demand rate would reward a peak."
                " Take the credit off another demand rate, or set it to 0."
            )
        if "rate" not in tier and "adj" not in tier:
            tier["rate"].warn("is missing, so this tier is free.")
        if not tier["sell"].is_zero:
            tier["sell"].warn("is not modelled for demand, so exported power earns nothing.")
    for unit in units.values():
        _check_demand_unit(unit)
    tiers = [_tiers(each, daily=False) for each in periods]
    return Rates(periods=tiers, weekday=tables[0], weekend=tables[-1])


def _check_demand_unit(unit: Entry) -> None:
    if unit.words == "kva":
        unit.warn(
            "demand in kVA is billed here as kW, which understates the charge: by a tenth at a"
            " power factor of 0.9. To allow for that, divide the rates by the site's power factor."
        )
    elif unit.words not in ("", "kw"):
        raise unit.error(
            f"demand in '{unit.text}' is not modelled. Give the rates for a kW of a month's peak,"
            ' and write "kW". A daily rate counts 30.4 times, and 1 hp is 0.746 kW.'
        )


def _periods(structure: Entry) -> list[list[Fields]]:
    """The tiers of each period."""
    found: list[list[Fields]] = []
    for period in structure.items("periods") if structure.value is not None else []:
        if isinstance(period.value, dict):  # as in the bulk download
            within = period.fields(_TIER)
            if len(within) == 1 and next(iter(within)).endswith("tiers"):
                period = next(iter(within.values()))
            elif not within:
                period = period.at("", None)
        tiers = [] if period.value is None else period.items("tiers")
        if len(found) >= _MOST_PERIODS or len(tiers) > _MOST_TIERS:
            raise structure.error(
                f"has more than {_MOST_PERIODS} periods, or {_MOST_TIERS} tiers in one. Merge some."
            )
        found.append([_tier_fields(tier) for tier in tiers])
    return found


def _tier_fields(tier: Entry) -> Fields:
    fields = tier.fields(_TIER)
    for key, entry in fields.items():
        if key in _TIER_KEYS or entry.is_zero:
            continue
        if (meant := nearest(key, _TIER_KEYS)) and meant not in fields:
            raise entry.error(f"unknown field. Did you mean '{meant}'?")
        entry.warn("is no field of a tier, so the bill leaves it out.")
    return fields


def _tables(
    fields: Fields, structure: Entry, periods: list[list[Fields]], *names: str
) -> list[Table] | None:
    """The period of each hour in each month, by each schedule. None if there are no periods."""
    schedules, count = [fields[name] for name in names], len(periods)
    if not count:
        for schedule in schedules:
            if not schedule.is_zero:
                raise structure.error(f"is missing, though {schedule.place} needs it. Add it.")
        return None
    if count == 1 and not any(name in fields for name in names):
        return [[[0] * 24] * 12] * len(names)

    def period(entry: Entry) -> int:
        if entry.value is None or (number := entry.number()) not in range(count):
            raise entry.error(
                f"'{entry.text}' is no period of {structure.place}, which has {count}. Periods"
                f" count from 0, so give 0{f' to {count - 1}' * (count > 1)}."
            )
        return int(number)

    tables = []
    for schedule in schedules:
        if schedule.value is None:
            raise schedule.error(f"is missing, though {structure.place} needs it. Add it.")
        months = schedule.items("months", 12)
        if len(names) == 1:
            tables.append([[period(month)] * 24 for month in months])
        else:
            tables.append([[period(hour) for hour in month.items("hours", 24)] for month in months])
    return tables


def _rate(tier: Fields) -> float:
    return tier["rate"].number() + tier["adj"].number()


def _in_kwh_a_day(tiers: list[Fields]) -> bool:
    """A unit is that of its tier's end, so the last tier's is of no account."""
    for tier in tiers:
        unit, by_demand = tier["unit"], tier["unit"].words.startswith(("kwh/k", "kwh/hp"))
        if by_demand and tier is not tiers[-1]:
            raise unit.error(
                f"a tier that ends at so many '{unit.text}' is not modelled. Multiply its `max` by"
                ' the site\'s usual peak, and write "kWh" or "kWh daily".'
            )
        if not by_demand and unit.words not in ("", "kwh", "kwhdaily"):
            raise unit.error(f'\'{unit.text}\' is not known. Give "kWh" or "kWh daily".')
    daily = [tier["unit"].words == "kwhdaily" for tier in tiers[:-1]]
    if len(set(daily)) > 1:
        unit = tiers[daily.index(not daily[0])]["unit"]
        raise unit.error("differs from the first tier's. Give a period's tiers one unit.")
    return any(daily)


def _tiers(tiers: list[Fields], daily: bool) -> list[Tier]:
    found: list[Tier] = []
    start = 0.0
    for tier in tiers[:-1]:
        if "max" not in tier:
            raise tier["max"].error("is missing, though another tier follows. Add it.")
        end = tier["max"].number(math.inf)
        if end <= start:
            raise tier["max"].error(
                f"{end:g} is not above {start:g}, where the tier starts. Each `max` counts from 0,"
                " so they must rise."
            )
        if end >= _ENDLESS:
            return [*found, Tier(rate=_rate(tier))]
        found.append(Tier(rate=_rate(tier), up_to=end, daily=daily))
        start = end
    if not tiers:
        return [Tier(rate=0)]
    last = tiers[-1]
    if (end := last["max"].number(math.inf)) and end < _ENDLESS:
        last["max"].warn(
            f"the last tier ends at {end:g}, and no rate is given beyond. Its own rate is charged"
            " there too."
        )
    return [*found, Tier(rate=_rate(last))]


def _doubt_unlike_tiers(structure: Entry, rates: Rates) -> None:
    """URDB does not say whose kWh fill a period's tiers, and unlike ends hint at its own."""
    ends = [tuple((tier.up_to, tier.daily) for tier in tiers) for tiers in rates.periods]
    months = zip(rates.weekday, rates.weekend, strict=True)
    if any(len({ends[n] for n in weekday + weekend}) > 1 for weekday, weekend in months):
        structure.warn(
            "periods of one month have tiers with different ends. Each `max` is compared with the"
            " whole month's import. If the utility counts only the period's own kWh, the upper"
            " tiers apply too soon here."
        )
