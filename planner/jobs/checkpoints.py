"""Finished parts of a long run, kept beside its results so that it can resume."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from planner.errors import InputError
from planner.interrupts import deferred_interrupt, saved_so_far
from planner.jobs.parallel import Workers, run_jobs
from planner.progress import Progress

Job = TypeVar("Job")

_OUR_NAMES = re.compile(r"[0-9a-f]{20}\.(part|writing)")


class Checkpoints:
    """Each part is named by a digest of all that decides it, so a stale one is never used."""

    def __init__(self, folder: Path, *, lasting: bool = True) -> None:
        self._lasting = lasting
        self._folder = folder / ".unfinished"
        self._version = version("islandproof")

    def path(self, identity: Any) -> Path:
        text = json.dumps([self._version, identity], sort_keys=True, default=str)
        return self._folder / f"{hashlib.sha256(text.encode()).hexdigest()[:20]}.part"

    def complete(
        self,
        work: Callable[[Job], str],
        jobs: Mapping[Path, Job],
        workers: Workers | None,
        progress: Progress | None,
        noun: str,
    ) -> None:
        """Run the jobs whose part is missing, and keep each answer as it arrives."""
        say = progress or (lambda _: None)
        missing = {path: job for path, job in jobs.items() if not path.exists()}
        kept = len(jobs) - len(missing)
        say(
            f"Resuming: {kept:,} of {len(jobs):,} {noun.lower()} were kept"
            if kept
            else f"{noun}: {len(jobs):,} to do"
        )
        self._note(kept, len(jobs), noun)
        for done, (path, text) in enumerate(run_jobs(work, missing, workers, say), kept + 1):
            try:
                with deferred_interrupt():
                    self._folder.mkdir(parents=True, exist_ok=True)
                    with path.with_suffix(".writing").open("wb") as part:
                        part.write(text.encode())
                        part.flush()
                        os.fsync(part.fileno())
                    path.with_suffix(".writing").replace(path)
                    self._note(done, len(jobs), noun)
            except OSError as error:
                raise InputError(
                    f"{path}: cannot be written ({error.strerror}). Free some space."
                ) from None
            say(f"{noun}: {done:,} of {len(jobs):,} done")

    def _note(self, done: int, total: int, noun: str) -> None:
        if done and self._lasting:
            saved_so_far[self._folder] = (
                f"{done:,} of {total:,} {noun.lower()} are kept in {self._folder}, and the same"
                " command resumes from them."
            )

    def clear(self) -> None:
        saved_so_far.pop(self._folder, None)
        for path in self._folder.glob("*"):
            if _OUR_NAMES.fullmatch(path.name):
                path.unlink()
        with suppress(OSError):  # it holds something of the user's
            self._folder.rmdir()
