"""Result folders. A half-saved one is refused, and a save never overwrites a user's own file.

While a save moves its files in, the manifest lists them as `incomplete`. A kill leaves that list.
"""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from planner.errors import InputError, listing
from planner.files.replacing import Files, Replacement, replacing
from planner.files.tables.table import protect
from planner.interrupts import deferred_interrupt, saved_in_full, saved_so_far

if TYPE_CHECKING:
    import pandas as pd

MANIFEST = "files.json"
FORMAT = 1
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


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
    columns = [[_cell(name), *_cells(values.to_numpy())] for name, values in frame.items()]
    return "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _cells(values: np.ndarray) -> list[str]:
    """A year repeats its values, so each is written once. pandas is far slower."""
    if values.dtype.kind == "O":
        return [_cell(value) if value != "" else "" for value in values.tolist()]
    bits = values.view(f"u{values.itemsize}")  # which tell -0.0 from 0.0
    _, first, copies = np.unique(bits, return_index=True, return_inverse=True)
    texts = ["" if value != value else repr(value) for value in values[first].tolist()]
    return list(np.array(texts, dtype=object)[copies].tolist())


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    text = protect(value) if isinstance(value, str) else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


@contextmanager
def reading_json(path: Path) -> Iterator[dict[str, Any]]:
    """A saved file's content. A missing or misshapen entry met in the block is an input error."""
    require_whole(path.parent, [path.name])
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
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: the file is damaged ({type(error).__name__}: {error}). Restore it, or run"
            " again."
        ) from None


def _peek(path: Path, key: str) -> Any:
    """One entry of a JSON file, or None. Damage is for the file's own reader to report."""
    try:
        return json.loads(path.read_bytes())[key]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def _half_saved(folder: Path) -> set[str]:
    names = _peek(folder / MANIFEST, "incomplete")
    return set(map(str, names)) if isinstance(names, list) else set()


def require_whole(folder: Path, names: Iterable[str]) -> None:
    """Refuse these files if a save stopped among them, here or in the comparison around us."""
    real, wanted = folder.resolve(), set(names) - {MANIFEST}
    for owner, prefix in ((folder, ""), (real.parent, f"{real.name}/")):
        if wanted and _half_saved(owner) & {prefix + name for name in wanted}:
            raise InputError(
                f"{owner}: the folder is incomplete. A save stopped midway, so its files may be"
                " part old and part new. Run the command that wrote it again."
            )


def own_files(folder: Path) -> set[str]:
    """The files that Islandproof wrote into this folder."""
    if not (folder / MANIFEST).exists():
        return set()
    with reading_json(folder / MANIFEST) as saved:
        inside = folder.resolve()
        names = {name for name in saved["files"] if inside in (folder / name).resolve().parents}
    # A plan of a comparison may have been verified in its own folder since.
    inner = {Path(name).parent for name in names if Path(name).name == MANIFEST} - {Path()}
    deeper = [each for each in inner if inside in (folder / each).resolve().parents]
    return names | {(each / n).as_posix() for each in deeper for n in own_files(folder / each)}


def claim(folder: Path, names: Iterable[str]) -> None:
    """Refuse, before any work, a folder that cannot take these files."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"{nearest}: not a folder that can be written to. Choose another with --out."
        )
    ours = own_files(folder)
    for name in sorted(name for name in ours if name.endswith(".json")):
        if isinstance(found := _peek(folder / name, "format"), int | float) and found > FORMAT:
            raise InputError(
                f"{folder / name}: a later release saved this, in format {found}, so the folder is"
                " left as it is. Upgrade Islandproof, or choose another folder with --out."
            )
    if foreign := [name for name in names if name not in ours and os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder}: {listing(foreign)} would be overwritten, and Islandproof did not write it. "
            "Move it, or choose another folder with --out."
        )


def write_results(folder: Path, files: Files, *, keep: Iterable[str] = ()) -> None:
    """Replace our earlier files in `folder`, except those to `keep`, with `files`."""
    claim(folder, files)
    try:
        with replacing(folder) as change:
            earlier = own_files(folder)
            kept = (earlier & set(keep)) - set(files)
            require_whole(folder, kept)
            changing = (earlier - kept) | set(files)
            change.prepare(files, sorted(changing))
            with deferred_interrupt():
                _swap(folder, change, earlier, changing, kept | set(files))
    except OSError as error:
        state = "The folder is incomplete" if _half_saved(folder) else "Nothing in it was changed"
        raise InputError(
            f"{error.filename2 or error.filename or folder}: cannot be written ({error.strerror}),"
            f" so the results were not saved to {folder}. {state}. Close the file or free some"
            " space, or choose another folder with --out."
        ) from None


def _swap(
    folder: Path, change: Replacement, earlier: set[str], changing: set[str], later: set[str]
) -> None:
    def list_files(names: set[str], incomplete: set[str]) -> None:
        listed = {"format": FORMAT, "files": sorted(names)}
        unsure = {"incomplete": sorted(incomplete)} if incomplete else {}
        change.write_now(MANIFEST, to_json(listed | unsure))

    before = _half_saved(folder)
    list_files(earlier | later, changing)
    saved_so_far[folder] = f"{folder} is incomplete."
    try:
        change.apply()
        list_files(later, set())
    except OSError:
        with suppress(OSError):  # the folder then stays marked
            change.undo()
            list_files(earlier, before)
            del saved_so_far[folder]
        raise
    saved_so_far[folder] = f"The new results were saved in full to {folder}."
    saved_in_full.add(folder)
