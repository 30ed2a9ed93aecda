"""Whole commands on sites with a year of data, against the last release and against PyPSA.

Times are processor times, of the command and all its workers. The release needs a git clone.
"""

import io
import logging
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from benchmarks.site_cases import RANDOM_YEARS, REAL_SITES, write_random_year, write_site
from benchmarks.timing import Row, cpu_s, timed
from planner import load_case, load_plan
from planner.problem.problem import Problem

ROOT = Path(__file__).parent.parent
RELEASE = "4054b3c"
GAP = 0.01


def python_s(code: Path, folder: Path, program: str, *words: object) -> float:
    """The time of a Python program that runs in `folder`, with the packages in `code`."""
    command = [sys.executable, "-P", "-c", program, *map(str, words)]
    environment = os.environ | {"PYTHONPATH": str(code)}

    def run() -> None:
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        # The release wrongly fails an hour of `hospital`, but its time and cost still count.
        if done.returncode > (code != ROOT):
            raise RuntimeError(f"{words} failed in {folder}:\n{done.stdout}{done.stderr}")

    return timed(run, clock=cpu_s)[1]


def command_s(code: Path, folder: Path, *words: object) -> float:
    """The time of `islandproof` with these arguments."""
    return python_s(code, folder, "from validation.cli.main import main; main()", *words)


def run_site(code: Path, site: Path) -> tuple[float, float]:
    """The time of `islandproof run`, and the cost of its plan, which is saved in `site`/out."""
    seconds = command_s(code, site, "run", site, "--gap", GAP, "--out", "out")
    return seconds, load_plan(site / "out").costs.total


def extract_release(scratch: Path, commit: str = RELEASE) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch / commit, filter="data")
    return scratch / commit


@contextmanager
def _today_and_release() -> Iterator[tuple[Path, tuple[Path, Path]]]:
    """A scratch folder, and both versions' packages, each with its compiled code cached."""
    with tempfile.TemporaryDirectory() as name:
        scratch, release = Path(name), extract_release(Path(name))
        two_tanks = REAL_SITES["engines-4-days"](scratch / "two-tanks")
        for code in (ROOT, release):
            command_s(code, scratch, "run", "cigre18", "--out", "first")
            command_s(code, scratch, "plan", two_tanks, "--method", "base", "--gap", 0.5)
        yield scratch, (ROOT, release)


def real_sites() -> Iterator[Row]:
    """`islandproof run --gap 0.01` on sites with engines, tariffs, shedding and outages."""
    with _today_and_release() as (scratch, versions):
        for name, write in REAL_SITES.items():
            (seconds, cost), (release_s, release_cost) = (
                run_site(code, write(scratch / f"{name}-{code.name}")) for code in versions
            )
            yield {
                "Site": name,
                "Seconds": f"{seconds:.1f}",
                f"At {RELEASE}": f"{release_s:.1f}",
                "Times faster": f"{release_s / seconds:.1f}",
                "Cost": f"{cost:,.0f}",
                "Above the release's": f"{cost / release_cost - 1:.2%}",
            }


def tolerance_study(samples: int = 10_000) -> Iterator[Row]:
    """`islandproof study --tolerance` on the plan of campus, from the folder to the report."""
    with _today_and_release() as (scratch, versions):
        command_s(versions[1], scratch, "run", "campus", "--gap", GAP, "--out", "plan")
        words = ["study", "plan", "--tolerance", "inertia_s=20%", "--tolerance", "load=10%"]
        words += ["--samples", str(samples), "--seed", "1"]
        seconds, release_s = (
            command_s(code, scratch, *words, "--out", f"study-{code.name}") for code in versions
        )
        ours, theirs = (pd.read_csv(scratch / f"study-{c.name}" / "study.csv") for c in versions)
        yield {
            "Samples": f"{samples:,}",
            "Seconds": f"{seconds:.1f}",
            f"At {RELEASE}": f"{release_s:.1f}",
            "Times faster": f"{release_s / seconds:.1f}",
            "Verdicts that differ": (ours.secure != theirs.secure).sum(),
        }


def random_years(count: int = RANDOM_YEARS) -> Iterator[Row]:
    """`islandproof run --gap 0.01` on random sites that mix every feature of one bus."""
    times_s = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(count):
            seconds, cost = run_site(ROOT, write_random_year(Path(scratch, str(seed)), seed))
            times_s.append(seconds)
            yield {"Seed": seed, "Seconds": f"{seconds:.1f}", "Cost": f"{cost:,.0f}"}
    median_s = statistics.median(times_s)
    yield {"Seed": "Median", "Seconds": f"{median_s:.1f}", "Cost": ""}
    yield {"Seed": "Slowest over median", "Seconds": f"{max(times_s) / median_s:.1f}", "Cost": ""}


def cost_in_pypsa(site: Path) -> float:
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


def site_against_pypsa() -> Iterator[Row]:
    """`islandproof run --gap 0.01` on a plain site. Each run starts a new Python."""
    in_pypsa = (
        "import pathlib, benchmarks.sites as sites\n"
        "pathlib.Path('cost').write_text(str(sites.cost_in_pypsa(pathlib.Path.cwd())))"
    )
    with tempfile.TemporaryDirectory() as scratch:
        site, many = write_site(Path(scratch, "5")), write_site(Path(scratch, "50"), batteries=50)
        pypsa_s = python_s(ROOT, site, in_pypsa)
        for name, (seconds, cost) in {
            "PyPSA, with no security": (pypsa_s, float((site / "cost").read_text())),
            "Up to 5 batteries": run_site(ROOT, site),
            "Up to 50 batteries": run_site(ROOT, many),
        }.items():
            ratio = f"{seconds / pypsa_s:.2f}"
            yield {"Run": name, "Seconds": f"{seconds:.1f}", "Ratio": ratio, "Cost": f"{cost:,.0f}"}


def estimates_of_random_sites() -> Iterator[Row]:
    """The year's cost against the planning days' estimate, on twenty random sites."""
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(20):
            site = write_site(Path(scratch, str(seed)), seed)
            (seconds, _), plan = run_site(ROOT, site), load_plan(site / "out")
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
