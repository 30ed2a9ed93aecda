"""Why hours fail, counted by cause, with what to do about each."""

from __future__ import annotations

from collections import Counter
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


_LOSE_LESS = {
    "islanding": "exchange less with the grid",
    "trip": "spread the output over more units",
}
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
    "power_flow": _Kind(
        ("no_power_flow", "ac_violation"),
        "The network cannot carry the schedule before the event",
        "Upgrade the lines or move output nearer to the loads; `run --ac` plans with the losses.",
    ),
    "islanding_fails": _Kind(
        ("islanding",),
        "The islanding fails before any unit is lost",
        "Mend that first: `verify` with --event islanding counts its causes.",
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
    "stall": _Kind(
        ("stall",),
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
    "overload": _Kind(
        ("current", "overload", "overtime"),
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
    schedule, rows_of = found.schedule, dict[str, list[int]]()
    short, formed_before = marked_short(schedule), schedule.as_given.forms_grid
    failing = found.failing & ~found.unverified & found.simulated
    for row in found.worst_first[failing[found.worst_first]].tolist():
        if row in schedule.broken_rules:
            key = "short_outage" if short[row] else "broken_rule"
        else:
            key = _key_of(found.reason(row))
        if key == "no_grid_former" and formed_before[row] and found.lost_units[row]:
            key = "sole_grid_former"
        rows_of.setdefault(key, []).append(row)
    causes = []
    for key, rows in sorted(rows_of.items(), key=lambda item: -len(item[1])):
        _, what, remedy, _ = _KINDS[key]
        lost = Counter(filter(None, (found.lost_units[row] for row in rows)))
        if lost and key not in ("short_outage", "broken_rule", "islanding_fails"):
            what += f". Units lost: {listing([name for name, _ in lost.most_common()], 3)}"
        causes.append(Cause(key, what, remedy.format(lose_less=_LOSE_LESS[found.event]), rows))
    return causes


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
