"""Run a study from its settings to its folder."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from planner.files.result_folder import claim, to_json, write_results
from planner.jobs.checkpoints import Checkpoints
from planner.jobs.parallel import Workers
from planner.progress import Progress
from validation.report.study.page import study_page
from validation.study.blocks import SAMPLES_FILE, SUMMARY_FILE, Study, summarise, write_samples
from validation.study.gates import Gate
from validation.study.settings import StudySettings


def run_study(
    settings: StudySettings,
    *,
    out: str | Path | None = None,
    fail_above: Sequence[str] = (),
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> Study:
    """Compare the models over random operating points. With `out`, save there and resume there."""
    gates = [Gate.parse(text, settings.models) for text in fail_above]
    say = progress or (lambda _: None)
    with tempfile.TemporaryDirectory() as scratch:
        folder, joined = Path(out or scratch), Path(scratch, "joined.csv")
        claim(folder, [SAMPLES_FILE, SUMMARY_FILE, "report.html"])
        kept = Checkpoints(folder, lasting=out is not None)
        write_samples(settings, kept, joined, workers, progress)
        say("Summarising")
        samples = pd.read_csv(joined)
        summary = summarise(settings, samples, say)
        summary["thresholds"] = list(fail_above)
        summary["failures"] += [
            text for gate in gates for text in gate.failures(summary["comparisons"])
        ]
        if out is not None:
            say("Drawing the report")
            page = study_page(summary, samples)
            write_results(folder, {SAMPLES_FILE: joined, SUMMARY_FILE: to_json(summary), **page})
        kept.clear()
    return Study(samples, summary)
