"""The engine against the release's two integrators, and its cost as devices are added."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.gensets import greatest_difference
from benchmarks.random_islands import random_island
from benchmarks.simulation_times import least_s
from benchmarks.sites import RELEASE, ROOT, extract_release, python_s
from benchmarks.timing import Row
from dynamics.simulation import simulate


def simulation_times(code: Path, scratch: Path) -> dict[str, tuple[float, list]]:
    """The seconds and the metrics of each run of `simulation_times.py`, in one version."""
    program = (ROOT / "benchmarks/simulation_times.py").read_text("utf-8")
    python_s(code, scratch, program, "times.json")
    return json.loads((scratch / "times.json").read_text("utf-8"))


def against_release() -> Iterator[Row]:
    """The same events in both versions, in processor time on one core. It needs a git clone."""
    with tempfile.TemporaryDirectory() as name:
        found = [simulation_times(code, Path(name)) for code in (ROOT, extract_release(Path(name)))]
    for run, (seconds, metrics) in found[0].items():
        release_s, expected = found[1][run]
        yield {
            "Run": run,
            "Each event, ms": f"{1e3 * seconds / len(metrics):.3g}",
            f"At {RELEASE}": f"{1e3 * release_s / len(metrics):.3g}",
            "Times faster": f"{release_s / seconds:.1f}",
            "Agrees to": f"{greatest_difference(np.array(metrics), np.array(expected)):.0e}",
        }


def four_times_the_units() -> Iterator[Row]:
    """One event on 20 buses. The closing test of stability takes eigenvalues, and is extra."""
    for units in (4, 16, 64):
        kinds = ["machine", "machine", "forming", "droop"] * (units // 4)
        island, point = random_island(1, kinds, 20)

        def run(island: object = island, point: object = point) -> np.ndarray:
            return simulate(island, point).metrics

        whole_s, metrics = least_s(run)
        with mock.patch("dynamics.engine.batch._find_instabilities"):
            stepping_s = least_s(run)[0]
        yield {
            "Units": units,
            "Settles": bool(np.isfinite(metrics).all()),
            "Integration, ms": f"{1e3 * stepping_s:.1f}",
            "For each unit": f"{1e3 * stepping_s / units:.2f}",
            "With the eigenvalues, ms": f"{1e3 * whole_s:.1f}",
        }
