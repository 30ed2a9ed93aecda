"""Start a case from a pandapower network."""

from __future__ import annotations

import logging
import math
import textwrap
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import tomli_w

from planner.case.importers.pandapower_network import Reduced, live_rows, reduce_network
from planner.case.template import write_new_files
from planner.errors import InputError, listing
from planner.extras import require
from planner.files.tables.cells import fold
from planner.files.tables.text import decode, read_bytes
from planner.size_limits import MAX_BUSES, MAX_TABLE_BYTES

_MARK = "FILL IN"
_CANDIDATE = """\
# FILL IN: the units that could be built. At least one unit must form the grid, as this one does.
# [[units]]
# name = "diesel"
# bus = "{bus}"
# capacity_kw = {size_kw:g}
# annual_cost = {cost:g}
# energy_cost = 0.3
# control = "synchronous"
# inertia_s = 4
# damping = 1
# droop = 0.04
# turbine_fraction = 0.1
# time_constant_s = 0.5
"""


def import_pandapower(network_file: str | Path, folder: str | Path) -> list[str]:
    """Write a case for a JSON or xlsx network into `folder`. Returns what the user should know.

    Values that a network does not hold are placeholders, marked FILL IN.
    """
    path = Path(network_file)
    net = _read_network(path)
    feeder = reduce_network(net, path)
    if len(feeder.branches) >= MAX_BUSES:
        raise InputError(f"{path}: more than {MAX_BUSES:,} buses. Import one feeder of it.")
    loads, units = _loads(net, feeder), _units(net, feeder)
    if doubtful := ["-".join(branch.ends) for branch in feeder.branches if branch.placeholder]:
        feeder.remarks.append(
            f"Line {listing(doubtful)}: the rating is a placeholder. {_MARK} rating_kva in"
            " lines.csv."
        )
    peak_kw = sum(load["peak_kw"] for load in loads)
    largest_kw = max(peak_kw, sum(unit["capacity_kw"] for unit in units), 1.0)
    head = {"format": 1, "name": path.stem, "frequency_hz": float(net.f_hz)}
    grid = {
        "bus": feeder.root,
        "capacity_kw": round(2 * largest_kw),
        "import_price": 0.1,
        "export_price": 0.0,
    }
    blocks = [
        "".join(
            f"# {line}\n"
            for remark in feeder.remarks
            for line in textwrap.wrap(remark, 96, subsequent_indent="  ")
        ),
        tomli_w.dumps(head),
        _table(
            "[limits]",
            {"nadir_hz": 0.6, "rocof_hz_per_s": 2.0, "qss_hz": 0.2},
            "nadir_hz",
            "rocof_hz_per_s",
            "qss_hz",
        ),
        _table("[profiles]", {"file": "profiles.csv"}, "file"),
        _table("[grid]", grid, "capacity_kw", "import_price", "export_price"),
        (
            _table("[network]", {"voltage_kv": feeder.voltage_kv, "lines": "lines.csv"})
            if feeder.branches
            else ""
        ),
        *(_table("[[loads]]", load, "profile", "disconnection_cost") for load in loads),
        *(_table("[[units]]", unit, "availability", "control", "energy_cost") for unit in units),
        _CANDIDATE.format(
            bus=max(loads, key=lambda load: load["peak_kw"])["bus"] if loads else feeder.root,
            size_kw=math.ceil(1.5 * largest_kw),
            cost=math.ceil(100 * largest_kw),
        ),
    ]
    lines = ["from,to,r_ohm,x_ohm,rating_kva,upgrade_kva,upgrade_cost,note\n"] + [
        f"{','.join(b.ends)},{b.ohms.real:.7g},{b.ohms.imag:.7g},{b.rating_kva:.7g},,,"
        f"{f'{_MARK}: placeholder rating' * b.placeholder}\n"
        for b in feeder.branches
    ]
    hours = "".join(
        f"1,{hour},1,{max(math.sin(math.pi * (hour - 5.5) / 12), 0):.2f}\n" for hour in range(24)
    )
    files = {
        "case.toml": "\n".join(filter(None, blocks)),
        "lines.csv": "".join(lines),
        "profiles.csv": (
            f"# {_MARK}: a placeholder day of flat load and clear sky\nday,hour,load,sun\n{hours}"
        ),
    }
    write_new_files(Path(folder), {name: text.encode() for name, text in files.items()})
    todo = (
        "Limits, prices, profiles and controls are placeholders, and no unit is on offer: see"
        f" {_MARK} in case.toml."
    )
    return [*feeder.remarks, todo]


def _read_network(path: Path) -> Any:
    raw = read_bytes(path, MAX_TABLE_BYTES)
    pandapower = require("pandapower", "pandapower", "Importing a network")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    text = None if raw.startswith(b"PK") else decode(raw, path)[0]
    try:
        with warnings.catch_warnings(action="ignore"):
            net = (
                pandapower.from_excel(str(path))
                if text is None
                else pandapower.from_json_string(text, convert=True)
            )
        if not len(net.bus):
            raise ValueError("it has no buses")
    except Exception as error:  # pandapower passes on whatever its parsers raise
        raise InputError(
            f"{path}: not a pandapower network ({error}). Save it with pandapower's to_json or"
            " to_excel."
        ) from None
    return net


def _table(header: str, values: dict[str, Any], *to_fill: str) -> str:
    lines = (
        tomli_w.dumps({key: v}).rstrip() + f"  # {_MARK}" * (key in to_fill)
        for key, v in values.items()
    )
    return "\n".join([header, *lines]) + "\n"


def _placed(net: Any, feeder: Reduced, *tables: str) -> list[tuple[str, Any, dict[str, Any]]]:
    """Each energised element with its table, and a name of its own and its bus."""
    rows = [(table, row) for table in tables for row in live_rows(net, table)]
    given = [
        row.name.strip() if isinstance(row.name, str) and row.name.isprintable() else ""
        for _, row in rows
    ]
    uses, found = Counter(map(fold, given)), []
    for (table, row), name in zip(rows, given, strict=True):
        if row.bus not in feeder.bus_names:
            feeder.remarks.append(
                f"{table} {row.Index} is on a bus that is not energised, and was left out."
            )
            continue
        own = (
            name
            if fold(name) not in ("", "grid") and uses[fold(name)] == 1
            else f"{table}{row.Index}"
        )
        found.append((table, row, {"name": own, "bus": feeder.bus_names[row.bus]}))
    return found


def _loads(net: Any, feeder: Reduced) -> list[dict[str, Any]]:
    loads = []
    for _, row, entry in _placed(net, feeder, "load"):
        if not row.p_mw * row.scaling > 0:
            feeder.remarks.append(f"load {row.Index} draws no active power, and was left out.")
            continue
        if row.q_mvar < 0:
            feeder.remarks.append(
                f"load {row.Index} is capacitive, and was given a power factor of 1."
            )
        factor = max(row.p_mw / math.hypot(row.p_mw, max(row.q_mvar, 0)), 0.1)
        sizes = {
            "peak_kw": round(1000 * row.p_mw * row.scaling, 6),
            "power_factor": round(factor, 6),
        }
        loads.append(entry | {"profile": "load", **sizes, "disconnection_cost": 10})
    return loads


def _units(net: Any, feeder: Reduced) -> list[dict[str, Any]]:
    units = []
    for table, row, entry in _placed(net, feeder, "gen", "sgen", "storage"):
        sizes_mw = [abs(getattr(row, key, None) or 0) for key in ("max_p_mw", "p_mw", "sn_mva")]
        size_mw = next((size for size in sizes_mw if 1e-6 <= size < 1e4), None)
        if size_mw is None or (table == "storage" and not row.max_e_mwh > 0):
            feeder.remarks.append(f"{table} {row.Index} has no size, and was left out.")
            continue
        entry |= {"capacity_kw": round(1000 * size_mw, 6), "existing": True, "energy_cost": 0.0}
        if table == "storage":
            entry["storage_kwh"] = 1000 * float(row.max_e_mwh)
        units.append(
            entry | ({"availability": "sun"} if table == "sgen" else {}) | {"control": "none"}
        )
    return units
