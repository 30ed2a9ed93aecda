"""What the paper's methods share: every built unit responds, in the analytical model."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.linear import analytical
from dynamics.linear.analytical import Aggregate
from dynamics.units import Fleets
from planner.case.case import Case
from planner.decomposition.master import Master
from planner.errors import InputError, NoPlanError
from planner.model.notation import dot
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem


def fleets_of(case: Case, built: Flags | Floats | bool = True) -> Fleets:
    """A standby set is not running when the tie opens, so it is in no fleet."""
    running = np.array([not asset.spec.standby for asset in case.assets], dtype=bool)
    return Fleets.of([asset.unit for asset in case.assets], built * running)


def metrics_per_kw(case: Case, built: Flags | Floats) -> Floats:
    """The analytical metrics of each fleet in `built`, as (fleets, 3)."""
    denominators = analytical.denominators(Aggregate.of(fleets_of(case, built)))
    return analytical.metrics_per_kw(denominators, case.spec.frequency_hz)


def secure_exchange_kw(case: Case, built: Flags | Floats) -> Floats:
    return case.limits.secure_exchange_kw(metrics_per_kw(case, built))


def master_model(problem: Problem, settings: ModelSettings | None = None) -> Master:
    """The planning model, with at least one unit that has inertia.

    This is the master problem of both algorithms. Paper, eq. (9), `eqn:compact-alg1`, with (9a)
    `eqn:comalg1`, (9b) `eqn:com alg1`, (9c) `eqn:equal-const alg1`, (9d) `eqn:inequal-const alg1`;
    and eq. (15), `eqn:compact-alg2`, with (15a) `eqn:comalg2`, (15b) `eqn:com alg2`, (15c)
    `eqn:equal-const alg2`, (15d) `eqn:inequal-const alg2`. The sums (9e-k) are linear in the build
    binaries, so the cuts hold them by substitution.
    """
    everything = fleets_of(problem.case)
    for asset in np.flatnonzero(everything.isochronous[0]):
        raise InputError(
            f"{problem.case.source}: the paper's methods cannot plan {problem.assets[asset].name}:"
            f" {analytical.NO_CLOSED_FORM}. Use --method certified, or give it a droop."
        )
    has_inertia = everything.inertia_kws[0] > 0
    if not has_inertia.any():
        raise NoPlanError("No unit has inertia, so no fleet is secure. Add a machine or a VSM.")
    master = Master(problem, settings)
    build = list(master.model.build.values())
    master.solver.constrain("some_inertia", [dot(1.0 * has_inertia, build) >= 1])
    return master
