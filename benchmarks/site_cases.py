"""Sites on one bus, made from the campus data. Run this module to write them to a folder."""

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from planner.case.source import EXAMPLES_FOLDER

Table = dict[str, Any]
RANDOM_YEARS = 30
LIMITS = {"nadir_hz": 1.5, "rocof_hz_per_s": 3.0, "qss_hz": 0.8}
_SEASONS = [15, 105, 196, 288]  # a day of the year in each


def campus_year() -> pd.DataFrame:
    """The hourly series `teaching`, `residences`, `sun` and `price` of 2021."""
    files = (EXAMPLES_FOLDER / "campus" / f"{name}.csv" for name in ("meter", "pv", "tariff"))
    table = pd.concat([pd.read_csv(file, index_col=0) for file in files], axis=1)
    return table.rename(columns={"kw_per_kwp": "sun"})


def _write(folder: Path, case: Table, series: pd.DataFrame | None = None) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    case = {"name": "site", "frequency_hz": 60, "discount_rate": 0.06, "limits": LIMITS} | case
    if series is not None:
        series.to_csv(folder / "series.csv", index=series.index.name is not None)
        case["profiles"] = {"file": "series.csv", "unit": "kW"} | case.get("profiles", {})
    (folder / "case.toml").write_text(tomli_w.dumps(case), "utf-8")
    return folder


def _load(name: str, profile: str, peak_kw: float, cost: float, **keys: Any) -> Table:
    return {"name": name, "profile": profile, "peak_kw": peak_kw, "disconnection_cost": cost} | keys


def _genset(name: str, kw: float, energy_cost: float, running_cost: float, **keys: Any) -> Table:
    unit = {"name": name, "existing": True, "capacity_kw": kw, "preset": "diesel"}
    unit |= {"energy_cost": energy_cost, "running_cost": running_cost, "min_output_kw": kw / 5}
    return unit | keys


def _pv(kw: float, count: int, cost: float, **keys: Any) -> Table:
    unit = {"name": "pv", "capacity_kw": kw, "max_count": count, "capital_cost": cost}
    return unit | {"lifetime_years": 25, "availability": "sun"} | keys


def _battery(name: str, kw: float, kwh: float, count: int, cost: float, **keys: Any) -> Table:
    unit = {"name": name, "capacity_kw": kw, "storage_kwh": kwh, "max_count": count}
    unit |= {"capital_cost": cost, "lifetime_years": 15}
    return unit | (keys if "control" in keys else {"preset": "forming-battery"} | keys)


def _scatter(rng: np.random.Generator, value: float) -> float:
    return round(value * rng.uniform(0.7, 1.3), 3)


def write_site(folder: Path, seed: int | None = None, batteries: int = 5) -> Path:
    """A plain commercial site. With a seed, its sizes and prices are drawn."""
    about = float if seed is None else partial(_scatter, np.random.default_rng(seed))
    building = "residences" if seed is None or seed % 2 else "teaching"
    diesel = {"name": "diesel", "capacity_kw": about(150), "existing": True, "min_output_kw": 45}
    diesel |= {"energy_cost": about(0.32), "running_cost": about(5), "control": "synchronous"}
    diesel |= {"inertia_s": 2, "damping": 1, "droop": 0.04, "turbine_fraction": 0.1}
    diesel |= {"time_constant_s": 0.5}
    pv = _pv(50, 8, about(75_000), annual_upkeep=900)
    vsm = {"control": "vsm", "inertia_s": 16, "damping": 50, "time_constant_s": 0}
    battery = _battery("battery", 60, about(120), batteries, about(85_000), **vsm)
    grid = {"capacity_kw": 400, "import_price": "price", "export_price": 0.03}
    case = {
        "limits": LIMITS | {"qss_hz": about(0.8)},
        "grid": grid | {"islandings_per_year": 2},
        "loads": [
            _load("critical", building, about(100), 50),
            _load("rest", building, about(155), 5),
        ],
        "units": [diesel, pv, battery | {"annual_upkeep": 1000, "energy_cost": 0.01}],
    }
    return _write(folder, case, campus_year()[[building, "sun", "price"]])


def write_engines(folder: Path, year: bool) -> Path:
    """Two engines with start costs and least times, a demand charge, shedding and an outage."""
    starts = {"start_cost": 25, "min_up_h": 3, "min_down_h": 2}
    first = _genset("d1", 300, 0.3, 10, fuel_kwh=3000, **starts)
    second = _genset("d2", 200, 0.32, 8, fuel_kwh=2000, **starts)
    series = campus_year()
    if year:
        candidates = [_pv(100, 4, 120_000), _battery("bat", 125, 250, 4, 130_000)]
    else:
        first |= {"preset": "gas-engine", "energy_cost": 0.12}
        pv = _pv(100, 4, 200_000, preset="ieee1547-pv")
        candidates = [pv, _battery("bat", 125, 250, 2, 300_000)]
        series = series[np.isin(np.arange(len(series)) // 24, _SEASONS)].reset_index(drop=True)
    grid = {"capacity_kw": 800, "import_price": "price", "export_price": 0.04}
    case = {
        "grid": grid | {"demand_charge": 15},
        "outage": {"hours": 24},
        "protection": {"shed_delay_s": 0.1},
        "loads": [
            _load("main", "teaching", 260, 20),
            _load("halls", "residences", 150, 15, sheddable=not year),
            _load("hvac", "teaching", 100, 3, sheddable=True),
        ],
        "units": [first, second, *candidates],
    }
    return _write(folder, case, series)


def _write_tariff(folder: Path, tier_kwh: float | None = None, demand: float = 1.0) -> str:
    """A time-of-use tariff with monthly and summer demand charges, and maybe two energy tiers."""
    winter = [0] * 7 + [1] * 13 + [0] * 4
    summer = [2] * 7 + [3] * 6 + [4] * 6 + [3] * 3 + [2] * 2
    weekdays = np.array([summer if 5 <= month <= 8 else winter for month in range(12)])
    weekends = np.repeat(weekdays[:, :1], 24, axis=1)
    tariff: Table = {
        "name": "Time of use",
        "energyratestructure": [
            [{"rate": rate, "max": tier_kwh}, {"rate": rate + 0.02}]
            if tier_kwh
            else [{"rate": rate}]
            for rate in (0.07, 0.095, 0.065, 0.09, 0.14)
        ],
        "energyweekdayschedule": weekdays.tolist(),
        "energyweekendschedule": weekends.tolist(),
        "fixedmonthlycharge": 250,
    }
    if demand:
        tariff |= {
            "flatdemandstructure": [[{"rate": 13 * demand}]],
            "flatdemandmonths": [0] * 12,
            "demandratestructure": [[{"rate": rate * demand}] for rate in (0, 5, 18)],
            "demandweekdayschedule": np.maximum(weekdays - 2, 0).tolist(),
            "demandweekendschedule": np.zeros_like(weekends).tolist(),
        }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tariff.json").write_text(json.dumps(tariff), "utf-8")
    return "tariff.json"


def write_hospital(folder: Path) -> Path:
    """A 15-minute meter, a time-of-use tariff, a standby set, shedding and an outage of 72 h."""
    tariff, year, rng = _write_tariff(folder), campus_year(), np.random.default_rng(0)
    ends = pd.date_range("2021-01-01 00:15", "2022-01-01", freq="15min")
    daytime = np.clip(1.6 * np.sin(np.pi * (np.arange(len(year)) % 24 - 5) / 15), 0, 1)
    hourly_kw = 560 + 330 * daytime + 1.1 * year.teaching + 1.3 * year.residences
    kwh = np.repeat(hourly_kw.to_numpy(), 4) / 4 * rng.normal(1, 0.02, len(ends))
    meter = pd.DataFrame({"Interval End": ends.strftime("%m/%d/%Y %I:%M %p"), "Usage (kWh)": kwh})
    meter.to_csv(folder / "meter.csv", index=False, float_format="%.2f")
    year[["sun"]].to_csv(folder / "sun.csv")
    shares = {"essential": 0.45, "chillers": 0.25, "normal": 0.3}
    series = {name: {"file": "meter.csv", "unit": "kWh", "scale": s} for name, s in shares.items()}
    standby = {"standby": True, "start_delay_s": 10, "min_output_kw": 300, "fuel_kwh": 48_000}
    chillers = {"power_factor": 0.85, "sheddable": True, "critical": True}
    case = {
        "name": "hospital",
        "limits": LIMITS | {"rocof_window_s": 0.5},
        "profiles": {"series": series | {"sun": {"file": "sun.csv"}}},
        "grid": {"capacity_kw": 2500, "tariff": tariff, "export_price": 0.03},
        "outage": {"hours": 72},
        "protection": {"shed_delay_s": 0.1},
        "loads": [
            {"name": "essential", "profile": "essential", "disconnection_cost": 100},
            {"name": "chillers", "profile": "chillers", "disconnection_cost": 10} | chillers,
            {"name": "normal", "profile": "normal", "disconnection_cost": 3, "sheddable": True},
        ],
        "units": [
            _genset("diesel", 1000, 0.32, 25, **standby),
            _pv(250, 10, 315_000, annual_upkeep=4500, preset="ieee1547-pv"),
            _battery("two-hour", 250, 500, 8, 280_000, annual_upkeep=4000),
            _battery("four-hour", 250, 1000, 8, 420_000, annual_upkeep=6000),
        ],
    }
    return _write(folder, case)


def write_random_year(folder: Path, seed: int) -> Path:
    """A site with random sizes and prices, which has each feature with a chance of 60 %."""
    rng = np.random.default_rng(seed)
    about = partial(_scatter, rng)

    def maybe(**keys: Any) -> Table:
        return keys if rng.random() < 0.6 else {}

    def genset(name: str, kw: float) -> Table:
        times = {"min_up_h": int(rng.integers(2, 5)), "min_down_h": int(rng.integers(1, 4))}
        unit = _genset(name, about(kw), about(0.3), about(kw / 30), fuel_kwh=about(25 * kw))
        return unit | maybe(start_cost=about(25), **times)

    grid = {"capacity_kw": 1000, "export_price": 0.03}
    if maybe(tariff=True):
        tariff = maybe(tier_kwh=round(about(50_000))) | {"demand": about(1)}
        grid["tariff"] = _write_tariff(folder, **tariff)
    else:
        grid |= {"import_price": "price"} | maybe(demand_charge=about(15))
    relay = [{"below_hz": 58.8, "seconds": 0.3}, {"above_hz": 61.2, "seconds": 0.3}]
    loads = [
        _load("main", "teaching", about(240), 20, **maybe(trips=relay)),
        _load("halls", "residences", about(150), 15, **maybe(flexible_share=0.1, shift_cost=0.03)),
        _load("hvac", "teaching", about(100), 3, **maybe(sheddable=True)),
    ]
    units = [
        genset("engine", 350),
        _pv(100, int(rng.integers(2, 7)), about(130_000), **maybe(preset="ieee1547-pv")),
        _battery("battery", 125, about(250), int(rng.integers(5, 9)), about(130_000)),
    ]
    if maybe(standby=True):
        units.append(_genset("standby", about(250), 0.35, 8, standby=True, fuel_kwh=about(6000)))
    elif maybe(second=True):
        units.append(genset("second", 200))
    case = {"grid": grid, "loads": loads, "units": units}
    case |= maybe(outage={"hours": int(rng.choice([4, 12, 24]))})
    if "sheddable" in loads[-1]:
        case["protection"] = {"shed_delay_s": 0.1}
    return _write(folder, case, campus_year())


REAL_SITES: dict[str, Callable[[Path], Path]] = {
    "hospital": write_hospital,
    "engines-4-days": partial(write_engines, year=False),
    "engines-year": partial(write_engines, year=True),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.site_cases", description=__doc__)
    parser.add_argument("folder", type=Path)
    root = parser.parse_args().folder
    for name, write in (REAL_SITES | {"site": write_site}).items():
        write(root / name)
    for number in range(RANDOM_YEARS):
        write_random_year(root / f"random-{number}", number)
