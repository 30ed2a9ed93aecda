"""Ordinary sites with a year of data: the time from case to report, and the estimate's error."""

import io
import logging
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from benchmarks.timing import Row, alone, timed
from planner import load_case, load_plan
from planner.case.source import EXAMPLES_FOLDER
from planner.problem.problem import Problem

ROOT = Path(__file__).parent.parent
FIRST_RELEASE = "4a3fa0a"
GAP = 0.01


def write_site(folder: Path, seed: int | None = None, batteries: int = 5) -> Path:
    """A commercial site on the campus data. With a seed, its sizes and prices are drawn."""
    rng, data = np.random.default_rng(seed), EXAMPLES_FOLDER / "campus"

    def about(value: float) -> float:
        return value if seed is None else round(value * rng.uniform(0.7, 1.3), 3)

    building = "residences" if seed is None or seed % 2 else "teaching"
    series = {
        "building": {"file": str(data / "meter.csv"), "column": building},
        "sun": {"file": str(data / "pv.csv")},
        "tariff": {"file": str(data / "tariff.csv")},
    }
    diesel = {"name": "diesel", "capacity_kw": about(150), "existing": True, "min_output_kw": 45}
    diesel |= {"energy_cost": about(0.32), "running_cost": about(5), "control": "synchronous"}
    diesel |= {"inertia_s": 2, "damping": 1, "droop": 0.04, "turbine_fraction": 0.1}
    pv = {"name": "pv", "capacity_kw": 50, "max_count": 8, "capital_cost": about(75_000)}
    battery = {"name": "battery", "capacity_kw": 60, "storage_kwh": about(120), "control": "vsm"}
    battery |= {"max_count": batteries, "capital_cost": about(85_000), "annual_upkeep": 1000}
    battery |= {"energy_cost": 0.01, "inertia_s": 16, "damping": 50, "time_constant_s": 0}
    case: dict[str, Any] = {
        "name": "site",
        "frequency_hz": 60,
        "discount_rate": 0.06,
        "limits": {"nadir_hz": 1.5, "rocof_hz_per_s": 3.0, "qss_hz": about(0.8)},
        "profiles": {"series": series},
        "grid": {"capacity_kw": 400, "import_price": "tariff", "export_price": 0.03},
        "loads": [
            {"name": name, "profile": "building", "peak_kw": about(kw), "disconnection_cost": cost}
            for name, kw, cost in (("critical", 100, 50), ("rest", 155, 5))
        ],
        "units": [
            diesel | {"time_constant_s": 0.5},
            pv | {"lifetime_years": 25, "annual_upkeep": 900, "availability": "sun"},
            battery | {"lifetime_years": 15},
        ],
    }
    case["grid"]["islandings_per_year"] = 2
    folder.mkdir(parents=True)
    (folder / "case.toml").write_text(tomli_w.dumps(case), "utf-8")
    return folder


def run_site(code: Path, site: Path, gap: float = GAP, *settings: str) -> float:
    """The wall time of the whole command, with the packages in `code`."""
    start = "from validation.cli.main import main; main()"
    command = [sys.executable, "-P", "-c", start, "run", site, "--gap", str(gap), "--out", "out"]
    command += [word for setting in settings for word in ("--set", setting)]
    options: dict[str, Any] = {"cwd": site, "env": os.environ | {"PYTHONPATH": str(code)}}
    return timed(lambda: subprocess.run(command, check=True, capture_output=True, **options))[1]


def _in_pypsa(site: Path) -> float:
    """The year's least cost as one linear program, with free sizes and no security."""
    import pypsa

    logging.disable(logging.WARNING)
    year, network = Problem.of_year(load_case(site)), pypsa.Network()
    network.set_snapshots(range(year.hour_count))
    network.add("Bus", "site")
    network.add("Load", "load", bus="site", p_set=year.demand_kw.sum(axis=0))
    tie = {"bus": "site", "p_nom": year.grid.capacity_kw}
    network.add("Generator", "import", marginal_cost=year.import_price, **tie)
    network.add("Generator", "export", marginal_cost=0.03, p_min_pu=-1, p_max_pu=0, **tie)
    for n in {asset.spec.name: n for n, asset in enumerate(year.assets)}.values():
        asset, spec = year.assets[n], year.assets[n].spec
        unit = {"bus": "site", "marginal_cost": spec.energy_cost, "p_nom_extendable": True}
        unit |= {"p_nom_max": spec.capacity_kw * spec.max_count}
        unit |= {"capital_cost": asset.annual_cost / spec.capacity_kw}
        if spec.storage_kwh:
            unit |= dict.fromkeys(("efficiency_store", "efficiency_dispatch"), spec.efficiency)
            hours = spec.storage_kwh / spec.capacity_kw
            network.add(
                "StorageUnit", spec.name, max_hours=hours, cyclic_state_of_charge=True, **unit
            )
        else:
            network.add(
                "Generator", spec.name, p_max_pu=year.available_kw[n] / spec.capacity_kw, **unit
            )
    network.optimize(log_to_console=False, include_objective_constant=False)
    return float(network.objective)


def site_against_first_release() -> Iterator[Row]:
    """`islandproof run --gap 0.01` on an ordinary site, on every core. It needs a git clone."""
    with tempfile.TemporaryDirectory() as scratch:
        first = Path(scratch, "first")
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(first, filter="data")
        times_s = []
        for name, code, copies in (
            ("today", ROOT, 5),
            ("today", ROOT, 50),
            (FIRST_RELEASE, first, 5),
        ):
            site = write_site(Path(scratch, f"{name}-{copies}"), batteries=copies)
            times_s.append(run_site(code, site))
            yield _row(
                f"{name}, up to {copies} batteries", times_s, load_plan(site / "out").costs.total
            )
        cost, seconds, *_ = alone(_in_pypsa, site)
        yield _row("PyPSA, with no security", [*times_s, seconds], cost)


def _row(name: str, times_s: list[float], cost: float) -> Row:
    ratio = f"{times_s[-1] / times_s[0]:.2f}"
    return {"Run": name, "Seconds": f"{times_s[-1]:.1f}", "Ratio": ratio, "Cost": f"{cost:,.0f}"}


def estimates_of_random_sites() -> Iterator[Row]:
    """The year's cost against the planning days' estimate, on twenty random sites."""
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(20):
            site = write_site(Path(scratch, str(seed)), seed)
            seconds, plan = run_site(ROOT, site), load_plan(site / "out")
            assert plan.estimate is not None
            yield {
                "Seed": seed,
                "Seconds": f"{seconds:.0f}",
                "Year": f"{plan.costs.total:,.0f}",
                "Above the estimate": f"{plan.costs.total / plan.estimate.costs.total - 1:.2%}",
                "Planning days": plan.estimate.planning_days,
                "Fleets run": 1 + len(plan.estimate.other_fleets),
                "Days responsible": plan.estimate.days_responsible or "",
            }
