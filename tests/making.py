"""Small cases, made by hand or from a seed."""

from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from planner import load_case

CASES = Path(__file__).parent / "cases"
SMALL_BUS, SMALL_FEEDER = CASES / "small-bus", CASES / "small-feeder"
LOSSLESS = "network.lossless=true"
HOURS = np.arange(24)
SUN = np.sin(np.pi * (HOURS - 5.5) / 12).clip(min=0).round(3)

DIESEL = {
    "name": "diesel",
    "capacity_kw": 200,
    "existing": True,
    "energy_cost": 0.3,
    "control": "synchronous",
    "inertia_s": 5,
    "damping": 1,
    "droop": 0.04,
    "turbine_fraction": 0.2,
    "time_constant_s": 1,
}
GENSET = {
    "name": "genset",
    "capacity_kw": 200,
    "existing": True,
    "energy_cost": 0.3,
    "control": "diesel",
    "inertia_s": 1.4,
}
BATTERY = {
    "name": "battery",
    "capacity_kw": 100,
    "existing": True,
    "storage_kwh": 200,
    "round_trip_efficiency": 0.81,
    "control": "vsm",
    "inertia_s": 10,
    "damping": 40,
    "time_constant_s": 0,
}
PV = {
    "name": "pv",
    "capacity_kw": 100,
    "existing": True,
    "availability": "sun",
    "control": "droop",
    "droop": 0.03,
    "time_constant_s": 0.05,
}


def candidate(unit, annual_cost, **changes):
    return unit | {"existing": False, "annual_cost": annual_cost} | changes


def write_case(folder, series=None, **tables):
    """A one-bus case with one load and a diesel, unless `tables` say otherwise."""
    series = {"load": 80 + 30 * SUN, "sun": SUN} if series is None else series
    case = {
        "name": "made",
        "frequency_hz": 50,
        "limits": {"nadir_hz": 0.8, "rocof_hz_per_s": 2.5, "qss_hz": 0.5},
        "profiles": {},
        "grid": {"capacity_kw": 300, "import_price": 0.1},
        "loads": [{"name": "load", "profile": "load", "disconnection_cost": 10}],
        "units": [DIESEL],
    } | tables
    folder.mkdir(parents=True, exist_ok=True)
    if series:
        case["profiles"] = {"file": "profiles.csv"} | case["profiles"]
        pd.DataFrame(series).to_csv(folder / "profiles.csv", index=False)
    text = tomli_w.dumps({key: value for key, value in case.items() if value is not None})
    (folder / "case.toml").write_text(text, "utf-8")
    return folder


def make_case(folder, series=None, **tables):
    return load_case(write_case(folder, series, **tables))


def random_case(folder, seed, *, days=1, lossless=True):
    """Three candidates and two loads; odd seeds have a feeder with tight lines."""
    rng = np.random.default_rng(seed)
    draw = rng.uniform

    def machine(size_kw):
        return DIESEL | {
            "capacity_kw": size_kw,
            "energy_cost": draw(0.15, 0.4),
            "running_cost": draw(0, 4),
            "inertia_s": draw(2, 10),
            "droop": draw(0.03, 0.06),
            "turbine_fraction": draw(0.1, 0.4),
            "time_constant_s": draw(0.4, 7),
        }

    converter = [
        {"control": "droop", "droop": draw(0.02, 0.05)},
        {"control": "vsm", "inertia_s": draw(4, 16), "damping": draw(5, 40)},
    ][rng.integers(2)] | {"time_constant_s": draw(0.02, 0.2)}
    solar = {"name": "pv", "capacity_kw": draw(80, 250), "availability": "sun"} | converter
    store = BATTERY | {"capacity_kw": draw(40, 120), "storage_kwh": draw(40, 200)}
    units = [
        machine(draw(150, 220)) | {"ramp_kw_per_h": draw(80, 200)},
        candidate(machine(draw(80, 150)), draw(3e3, 12e3), name="engine", min_output_kw=10),
        candidate(solar, draw(4e3, 25e3)),
        candidate(store, draw(4e3, 25e3), damping=draw(10, 50)),
    ]
    series = {
        "homes": draw(40, 100, 24 * days).round(1),
        "works": (draw(10, 40, 24 * days) + np.tile(60 * SUN, days)).round(1),
        "sun": (np.tile(SUN, days) * draw(0.4, 1, 24 * days)).round(3),
        "tariff": draw(0.05, 0.3, 24 * days).round(3),
    }
    loads = [
        {"name": name, "profile": name, "disconnection_cost": draw(5, 60)}
        for name in ("homes", "works")
    ]
    loads[1] |= {"flexible_share": draw(0, 0.3), "shift_cost": 0.02}
    grid = {"capacity_kw": 300, "import_price": "tariff", "export_price": draw(0, 0.1)}
    grid["islandings_per_year"] = draw(0, 6)
    network = None
    if seed % 2:
        lines = [
            {"from": a, "to": b, "r_ohm": draw(0.01, 0.03), "x_ohm": 0.01}
            | {"rating_kva": draw(70, 170), "upgrade_kva": 150, "upgrade_cost": draw(300, 3000)}
            for a, b in ("ga", "ab", "ca")
        ]
        network = {"voltage_kv": 0.4, "min_voltage_pu": 0.95, "lines": lines, "lossless": lossless}
        for item, bus in zip([grid, *loads, *units], "gbcgbca", strict=True):
            item["bus"] = bus
    limits = {"nadir_hz": draw(0.5, 1), "rocof_hz_per_s": draw(1, 3), "qss_hz": draw(0.2, 0.6)}
    return make_case(
        folder, series, limits=limits, grid=grid, network=network, loads=loads, units=units
    )
