"""What each event adds to a plan's cost, and which new units are there for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class EventCost:
    """The cheapest plan of the planning days that passes this event and those before it.

    The first of a list passes none, and has no name. With no `total`, there is no such plan.
    """

    name: str
    total: float | None
    built: tuple[str, ...] = ()
    #: If time ran out, the share by which its cost may be too high.
    unproven_gap: float = 0.0


def needed_for(steps: Sequence[EventCost]) -> dict[str, int]:
    """Each new unit of the last plan, and the step from which every plan has it."""
    known = [n for n, step in enumerate(steps) if step.total is not None]
    return {
        unit: next(n for n in known if all(unit in steps[k].built for k in known if k >= n))
        for unit in steps[-1].built
    }
