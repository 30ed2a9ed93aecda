"""Many plans side by side: every method for one case, or one method over changed cases."""

from __future__ import annotations

import itertools
import json
import math
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dynamics.linear.analytical import Aggregate
from dynamics.units import Fleets
from planner.case.case import Case
from planner.case.reading import load_case
from planner.case.source import Overrides, parse_overrides
from planner.errors import InputError, NoPlanError
from planner.files.result_folder import FORMAT, MANIFEST, claim, to_csv, to_json, write_results
from planner.jobs.checkpoints import Checkpoints
from planner.jobs.parallel import Workers
from planner.methods.catalogue import DEFAULT_GAP, METHODS, check_settings
from planner.methods.outer_loop import Planning
from planner.progress import Progress
from planner.saving import PLAN_FILES, plan_files, plan_summary
from planner.size_limits import MAX_SWEEP_POINTS
from validation.prove.run import run_case
from validation.report.common.dates import describe_hour
from validation.report.common.fleet_names import kinds
from validation.report.comparison.page import comparison_page
from validation.verify.curves import verdict_deviation_hz, worst_hour_times_s
from validation.verify.summary import summary as verification_summary
from validation.verify.verification import Verification

_QUANTILES = (0, 0.25, 0.5, 0.75, 1)
_MOST_EXCHANGE_POINTS = 24 * 16
_COLUMNS = ("gap", "inertia_kws", "damping_kw", "iterations", "hours")


@dataclass(frozen=True)
class _Point:
    label: str
    values: dict[str, Any]
    case: Case
    method: str
    gap: float
    time_limit_s: float | None
    whole_year: bool
    #: Whether to find the price of security, as `run` does.
    baselines: bool = False

    def identity(self) -> list[Any]:
        return list((vars(self) | {"case": self.case.to_json()}).values())


def compare_methods(
    case: Case,
    *,
    out: str | Path | None = None,
    methods: Sequence[str] = METHODS,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    whole_year: bool = False,
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> list[dict[str, Any]]:
    """Plan and verify the case by each method. Returns a summary of each; `out` gets the files."""
    effort = gap, time_limit_s, whole_year
    points = {m: _Point(m, {}, case, m, *effort, baselines=m == "certified") for m in methods}
    return _run_points("compare", points, out, workers, progress)


def sweep_case(
    case: str | Path,
    vary: Mapping[str, Sequence[Any]],
    *,
    overrides: Overrides = (),
    out: str | Path | None = None,
    method: str = "certified",
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    whole_year: bool = False,
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> list[dict[str, Any]]:
    """As `compare_methods`, for each combination of the values in `vary`."""
    count = math.prod(map(len, vary.values()))
    if not vary or not 0 < count <= MAX_SWEEP_POINTS:
        raise InputError(
            f"A sweep takes 1 to {MAX_SWEEP_POINTS:,} points, not {count if vary else 0:,}. "
            "Give --vary KEY=VALUE,VALUE."
        )
    fixed, points = parse_overrides(overrides), {}
    for number, combination in enumerate(itertools.product(*vary.values()), 1):
        values = dict(zip(vary, combination, strict=True))
        label = ", ".join(f"{key}={value}" for key, value in values.items())
        changed, effort = load_case(case, fixed | values), (gap, time_limit_s, whole_year)
        points[f"point-{number}"] = _Point(label, values, changed, method, *effort)
    return _run_points("sweep", points, out, workers, progress)


def _run_points(
    kind: str,
    points: dict[str, _Point],
    out: str | Path | None,
    workers: Workers | None,
    progress: Progress | None,
) -> list[dict[str, Any]]:
    for point in points.values():
        check_settings(point.method, point.gap, point.time_limit_s)
    if not points:
        raise InputError("There is nothing to compare. Name at least one method.")
    # The time limit is of the whole comparison, so each plan gets its turn's share.
    turns = math.ceil(len(points) / (workers or Workers()).local_count)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(out or scratch)
        inner = [f"{name}/{file}" for name in points for file in (*PLAN_FILES, MANIFEST)]
        claim(folder, [f"{kind}.json", f"{kind}.csv", "report.html", *inner])
        kept = Checkpoints(folder, lasting=out is not None)
        parts = {name: kept.path([name, point.identity()]) for name, point in points.items()}
        jobs = {
            parts[name]: replace(each, time_limit_s=each.time_limit_s and each.time_limit_s / turns)
            for name, each in points.items()
        }
        kept.complete(_solve, jobs, workers, progress, "Plans")
        summaries = []
        files: dict[str, str] = {}
        for name, path in parts.items():
            answer = json.loads(path.read_bytes())
            summaries.append(answer["summary"] | {"folder": name if answer["files"] else None})
            files |= {f"{name}/{file}": text for file, text in answer["files"].items()}
        if out is not None:
            saved = {"format": FORMAT, "kind": kind, "points": summaries}
            files |= {f"{kind}.json": to_json(saved), f"{kind}.csv": _table(summaries)}
            write_results(folder, files | comparison_page(saved))
        kept.clear()
    return summaries


def _solve(point: _Point) -> str:
    summary: dict[str, Any] = {
        "label": point.label,
        "case": point.case.name,
        "method": point.method,
        "values": point.values,
        "limits": point.case.limits.as_array(),
        "warnings": point.case.warnings,
        "has_grid": point.case.has_grid,
    }
    files, start = {}, time.monotonic()
    try:
        found = run_case(
            point.case,
            point.method,
            gap=point.gap,
            time_limit_s=point.time_limit_s,
            whole_year=point.whole_year,
            workers=Workers(1),
            baselines=point.baselines,
            risk=False,
        )
    except NoPlanError as error:
        summary |= {"status": "no_plan", "message": str(error), "seconds": time.monotonic() - start}
    else:
        assert found.plan is not None
        left_out = (
            "history",
            "days",
            "format",
            "baselines",
            "event_costs",
            "money" * (not point.baselines),
        )
        summary |= {key: v for key, v in plan_summary(found.plan).items() if key not in left_out}
        summary |= verdict_summary(found)
        if point.case.spec.interruption:
            problem, dark = found.plan.problem, found.plan.operation.dark
            summary["cost_of_blackouts"] = problem.dark_price * problem.weight[dark].sum()
        for_year = Planning(point.method, point.gap, whole_year=True, with_losses=False)
        has_year = for_year.runs_year(found.plan.problem)
        summary["planning_days_only"] = has_year and not point.whole_year
        files = plan_files(found.plan)
        files[MANIFEST] = to_json({"format": FORMAT, "files": sorted(files)})
    return to_json({"summary": summary, "files": files})


def verdict_summary(found: Verification) -> dict[str, Any]:
    """A plan's verdict, and what the comparison's figures need."""
    schedule = found.schedule
    fleet = Aggregate.of(Fleets.of([asset.unit for asset in schedule.assets]))
    spread = {}
    for name in dict.fromkeys(("analytical", "limited", found.verdict_model)):
        results = [each for each in found.by_event.values() if name in each.models]
        metrics = np.vstack([np.zeros((0, 3)), *(x.models[name].metrics[x.tried] for x in results)])
        finite = metrics[np.isfinite(metrics).all(axis=1)]
        spread[name] = np.quantile(finite, _QUANTILES, axis=0).T if len(finite) else None
    exchange_kw, rows = schedule.grid_kw, found.worst_first[:1]
    worst = found.worst_event(int(rows[0]))
    time_s = worst_hour_times_s(worst, rows)
    worst_hz = np.where(worst.tried[rows], verdict_deviation_hz(worst, rows, time_s), np.nan)
    ranked = len(exchange_kw) > _MOST_EXCHANGE_POINTS
    if ranked:
        exchange_kw = np.quantile(exchange_kw, np.linspace(1, 0, _MOST_EXCHANGE_POINTS))
    network = schedule.case.spec.network
    return verification_summary(found) | {
        "worst_hour": describe_hour(found, int(found.worst_first[0])),
        "fleet": kinds((a for a in schedule.assets if not a.spec.existing), schedule.case),
        "transformers": schedule.case.spec.transformer_names,
        "currency": schedule.case.spec.currency,
        "clustered": bool(found.plan and found.plan.clustered),
        "lossless": bool(network and network.lossless),
        "inertia_kws": fleet.inertia_kws[0],
        "damping_kw": fleet.damping_kw[0],
        "quantiles": spread,
        "exchange_kw": exchange_kw.round(3),
        "exchange_is_ranked": ranked,
        "worst_time_s": time_s.round(4),
        "worst_deviation_hz": worst_hz[0].round(5),
    }


def _table(summaries: list[dict[str, Any]]) -> str:
    rows = []
    for point in summaries:
        row = point["values"] | {"method": point["method"], "status": point["status"]}
        if point["status"] != "no_plan":
            row |= point["costs"] | {k: "; ".join(point[k]) for k in ("built", "upgraded_lines")}
            row |= {key: point[key] for key in _COLUMNS}
            row |= {f"failing_{each['model']}": each["failing_hours"] for each in point["models"]}
            row["secure"] = int(point["secure"])
            if "cost_of_blackouts" in point:
                none = {"dark_hours": 0, "seamless_share": 1.0, "longest_s": None}
                row |= {key: (point["interruption"] or none)[key] for key in none}
                row["cost_of_blackouts"] = point["cost_of_blackouts"]
        rows.append(row | {key: point.get(key) for key in ("seconds", "folder", "message")})
    return to_csv(pd.DataFrame(rows, columns=list(max(rows, key=len)), dtype=object))
