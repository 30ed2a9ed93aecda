"""What each event costs, and which new units it calls for."""

from __future__ import annotations

from planner.errors import listing
from planner.plan.event_costs import needed_for
from planner.plan.plan import Plan
from validation.report.common.cells import TextTable
from validation.report.common.rendering import Section

_TITLE = "What each event costs"
_METHOD = (
    "The planning days were planned again with no event, and then with one more at a time. Each row"
    " is the cheapest plan that passes its event and all those above it. An event that comes later"
    " may use what an earlier one paid for, so another order would share the cost differently."
)


def event_costs_section(plan: Plan) -> Section:
    steps, money, rows = plan.event_costs, plan.case.money, []
    if not steps or plan.status == "invalid":
        return Section(_TITLE)
    units, before = needed_for(steps), None
    for n, step in enumerate(steps):
        if step.total is None:
            rows.append([step.name or "No event", "–", "–", "No plan was found"])
            continue
        added = "–" if before is None else money(step.total - before)
        if before is not None and step.total - before <= max(plan.gap, 1e-4) * abs(step.total):
            added = "Nothing beyond the gap"
        total = f"at most {money(step.total)}" if step.unproven_gap else money(step.total)
        own = listing((unit for unit, first in units.items() if first == n), 12)
        rows.append([step.name or "No event", total, added, own or "None"])
        before = step.total
    header = ["Event", "Cost a year", "Added", "New units that are there for it"]
    return Section(_TITLE, [_METHOD], [TextTable("Cost of each event", header, rows, (0, 3))])
