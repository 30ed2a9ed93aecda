"""Run either kind of study from its settings to its folder."""

from __future__ import annotations

import json
import shlex
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from planner.case.tolerances import parameters_of
from planner.errors import InputError
from planner.files.result_folder import claim, own_files, to_csv, to_json, write_results
from planner.jobs.checkpoints import Checkpoints
from planner.jobs.parallel import Workers
from planner.progress import Progress
from planner.saving import PLAN_FILE
from planner.spec import parse_share
from validation.prove.saved_results import REPORT_FILE, SCHEDULE_FILE, verify_folder
from validation.report.study.page import study_page
from validation.study import blocks, risk, tolerance_samples
from validation.study.blocks import SAMPLES_FILE, SUMMARY_FILE, Study
from validation.study.settings import StudySettings, check_sampling
from validation.study.thresholds import Threshold
from validation.study.tolerance_samples import UncertainSchedule
from validation.verify.verification import Verification

Tolerances = Mapping[str, str | float]


@contextmanager
def _resuming(out: str | Path | None) -> Iterator[tuple[Checkpoints, Path]]:
    """The study's finished blocks, which are kept in `out` until it is saved; and scratch space."""
    with tempfile.TemporaryDirectory() as scratch:
        claim(Path(out or scratch), [SAMPLES_FILE, SUMMARY_FILE, REPORT_FILE])
        kept = Checkpoints(Path(out or scratch), lasting=out is not None)
        yield kept, Path(scratch)
        kept.clear()


def _save(study: Study, samples_csv: str | Path, out: str | Path, say: Progress) -> None:
    say("Drawing the report")
    files = {SAMPLES_FILE: samples_csv, SUMMARY_FILE: to_json(study.summary)}
    write_results(Path(out), files | study_page(study.summary, study.samples))


def run_study(
    settings: StudySettings,
    *,
    out: str | Path | None = None,
    fail_above: Sequence[str] = (),
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> Study:
    """Compare the models over random operating points. With `out`, save there and resume there."""
    thresholds = [
        Threshold.parse(text, settings.models, settings.draws_events) for text in fail_above
    ]
    say = progress or (lambda _: None)
    with _resuming(out) as (kept, scratch):
        blocks.write_samples(settings, kept, scratch / SAMPLES_FILE, workers, progress)
        say("Summarising")
        samples = pd.read_csv(scratch / SAMPLES_FILE)
        summary = blocks.summarise(settings, samples, say)
        summary["thresholds"] = list(fail_above)
        for threshold in thresholds:
            summary["failures"] += threshold.failures(summary["comparisons"])
        if out is not None:
            _save(Study(samples, summary), scratch / SAMPLES_FILE, out, say)
    return Study(samples, summary)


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
    """The chance that an hour of the plan in `folder` fails an event, if its data are uncertain.

    `tolerances` maps "load", a key such as "inertia_s" or "motor.inertia_s", or an owner's key such
    as "diesel.inertia_s", to a share such as 0.2 or "20%". The study does not pass if the chance
    is above `fail_above`. With `out`, save there and resume there.
    """
    check_sampling(samples, seed)
    threshold = None if fail_above is None else parse_share(fail_above)
    if threshold is not None and not 0 <= threshold <= 1:
        raise InputError(f"--fail-above {fail_above}: with --tolerance give a chance, such as 5%.")
    say = progress or (lambda _: None)
    if out is not None:
        _refuse_a_plan(Path(out))
    with _resuming(out) as (kept, _):
        found, uncertain = _prepare(Path(folder), tolerances, seed, say)
        size = tolerance_samples.job_size(uncertain.schedule)
        jobs = blocks.in_blocks(uncertain, uncertain.digest(), samples, size, kept)
        kept.complete(tolerance_samples.block_text, jobs, workers, progress, "Blocks of samples")
        say("Summarising")
        parts = [pd.DataFrame(json.loads(path.read_bytes())) for path in jobs]
        table = pd.concat(parts, ignore_index=True).replace(np.inf, np.nan)
        options = [word for x in tolerances for word in ("--tolerance", f"{x}={tolerances[x]}")]
        words = ["study", str(folder), *options, "--seed", str(seed), "--samples", str(samples)]
        summary = risk.summarise(found, uncertain, table, threshold)
        summary["given_tolerances"] = {name: parse_share(x) for name, x in tolerances.items()}
        summary["command"] = shlex.join(["islandproof", *words])
        if out is not None:
            _save(Study(table, summary), to_csv(table.round(9)), out, say)
    return Study(table, summary)


def replay_tolerance_sample(
    folder: str | Path, tolerances: Tolerances, number: int, seed: int = 0
) -> dict[str, Any]:
    """The hour, units and outcome of one sample, drawn again from its number."""
    check_sampling(1, seed)
    return _prepare(Path(folder), tolerances, seed, lambda _: None)[1].replay(number)


def _refuse_a_plan(out: Path) -> None:
    """Saving replaces a folder's earlier results, which must not be a plan."""
    inner = {(out / name).parent for name in own_files(out)} if out.is_dir() else set()
    if any(map(holds_schedule, {out, *inner})):
        raise InputError(
            f"{out}: it holds a plan or a schedule, which the study's results would replace. Choose"
            " another folder with --out."
        )


def _prepare(
    folder: Path, tolerances: Tolerances, seed: int, say: Progress
) -> tuple[Verification, UncertainSchedule]:
    if not holds_schedule(folder):
        raise InputError(
            f"{folder}: no plan or verified schedule here, and --tolerance needs one. Give the"
            " folder that `run`, `plan` or `verify` wrote."
        )
    say("Verifying the plan as it stands")
    found = verify_folder(folder, progress=say, box=False)
    if found.schedule.case.needs_phasor and (obstacle := found.schedule.phasor_obstacle):
        raise InputError(f"{folder}: no sample can be judged, because {obstacle}.")
    given = found.schedule.as_given
    parameters = parameters_of(given.case, given.assets, tolerances)
    return found, UncertainSchedule.of(found, parameters, seed)
