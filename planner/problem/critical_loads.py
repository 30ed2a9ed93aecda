"""The loads that an island must keep through its events, so that dropping one is no way to pass."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags
from planner.problem.problem import Problem


def kept_connected(problem: Problem) -> Flags:
    """As (loads, hours): the critical loads, in each hour that the case's units can supply them.

    That counts every candidate, with full batteries, so that building less excuses nothing.
    """
    offered = replace(problem, case=problem.case.on_offer or problem.case)
    stored_kw = offered.per_asset("efficiency") * (
        offered.per_asset("full_kwh") - offered.per_asset("empty_kwh")
    )
    stored_kw = np.where(offered.per_asset("storage_kwh") > 0, stored_kw, np.inf)
    critical = problem.per_load("is_critical") * problem.demand_kw
    least_kw = critical * (1 - problem.per_load("flexible_share"))
    able = least_kw.sum(axis=0) <= np.minimum(offered.available_kw, stored_kw).sum(axis=0)
    if problem.feeder:
        least_kvar = (least_kw * problem.per_load("kvar_per_kw")).sum(axis=0)
        able &= least_kvar <= offered.per_asset("reactive_limit_kvar").sum()
    return np.asarray((least_kw > 0) & able)
