"""`a1` and `a2`: cuts from the duals of the feasibility LP.

A1 fixes the sums M̄, D̄, R̄ and F̄ in that LP, and A2 fixes the build binaries.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.linear.analytical import unit_shares
from planner.case.case import Case
from planner.decomposition.master import Master
from planner.methods.history import Result
from planner.methods.paper.cutting_loop import iterate
from planner.methods.paper.master import fleets_of
from planner.methods.paper.subproblem import FeasibilityLP
from planner.model.notation import dot
from planner.problem.problem import Problem
from planner.progress import Watch

#: For each hour: a·exchange + b·build ≤ c, as (a, b, c).
Cuts = dict[int, tuple[float, Floats, float]]


def find_cuts(case: Case, built: Flags, insecure: dict[int, float], *, on_sums: bool) -> Cuts:
    """Paper, eq. (14) for Algorithm 1 (`on_sums`), and eq. (17) for Algorithm 2."""
    sums_of_builds = unit_shares(fleets_of(case))[0].T
    if on_sums:
        of_builds, to_sums = sums_of_builds, np.eye(4)
    else:
        of_builds, to_sums = np.eye(len(built)), sums_of_builds
    program, parameters = FeasibilityLP(case, built, to_sums), of_builds @ built
    cuts = {}
    for hour, exchange_kw in insecure.items():
        found = program.solve(exchange_kw, parameters)
        at_point = found.by_exchange * exchange_kw + found.by_parameter @ parameters
        by_build = found.by_parameter @ of_builds
        cuts[hour] = found.by_exchange, by_build, float(at_point - found.size_kw)
    return cuts


def solve(problem: Problem, gap: float, watch: Watch, *, on_sums: bool) -> Result:
    def cut(master: Master, built: Flags, insecure: dict[int, float]) -> None:
        cuts = find_cuts(problem.case, built, insecure, on_sums=on_sums)
        exchange, build = master.model.exchange, list(master.model.build.values())
        rows = (a * exchange[hour] + dot(b, build) <= c for hour, (a, b, c) in cuts.items())
        master.solver.constrain("dual_cut", rows)

    return iterate(problem, gap, watch, cut)
