"""A seeded synthetic feeder of any size, on the campus example's year of data."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from planner import Case, load_case
from planner.case.source import EXAMPLES_FOLDER
from planner.case.topology import find_tree

_PEAK_KW = 5000.0


def _machine(rng: np.random.Generator) -> dict[str, Any]:
    size_kw = rng.uniform(1000, 2200)
    return {
        "capacity_kw": size_kw,
        "annual_cost": size_kw * rng.uniform(55, 85),
        "energy_cost": rng.uniform(0.2, 0.3),
        "running_cost": size_kw * rng.uniform(0.01, 0.02),
        "min_output_kw": 0.15 * size_kw,
        "control": "synchronous",
        "inertia_s": rng.uniform(3, 9),
        "damping": 1.0,
        "droop": rng.uniform(0.03, 0.05),
        "turbine_fraction": rng.uniform(0.1, 0.35),
        "time_constant_s": rng.uniform(0.5, 5),
    }


def _converter(rng: np.random.Generator, stores: bool, droop: bool) -> dict[str, Any]:
    size_kw = rng.uniform(600, 1500)
    unit: dict[str, Any] = {"capacity_kw": size_kw, "time_constant_s": rng.uniform(0.03, 0.15)}
    if stores:
        hours = rng.uniform(1, 2.5)
        unit |= {
            "storage_kwh": hours * size_kw,
            "annual_cost": size_kw * (rng.uniform(35, 55) + 40 * hours),
        }
    else:
        unit |= {"availability": "sun", "annual_cost": size_kw * rng.uniform(110, 170)}
    if droop:
        return unit | {"control": "droop", "droop": rng.uniform(0.02, 0.05)}
    swing = {"inertia_s": rng.uniform(6, 16), "damping": rng.uniform(15, 40)}
    return unit | {"control": "vsm", **swing, **({"time_constant_s": 0.0} if stores else {})}


def large_case(folder: Path, buses: int, days: int, candidates: int, seed: int = 1) -> Case:
    """One existing machine, and candidates that all differ: machines, batteries and PV in turn."""
    rng = np.random.default_rng(seed)
    units = [_machine(rng) | {"name": "plant", "existing": True}]
    del units[0]["annual_cost"]
    for n in range(candidates):
        unit = _machine(rng) if n % 3 == 0 else _converter(rng, stores=n % 3 == 1, droop=n % 6 > 2)
        units.append(unit | {"name": f"{('engine', 'battery', 'pv')[n % 3]}{n // 3 + 1}"})
    for unit in units:
        unit["bus"] = str(int(rng.random() * buses) if "annual_cost" in unit else 0)

    ends = [(str(rng.integers(max(0, bus - 8), bus)), str(bus)) for bus in range(1, buses)]
    sites = rng.choice(np.arange(1, buses), round(0.6 * buses), replace=False)
    peaks_kw = _PEAK_KW * rng.dirichlet(np.full(len(sites), 3.0))
    loads = [
        {
            "name": f"load{bus}",
            "bus": str(bus),
            "profile": ("teaching", "residences")[n % 2],
            "peak_kw": kw,
        }
        | {
            "disconnection_cost": rng.uniform(10, 40),
            "flexible_share": 0.15 * (n % 10 == 0),
            "shift_cost": 0.05,
        }
        for n, (bus, kw) in enumerate(zip(sites.tolist(), peaks_kw.tolist(), strict=True))
    ]
    fed_kw = dict.fromkeys(map(str, range(buses)), 0.0) | {
        load["bus"]: load["peak_kw"] for load in loads
    }
    for bus, (parent, _) in reversed(find_tree("0", ends).items()):
        fed_kw[parent] += fed_kw[bus]
    lines = [
        {
            "from": a,
            "to": b,
            "r_ohm": 0.12,
            "x_ohm": 0.15,
            "rating_kva": max(1500.0, fed_kw[b] * rng.uniform(0.8, 1.4)),
        }
        | {"upgrade_kva": 2000.0, "upgrade_cost": rng.uniform(2000, 6000)}
        for a, b in ends
    ]
    data = EXAMPLES_FOLDER / "campus"
    series = {
        name: {"file": str(data / "meter.csv"), "column": name}
        for name in ("teaching", "residences")
    }
    series |= {"sun": {"file": str(data / "pv.csv")}, "tariff": {"file": str(data / "tariff.csv")}}
    case = {
        "name": "large",
        "frequency_hz": 50,
        "limits": {"nadir_hz": 0.8, "rocof_hz_per_s": 2.0, "qss_hz": 0.5},
        "profiles": {"representative_days": days, "series": series},
        "grid": {"bus": "0", "capacity_kw": 8000, "import_price": "tariff", "export_price": 0.04},
        "network": {
            "voltage_kv": 11,
            "lossless": True,
            "min_voltage_pu": 0.95,
            "max_voltage_pu": 1.05,
            "lines": lines,
        },
        "loads": loads,
        "units": units,
    }
    (folder / "case.toml").write_text(tomli_w.dumps(case), "utf-8")
    return load_case(folder)
