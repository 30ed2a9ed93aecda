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

from planner.case.importers.own_names import distinct
from planner.case.importers.pandapower_branches import Branch
from planner.case.importers.pandapower_elements import Entry, limit_kw, loads_and_units
from planner.case.importers.pandapower_network import Reduced, reduce_network
from planner.case.importers.pandapower_rows import BadValueError, stated
from planner.case.schema.network_spec import NetworkSpec
from planner.case.template import write_new_files
from planner.case.topology import find_tree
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
        loads, units = loads_and_units(net, feeder, frequency_hz)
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
    kinds = sorted({branch.kind for branch in feeder.branches})
    for kind in kinds:
        if doubtful := [x.name for x in feeder.branches if x.placeholder and x.kind == kind]:
            feeder.remarks.append(
                f"{kind.title()} {listing(doubtful)}: the rating is a placeholder. {_MARK}"
                f" rating_kva in {kind}s.csv."
            )
    peak_kw = sum(load["peak_kw"] for load in loads)
    largest_kw = max(peak_kw, sum(unit["capacity_kw"] for unit in units), 1.0)
    head = {"format": 1, "name": path.stem, "frequency_hz": frequency_hz}
    grid = {
        "bus": feeder.root,
        "capacity_kw": _grid_rating_kw(feeder) or round(2 * largest_kw),
        "import_price": 0.1,
        "export_price": 0.0,
    } | _grid_strength(feeder)
    network = {"voltage_kv": feeder.bus_kv[feeder.root]} | {f"{x}s": f"{x}s.csv" for x in kinds}
    main_bus = max(loads, key=lambda load: load["peak_kw"])["bus"] if loads else feeder.root
    remarks = (textwrap.wrap(remark, 96, subsequent_indent="  ") for remark in feeder.remarks)
    blocks = [
        "".join(f"# {line}\n" for remark in remarks for line in remark),
        tomli_w.dumps(head),
        _table("[limits]", _LIMITS, *_LIMITS),
        _table("[profiles]", {"file": "profiles.csv"}, "file"),
        _table("[grid]", grid, "capacity_kw", "import_price", "export_price"),
        _table("[network]", network) if feeder.branches else "",
        *(_table("[[loads]]", load, "profile", "motor", "disconnection_cost") for load in loads),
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
        **{f"{kind}s.csv": _branches_text(feeder, kind) for kind in kinds},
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


def _grid_strength(feeder: Reduced) -> dict[str, float]:
    """The greatest short-circuit power that is stated, since a stiff grid imposes a sag in full."""
    for level in ("max", "min"):
        rows = feeder.grids.values()
        if min(powers_mva := [stated(row, f"s_sc_{level}_mva") or 0 for row in rows]) > 0:
            found = {"short_circuit_kva": round(1000 * sum(powers_mva), 6)}
            r_over_x = stated(next(iter(rows)), f"rx_{level}")
            return found if r_over_x is None else found | {"x_over_r": _x_over_r(r_over_x + 1j)}
    return {}


def _x_over_r(impedance: complex) -> float:
    return round(impedance.imag / max(impedance.real, 1e-9 * impedance.imag, 1e-300), 9)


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


def _branches_text(feeder: Reduced, kind: str) -> str:
    rows = []
    # A row that started with a bus such as "Max Planck Hall" would be taken for a total.
    for n, each in enumerate((x for x in feeder.branches if x.kind == kind), 1):
        numbers = _electrical_data(each, feeder) | {"rating_kva": each.rating_kva}
        rows.append(
            {"row": n, "from": each.ends[0], "to": each.ends[1]}
            | {key: f"{value:.10g}" for key, value in numbers.items()}
            | {"upgrade_kva": "", "upgrade_cost": "", "name": each.own_name}
            | {"note": f"{_MARK}: placeholder rating" * each.placeholder}
        )
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([rows[0], *(row.values() for row in rows)])
    return text.getvalue()


def _electrical_data(branch: Branch, feeder: Reduced) -> dict[str, float]:
    from_kv, to_kv = (feeder.bus_kv[bus] for bus in branch.ends)
    if branch.kind == "line":
        ohms = branch.impedance_per_kva * 1000 * to_kv**2
        return {"r_ohm": ohms.real, "x_ohm": ohms.imag}
    return {
        "from_kv": from_kv,
        "to_kv": to_kv,
        "impedance_pu": abs(branch.impedance_per_kva) * branch.rating_kva,
        "x_over_r": _x_over_r(branch.impedance_per_kva),
        "ratio": branch.ratio,
    }


def _line(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return f"{key} = {{ {', '.join(_line(*pair) for pair in value.items())} }}"
    return tomli_w.dumps({key: value}).rstrip()


def _table(header: str, values: dict[str, Any], *to_fill: str) -> str:
    lines = (_line(key, v) + f"  # {_MARK}" * (key in to_fill) for key, v in values.items())
    return "\n".join([header, *lines]) + "\n"


def _rate_at_lowest_voltage(feeder: Reduced, loads: list[Entry], units: list[Entry]) -> None:
    """Scale a line's rating by the voltage at its grid end, at peak load with batteries charging.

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
    feeding = {bus: feeder.branches[n].starting_at(parent) for bus, (parent, n) in tree.items()}
    for _ in range(_SWEEPS):  # backward and forward
        current = {bus: (drawn_kva[bus] / v).conjugate() for bus, v in voltage.items()}
        for bus, branch in reversed(feeding.items()):
            current[branch.ends[0]] += branch.ratio * current[bus]
        for bus, branch in feeding.items():
            left = branch.ratio * voltage[branch.ends[0]] - branch.impedance_per_kva * current[bus]
            voltage[bus] = left if left.real > 0.5 else 0.5  # an overloaded feeder has no solution
    # No plan lets a voltage below the band.
    lines = [(bus, n) for bus, n in tree.values() if feeder.branches[n].kind == "line"]
    shares = {n: min(max(abs(voltage[bus]), _LEAST_VOLTAGE_PU), 1.0) for bus, n in lines}
    for line, share in shares.items():
        feeder.branches[line].rating_kva *= share
    if shares:
        feeder.remarks.append(
            "pandapower rates current, and a case rates kVA. A line's rating_kva is its rated"
            " current at the voltage that it has at peak load with no generation, which is"
            f" {min(shares.values()):.3f} p.u. at the lowest. If you add load, lower the ratings"
            " as the voltage falls."
        )
