"""Verifications as result folders, and reports drawn again from any result folder."""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from planner import saving
from planner.errors import InputError, listing
from planner.files import result_folder
from planner.files.result_folder import own_files, reading_json, to_csv, to_json, write_results
from planner.files.saved_tables import read_saved_frame
from planner.jobs.parallel import Workers
from planner.plan.operating_rules import STANDBY_RULE, Breach, Excess
from planner.plan.plan import Plan
from planner.progress import Progress
from planner.saving import CASE_FILE, PLAN_FILE, case_text, load_saved_case
from validation.crosscheck.andes_hours import with_network_runs
from validation.crosscheck.pandapower_hours import with_power_flow
from validation.prove.comparison import verdict_summary
from validation.report.common.fleet_names import kinds
from validation.report.comparison.page import comparison_page
from validation.report.run.page import run_page
from validation.report.study.page import study_page
from validation.schedules.arming import arming_columns, read_arming, with_arming
from validation.schedules.saved_schedule import read_saved_schedule, schedule_facts, schedule_text
from validation.schedules.schedule import Schedule
from validation.schedules.unit_columns import ABOVE_THE_CASE, read_flags
from validation.schedules.unused_columns import unused_columns
from validation.study.blocks import SAMPLES_FILE, SUMMARY_FILE
from validation.verify.every_hour import verify_planned, verify_schedule, verify_unit_loss
from validation.verify.summary import summary
from validation.verify.verification import Risk, Verification

VERDICT_FILE, HOURS_FILE = "verification.json", "verification.csv"
SCHEDULE_FILE = "verified_schedule.csv"
POWER_FLOW_FILE, OUTAGE_FILE, REPORT_FILE = "power_flow.csv", "outage.csv", "report.html"
VERIFICATION_FILES = (VERDICT_FILE, HOURS_FILE, OUTAGE_FILE, REPORT_FILE)
_EARLIER_VERDICT = (
    f"{VERDICT_FILE} and {HOURS_FILE} hold an earlier verdict, which left the network out. This"
    " page shows the verdict with it, and `verify` saves that."
)
_CHANGED = "The schedule has changed since it was verified; this page shows it as it is now."


def _digest(found: Verification, *, rounded: bool = True, case: str = "") -> str:
    """Tells whether saved cross-checks still belong to the case and the schedule.

    A plan's loads and reactive powers count through its `operation`. One that is read back takes
    its fixed loads from the case, unrounded, and earlier releases saved the digest of those.
    They also wrote the keys in another order, so `case` may give the case's text as it was saved.
    """
    operation = found.plan and (found.plan.operation.rounded() if rounded else found.plan.operation)
    held = vars(operation) if operation else {}
    # What earlier releases did not have counts only where it is used.
    unused = [key for key in ("island_responding", "dark") if held and not held[key].any()]
    left_out = [*unused, *["armed"] * (not found.schedule.case.sheds)]
    arrays = [each for key, each in held.items() if key not in left_out]
    text = case or case_text(found.schedule.case)
    text += schedule_text(found.schedule.as_given, whole=False)
    return hashlib.sha256(text.encode() + b"".join(each.tobytes() for each in arrays)).hexdigest()


def _verification_files(found: Verification) -> dict[str, str]:
    saved = {"format": result_folder.FORMAT, **summary(found), "digest": _digest(found)}
    saved |= schedule_facts(found.schedule.as_given) | {"network_runs": found.network_runs}
    files = {VERDICT_FILE: to_json(saved), HOURS_FILE: to_csv(found.table())}
    if found.power_flow is not None:
        files[POWER_FLOW_FILE] = to_csv(found.power_flow)
    if (outages := found.outage_table()) is not None:
        files[OUTAGE_FILE] = to_csv(outages)
    return files | run_page(found)


def save_results(found: Verification, folder: str | Path) -> None:
    """Write the plan or schedule, its verification and the report, in place of earlier results."""
    schedule, source, folder = found.schedule, found.schedule.source, Path(folder)
    if source and source.resolve() in {(folder / name).resolve() for name in own_files(folder)}:
        raise InputError(
            f"{folder}: its results would be replaced, and {source.name} is one of them. Choose "
            f"another folder with --out, or verify it in place with `verify {folder}`."
        )
    if found.plan:
        inputs = saving.plan_files(found.plan)
    else:
        inputs = {CASE_FILE: case_text(schedule.case)}
        inputs[SCHEDULE_FILE] = schedule_text(schedule.as_given)
    write_results(folder, inputs | _verification_files(found))


def update_results(found: Verification, folder: str | Path) -> None:
    """Write a new verification of the folder's own plan or schedule, whose hours stay."""
    folder, files = Path(folder), _verification_files(found)
    if found.plan:
        with reading_json(folder / PLAN_FILE) as saved:
            # An edit takes the cost and the status away, and undoing it brings them back.
            if found.plan.as_planned or "as_planned" in saved:
                files[PLAN_FILE] = to_json(saving.plan_summary(found.plan))
    write_results(folder, files, keep=(*saving.PLAN_FILES, SCHEDULE_FILE))


def verify_folder(
    folder: str | Path,
    *,
    progress: Progress | None = None,
    workers: Workers | None = None,
    box: bool = True,
) -> Verification:
    """Verify the saved plan or schedule as its files now stand.

    Without `box`, [uncertainty] is left out.
    """
    folder = Path(folder)
    result_folder.require_whole(folder, [PLAN_FILE, SCHEDULE_FILE])
    if (folder / SCHEDULE_FILE).exists() and not (folder / PLAN_FILE).exists():
        with reading_json(folder / VERDICT_FILE) as saved:
            schedule = read_saved_schedule(load_saved_case(folder), folder / SCHEDULE_FILE, saved)
        return verify_schedule(schedule, progress=progress, workers=workers, box=box)
    if not (folder / PLAN_FILE).exists():
        raise InputError(
            f"{folder}: no {PLAN_FILE} here. Give the folder that `plan` or `run` wrote, "
            "or a case with --dispatch FILE."
        )
    plan = saving.load_plan(folder)
    return verify_planned(plan, _as_edited(plan, folder), progress, workers=workers, box=box)


def of_unit_loss_alone(folder: Path) -> bool:
    """Whether the folder was last verified with `--event trip`."""
    if not (folder / VERDICT_FILE).exists():
        return False
    with reading_json(folder / VERDICT_FILE) as saved:
        return bool(saved.get("unit_loss_alone", saved.get("event") == "trip"))


def _as_edited(plan: Plan, folder: Path) -> Schedule:
    """The plan's schedule, with what its `dispatch.csv` says beyond the plan's own decisions."""
    schedule = Schedule.of(plan)
    table = saving.hourly_table(folder / saving.DISPATCH_FILE, plan.problem)
    # An edit may lower a unit's available power, but not raise it above the case's.
    columns = [table.numbers(f"{name}_available_kw") for name in schedule.names]
    stated_kw, case_kw = np.reshape(columns, (-1, len(schedule))).T, schedule.available_kw
    # A spreadsheet keeps only ten digits.
    stated_kw = np.where(np.isclose(stated_kw, case_kw, rtol=1e-9, atol=0), case_kw, stated_kw)
    used = {column for name in plan.dispatch() if (column := table.find(name)) is not None}
    arming, started = arming_columns(table, plan.case), []
    for asset in schedule.assets:
        if asset.spec.standby and (column := table.find(f"{asset.name}_responding")) is not None:
            used.add(column)
            running = read_flags(table, column).astype(float)
            started.append(Excess(STANDBY_RULE, [asset.name], running))
    notes, unchecked = unused_columns(table, plan.case, used | set(arming.values()))
    if raised := np.flatnonzero((stated_kw > case_kw + 1e-3).any(axis=0)).tolist():
        names = listing(f"{schedule.names[n]}_available_kw" for n in raised)
        unchecked.append(ABOVE_THE_CASE.format(names))
    schedule = replace(
        schedule,
        available_kw=np.minimum(case_kw, stated_kw),
        assumptions=tuple(notes),
        unchecked=tuple(unchecked),
        broken=tuple(Breach.among(started)),
    )
    return with_arming(schedule, read_arming(table, arming))


def redraw_report(folder: str | Path) -> Path:
    """Draw `report.html` and its figures again from the folder's saved results."""
    folder = Path(folder)
    result_folder.claim(folder, [REPORT_FILE])
    result_folder.require_whole(folder, [n for n in own_files(folder) if n.endswith(".json")])
    if comparison := next((n for n in ("compare.json", "sweep.json") if (folder / n).exists()), ""):
        with reading_json(folder / comparison) as saved:
            points = [_judged_today(point, folder) for point in saved["points"]]
            page = comparison_page(saved | {"points": points})
    elif (folder / SUMMARY_FILE).exists():
        with reading_json(folder / SUMMARY_FILE) as saved:
            page = study_page(saved, read_saved_frame(folder / SAMPLES_FILE))
    elif (folder / PLAN_FILE).exists() or (folder / SCHEDULE_FILE).exists():
        found = verify_folder(folder)
        found = verify_unit_loss(found) if of_unit_loss_alone(folder) else found
        page = run_page(_with_saved_crosschecks(found, folder))
    else:
        raise InputError(f"{folder}: no results here. Give the folder that a command wrote.")
    results = [name for name in own_files(folder) if not name.startswith("figures/")]
    write_results(folder, page, keep=results)
    return folder / REPORT_FILE


def _judged_today(point: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A compared plan, verified again if it is on a network and its verdict left that out."""
    if "fleet" not in point and point.get("folder"):
        case = load_saved_case(folder / point["folder"])
        point = point | {"fleet": kinds((a for a in case.assets if a.name in point["built"]), case)}
    # Before `verdict_model` was saved, every such verdict had a caveat that offered --ac.
    if "verdict_model" in point or not any("--ac" in note for note in point.get("caveats", ())):
        return point
    return point | json.loads(to_json(verdict_summary(verify_folder(folder / point["folder"]))))


def _with_saved_crosschecks(found: Verification, folder: Path) -> Verification:
    if not (folder / VERDICT_FILE).exists():
        return found
    with reading_json(folder / VERDICT_FILE) as saved:
        if found.verdict_model != saved.get("verdict_model", "limited"):
            found = replace(found, notes=(*found.notes, _EARLIER_VERDICT))
        ways = product(("", (folder / CASE_FILE).read_text("utf-8")), (True, False))
        if saved["digest"] not in (_digest(found, rounded=r, case=text) for text, r in ways):
            return replace(found, notes=(*found.notes, _CHANGED))
        found = replace(found, risk=Risk(**saved["risk"])) if "risk" in saved else found
        if POWER_FLOW_FILE in own_files(folder):
            flows = read_saved_frame(folder / POWER_FLOW_FILE, saving.names_in(found.schedule.case))
            if len(flows) != found.hours:
                raise InputError(
                    f"{folder / POWER_FLOW_FILE}: its {len(flows):,} rows are not the"
                    f" {found.hours:,} hours that were verified. Run `verify {folder} --ac` again."
                )
            flows = flows.sort_values(["day", "hour"], kind="stable", ignore_index=True)
            found = with_power_flow(found, flows.fillna({"violation": ""}))
        if not saved["network_runs"]:
            return found
        return with_network_runs(found, saved["network_runs"])
