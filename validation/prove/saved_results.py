"""Verifications as result folders, and reports drawn again from any result folder."""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from planner.errors import InputError, listing
from planner.files.result_folder import (
    FORMAT,
    claim,
    own_files,
    reading_json,
    require_whole,
    to_csv,
    to_json,
    write_results,
)
from planner.files.tables.table import Table, read_table
from planner.plan.plan import Plan
from planner.plan.saving import (
    CASE_FILE,
    DISPATCH_FILE,
    LOADS_FILE,
    PLAN_FILE,
    PLAN_FILES,
    case_text,
    load_plan,
    load_saved_case,
    plan_files,
)
from planner.progress import Progress
from validation.crosscheck.andes_hours import with_network_runs
from validation.crosscheck.pandapower_hours import with_power_flow
from validation.prove.comparison import verdict_summary
from validation.report.comparison_page import comparison_page
from validation.report.run_page import run_page
from validation.report.study_page import study_page
from validation.study.blocks import SAMPLES_FILE, SUMMARY_FILE
from validation.verify import sentences
from validation.verify.dispatch_file import read_loads
from validation.verify.every_hour import verify_planned, verify_schedule
from validation.verify.saved_schedule import read_saved_schedule, schedule_text
from validation.verify.schedule import Schedule
from validation.verify.verification import Verification

VERDICT_FILE, HOURS_FILE, SCHEDULE_FILE = (
    "verification.json",
    "verification.csv",
    "verified_schedule.csv",
)
POWER_FLOW_FILE, REPORT_FILE = "power_flow.csv", "report.html"
VERIFICATION_FILES = (VERDICT_FILE, HOURS_FILE, REPORT_FILE)


def _digest(found: Verification, *, rounded: bool = True) -> str:
    """Tells whether saved cross-checks still belong to the case and the schedule.

    A plan's loads and reactive powers count through its `operation`. One that is read back takes
    its fixed loads from the case, unrounded, and earlier releases saved the digest of those.
    """
    operation = found.plan and (found.plan.operation.rounded() if rounded else found.plan.operation)
    arrays = vars(operation).values() if operation else ()
    text = case_text(found.schedule.case) + schedule_text(found.schedule, network=False)
    return hashlib.sha256(text.encode() + b"".join(each.tobytes() for each in arrays)).hexdigest()


def _verification_files(found: Verification) -> dict[str, str]:
    saved = {"format": FORMAT, **sentences.summary(found), "digest": _digest(found)}
    saved |= {
        "step_h": found.schedule.step_h,
        "assumptions": found.schedule.assumptions,
        "loads_shared": found.schedule.loads_shared,
        "network_runs": found.network_runs,
    }
    files = {VERDICT_FILE: to_json(saved), HOURS_FILE: to_csv(found.table())}
    if found.power_flow is not None:
        files[POWER_FLOW_FILE] = to_csv(found.power_flow)
    return files | run_page(found)


def save_results(found: Verification, folder: str | Path) -> None:
    """Write the plan or schedule, its verification and the report, in place of earlier results."""
    source = found.schedule.source
    if source and source.resolve() in {
        (Path(folder) / name).resolve() for name in own_files(Path(folder))
    }:
        raise InputError(
            f"{folder}: its results would be replaced, and {source.name} is one of them. Choose "
            f"another folder with --out, or verify it in place with `verify {folder}`."
        )
    if found.plan:
        inputs = plan_files(found.plan)
    else:
        inputs = {
            CASE_FILE: case_text(found.schedule.case),
            SCHEDULE_FILE: schedule_text(found.schedule),
        }
    write_results(Path(folder), inputs | _verification_files(found))


def update_results(found: Verification, folder: str | Path) -> None:
    """Write a new verification of the folder's own plan or schedule, which stays as it is."""
    write_results(Path(folder), _verification_files(found), keep=(*PLAN_FILES, SCHEDULE_FILE))


def verify_folder(folder: str | Path, *, progress: Progress | None = None) -> Verification:
    """Verify the saved plan or schedule as its files now stand."""
    folder = Path(folder)
    require_whole(folder, [PLAN_FILE, SCHEDULE_FILE])
    if (folder / SCHEDULE_FILE).exists() and not (folder / PLAN_FILE).exists():
        with reading_json(folder / VERDICT_FILE) as saved:
            case, path = load_saved_case(folder), folder / SCHEDULE_FILE
            schedule = read_saved_schedule(
                case, path, saved["step_h"], saved["assumptions"], saved.get("loads_shared", False)
            )
        return verify_schedule(schedule, progress=progress)
    if not (folder / PLAN_FILE).exists():
        raise InputError(
            f"{folder}: no {PLAN_FILE} here. Give the folder that `plan` or `run` wrote, "
            "or a case with --dispatch FILE."
        )
    plan, table = load_plan(folder), read_table(folder / DISPATCH_FILE, expected=("grid_kw",))
    table = table.in_order(np.lexsort([table.numbers(table.require(x)) for x in ("hour", "day")]))
    plan, notes = _with_edited_loads(plan, table)
    schedule = Schedule.of(plan)
    # An edit may lower a unit's available power, but not raise it above the case's.
    stated_kw = [table.numbers(table.require(f"{name}_available_kw")) for name in schedule.names]
    available_kw = np.minimum(schedule.available_kw, np.reshape(stated_kw, (-1, len(schedule))).T)
    schedule = replace(schedule, available_kw=available_kw, assumptions=notes)
    return verify_planned(plan, schedule, progress)


def _with_edited_loads(plan: Plan, dispatch: Table) -> tuple[Plan, tuple[str, ...]]:
    """The plan with the loads of its `dispatch.csv`, and a note if they are not its own."""
    stated_kw = read_loads(dispatch, plan.case) if plan.case.needs_phasor else {}
    load_kw, edited = plan.operation.load_kw.copy(), []
    for n, load in enumerate(plan.problem.loads):
        if not np.allclose(stated_kw.get(load.name, load_kw[n]), load_kw[n], rtol=0, atol=1e-5):
            load_kw[n] = stated_kw[load.name]
            edited.append(load.name)
    if not edited:
        return plan, ()
    note = (
        f"{DISPATCH_FILE} differs from {LOADS_FILE} or the profiles in {listing(edited)}, and its"
        " values were used."
    )
    return replace(plan, operation=replace(plan.operation, load_kw=load_kw)), (note,)


def redraw_report(folder: str | Path) -> Path:
    """Draw `report.html` and its figures again from the folder's saved results."""
    folder = Path(folder)
    claim(folder, [REPORT_FILE])
    require_whole(folder, [name for name in own_files(folder) if name.endswith(".json")])
    comparisons = [
        path for name in ("compare.json", "sweep.json") if (path := folder / name).exists()
    ]
    if comparisons:
        with reading_json(comparisons[0]) as saved:
            page = comparison_page(
                saved | {"points": [_judged_today(x, folder) for x in saved["points"]]}
            )
    elif (folder / SUMMARY_FILE).exists():
        with reading_json(folder / SUMMARY_FILE) as saved:
            page = study_page(saved, _read_csv(folder / SAMPLES_FILE))
    elif (folder / PLAN_FILE).exists() or (folder / SCHEDULE_FILE).exists():
        page = run_page(_with_saved_crosschecks(verify_folder(folder), folder))
    else:
        raise InputError(f"{folder}: no results here. Give the folder that a command wrote.")
    write_results(
        folder, page, keep=[name for name in own_files(folder) if not name.startswith("figures/")]
    )
    return folder / REPORT_FILE


def _judged_today(point: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A compared plan, verified again if it is on a network and its verdict left that out."""
    # Before `verdict_model` was saved, every such verdict had a caveat that offered --ac.
    if "verdict_model" in point or not any("--ac" in note for note in point.get("caveats", ())):
        return point
    return point | json.loads(to_json(verdict_summary(verify_folder(folder / point["folder"]))))


def _read_csv(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Restore it, or run again.") from None


def _with_saved_crosschecks(found: Verification, folder: Path) -> Verification:
    if not (folder / VERDICT_FILE).exists():
        return found
    with reading_json(folder / VERDICT_FILE) as saved:
        if found.verdict_model != saved.get("verdict_model", "limited"):
            note = (
                f"{VERDICT_FILE} and {HOURS_FILE} hold an earlier verdict, which left the network"
                " out. This page shows the verdict with it, and `verify` saves that."
            )
            found = replace(found, notes=(*found.notes, note))
        if saved["digest"] not in (_digest(found), _digest(found, rounded=False)):
            note = (
                "The schedule has changed since it was verified; this page shows it as it is now."
            )
            return replace(found, notes=(*found.notes, note))
        if POWER_FLOW_FILE in own_files(folder):
            found = with_power_flow(
                found, _read_csv(folder / POWER_FLOW_FILE).fillna({"violation": ""})
            )
        return with_network_runs(found, saved["network_runs"]) if saved["network_runs"] else found
