"""Demand charges: the planner's cost against one flat MILP."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import tomli_w

from benchmarks.flat import FlatModel
from benchmarks.timing import Row, timed
from planner import Case, load_case
from planner.case.source import EXAMPLES_FOLDER
from planner.problem.problem import Problem
from validation import Workers, run_case

FLAT_LIMIT_S = 120


def two_month_case(folder: Path, seed: int) -> Case:
    """Two months of the campus's data, a diesel that may shave peaks, PV and batteries."""
    rng, data = np.random.default_rng(seed), EXAMPLES_FOLDER / "campus"
    files = [pd.read_csv(data / f"{name}.csv", index_col=0) for name in ("meter", "pv", "tariff")]
    table, first = pd.concat(files, axis=1), 1 + 3 * (seed % 4)
    folder.mkdir(parents=True, exist_ok=True)
    table[pd.to_datetime(table.index).month.isin([first, first + 1])].to_csv(folder / "data.csv")
    diesel = {"name": "diesel", "capacity_kw": 150, "existing": True, "min_output_kw": 30}
    diesel |= {"energy_cost": rng.uniform(0.25, 0.45), "running_cost": rng.uniform(2, 8)}
    diesel |= {"control": "synchronous", "inertia_s": 2, "damping": 1, "droop": 0.04}
    diesel |= {"turbine_fraction": 0.1, "time_constant_s": 0.5}
    pv = {"name": "pv", "capacity_kw": 80, "annual_cost": rng.uniform(8e3, 12e3)}
    battery = {"name": "battery", "capacity_kw": 200, "storage_kwh": rng.uniform(120, 300)}
    battery |= {"annual_cost": 20e3, "energy_cost": 0.01, "control": "vsm", "time_constant_s": 0}
    grid = {"capacity_kw": 400, "import_price": "price", "export_price": 0.03}
    load = {"name": "site", "profile": "teaching" if seed % 2 else "residences", "peak_kw": 200}
    case = {
        "name": "two months",
        "frequency_hz": 60,
        "limits": {"nadir_hz": 1.5, "rocof_hz_per_s": 4.0, "qss_hz": 1.0},
        "profiles": {"file": "data.csv"},
        "grid": grid | {"demand_charge": rng.uniform(8, 30), "islandings_per_year": 0},
        "loads": [load | {"disconnection_cost": 10}],
        "units": [
            diesel,
            pv | {"availability": "kw_per_kwp", "max_count": 2},
            battery | {"inertia_s": 16, "damping": 50},
        ],
    }
    (folder / "case.toml").write_text(tomli_w.dumps(case), "utf-8")
    return load_case(folder)


def demand_charges_against_flat() -> Iterator[Row]:
    """Two months as one history. The flat MILP stops at 0.1 %, or after two minutes."""
    with TemporaryDirectory() as scratch:
        for seed in range(4):
            case = two_month_case(Path(scratch, str(seed)), seed)
            found, seconds = timed(
                lambda case=case: run_case(case, workers=Workers(1), baselines=False)
            )
            flat = FlatModel(replace(Problem.of_year(case), continuous=True), "certified")
            best, flat_s = timed(lambda flat=flat: flat.solve(1e-3, FLAT_LIMIT_S))
            assert found.plan is not None
            cost = found.plan.costs.total
            yield {
                "Seed": seed,
                "Cost": f"{cost:,.0f}",
                "Above the flat plan": f"{cost / best - 1:.2%}",
                "Above its bound": f"{cost / flat.bound - 1:.2%}",
                "Seconds": f"{seconds:.0f}",
                "Flat seconds": f"{flat_s:.0f}",
            }
