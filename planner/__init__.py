"""What to build, and how to run it."""

from planner.case.case import Case
from planner.case.pandapower_import import import_pandapower
from planner.case.reading import load_case
from planner.case.source import example_names
from planner.case.start import init_case
from planner.case.summary import describe_case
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
    "describe_case",
    "example_names",
    "import_pandapower",
    "init_case",
    "load_case",
    "load_plan",
    "plan_case",
    "save_plan",
]
