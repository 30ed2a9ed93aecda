"""Say which event of the island no fleet can secure after an islanding, at what limit and when."""

from __future__ import annotations

import math

import numpy as np

from dynamics.arrays import Floats
from dynamics.metrics import METRICS
from planner.decomposition.islanded_dispatch import Supply
from planner.decomposition.obvious_dispatch import obvious_dispatch, ranked_sets
from planner.decomposition.secured_dispatch import SecuredDispatch
from planner.errors import listing
from planner.methods.history import NoPlan
from planner.model.islanding.island_conditions import Conditions, Row, with_standby_running
from planner.model.islanding.island_events import IslandRules
from planner.model.islanding.set_responses import linear_response
from planner.plan.banks import Banks
from planner.problem.problem import Problem

_ADVICE = (
    "Offer more or larger units, relax the event or its limits, or set critical = false on a load"
    " that the island may drop."
)
_LACKS = {
    "headroom": "headroom",
    "lasting": "headroom",
    "footroom": "room to turn down",
    "energy": "energy for the hour and its response",
    "forming": "energy to form the grid for the hour",
    "room": "room for energy",
}
_MOST_SOLVED = 5


def insecure_island(problem: Problem) -> NoPlan | None:
    """Why no plan exists, if some hour fails with every candidate and any battery levels."""
    if not problem.case.events_after_islanding:
        return None
    banks = Banks(problem)
    problem = banks.problem_of(banks.most)
    built = np.ones(len(problem.assets), dtype=bool)
    rules = IslandRules(problem, Conditions.of(problem.case, built, built))
    usable_kwh = problem.per_asset("full_kwh") - problem.per_asset("empty_kwh")
    stored_kw = np.where(usable_kwh > 0, problem.per_asset("efficiency") * usable_kwh, np.inf)
    supply = Supply(
        np.minimum(problem.available_kw, stored_kw),
        problem.per_asset("reactive_limit_kvar")[:, 0],
        np.ones(len(problem.upgrade_cost)),
        np.tile(usable_kwh, (2, problem.hour_count)),
    )
    dispatch = SecuredDispatch(rules)
    stuck = np.flatnonzero(np.isinf(dispatch.try_obvious(supply, math.inf)))
    kept_kw = (problem.demand_kw * rules.kept).sum(axis=0)
    for hour in stuck[np.argsort(-kept_kw[stuck], kind="stable")][:_MOST_SOLVED].tolist():
        if not dispatch.has_dispatch(hour, supply):
            message = (
                "No secure plan exists. With every candidate and full batteries, the hour after an"
                f" islanding in {problem.when(hour)} cannot keep its {kept_kw[hour]:,.1f} kW of"
                f" critical load:\n  {_why(dispatch, supply, hour)}."
            )
            return NoPlan(message, (hour // 24,), _ADVICE)
    return None


def levels_in_the_way(problem: Problem) -> NoPlan:
    """Each hour can be secured by itself, and the schedule can be without them."""
    names = listing(f"'{event.name}'" for event in problem.case.events_after_islanding)
    kept_kw = (problem.demand_kw * problem.per_load("is_critical")).sum(axis=0)
    message = (
        "No secure plan exists. Each hour after an islanding could keep its critical loads through"
        f" {names}, but no schedule leaves the batteries the energy and room for that in every"
        " hour, or the machines near enough for their ramp_kw_per_h. The critical loads are"
        f" greatest in {problem.when(hour := int(kept_kw.argmax()))}."
    )
    return NoPlan(message, (hour // 24,), _ADVICE)


def _why(dispatch: SecuredDispatch, supply: Supply, hour: int) -> str:
    """The conditions that the likeliest set misses by most, at the dispatch that comes nearest."""
    rules, hours = dispatch.rules, np.array([hour])
    problem, ranked = rules.problem, ranked_sets(rules, supply, hours)
    if not len(ranked) or ranked[0, 0] < 0:
        events = problem.case.events_after_islanding
        losses = [x for x in events if x.lost_in_turn([a.spec for a in problem.assets]).any()]
        names = listing(f"'{event.name}'" for event in losses or events)
        return f"in the event {names}, no stable set of units is left to form the grid"
    # Where no set can take an event even with no load, the largest comes nearest.
    sizes_kw = (rules.shares @ problem.per_asset("capacity_kw")[:, 0]) * rules.offered[:, hour]
    sets = np.array([sizes_kw.argmax()]) if _all_too_small(rules, hour) else ranked[0]
    table = dispatch.table.copy()
    table[:, hours] = obvious_dispatch(rules, supply, sets, hours)
    (room,), (response,) = dispatch.values(table, supply, hours)
    rows = rules.conditions.rows
    missed = (response - room) / np.array([max(row.size[sets[0]], 1) for row in rows])
    if missed.max() < 1e-6:
        return "the network cannot carry it, or the units lack the reactive power"
    worst = np.flatnonzero(missed > 0.999 * missed.max()).tolist()
    worst.sort(key=lambda r: (rows[r].contingency < 0, rows[r].kind != "secure"))
    return ";\n  and ".join(
        _words(rules, rows[r], rules.shares[sets[0]], room[r], response[r]) for r in worst[:2]
    )


def _all_too_small(rules: IslandRules, hour: int) -> bool:
    sets = np.flatnonzero(rules.offered[:, hour])
    slopes, fixed = rules.rows_of(sets, np.full(len(sets), hour))
    return bool(((fixed > 0) & ~slopes.any(axis=2)).any(axis=1).all())


def _words(rules: IslandRules, row: Row, shares: Floats, room: float, response: float) -> str:
    assets, left, place = rules.problem.assets, shares.copy(), "before any event"
    each = rules.conditions.listed[row.contingency]
    if row.contingency >= 0 and each.event:
        place = f"in the event '{each.event.name}'"
        if each.lost >= 0:
            copies = assets[each.lost].spec.copies
            place += f", with {'one of ' * (copies > 1)}{assets[each.lost].name} lost"
            left[each.lost] = max(left[each.lost] - 1 / copies, 0)
    if row.kind != "secure":
        unit = "kW" if row.kind in ("headroom", "lasting", "footroom") else "kWh"
        lack = f"{response - room:,.1f} {unit} of {_LACKS[row.kind]}"
        return f"{place}, {assets[row.unit].name} lacks {lack}"
    key, limits = "qss_hz", each.case.limits
    if each.event and each.event.is_step:
        per_kw = linear_response(with_standby_running(each.case), left).metrics[0]
        key = METRICS[(per_kw / limits.as_array()).argmax()]
    names = listing(assets[u].name for u in np.flatnonzero(left > 1e-9))
    return (
        f"{place}, limits.{key} = {getattr(limits, key):g} allows {room:,.1f} kW with {names}, and"
        f" the event is of {response:,.1f} kW"
    )
