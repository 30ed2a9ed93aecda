"""Finished parts of a long run, kept beside its results so that it can resume."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from planner.errors import InputError
from planner.progress import Progress
from validation.jobs.parallel import Workers, run_jobs

Job = TypeVar("Job")

_OUR_NAMES = re.compile(r"[0-9a-f]{20}\.(part|writing)")


class Checkpoints:
    """Each part is named by a digest of all that decides it, so a stale one is never used."""

    def __init__(self, folder: Path) -> None:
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
        for done, (path, text) in enumerate(run_jobs(work, missing, workers), kept + 1):
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                path.with_suffix(".writing").write_bytes(text.encode())
                path.with_suffix(".writing").replace(path)
            except OSError as error:
                raise InputError(
                    f"{path}: cannot be written ({error.strerror}). Free some space."
                ) from None
            say(f"{noun}: {done:,} of {len(jobs):,} done")

    def clear(self) -> None:
        for path in self._folder.glob("*"):
            if _OUR_NAMES.fullmatch(path.name):
                path.unlink()
        with suppress(OSError):  # it holds something of the user's
            self._folder.rmdir()
