"""A study's samples, drawn in blocks, and their summary with its check in python-control."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from planner.files.result_folder import FORMAT
from planner.jobs.checkpoints import Checkpoints
from planner.jobs.parallel import Workers
from planner.progress import Progress
from validation.study import statistics
from validation.study.evaluation import block_text
from validation.study.ladder import DETAILED, rungs
from validation.study.phasor_samples import REPEAT_TOLERANCE, tighter_difference
from validation.study.sampling import BLOCK, draw_samples
from validation.study.settings import StudySettings
from validation.study.spread import error_against_spread
from validation.study.worst_case import TARGETS, search_worst
from validation.verify.models import spot_checks

SAMPLES_FILE, SUMMARY_FILE = "study.csv", "study.json"
#: The `phasor` model and real equipment are slower, so their jobs are smaller.
#: This must divide `BLOCK`.
FEEDER_BLOCK = 250
Jobs = dict[Path, tuple[Any, int, int]]


@dataclass(frozen=True, eq=False)
class Study:
    """`samples` is `study.csv` and `summary` is `study.json`."""

    samples: pd.DataFrame
    summary: dict[str, Any]

    @property
    def passed(self) -> bool:
        """Whether no threshold was exceeded, and the samples that were run again agreed."""
        return not self.summary["failures"]


def in_blocks(subject: Any, identity: Any, samples: int, size: int, kept: Checkpoints) -> Jobs:
    """For each block's checkpoint: the subject, the number of its first sample, and how many."""
    spans = [(first, min(size, samples - first)) for first in range(0, samples, size)]
    return {kept.path([identity, n, span[1]]): (subject, *span) for n, span in enumerate(spans)}


def write_samples(
    settings: StudySettings,
    kept: Checkpoints,
    path: Path,
    workers: Workers | None,
    progress: Progress | None,
) -> None:
    size = FEEDER_BLOCK if settings.on_feeder or settings.real_equipment else BLOCK
    jobs = in_blocks(settings, settings.described(), settings.samples, size, kept)
    kept.complete(block_text, jobs, workers, progress, "Blocks of samples")
    with path.open("wb") as whole:
        for part in jobs:
            whole.write(part.read_bytes())


def summarise(settings: StudySettings, samples: pd.DataFrame, say: Progress) -> dict[str, Any]:
    models, limits, command = settings.models, settings.judged_by, settings.command()
    worst = statistics.worst_samples(samples, models)
    checked = _check_against_reference(settings, samples)
    searched = []
    for target in TARGETS if settings.search and settings.has_closed_form else ():
        say(f"Searching for the worst error of {target[0]} against {target[1]}")
        errors = statistics.relative_errors(samples, *target[:2])[:, target[2]]
        searched.append(search_worst(settings, target, int(np.nan_to_num(errors).argmin())))
    summary: dict[str, Any] = {
        "format": FORMAT,
        "samples": settings.samples,
        "models": models,
        "settings": settings.described(),
        "command": f"{command} --samples {settings.samples}",
        "without_metrics": {m: int(samples[f"{m}_nadir_hz"].isna().sum()) for m in models},
        "comparisons": statistics.compare_models(samples, models, limits),
        "worst_samples": [w | {"command": f"{command} --replay {w['sample']}"} for w in worst],
        "searched": searched,
        "against_spread": error_against_spread(settings) if settings.has_closed_form else None,
        "checked_in_python_control": checked,
        "failures": [
            f"`{name}` is {each['greatest_difference']:.2g} off python-control's result"
            for name, each in checked.items()
            if not each["greatest_difference"] <= each["tolerance"]
        ],
    }
    if settings.real_equipment:
        summary["equipment"] = statistics.equipment_outcomes(samples, models, limits)
    if settings.phasor_lacks:
        summary["phasor_lacks"] = settings.phasor_lacks
    if settings.on_feeder:
        repeated = _repeat_tighter(settings, samples)
        summary["phasor"] = statistics.outcomes(samples, "phasor", models[:-1], limits)
        summary["phasor"]["overstressed"] = int(samples["overstressed"].sum())
        summary["phasor"]["repeated"] = repeated
        if not repeated["greatest_difference"] <= REPEAT_TOLERANCE:
            summary["failures"].append(
                f"`phasor` is {repeated['greatest_difference']:.2g} off its result with tighter"
                f" tolerances, in sample {repeated['sample']}"
            )
    if settings.draws_events:
        simpler = [each.model for each in rungs((), events=True)]
        summary[DETAILED] = statistics.outcomes(samples, DETAILED, simpler, limits)
        summary[DETAILED]["events"] = samples["event"].value_counts().to_dict()
    return summary


def _repeat_tighter(settings: StudySettings, samples: pd.DataFrame) -> dict[str, float]:
    metrics = statistics.metrics_of(samples, "phasor")
    errors = statistics.relative_errors(samples, "limited", "phasor")
    rows = spot_checks.choose_rows(np.column_stack([errors, -errors]), 6)
    differences = [tighter_difference(settings, row, metrics[row]) for row in rows]
    worst = int(np.argmax(differences))
    return {"samples": len(rows), "greatest_difference": differences[worst], "sample": rows[worst]}


def _check_against_reference(
    settings: StudySettings, samples: pd.DataFrame
) -> dict[str, dict[str, float]]:
    checked, window_s = {}, settings.judged_by.rocof_window_s
    live = np.flatnonzero(samples["lost_kw"])
    for place, name in enumerate(settings.models):
        if name not in spot_checks.TOLERANCES:  # python-control has no network
            continue
        simpler = settings.models[max(place - 1, 0)]
        metrics = statistics.metrics_of(samples, name)
        errors = statistics.relative_errors(samples, simpler, name)
        scores = np.column_stack([errors[:, :2], -errors[:, :2], -samples["damping_ratio"]])[live]
        if name == "simulated" and "unstable" in samples:
            unstable = samples["unstable"].to_numpy()
            metrics = np.where(unstable[:, None], np.inf, metrics)  # study.csv leaves these empty
            scores = np.column_stack([scores, unstable[live]])
        differences, tolerance = [], 0.0
        for row in live[spot_checks.choose_rows(scores, 12 if name == "simulated" else 3)].tolist():
            point = draw_samples(settings, row)
            event = point.fleets, 0, metrics[row], float(point.lost_kw[0])
            setting = float(point.frequency_hz[0]), window_s, point.output_kw
            tolerance = max(tolerance, spot_checks.tolerance(name, point.fleets))
            if name == "simulated":
                differences.append(spot_checks.linear_difference(*event, *setting))
            else:
                rooms_kw = point.headroom_kw, point.footroom_kw
                differences.append(spot_checks.limited_comparison(*event, rooms_kw, *setting)[0])
        checked[name] = {
            "samples": len(differences),
            "greatest_difference": max(differences, default=0.0),
            "tolerance": tolerance,
        }
    return checked
