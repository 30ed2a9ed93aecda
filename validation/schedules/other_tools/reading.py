"""Tell from its content which tool wrote a schedule, and read it as a table of our columns."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from planner.case.case import Case
from planner.errors import InputError
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.reading import read_table
from planner.files.tables.table import Table
from validation.schedules.other_tools.columns import as_table
from validation.schedules.other_tools.homer import HOMER_COLUMNS, read_homer
from validation.schedules.other_tools.names import NameMap, Names
from validation.schedules.other_tools.pypsa_files import Network, csv_table, netcdf_tables
from validation.schedules.other_tools.pypsa_result import read_pypsa
from validation.schedules.other_tools.reopt import read_reopt
from validation.schedules.timeline import expected_columns

_NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_JSON_START = re.compile(rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(\[\s*)?\{\s*["}]')
_PYPSA_FILE = re.compile(r"(network|snapshots|generators(-p)?)\.csv")
_OUR_COLUMN = re.compile(
    r"(.+?)(_(?:available_kw|floor_kw|reserve_up_kw|reserve_down_kw|level_kwh|soc|responding|kvar|kw))",
    re.IGNORECASE,
)


def read_any_schedule(
    case: Case, path: Path, options: ReadOptions, name_map: NameMap | None
) -> tuple[Case, Table, list[str]]:
    """The case at the tool's sizes, the table, and clauses for the verdict's line."""
    names, head = Names(case, path, name_map), b""
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:  # its reader explains any fault
            head = file.read(1024)
    if path.is_dir():
        result = read_pypsa(Network(path, partial(csv_table, path, options)), options, names)
    elif _PYPSA_FILE.fullmatch(path.name) and (path.parent / "snapshots.csv").exists():
        raise InputError(f"{path}: this is one file of a PyPSA network. Give its whole folder.")
    elif head.startswith(_NETCDF_MARKS):
        result = read_pypsa(Network(path, netcdf_tables(path)), options, names)
    elif _JSON_START.match(head.replace(b"\0", b"")) or path.suffix.lower() == ".json":
        result = read_reopt(path, options, names)
    else:
        mapped = [f"{name}_kw" for name in names.mapped]
        table = read_table(path, options, [*expected_columns(case), *mapped, *HOMER_COLUMNS])
        if table.find("grid_kw") is not None or all(table.find(x) is None for x in HOMER_COLUMNS):
            return case, _renamed(table, names) if names.mapped else table, []
        result = read_homer(table, names)
    return as_table(result, case, names)


def _renamed(table: Table, names: Names) -> Table:
    """In a table of our own columns, the map renames THEIRS_kw and its like."""
    split = [_OUR_COLUMN.fullmatch(name) for name in table.names]
    names.match_spelling([found[1] for found in split if found])
    renamed = [
        names.mapped[found[1]] + found[2] if found and found[1] in names.mapped else name
        for name, found in zip(table.names, split, strict=True)
    ]
    return replace(table, names=renamed)
