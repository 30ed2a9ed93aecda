"""Replace several files of a folder together, and put the old ones back if that fails."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

#: Each file's content, or a finished file to move in.
Files = Mapping[str, str | bytes | Path]

_STAGING = ".staging-"


class Replacement:
    """New files wait in `staging`, and so does a copy of each old one."""

    def __init__(self, folder: Path, staging: Path) -> None:
        self._folder, self._staging = folder, staging
        self._new: dict[str, Path] = {}
        self._old: dict[str, Path] = {}
        self._done: list[str] = []

    def prepare(self, files: Files, changing: Iterable[str]) -> None:
        for n, (name, content) in enumerate(files.items()):
            self._new[name] = self._stage(f"new-{n}", content)
        for n, name in enumerate(changing):
            if (path := self._folder / name).exists():
                self._old[name] = self._staging / f"old-{n}"
                try:
                    os.link(path, self._old[name])
                except OSError:  # not every file system has links
                    shutil.copy2(path, self._old[name])

    def write_now(self, name: str, text: str) -> None:
        """One file, on the disk after all that came before it and before all that follows."""
        staged = self._stage("now", text)
        for parent in {(self._folder / each).parent for each in self._done}:
            _flush_names(parent)
        staged.replace(self._folder / name)
        _flush_names(self._folder)

    def apply(self) -> None:
        """Move the new files in, and remove the old ones that have no successor."""
        for name in self._new | self._old:
            self._put(name, self._new.get(name))
            self._done.append(name)

    def undo(self) -> None:
        for name in reversed(self._done):
            self._put(name, self._old.get(name))

    def _put(self, name: str, source: Path | None) -> None:
        target = self._folder / name
        if source:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            return
        target.unlink(missing_ok=True)
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):  # it still holds something
                (self._folder / parent).rmdir()

    def _stage(self, name: str, content: str | bytes | Path) -> Path:
        path = self._staging / name
        if isinstance(content, Path):
            shutil.move(content, path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with path.open("ab") as written:
            os.fsync(written.fileno())
        return path


@contextmanager
def replacing(folder: Path) -> Iterator[Replacement]:
    """Wait for any other save into `folder`, and clear away what a killed one left."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # not every file system has locks
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX)
        for left in folder.glob(_STAGING + "?" * 8):
            shutil.rmtree(left, ignore_errors=True)
        staging = tempfile.TemporaryDirectory(
            dir=folder, prefix=_STAGING, ignore_cleanup_errors=True
        )
        yield Replacement(folder, Path(stack.enter_context(staging)))


def _flush_names(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot, and a folder may have gone with its last file
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
