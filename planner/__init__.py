"""What to build, and how to run it."""

from planner.case.case import Case
from planner.case.reading import load_case
from planner.case.source import example_names
from planner.errors import InputError, IslandproofError, NoPlanError
from planner.plan import Plan
from planner.planning import METHODS, plan_case
from planner.saved_plan import load_plan, save_plan
from planner.schedule import Costs

__all__ = [
    "METHODS",
    "Case",
    "Costs",
    "InputError",
    "IslandproofError",
    "NoPlanError",
    "Plan",
    "example_names",
    "load_case",
    "load_plan",
    "plan_case",
    "save_plan",
]
