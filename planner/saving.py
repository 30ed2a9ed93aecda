"""A plan as files, and back. The folder holds the resolved case, so it stands alone."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from dynamics.arrays import Flags, Floats
from planner.case.case import Case
from planner.case.reading import case_from_json
from planner.economics.energy import energy_of
from planner.economics.money import money_of
from planner.errors import InputError
from planner.files.result_folder import FORMAT, reading_json, to_csv, to_json, write_results
from planner.files.saved_tables import read_saved_table
from planner.files.tables.table import Table
from planner.plan.audit import audit, same_cost
from planner.plan.baselines import Baselines
from planner.plan.decisions import Design, Operation
from planner.plan.event_costs import EventCost
from planner.plan.plan import Estimate, Iteration, Plan, load_columns
from planner.problem.boundary import LossCorrections
from planner.problem.days import Day, real_days
from planner.problem.problem import Problem
from planner.spec import first_fault

CASE_FILE, PLAN_FILE, DISPATCH_FILE = "case.json", "plan.json", "dispatch.csv"
LOADS_FILE, ISLANDED_FILE, CORRECTIONS_FILE = "loads.csv", "islanded.csv", "corrections.csv"
PLAN_FILES = (CASE_FILE, PLAN_FILE, DISPATCH_FILE, LOADS_FILE, ISLANDED_FILE, CORRECTIONS_FILE)
_LOSS_KVAR = "loss_kvar"


def case_text(case: Case) -> str:
    return json.dumps(case.to_json(), ensure_ascii=False) + "\n"


def plan_summary(plan: Plan) -> dict[str, Any]:
    """The content of `plan.json`."""
    names = np.array([asset.name for asset in plan.problem.assets], dtype=object)
    money, energy = money_of(plan), energy_of(plan)
    return {
        "format": FORMAT,
        "case": plan.case.name,
        "method": plan.method,
        "status": plan.status,
        "gap": plan.gap,
        "gap_is_estimate": plan.gap_is_estimate,
        "left_undone": plan.left_undone,
        "built": plan.built,
        "upgraded_lines": plan.upgraded_lines,
        "iterations": plan.iterations,
        "costs": None if plan.status == "invalid" else asdict(plan.costs),
        "currency": plan.case.spec.currency,
        "bill": None if plan.status == "invalid" else asdict(plan.bill),
        "money": money and asdict(money),
        "energy": energy and asdict(energy),
        "baselines": plan.baselines and asdict(plan.baselines),
        "event_costs": [asdict(step) for step in plan.event_costs],
        "estimate": asdict(plan.estimate) if plan.estimate else None,
        "seconds": round(plan.seconds, 3),
        "continuous": plan.problem.continuous,
        "with_losses": plan.problem.corrections is not None,
        "taylor_fleet": None if plan.taylor_fleet is None else names[plan.taylor_fleet],
        "history": [asdict(entry) for entry in plan.history],
        "days": [asdict(day) for day in plan.problem.days] if plan.clustered else None,
    } | ({"as_planned": plan.as_planned} if plan.as_planned else {})


def plan_files(plan: Plan) -> dict[str, str]:
    import pandas as pd

    problem, operation = plan.problem, plan.operation
    loads, islanded = plan.time_columns(), plan.time_columns()
    after = operation.island_load_kw, operation.island_output_kw, operation.island_reactive_kvar
    always = operation.load_kw, operation.output_kw, operation.reactive_kvar
    served_kw, output_kw, kvar = after if plan.case.has_grid else always
    for n, load in enumerate(problem.loads):
        if n in problem.adjustable:
            loads[f"{load.name}_kw"] = operation.load_kw[n]
        islanded[f"load:{load.name}_kw"] = served_kw[n]
    for n in np.flatnonzero(plan.design.built).tolist():
        islanded[f"unit:{problem.assets[n].name}_kw"] = output_kw[n]
        islanded[f"unit:{problem.assets[n].name}_kvar"] = kvar[n]
        if operation.island_responding.any():
            responding = operation.island_responding[n].astype(int)
            islanded[f"unit:{problem.assets[n].name}_responding"] = responding
    files = {
        CASE_FILE: case_text(plan.case),
        PLAN_FILE: to_json(plan_summary(plan)),
        DISPATCH_FILE: to_csv(plan.dispatch()),
        LOADS_FILE: to_csv(pd.DataFrame(loads)),
    }
    if plan.case.spec.grid:  # a grid of 0 kW has always had this file
        files[ISLANDED_FILE] = to_csv(pd.DataFrame(islanded))
    if known := problem.corrections:
        values = np.vstack([known.line_kva, known.squared_drop]).round(9) + 0.0
        columns = dict(zip(_correction_names(problem), values, strict=True))
        if not plan.case.has_grid:
            columns[_LOSS_KVAR] = known.loss_kvar.round(9) + 0.0
        files[CORRECTIONS_FILE] = to_csv(pd.DataFrame(plan.time_columns() | columns))
    return files


def _correction_names(problem: Problem) -> list[str]:
    """Numbered, since two buses' names may differ only in letter case."""
    count = len(problem.feeder.buses) if problem.feeder else 1
    lines = [f"line{n}_extra_kva" for n in range(1, count)]
    return lines + [f"bus{n}_extra_squared_drop" for n in range(1, count + 1)]


def _read_corrections(folder: Path, dispatch: Table, problem: Problem) -> LossCorrections:
    table = hourly_table(folder / CORRECTIONS_FILE, problem)
    values = np.array([table.numbers(name) for name in _correction_names(problem)])
    (line_kva, drop), loss_kw = np.split(values, [len(values) // 2]), dispatch.numbers("losses")
    return LossCorrections(loss_kw, line_kva, drop, _or_zeros(table, _LOSS_KVAR))


def _or_zeros(table: Table, name: str) -> Floats:
    return np.zeros(len(table.row_numbers)) if table.find(name) is None else table.numbers(name)


def save_plan(plan: Plan, folder: str | Path) -> None:
    """Write the plan into `folder`, in place of any earlier results there."""
    write_results(Path(folder), plan_files(plan))


def load_saved_case(folder: Path) -> Case:
    with reading_json(folder / CASE_FILE) as saved:
        return case_from_json(saved, folder / CASE_FILE)


def load_plan(folder: str | Path) -> Plan:
    """Read a saved plan, with any edits made to its `dispatch.csv`.

    An edit that changes its cost makes its status "edited". One that breaks a rule makes it
    "invalid", with no cost. Undoing the edit brings back what was saved.
    """
    folder = Path(folder)
    with reading_json(folder / PLAN_FILE) as written:
        saved = written | written.get("as_planned", {})
        case = load_saved_case(folder)
        names = [asset.name for asset in case.assets]
        days = _as(tuple[Day, ...], saved["days"] or ()) or real_days(case)
        problem = Problem(case, days, continuous=saved.get("continuous", False))
        design = Design(
            _marked(names, saved["built"]) | problem.existing,
            _marked([branch.name for branch in case.spec.branches], saved["upgraded_lines"]),
        )
        dispatch = hourly_table(folder / DISPATCH_FILE, problem)
        if saved["with_losses"]:
            problem = replace(problem, corrections=_read_corrections(folder, dispatch, problem))
        about = saved["taylor_fleet"]
        plan = Plan(
            problem=problem,
            method=saved["method"],
            status=saved["status"],
            gap=float(saved["gap"]),
            design=design,
            operation=_read_operation(folder, dispatch, problem, design, saved["method"]),
            history=[Iteration(**entry) for entry in saved["history"]],
            seconds=float(saved["seconds"]),
            taylor_fleet=None if about is None else _marked(names, about),
            estimate=_as(Estimate | None, saved["estimate"]),
            gap_is_estimate=bool(saved.get("gap_is_estimate", saved["with_losses"])),
            baselines=_as(Baselines | None, saved.get("baselines")),
            event_costs=_as(tuple[EventCost, ...], saved.get("event_costs", ())),
            left_undone=tuple(map(str, saved.get("left_undone", ()))),
        )
        plan = _with_edited_loads(plan, dispatch)
        broken = audit(plan.problem, plan.design, plan.operation)
        if not broken and same_cost(plan, saved["costs"]["total"]):
            return plan
        as_planned = {key: saved[key] for key in ("status", "gap", "costs", "estimate")}
        return replace(plan, as_planned=as_planned).after_edit(broken=bool(broken))


def _as(kind: Any, saved: Any) -> Any:
    """Saved JSON as the dataclass that it was written from."""
    try:
        return TypeAdapter(kind).validate_python(saved)
    except ValidationError as error:
        raise ValueError("{}: {}".format(*first_fault(error))) from None


def _with_edited_loads(plan: Plan, dispatch: Table) -> Plan:
    """`dispatch.csv` repeats curtailable loads, and on a network all. An edit there counts."""
    load_kw, wanted = plan.operation.load_kw.copy(), load_columns(plan.case)
    loads = zip(wanted, plan.problem.loads, strict=True)
    repeated = [name for name, load in loads if plan.case.needs_phasor or load.curtailable]
    for name, column in dispatch.find_each(repeated).items():
        stated_kw, n = dispatch.numbers(column), wanted.index(name)
        edited = ~np.isclose(stated_kw, load_kw[n], rtol=1e-9, atol=1e-5)
        load_kw[n, edited] = stated_kw[edited]
    return replace(plan, operation=replace(plan.operation, load_kw=load_kw))


def _marked(names: list[str], chosen: list[str]) -> Flags:
    if unknown := set(chosen) - set(names):
        raise ValueError(f"the case has no {sorted(unknown)}")
    return np.array([name in chosen for name in names], dtype=bool)


def names_in(case: Case) -> list[str]:
    """The user's names, which the headers of saved tables are made from."""
    return [asset.name for asset in case.assets] + [load.name for load in case.spec.loads]


def hourly_table(path: Path, problem: Problem) -> Table:
    """A saved table, which must still hold every hour once; its rows may have been sorted."""
    table = read_saved_table(path, ("day", "hour"), names_in(problem.case))
    hours = (table.numbers("day") - 1) * 24 + table.numbers("hour")
    if not np.array_equal(np.sort(hours), np.arange(problem.hour_count)):
        raise InputError(
            f"{path}: its {len(hours):,} rows are not the plan's {problem.hour_count:,} hours, each"
            " once. Restore them, or check this schedule with `verify CASE --dispatch FILE`."
        )
    return table.in_order(np.argsort(hours))


def _read_operation(
    folder: Path, dispatch: Table, problem: Problem, design: Design, method: str
) -> Operation:
    loads, has_grid = hourly_table(folder / LOADS_FILE, problem), problem.case.has_grid
    islanded = hourly_table(folder / ISLANDED_FILE, problem) if has_grid else loads

    def of_assets(table: Table, pattern: str, having: Flags | bool = True) -> Floats:
        values = np.zeros(problem.available_kw.shape)
        for n in np.flatnonzero(design.built & having).tolist():
            values[n] = table.numbers(pattern.format(problem.assets[n].name))
        return values

    load_kw, (served_kw, armed) = problem.demand_kw.copy(), np.zeros((2, *problem.demand_kw.shape))
    for n, load in enumerate(problem.loads):
        load_kw[n] = loads.numbers(f"{load.name}_kw") if n in problem.adjustable else load_kw[n]
        served_kw[n] = islanded.numbers(f"load:{load.name}_kw") if has_grid else 0
        armed[n] = dispatch.numbers(f"{load.name}_armed") if load.sheddable else 0
    sets = (islanded.find(f"unit:{asset.name}_responding") for asset in problem.assets)
    has_sets = any(column is not None for column in sets)
    reserved = problem.supporting & (method == "certified")
    return Operation(
        grid_kw=dispatch.numbers("grid_kw") if has_grid else _or_zeros(dispatch, "grid_kw"),
        output_kw=of_assets(dispatch, "{}_kw"),
        reactive_kvar=of_assets(dispatch, "{}_kvar", problem.feeder is not None),
        responding=of_assets(dispatch, "{}_responding", problem.supporting) == 1,
        level_kwh=of_assets(dispatch, "{}_level_kwh", problem.per_asset("storage_kwh")[:, 0] > 0),
        reserve_up_kw=of_assets(dispatch, "{}_reserve_up_kw", reserved),
        reserve_down_kw=of_assets(dispatch, "{}_reserve_down_kw", reserved),
        load_kw=load_kw,
        island_load_kw=served_kw,
        island_output_kw=of_assets(islanded, "unit:{}_kw", has_grid),
        island_reactive_kvar=of_assets(islanded, "unit:{}_kvar", has_grid),
        island_responding=of_assets(islanded, "unit:{}_responding", has_sets) == 1,
        armed=armed == 1,
        dark=dark_hours(dispatch, problem.case),
    )


def dark_hours(table: Table, case: Case) -> Flags:
    """The rows whose `seamless` is 0. That counts only if the case has `[interruption]`."""
    if not case.spec.interruption or (column := table.find("seamless")) is None:
        return np.zeros(len(table.row_numbers), dtype=bool)
    seamless = table.numbers(column)
    for row in np.flatnonzero(~np.isin(seamless, (0, 1)))[:1]:
        raise table.error(row, f"seamless = {seamless[row]:g}. Write 1, or 0 for a dark hour.")
    return np.asarray(seamless == 0)
