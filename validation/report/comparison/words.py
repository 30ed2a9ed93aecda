"""What a comparison's methods are and which to use; what a sweep varied and what it shows."""

from __future__ import annotations

from validation.report.common.cells import percent
from validation.report.comparison.tables import (
    Point,
    any_grid,
    builds,
    dark_words,
    money,
    with_plans,
)

_METHODS = {
    "certified": "The default, and the one for a real site. It finds the cheapest plan in which"
    " every unit that answers an event has the room to do so.",
    "base": "It ignores frequency. Like the paper's methods it never switches a machine off, so it"
    " may cost more than the cheapest plan, from which the price of security is counted.",
    "a0": "It lowers the exchange with the grid in each insecure hour, and plans again.",
    "a1": "The paper's Algorithm 1. For each insecure hour it adds a linear constraint on the"
    " exchange and on the fleet's inertia, damping and droop, and plans again.",
    "a2": "The paper's Algorithm 2. It is like a1, with constraints on the exchange and on what is"
    " built.",
    "exact": "It solves the problem that a0, a1 and a2 approximate, with no linearisation.",
}
_WITH_NO_GRID = "It secures only the loss of a grid. This site has none, so it plans as base does."
PAPER_METHODS = (
    "Each method plans the same case, and each plan is then simulated in every hour. The methods"
    " a0, a1, a2 and exact follow the paper that Islandproof builds on (arXiv:2304.06674). They"
    " credit every built unit with its full response, even one with no power to spare, so their"
    " plans can look cheaper and then fail. They are here for comparison."
)
_KEYS = {
    "limits.nadir_hz": "the greatest deviation of frequency allowed, in Hz",
    "limits.rocof_hz_per_s": "the fastest change of frequency allowed, in Hz/s",
    "interruption.cost": "the cost of one blackout",
    "limits.qss_hz": "the deviation at which the frequency may settle, in Hz",
}
_MOST_VALUES = 12


def method_meanings(points: list[Point]) -> dict[str, str]:
    compared = {point["method"] for point in points}
    as_base = dict.fromkeys(("a0", "a1", "a2", "exact"), _WITH_NO_GRID)
    meanings = _METHODS if any_grid(points) else _METHODS | as_base
    return {name: meaning for name, meaning in meanings.items() if name in compared}


def which_to_use(points: list[Point]) -> str:
    planned = {point["method"]: point for point in with_plans(points)}
    certified = planned.get("certified")
    if not certified or not certified["secure"]:
        why = "was not compared"
        if any(point["method"] == "certified" for point in points):
            why = "gave a plan that is not secure" if certified else "found no plan"
        return f"Only a plan that is secure. The method for a real site, certified, {why} here."
    cost = certified["costs"]["total"]
    verdict = dark_words(certified) or "is secure"
    told = f"certified. Its plan {verdict}, and costs {money(certified, cost)} a year"
    if (price := (certified.get("money") or {}).get("price_of_security")) is not None:
        told += (
            f". Of that, {money(certified, price)} is the price of security: what it costs beyond"
            " the cheapest plan that need not ride through"
        )
        if certified["planning_days_only"]:
            told += ". That is on the planning days; run, like compare --year, takes every real day"
    more = round(cost - planned["base"]["costs"]["total"]) if "base" in planned else 0
    if more > 0 and abs(more - (price or 0)) > 1:
        told += (
            f". It costs {money(certified, more)} more than base, which is not the price of"
            " security: base keeps every machine running, meets any outage requirement and leaves"
            " out the lines' losses"
        )
    cheaper = [n for n, p in planned.items() if p["secure"] and p["costs"]["total"] < cost - 0.5]
    if cheaper:
        told += (
            f". Here {', '.join(cheaper)} also passed, at less cost, though without planning the"
            " room that each unit needs"
        )
    return f"{told}."


def what_was_varied(points: list[Point]) -> str:
    told = []
    for key in points[0]["values"]:
        values = list(dict.fromkeys(str(point["values"][key]) for point in points))
        listed = ", ".join(values)
        if len(values) > _MOST_VALUES:
            listed = f"{len(values):,} values from {values[0]} to {values[-1]}"
        told.append(f"{key}{f' ({_KEYS[key]})' if key in _KEYS else ''}: {listed}")
    return "; ".join(told)


def what_it_shows(points: list[Point]) -> str:
    planned, told = with_plans(points), []
    if len(planned) > 1:
        ends = sorted(planned, key=lambda point: point["costs"]["total"])
        (low, least), (high, most) = ((p, p["costs"]["total"]) for p in (ends[0], ends[-1]))
        if round(most - least):
            rise = f", which is {percent(most / least - 1)} more" if least > 0 else ""
            told.append(
                f"The cost a year runs from {money(low, least)} at {low['label']} to"
                f" {money(high, most)} at {high['label']}{rise}."
            )
        else:
            told.append(f"The cost does not change: it is {money(low, least)} a year.")
        fleets = len(set(map(builds, planned)))
        changes = f"changes too: there are {fleets} different answers"
        told.append(f"What to build {changes if fleets > 1 else 'does not change'}.")
    if insecure := sum(not point["secure"] for point in planned):
        told.append(f"The plan is not secure at {insecure:,} of the {len(points):,} points.")
    if lacking := len(points) - len(planned):
        told.append(f"No plan was found at {lacking:,} of the {len(points):,} points.")
    return " ".join(told) or "There is only one point, and so no trend."
