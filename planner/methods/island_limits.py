"""What holds back the units of a site with no grid, in words for a case that has no plan."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags
from dynamics.metrics import METRICS
from planner.case.events import event_names
from planner.errors import listing
from planner.methods.history import RELAX
from planner.model.islanding.contingencies import Contingency, contingencies, powers_of
from planner.model.islanding.responding_sets import RespondingSets, forming_sets
from planner.model.islanding.set_responses import linear_response
from planner.plan.banks import Banks
from planner.plan.decisions import Operation
from planner.problem.problem import Problem

MORE_SUPPLY = "Offer more or larger units, or set curtailable = true on a load that may be cut."
MORE_KVAR = "Lower a unit's min_power_factor, raise a load's power_factor, or offer more units."


def nothing_left(problem: Problem) -> str:
    """The hours in which an event takes away the only unit that can form the grid, if any."""
    specs = [asset.spec for asset in problem.assets]
    forms = np.array([asset.unit.forms_grid and asset.supports for asset in problem.assets])
    able = forms[:, None] & (problem.available_kw > 0)
    for event in problem.case.events:
        alone = able & (able.sum(axis=0) == 1) & event.lost_in_turn(specs)[:, None]
        for hour, unit in np.argwhere(alone.T)[:1].tolist():
            return (
                f"No secure plan exists: in {problem.when(hour)}, once the event '{event.name}' has"
                f" taken {problem.assets[unit].name}, nothing is left to form the grid. Offer"
                " another machine or a battery that forms it, or list only the [[events]] that"
                " the site must ride through."
            )
    return ""


def no_set_serves(problem: Problem) -> str:
    """Why the events leave no plan however much load goes unserved."""
    for each in contingencies(problem.case):
        if each.event and each.event.is_step and each.event.added_kw:
            secure_kw, limit = _secure_step(problem, each, problem.supporting)
            if abs(each.event.added_kw) > secure_kw:
                return (
                    f"No secure plan exists: in the event '{each.event.name}', in every hour,"
                    f" {limit}. {RELAX}"
                )
    names = event_names(event.name for event in problem.case.events)
    return (
        "No secure plan exists: the units can carry the load, but in some hour no set of them has"
        f" the room and the response for the events ({names})."
        " Relax [limits], lower min_output_kw, or offer more units that form the grid."
    )


def _secure_step(problem: Problem, each: Contingency, members: Flags) -> tuple[float, str]:
    """The greatest step that these units can take, and the limit that sets it."""
    limits, per_kw = each.case.limits, linear_response(each.case, members).metrics[0]
    secure_kw, key = float(limits.secure_exchange_kw(per_kw)), (per_kw / limits.as_array()).argmax()
    limit = f"limits.{METRICS[key]} = {limits.as_array()[key]:g}"
    step = f"a step of {secure_kw:,.1f} kW with {_names(problem, members)}"
    return secure_kw, f"{limit} allows {step}"


def _names(problem: Problem, members: Flags) -> str:
    return listing(problem.assets[n].name for n in np.flatnonzero(members))


def too_great_a_load(problem: Problem) -> str:
    """An event whose load no set of the units can take up, whatever they give before it."""
    banks = Banks(problem)
    problem = banks.problem_of(banks.most)
    case, range_kw = problem.case, problem.short_time_kw - problem.per_asset("floor_kw")
    for event in (event for event in case.events if event.added_kw):
        sets = RespondingSets.of(case, forming_sets(case, sizes=banks.most), events=[event])
        table, side, size_kw = sets.tables[-1], int(event.added_kw < 0), abs(event.added_kw)
        swing_kw = size_kw * (table.per_kw(table.up_kw) + table.per_kw(table.down_kw))[side]
        roomy = (swing_kw[..., None] <= sets.shares[..., None] * range_kw).all(axis=1)
        secure_kw = table.secure_kw[:, side]
        hours = np.flatnonzero(~roomy[secure_kw >= size_kw].any(axis=0))
        if not (len(hours) and len(secure_kw)):
            continue
        why = f"the units have no room for {size_kw:,.1f} kW, even with no other load"
        if secure_kw.max() < size_kw:
            own, best = contingencies(case, [event])[-1].case, sets.shares[secure_kw.argmax()]
            shares = linear_response(own, best).metrics[0] / own.limits.as_array()
            key = METRICS[shares.argmax() if event.is_step else -1]
            why = f"{key} = {getattr(own.limits, key):g} allows a step of {secure_kw.max():,.1f} kW"
        return (
            f"No secure plan exists: in {problem.when(int(hours[0]))}, in the event '{event.name}',"
            f" with every candidate, {why}. Offer more or larger units, {event.relief}, or give the"
            " event wider limits of its own."
        )
    return ""


def supply_limit(hour: int, problem: Problem, closest: Operation) -> str:
    load_kw, given_kw = closest.load_kw[:, hour].sum(), closest.output_kw[:, hour].sum()
    way = "no more" if given_kw <= load_kw else "no less"
    return f"the load is {load_kw:,.1f} kW, and the units can give {way} than {given_kw:,.1f} kW"


def event_limit(hour: int, problem: Problem, closest: Operation) -> str:
    """The event that is at a limit of frequency, or else the one that needs the most reserve."""
    now, found = powers_of(problem, closest.grid_kw, closest.output_kw), []
    for each in contingencies(problem.case):
        members = closest.responding[:, hour] & (np.arange(len(problem.assets)) != each.lost)
        if each.event is None or not members.any():
            continue
        lost_kw = abs((each.lost_kw(now, lambda _: 0.0) + 0 * closest.grid_kw)[hour])
        secure_kw, why = _secure_step(problem, each, members)
        if not (at_limit := bool(each.event.is_step and lost_kw >= 0.999 * secure_kw)):
            why = f"{_names(problem, members)} must keep room and energy for {lost_kw:,.1f} kW more"
        lost = f"with {problem.assets[each.lost].name} lost, " if each.lost >= 0 else ""
        found.append((at_limit, lost_kw, f"in the event '{each.event.name}', {lost}{why}"))
    return max(found)[-1] if found else supply_limit(hour, problem, closest)
