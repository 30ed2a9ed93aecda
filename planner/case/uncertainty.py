"""The box of what is not known, anywhere in which a plan must pass its events."""

from __future__ import annotations

from dataclasses import dataclass

from planner.case.case import Case


@dataclass(frozen=True, eq=False)
class Corner:
    """A case with its equipment's data as they are there, and factors on its load and its sun."""

    case: Case
    load: float = 1.0
    availability: float = 1.0
    is_planned: bool = False


def data_corners(case: Case) -> list[Case]:
    """The case at each corner of its equipment's data that can be worst."""
    return [case]


def corners(case: Case) -> list[Corner]:
    """Those at which `certified` simulates its plans. The first is the case as it is planned."""
    load, sun = case.uncertain_share("load"), case.uncertain_share("availability")
    sides = (1, -1) if load or sun else (0,)
    found = [Corner(each, 1 + k * load, 1 - k * sun) for each in data_corners(case) for k in sides]
    return [Corner(case, is_planned=True), *found * bool(case.spec.uncertainty)]
