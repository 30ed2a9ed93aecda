"""What to build, and how to run it."""

from planner.case.case import Case
from planner.case.importers.pandapower_case import import_pandapower
from planner.case.reading import load_case
from planner.case.source import example_names
from planner.case.summary import describe_case
from planner.case.template import init_case
from planner.economics.money import money_of
from planner.errors import InputError, IslandproofError, NoPlanError, SolverError, WorkersLostError
from planner.methods.catalogue import METHODS, plan_case
from planner.plan.decisions import Costs
from planner.plan.plan import Plan
from planner.saving import load_plan, save_plan

__all__ = [
    "METHODS",
    "Case",
    "Costs",
    "InputError",
    "IslandproofError",
    "NoPlanError",
    "Plan",
    "SolverError",
    "WorkersLostError",
    "describe_case",
    "example_names",
    "import_pandapower",
    "init_case",
    "load_case",
    "load_plan",
    "money_of",
    "plan_case",
    "save_plan",
]
