"""Run a tolerance study from a saved plan to its own folder."""

from __future__ import annotations

import json
import shlex
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from planner.errors import InputError
from planner.files.result_folder import FORMAT, claim, own_files, to_csv, to_json, write_results
from planner.jobs.checkpoints import Checkpoints
from planner.jobs.parallel import Workers
from planner.progress import Progress
from planner.saving import PLAN_FILE
from validation.prove.saved_results import REPORT_FILE, SCHEDULE_FILE, verify_folder
from validation.report.study.tolerance_page import tolerance_page
from validation.study import risk, tolerance_samples
from validation.study.blocks import SAMPLES_FILE, SUMMARY_FILE, Study
from validation.study.settings import check_sampling
from validation.study.tolerance_samples import UncertainSchedule
from validation.study.tolerances import parameters_of, parse_share
from validation.verify.unverified import NO_TIE, NOT_VERIFIED
from validation.verify.verification import Verification

Tolerances = Mapping[str, str | float]


def holds_schedule(folder: Path) -> bool:
    """Whether a plan or a verified schedule is saved here."""
    return any((folder / name).is_file() for name in (PLAN_FILE, SCHEDULE_FILE))


def run_tolerance_study(
    folder: str | Path,
    tolerances: Tolerances,
    *,
    samples: int = 1000,
    seed: int = 0,
    out: str | Path | None = None,
    fail_above: str | float | None = None,
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> Study:
    """The chance that an islanding of the plan saved in `folder` fails, if its data are uncertain.

    `tolerances` maps "load", a key such as "inertia_s", or a unit's key such as
    "diesel.inertia_s", to a share such as 0.2 or "20%". The study does not pass if the chance is
    above `fail_above`. With `out`, save there and resume there.
    """
    check_sampling(samples, seed)
    threshold = None if fail_above is None else parse_share(fail_above)
    if threshold is not None and not 0 <= threshold <= 1:
        raise InputError(f"--fail-above {fail_above}: with --tolerance give a chance, such as 5%.")
    say = progress or (lambda _: None)
    with tempfile.TemporaryDirectory() as scratch:
        target = Path(out or scratch)
        _claim(target)
        found, uncertain = _prepare(Path(folder), tolerances, seed, say)
        kept, digest = Checkpoints(target, lasting=out is not None), uncertain.digest()
        size = tolerance_samples.job_size(uncertain.schedule)
        spans = [(first, min(size, samples - first)) for first in range(0, samples, size)]
        jobs = {kept.path(["tolerances", digest, *span]): (uncertain, *span) for span in spans}
        kept.complete(tolerance_samples.block_text, jobs, workers, progress, "Blocks of samples")
        say("Summarising")
        blocks = [_block(found, json.loads(path.read_bytes()), *job) for path, job in jobs.items()]
        table = pd.concat(blocks, ignore_index=True).replace(np.inf, np.nan)
        summary = _summary(found, uncertain, table, threshold)
        summary["command"] = _command(folder, tolerances, seed, samples)
        if out is not None:
            say("Drawing the report")
            files = {SAMPLES_FILE: to_csv(table.round(9)), SUMMARY_FILE: to_json(summary)}
            write_results(target, files | tolerance_page(summary, table))
        kept.clear()
    return Study(table, summary)


def replay_tolerance_sample(
    folder: str | Path, tolerances: Tolerances, number: int, seed: int = 0
) -> dict[str, Any]:
    """The hour, units and outcome of one sample, drawn again from its number."""
    check_sampling(1, seed)
    return _prepare(Path(folder), tolerances, seed, lambda _: None)[1].replay(number)


def _claim(out: Path) -> None:
    """Saving replaces a folder's earlier results, which must not be a plan."""
    inner = {(out / name).parent for name in own_files(out)} if out.is_dir() else set()
    if any(map(holds_schedule, {out, *inner})):
        raise InputError(
            f"{out}: it holds a plan or a schedule, which the study's results would replace. Choose"
            " another folder with --out."
        )
    claim(out, [SAMPLES_FILE, SUMMARY_FILE, REPORT_FILE])


def _prepare(
    folder: Path, tolerances: Tolerances, seed: int, say: Progress
) -> tuple[Verification, UncertainSchedule]:
    if not holds_schedule(folder):
        raise InputError(
            f"{folder}: no plan or verified schedule here, and --tolerance needs one. Give the"
            " folder that `run`, `plan` or `verify` wrote."
        )
    say("Verifying the plan as it stands")
    found = verify_folder(folder, progress=say)
    if found.schedule.case.needs_phasor and (obstacle := found.schedule.phasor_obstacle):
        raise InputError(f"{folder}: no sample can be judged, because {obstacle}.")
    return found, UncertainSchedule.of(found, parameters_of(found.schedule, tolerances), seed)


def _block(
    found: Verification,
    outcomes: dict[str, list[Any]],
    uncertain: UncertainSchedule,
    first: int,
    count: int,
) -> pd.DataFrame:
    (rows, factors), schedule = uncertain.draw(first, count), uncertain.schedule
    names = [risk.factor_column(each.name) for each in uncertain.parameters]
    drawn = {
        "sample": first + np.arange(count),
        "day": schedule.day[rows],
        "hour": schedule.hour[rows],
        **dict(zip(names, factors.T, strict=True)),
        "planned_usage": found.limit_usage[rows].max(axis=1),
    }
    return pd.DataFrame(drawn | outcomes)


def _summary(
    found: Verification, uncertain: UncertainSchedule, table: pd.DataFrame, threshold: float | None
) -> dict[str, Any]:
    failure = risk.chance(int((table["secure"] == 0).sum()), len(table))
    ranked, total_h = risk.sensitivities(table, uncertain.parameters), uncertain.weights_h.sum()
    why = NO_TIE.removeprefix(NOT_VERIFIED) * found.schedule.has_no_tie
    failures = ["with no grid to lose, the samples prove nothing"] * bool(why)
    if threshold is not None and failure["chance"] > threshold:
        failures.append(
            f"the chance of failure is {100 * failure['chance']:.4g} %, above"
            f" {100 * threshold:.4g} %"
        )
    return {
        "format": FORMAT,
        "kind": "tolerance",
        "case": found.schedule.case.name,
        "samples": len(table),
        "seed": uncertain.seed,
        "verdict_model": found.verdict_model,
        "tolerances": {each.name: each.share for each in uncertain.parameters},
        "as_planned": {
            "hours": found.hours,
            "secure_hours": found.secure_hours,
            "not_proven": why or None,
            "represented_h": float(total_h),
            "exchanges": bool(found.schedule.grid_kw.any()),
            "unchecked": list(found.unchecked),
            "notes": list(found.notes),
        },
        "failure": failure,
        "unstable_samples": int(table["reason"].str.contains("unstable: ").sum()),
        "expected_failing_h": failure["chance"] * float(total_h),
        "hours_drawn": table.groupby(["day", "hour"]).ngroups,
        "hours_at_risk": risk.hours_at_risk(table),
        "by_hour_of_day": risk.by_hour_of_day(table),
        "parameters": ranked,
        "worth_measuring": next((each["name"] for each in ranked if each["significant"]), None),
        "threshold": threshold,
        "failures": failures,
    }


def _command(folder: str | Path, tolerances: Tolerances, seed: int, samples: int) -> str:
    given = (f"{name}={share}" for name, share in tolerances.items())
    options = [word for each in given for word in ("--tolerance", each)]
    words = ["study", str(folder), *options, "--seed", str(seed), "--samples", str(samples)]
    return shlex.join(["islandproof", *words])
