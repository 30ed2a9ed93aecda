"""A finished plan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from dynamics.arrays import Flags
from planner.case.case import Asset, Case
from planner.case.checks import UNIT_COLUMNS
from planner.files.tables.cells import fold
from planner.plan.baselines import Baselines
from planner.plan.bill import Bill, bill_of
from planner.plan.decisions import DECIMALS, Costs, Design, Operation, costs_of, curtailed_kw
from planner.plan.event_costs import EventCost
from planner.problem.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

#: The method of a plan that only serves for comparison: `base`, with machines free to switch off.
BASELINE = "baseline"
#: The steps of a run without which its verdict is "Not proven".
CHECKING_IN_PANDAPOWER = "the AC power flow that --ac asks for"
RUNNING_THE_YEAR = "running the fleet through every real day"


def new_assets(problem: Problem, built: Flags) -> list[Asset]:
    return [problem.assets[n] for n in np.flatnonzero(built & ~problem.existing)]


def new_units(problem: Problem, built: Flags) -> list[str]:
    return [asset.name for asset in new_assets(problem, built)]


def load_columns(case: Case) -> list[str]:
    """Each load's column in a schedule: `NAME_kw`, or `load:NAME_kw` if a unit has that column."""
    taken = {fold(asset.name + end) for asset in case.assets for end in UNIT_COLUMNS}
    taken |= {"grid", "shed"} if case.sheds else {"grid"}
    names = [load.name for load in case.spec.loads]
    return [f"load:{name}_kw" if fold(name) in taken else f"{name}_kw" for name in names]


def curtailed_column(load_column: str) -> str:
    return f"{load_column.removesuffix('_kw')}_curtailed_kw"


@dataclass(frozen=True)
class Iteration:
    """One master solve, or one improvement of the best plan."""

    seconds: float
    cost: float
    bound: float | None
    built: list[str]
    insecure_hours: int = 0
    greatest_correction_kw: float = 0.0


@dataclass(frozen=True)
class Estimate:
    """What the planning days said, kept once the plan has been run through every real day."""

    costs: Costs
    planning_days: int
    #: Real days, counted from 1, that had no secure operation and so joined the planning days.
    added_days: list[int]
    #: Real days that joined them because the year's cost was far from the estimate.
    days_added_for_cost: list[int] = field(default_factory=list)
    #: If it still is, the days that account for most of the difference, greatest first.
    days_responsible: list[int] = field(default_factory=list)
    #: The other fleets that were run through the year: what each builds, and its cost.
    other_fleets: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Plan:
    """What to build and how to run it. `gap` is relative to the planning days' cost."""

    problem: Problem
    method: str
    #: A saved plan is "edited" if its cost has changed, and "invalid" if it breaks a rule.
    status: Literal["optimal", "feasible", "time_limit", "edited", "invalid"]
    gap: float
    design: Design
    operation: Operation
    history: list[Iteration]
    seconds: float
    taylor_fleet: Flags | None = None
    estimate: Estimate | None = None
    #: Whether the gap is measured from the lossless model's bound, which proves nothing of a plan
    #: with losses. The status "optimal" then says only that the search ran to its end.
    gap_is_estimate: bool = False
    #: For a plan that is "edited" or "invalid", what `plan.json` said before the edit.
    as_planned: dict[str, Any] | None = None
    #: The other fleets that the search came to, cheapest first, with their costs. Not saved.
    runners_up: tuple[tuple[Flags, float], ...] = ()
    baselines: Baselines | None = None
    #: Of a plan with several events or with a margin, each in turn.
    event_costs: tuple[EventCost, ...] = ()
    #: The steps that the time limit left no time for, as clauses.
    left_undone: tuple[str, ...] = ()

    def without(self, step: str) -> Plan:
        """The plan of a run that had no time for this step."""
        return replace(self, left_undone=(*self.left_undone, step))

    @property
    def case(self) -> Case:
        return self.problem.case

    @cached_property
    def costs(self) -> Costs:
        """NaN for a plan that breaks its rules, since it cannot be run at any cost."""
        if self.status == "invalid":
            return Costs(*[np.nan] * 5)
        return costs_of(self.problem, self.design, self.operation)

    @cached_property
    def bill(self) -> Bill:
        """The part of `costs.operation` that the utility gets. Undated days have no months."""
        bill, case = bill_of(self.problem, self.operation.grid_kw), self.case
        in_months = case.dates or case.tariff or case.billing.ties_days
        return bill if in_months else replace(bill, months=[])

    def after_edit(self, *, broken: bool) -> Plan:
        """The plan without the status and the gap, which were proven only of it as it was."""
        costs, estimate = asdict(self.costs), self.estimate and asdict(self.estimate)
        planned = {"status": self.status, "gap": self.gap, "costs": costs, "estimate": estimate}
        edited = replace(self, gap=np.nan, estimate=None, as_planned=self.as_planned or planned)
        return replace(edited, status="invalid" if broken else "edited")

    @property
    def built(self) -> list[str]:
        """The new units."""
        return new_units(self.problem, self.design.built)

    @property
    def upgraded_lines(self) -> list[str]:
        """The upgraded transformers are among them."""
        return [self.case.spec.branches[n].name for n in np.flatnonzero(self.design.upgraded)]

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def clustered(self) -> bool:
        """Whether some real days are only represented."""
        return len(self.problem.days) < self.case.day_count

    def time_columns(self) -> dict[str, Any]:
        hours = np.arange(self.problem.hour_count)
        return {"day": hours // 24 + 1, "hour": hours % 24}

    def dispatch(self) -> pd.DataFrame:
        """The operator's schedule, as in `dispatch.csv`."""
        import pandas as pd

        problem, operation = self.problem, self.operation
        columns = self.time_columns() | {"weight": problem.weight}
        if self.case.spec.grid:  # a schedule that states an exchange has a grid, even at 0 kW
            columns["grid_kw"] = operation.grid_kw
        if self.case.spec.interruption:
            columns["seamless"] = (~operation.dark).astype(int)
        for n in np.flatnonzero(self.design.built).tolist():
            asset = problem.assets[n]
            own: dict[str, Any] = {
                "kw": operation.output_kw[n],
                "available_kw": problem.available_kw[n].round(DECIMALS),
            }
            if asset.supports:
                own["responding"] = operation.responding[n].astype(int)
            if asset.supports and self.method == "certified":
                own["reserve_up_kw"] = operation.reserve_up_kw[n]
                own["reserve_down_kw"] = operation.reserve_down_kw[n]
            if asset.spec.storage_kwh:
                own["level_kwh"] = operation.level_kwh[n]
            if problem.feeder:
                own["kvar"] = operation.reactive_kvar[n]
            columns |= {f"{asset.name}_{ending}": values for ending, values in own.items()}
        cut_kw = curtailed_kw(problem, operation.load_kw).round(DECIMALS)
        loads = problem.loads, load_columns(self.case), operation.load_kw, cut_kw
        for load, name, load_kw, own_cut_kw in zip(*loads, strict=True):
            if self.case.needs_phasor or load.curtailable:
                columns[name] = load_kw.round(DECIMALS)
            if load.curtailable:
                columns[curtailed_column(name)] = own_cut_kw
        if self.case.sheds:
            columns["shed_kw"] = operation.shed_kw.round(DECIMALS)
            for load, armed in zip(problem.loads, operation.armed, strict=True):
                columns |= {f"{load.name}_armed": armed.astype(int)} if load.sheddable else {}
        if problem.corrections:
            columns["losses"] = problem.loss_kw.round(DECIMALS)
        return pd.DataFrame(columns)


#: Is given each plan that is the best so far, so that a run which stops early loses little.
Keep = Callable[[Plan], None]
