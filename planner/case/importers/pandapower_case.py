"""Start a case from a pandapower network."""

from __future__ import annotations

import csv
import io
import logging
import math
import textwrap
import warnings
from pathlib import Path
from typing import Any

import tomli_w

from planner.case.feeder import find_tree
from planner.case.importers.own_names import distinct
from planner.case.importers.pandapower_elements import Entry, limit_kw, loads_and_units
from planner.case.importers.pandapower_network import BadValueError, Reduced, reduce_network, stated
from planner.case.schema.case_spec import NetworkSpec
from planner.case.template import write_new_files
from planner.errors import InputError, listing
from planner.extras import require
from planner.files.tables.text import decode, read_bytes
from planner.size_limits import MAX_BUSES, MAX_LOADS, MAX_TABLE_BYTES, MAX_UNITS

_MARK = "FILL IN"
_SWEEPS = 50
_LEAST_VOLTAGE_PU: float = NetworkSpec.model_fields["min_voltage_pu"].default
_LIMITS = {"nadir_hz": 0.6, "rocof_hz_per_s": 2.0, "qss_hz": 0.2}
_CANDIDATE = """\
# FILL IN: the units that could be built. At least one unit must form the grid, as this one does.
# [[units]]
# {name}
# {bus}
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
    try:
        if (frequency_hz := stated(net, "f_hz") or 0) <= 0:
            raise BadValueError(f"the network has f_hz = {net.f_hz}, and a case needs a frequency")
        feeder = reduce_network(net, path)
        loads, units = loads_and_units(net, feeder)
    except BadValueError as fault:
        raise InputError(f"{path}: {fault}. Correct it in pandapower.") from None
    except (AttributeError, KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(
            f"{path}: a table of the network is damaged ({error}). Check that pandapower's runpp"
            " solves it, and save it again."
        ) from None
    if len(feeder.branches) >= MAX_BUSES:
        raise InputError(f"{path}: more than {MAX_BUSES:,} buses. Import one feeder of it.")
    feeder.remarks += [
        f"A case may have {most:,} {noun}, and this has {len(found):,}. Merge some."
        for noun, found, most in (("loads", loads, MAX_LOADS), ("units", units, MAX_UNITS))
        if len(found) > most
    ]
    _rate_at_lowest_voltage(feeder, loads, units)
    if doubtful := [branch.name for branch in feeder.branches if branch.placeholder]:
        feeder.remarks.append(
            f"Line {listing(doubtful)}: the rating is a placeholder. {_MARK} rating_kva in"
            " lines.csv."
        )
    peak_kw = sum(load["peak_kw"] for load in loads)
    largest_kw = max(peak_kw, sum(unit["capacity_kw"] for unit in units), 1.0)
    head = {"format": 1, "name": path.stem, "frequency_hz": frequency_hz}
    grid = {
        "bus": feeder.root,
        "capacity_kw": _grid_rating_kw(feeder) or round(2 * largest_kw),
        "import_price": 0.1,
        "export_price": 0.0,
    }
    network = {"voltage_kv": feeder.voltage_kv, "lines": "lines.csv"}
    main_bus = max(loads, key=lambda load: load["peak_kw"])["bus"] if loads else feeder.root
    remarks = (textwrap.wrap(remark, 96, subsequent_indent="  ") for remark in feeder.remarks)
    blocks = [
        "".join(f"# {line}\n" for remark in remarks for line in remark),
        tomli_w.dumps(head),
        _table("[limits]", _LIMITS, *_LIMITS),
        _table("[profiles]", {"file": "profiles.csv"}, "file"),
        _table("[grid]", grid, "capacity_kw", "import_price", "export_price"),
        _table("[network]", network) if feeder.branches else "",
        *(_table("[[loads]]", load, "profile", "disconnection_cost") for load in loads),
        *(_table("[[units]]", unit, "availability", "control", "energy_cost") for unit in units),
        _CANDIDATE.format(
            name=_line("name", *distinct([("diesel", "new")], [unit["name"] for unit in units])),
            bus=_line("bus", main_bus),
            size_kw=math.ceil(1.5 * largest_kw),
            cost=math.ceil(100 * largest_kw),
        ),
    ]
    sun = [max(math.sin(math.pi * (hour - 5.5) / 12), 0) for hour in range(24)]
    day = "day,hour,load,sun\n" + "".join(f"1,{hour},1,{sun[hour]:.2f}\n" for hour in range(24))
    files = {
        "case.toml": "\n".join(filter(None, blocks)),
        "lines.csv": _lines_text(feeder),
        "profiles.csv": f"# {_MARK}: a placeholder day of flat load and clear sky\n{day}",
    }
    write_new_files(Path(folder), {name: text.encode() for name, text in files.items()})
    todo = (
        "Limits, prices, profiles and controls are placeholders, and no unit is on offer: see"
        f" {_MARK} in case.toml."
    )
    return [*feeder.remarks, todo]


def _grid_rating_kw(feeder: Reduced) -> float:
    """What the network lets the grid supply, or 0 if it does not say."""
    limits = [limit_kw(row, "max_p_mw") or limit_kw(row, "sn_mva") for row in feeder.grids.values()]
    return max(sum(filter(None, limits)), 0) if all(limits) else 0


def _read_network(path: Path) -> Any:
    raw = read_bytes(path, MAX_TABLE_BYTES)
    pandapower = require("pandapower", "pandapower", "Importing a network")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    text = None if raw.startswith(b"PK") else decode(raw, path)[0]
    try:
        with warnings.catch_warnings(action="ignore"):
            if text is None:
                net = pandapower.from_excel(str(path))
            else:
                net = pandapower.from_json_string(text, convert=True)
        if not len(net.bus):
            raise ValueError("it has no buses")
    except Exception as error:  # pandapower passes on whatever its parsers raise
        raise InputError(
            f"{path}: not a pandapower network ({error}). Save it with pandapower's to_json or"
            " to_excel."
        ) from None
    return net


def _lines_text(feeder: Reduced) -> str:
    text = io.StringIO()
    text.write("row,from,to,r_ohm,x_ohm,rating_kva,upgrade_kva,upgrade_cost,name,note\n")
    # A row that started with a bus such as "Max Planck Hall" would be taken for a total.
    for n, each in enumerate(feeder.branches, 1):
        numbers = (f"{x:.7g}" for x in (each.ohms.real, each.ohms.imag, each.rating_kva))
        note = f"{_MARK}: placeholder rating" * each.placeholder
        row = [n, *each.ends, *numbers, "", "", each.own_name, note]
        csv.writer(text, lineterminator="\n").writerow(row)
    return text.getvalue()


def _line(key: str, value: Any) -> str:
    return tomli_w.dumps({key: value}).rstrip()


def _table(header: str, values: dict[str, Any], *to_fill: str) -> str:
    lines = (_line(key, v) + f"  # {_MARK}" * (key in to_fill) for key, v in values.items())
    return "\n".join([header, *lines]) + "\n"


def _rate_at_lowest_voltage(feeder: Reduced, loads: list[Entry], units: list[Entry]) -> None:
    """Scale each rating by the voltage at its grid end, at peak load with every battery charging.

    A line's kVA is judged at its fuller end, whose voltage is at least that.
    """
    tree = find_tree(feeder.root, [branch.ends for branch in feeder.branches])
    drawn_kva = dict.fromkeys([feeder.root, *tree], 0j)
    for load in loads:
        kvar_per_kw = math.tan(math.acos(load["power_factor"]))
        drawn_kva[load["bus"]] += load["peak_kw"] * complex(1, kvar_per_kw)
    for unit in units:
        drawn_kva[unit["bus"]] += unit["capacity_kw"] * ("storage_kwh" in unit)
    grid_pu = min(stated(row, "vm_pu") or 1.0 for row in feeder.grids.values())
    voltage = dict.fromkeys(drawn_kva, complex(grid_pu))
    for _ in range(_SWEEPS):  # backward and forward
        current = {bus: (drawn_kva[bus] / v).conjugate() for bus, v in voltage.items()}
        for bus, (parent, _line) in reversed(tree.items()):
            current[parent] += current[bus]
        for bus, (parent, line) in tree.items():
            drop = feeder.branches[line].ohms * current[bus] / (1000 * feeder.voltage_kv**2)
            left = voltage[parent] - drop
            voltage[bus] = left if left.real > 0.5 else 0.5  # an overloaded feeder has no solution
    # No plan lets a voltage below the band.
    shares = {n: min(max(abs(voltage[bus]), _LEAST_VOLTAGE_PU), 1.0) for bus, n in tree.values()}
    for line, share in shares.items():
        feeder.branches[line].rating_kva *= share
    if shares:
        feeder.remarks.append(
            "pandapower rates current, and a case rates kVA. Each rating_kva is the rated current"
            " at the voltage that the line has at peak load with no generation, which is"
            f" {min(shares.values()):.3f} p.u. at the lowest. If you add load, lower the ratings"
            " as the voltage falls."
        )
