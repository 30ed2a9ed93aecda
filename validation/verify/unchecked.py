"""What a verdict could not check. It stands in the verdict's own line, and in `unchecked`.

To add one, yield another clause below: in lower case, and with no full stop.
"""

from __future__ import annotations

from collections.abc import Iterator

from planner.errors import listing
from planner.plan.plan import Plan
from planner.series.load_units import LASTING_DOUBTS
from validation.schedules.schedule import Schedule
from validation.verify import outage


def unchecked_clauses(schedule: Schedule, plan: Plan | None) -> Iterator[str]:
    case = schedule.case
    yield from schedule.unchecked
    # Another tool's supply is evidence of the load's unit, and the audit has compared them.
    yield from (doubt for doubt in case.doubts if plan or doubt.endswith(LASTING_DOUBTS))
    if plan and plan.clustered:
        yield (
            f"the verdict covers the {len(schedule):,} hours of the representative days, not the"
            f" {24 * case.day_count:,} real ones"
        )
    if schedule.loads_shared:
        yield "the total supply was shared among the loads by their peaks"
    if case.outage_h and (why := outage.obstacle(schedule.as_given)):
        yield f"outage.hours = {case.outage_h} was not checked, as {why}"
    on_voltage = dict.fromkeys(relay.owner for relay in schedule.relays if relay.trip.on_voltage)
    if on_voltage and not case.needs_phasor:
        yield f"with no network, voltage settings were not checked for {listing(on_voltage)}"
    if (motors := [x.name for x in case.spec.loads if x.motor_share]) and not case.needs_phasor:
        yield f"with no network, motor_share was not checked for {listing(motors)}"
    largest = [x.name for x in case.spec.loads if x.largest_motor_kw and x.is_critical]
    if largest and schedule.as_given.dark.any() and not case.needs_phasor:
        yield f"with no network, largest_motor_kw was not checked for {listing(largest)}"
    if why := schedule.event.why_idle(schedule.specs):
        yield f"the event {schedule.event.name} proves less than it says, as {why}"
    if case.spec.network and not case.needs_phasor:
        yield "the verdict is on frequency alone and without losses"
