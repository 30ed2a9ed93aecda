"""Write a new case into a folder, without replacing anything."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path

from planner.case.source import EXAMPLES_FOLDER, example_names
from planner.errors import InputError, listing, suggest
from planner.interrupts import deferred_interrupt, saved_so_far

_OTHER_EXAMPLE = re.compile(r'(?<=file = ")\.\./([\w-]+)/')
#: An example is planned for its data as they are, but a real site starts with a margin.
_UNCERTAINTY = re.compile(r"(?m)^# \[uncertainty\]\n(?:# .+\n)+")


def write_new_files(folder: Path, files: Mapping[str, bytes]) -> Path:
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise InputError(f"{folder}: {listing(taken)} is already there. Choose an empty folder.")
    try:
        with deferred_interrupt():
            folder.mkdir(parents=True, exist_ok=True)
            # The case file comes last, so that a folder which has it has the rest.
            for name in sorted(files, key="case.toml".__eq__):
                (folder / name).write_bytes(files[name])
            saved_so_far[folder] = f"The case was written in full to {folder}."
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Choose another."
        ) from None
    return folder / "case.toml"


def init_case(folder: str | Path, example: str = "campus") -> Path:
    """Copy a bundled example into `folder`, and return the path of its case file."""
    if example not in example_names():
        raise InputError(f"There is no example '{example}'. {suggest(example, example_names())}")
    own = EXAMPLES_FOLDER / example
    text = (own / "case.toml").read_text(encoding="utf-8")
    # An example may use another's data, which its copy gets beside it.
    sources = [EXAMPLES_FOLDER / name for name in _OTHER_EXAMPLE.findall(text)] + [own]
    files = {path.name: path.read_bytes() for each in sources for path in sorted(each.glob("*.*"))}
    text = _UNCERTAINTY.sub(lambda table: re.sub("(?m)^# ", "", table[0]), text)
    files["case.toml"] = _OTHER_EXAMPLE.sub("", text).encode()
    return write_new_files(Path(folder), files)
