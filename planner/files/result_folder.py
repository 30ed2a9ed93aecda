"""Result folders: written all at once, and never at the cost of a file that is not ours."""

from __future__ import annotations

import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from planner.errors import InputError, listing
from planner.files.tables.table import protect
from planner.interrupts import deferred_interrupt

if TYPE_CHECKING:
    import pandas as pd

MANIFEST = "files.json"
FORMAT = 1

#: Each file's content, or a finished file to move in.
Files = Mapping[str, str | bytes | Path]


def to_json(value: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: plain(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return [plain(each) for each in item]
        if hasattr(item, "tolist"):
            return plain(item.tolist())
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=1, ensure_ascii=False) + "\n"


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which no text can run as a spreadsheet formula."""
    safe = frame.rename(columns=protect)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(lambda cell: protect(cell) if isinstance(cell, str) else cell)
    return safe.to_csv(index=False, lineterminator="\n")


@contextmanager
def reading_json(path: Path) -> Iterator[dict[str, Any]]:
    """A saved file's content. A missing or misshapen entry met in the block is an input error."""
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] != FORMAT:
            raise InputError(
                f"{path}: this release reads format {FORMAT}, not {saved['format']}. Upgrade"
                " Islandproof."
            )
        yield saved
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Give a whole folder of results."
        ) from None
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(
            f"{path}: the file is damaged ({type(error).__name__}: {error}). Restore it, or run"
            " again."
        ) from None


def own_files(folder: Path) -> set[str]:
    """The files that Islandproof wrote into this folder."""
    if not (folder / MANIFEST).exists():
        return set()
    with reading_json(folder / MANIFEST) as saved:
        inside = folder.resolve()
        return {name for name in saved["files"] if inside in (folder / name).resolve().parents}


def claim(folder: Path, names: Iterable[str]) -> None:
    """Refuse, before any work, a folder that cannot take these files."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"{nearest}: not a folder that can be written to. Choose another with --out."
        )
    ours = own_files(folder)
    if foreign := [name for name in names if name not in ours and os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder}: {listing(foreign)} would be overwritten, and Islandproof did not write it. "
            "Move it, or choose another folder with --out."
        )


def write_results(folder: Path, files: Files, *, keep: Iterable[str] = ()) -> None:
    """Replace our earlier files in `folder`, except those to `keep`, with `files`."""
    claim(folder, files)
    earlier = own_files(folder)
    kept = earlier & set(keep)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".staging-") as staging:
            staged = {name: Path(staging, str(n)) for n, name in enumerate(files)}
            for name, content in files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                if isinstance(content, Path):
                    shutil.move(content, staged[name])
                else:
                    staged[name].write_bytes(
                        content.encode() if isinstance(content, str) else content
                    )

            def list_files(names: set[str]) -> None:
                listed = Path(staging, MANIFEST)
                listed.write_text(to_json({"format": FORMAT, "files": sorted(names)}), "utf-8")
                listed.replace(folder / MANIFEST)

            with deferred_interrupt():
                list_files(earlier | set(files))
                for name, path in staged.items():
                    path.replace(folder / name)
                for name in earlier - kept - set(files):
                    (folder / name).unlink(missing_ok=True)
                    for parent in Path(name).parents[:-1]:
                        with suppress(OSError):  # it still holds something
                            (folder / parent).rmdir()
                list_files(kept | set(files))
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written ({error.strerror}). "
            "Close it or free some space, or choose another folder with --out."
        ) from None
