"""Why hours fail, counted by cause, with what to do about each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from dynamics.events.verdict import names_in
from planner.errors import listing
from validation.verify.outage import marked_short
from validation.verify.verification import Verification


class _Kind(NamedTuple):
    #: The limits and endings, any of which in an hour's reason means that it fails in this way.
    names: tuple[str, ...]
    what: str
    remedy: str
    #: A name that the reason must have as well.
    needs: str = ""


#: An hour counts once, under the first that fits. A cause comes before its symptoms.
_KINDS = {
    "short_outage": _Kind(
        (),
        "The island rides through, but lasts less than outage.hours",
        "Keep more charge or fuel in hand, add storage or a genset, or lower outage.hours.",
    ),
    "broken_rule": _Kind(
        (),
        "The schedule breaks the case's rules",
        "Correct the schedule, or the case if its data is wrong. verification.json lists the rules"
        " under broken_rules.",
    ),
    "restart": _Kind(
        ("restart",),
        "The site goes dark, and cannot restart",
        "Keep these hours seamless, add a unit that can form the grid, split the load that is named"
        " or make it not critical, or widen interruption.limits if the loads allow it.",
    ),
    "no_balance": _Kind(
        ("no_balance",),
        "The responding units cannot take up the difference in load or sun before the event",
        "Leave them more room above and below their outputs, or run another unit.",
    ),
    "power_flow": _Kind(
        ("no_power_flow", "ac_violation"),
        "The network cannot carry the schedule before the event",
        "Upgrade the network or move output nearer to the loads; `run --ac` plans with the losses.",
    ),
    "outside_band": _Kind(
        ("outside_band",),
        "A converter's voltage is outside its band before the event, so it gives nothing",
        "Bring its bus's voltage nearer to 1 p.u. with reactive power or a transformer's ratio, or"
        " check its cease_below_pu and cease_above_pu.",
    ),
    "motor_overloaded": _Kind(
        ("motor_overloaded",),
        "A motor cannot draw its power at the voltage that it has before the event",
        "Raise its bus's voltage with reactive power or a transformer's ratio, or check the"
        " motor's data.",
    ),
    "starting_current": _Kind(
        ("starting_current",),
        "A converter is above its current limit before the event",
        "Lower its kW or kvar in these hours, or raise its rating_kva.",
    ),
    "islanding_fails": _Kind(
        ("islanding",),
        "The islanding fails before any unit is lost",
        "Mend that first: `verify` without --event trip counts its causes.",
    ),
    "islanded_hour": _Kind(
        ("islanded_hour",),
        "The plan's hour after an islanding cannot be run as it is written",
        "Correct islanded.csv to fit dispatch.csv, or plan again.",
    ),
    "sole_grid_former": _Kind(
        (),
        "One unit alone forms the grid, so the island ends when it is lost",
        "Keep a second machine or grid-forming battery running in these hours, with room for the"
        " first one's output. Add one if the site has none.",
    ),
    "no_grid_former": _Kind(
        ("no_grid",),
        "No unit forms the grid",
        "Keep a machine running in these hours, or a grid-forming battery charged and responding.",
    ),
    "too_much_shed": _Kind(
        ("frequency_collapse", "qss"),
        "More load is shed than the units can turn down for",
        "Arm fewer loads in these hours.",
        needs="surplus",
    ),
    "motors_at_limit": _Kind(
        ("stall", "dropout"),
        "A converter stays at its current limit, so the voltage stays low and motors stall",
        "Run a machine beside it, raise its rating_kva, or {lose_less}.",
        needs="current",
    ),
    "collapse": _Kind(
        ("frequency_collapse",),
        "The frequency collapses, because the responding units cannot cover the loss",
        "Run another unit, leave the units more room to respond, or {lose_less}.",
    ),
    "voltage_collapse": _Kind(
        ("voltage_collapse", "field_limit"),
        "The units cannot hold the voltage up",
        "Run a machine or grid-forming converter nearer to the loads, raise its rating_kva, or"
        " lower the reactive load.",
    ),
    "motor_stall": _Kind(
        ("stall",),
        "A motor stays below its running speed for too long",
        "Run another unit nearer to it, or {lose_less}. Raise stall_s only if the motor's"
        " protection allows it.",
    ),
    "dropout": _Kind(
        ("dropout",),
        "A motor's contactor opens in the voltage dip",
        "Latch the contactor or give it a ride-through supply, and lower dropout_pu to match. Or"
        " run a unit nearer to it, or {lose_less}.",
    ),
    "sag_current": _Kind(
        ("sag_current",),
        "A converter is at its current limit for too long before the tie opens",
        "Open the tie sooner, or raise the converter's rating_kva. Raise sag_limit_s only if its"
        " maker allows it.",
    ),
    "current_limit": _Kind(
        ("current",),
        "A converter is at its current limit for too long",
        "Run another unit, raise its rating_kva, or {lose_less}. Raise current_limit_s only if its"
        " maker allows it.",
    ),
    "stall": _Kind(
        ("engine_stall",),
        "The gensets end at full throttle, where any more load would stall them",
        "Run another unit, or {lose_less}.",
    ),
    "unstable": _Kind(
        ("unstable", "out_of_step"),
        "The island is unstable",
        "Check the units' gains, droops and lags against their data sheets. A softer droop or more"
        " inertia often steadies it.",
    ),
    "no_room": _Kind(
        ("no_room",),
        "The frequency passes a limit while a unit has no room left to respond",
        "Leave that unit more room above or below its output, run another, or {lose_less}.",
    ),
    "qss": _Kind(
        ("qss",),
        "The frequency settles beyond its limit (qss)",
        "Lower the units' droop, run another unit, or {lose_less}. Raise limits.qss_hz only if the"
        " loads allow it.",
    ),
    "nadir": _Kind(
        ("nadir",),
        "The frequency swings beyond its limit (nadir)",
        "Add a fast response, such as a battery's, run another unit, or {lose_less}. Raise"
        " limits.nadir_hz only if the loads allow it.",
    ),
    "rocof": _Kind(
        ("rocof",),
        "The frequency changes too fast (RoCoF)",
        "Add inertia, from a machine or a grid-forming battery, or {lose_less}. Check that"
        " limits.rocof_window_s is the window of the site's relays.",
    ),
    "voltage": _Kind(
        ("dip", "rise", "low", "high"),
        "A bus's voltage leaves its limits",
        "Let the units supply the reactive power before the event, run one nearer to that bus, or"
        " upgrade its line.",
    ),
    "machine_current": _Kind(
        ("machine_current",),
        "A machine settles above its rated current",
        "Let other units supply the reactive power, run another machine, or check its rating_kva.",
    ),
    "overload": _Kind(
        ("overload", "overtime"),
        "A unit is overloaded",
        "Run another unit, choose a larger one, or {lose_less}.",
    ),
    "relay": _Kind(
        ("trip",),
        "A relay trips a unit or a load",
        "Widen or delay that setting if the equipment allows it, run another unit, or {lose_less}.",
    ),
    "battery_energy": _Kind(
        ("battery_energy",),
        "A battery is too empty or too full to keep up its response",
        "Keep its charge further from empty and from full in these hours.",
    ),
    "other": _Kind((), "Another cause", "Read each hour's reason in verification.csv."),
}


@dataclass(frozen=True)
class Cause:
    key: str
    what: str
    remedy: str
    #: The hours that fail for it, worst first.
    rows: list[int]


def causes_of(found: Verification) -> list[Cause]:
    """The commonest first. Their hours add up to those that fail; unverified ones have no cause."""
    rows_of, events_of = dict[str, list[int]](), dict[str, list[Verification]]()
    short, formed_before = marked_short(found.schedule), found.schedule.as_given.forms_grid
    failing = found.refuted & found.simulated
    for row in found.worst_first[failing[found.worst_first]].tolist():
        worst = found.worst_event(row)
        if row in worst.schedule.broken_rules:
            key = "short_outage" if short[row] else "broken_rule"
        else:
            key = _key_of(worst.reason(row))
        if key == "no_grid_former" and formed_before[row] and worst.lost_units[row]:
            key = "sole_grid_former"
        rows_of.setdefault(key, []).append(row)
        events_of.setdefault(key, []).append(worst)
    causes = []
    for key, rows in sorted(rows_of.items(), key=lambda item: -len(item[1])):
        (_, what, remedy, _), results = _KINDS[key], events_of[key]
        if key not in ("short_outage", "broken_rule", "islanding_fails"):
            names = (each.schedule.event.name for each in results if found.others)
            lost = (each.lost_units[row] for each, row in zip(results, rows, strict=True))
            what += _commonest("Events", names) + _commonest("Units lost", lost)
        relief = Counter(each.schedule.event.relief for each in results).most_common(1)[0][0]
        causes.append(Cause(key, what, remedy.format(lose_less=relief), rows))
    return causes


def cause_words(key: str, relief: str) -> tuple[str, str]:
    """What a cause is, and its remedy, which may include an event's `relief`."""
    return _KINDS[key].what, _KINDS[key].remedy.format(lose_less=relief)


def _commonest(heading: str, names: Iterable[str]) -> str:
    ranked = [name for name, _ in Counter(filter(None, names)).most_common()]
    return f". {heading}: {listing(ranked, 3)}" * bool(ranked)


def _key_of(reason: str) -> str:
    names = names_in(reason)
    fitting = (key for key, kind in _KINDS.items() if names.intersection(kind.names))
    return next((key for key in fitting if _KINDS[key].needs in {"", *names}), "other")


def summary(found: Verification) -> list[dict[str, object]]:
    """As `causes` in `verification.json`."""
    return [
        {
            "cause": each.key,
            "hours": len(each.rows),
            "what": each.what,
            "remedy": each.remedy,
            "worst_hour": found.schedule.when(each.rows[0]),
        }
        for each in causes_of(found)
    ]
