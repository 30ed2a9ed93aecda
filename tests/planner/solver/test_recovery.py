"""HiGHS is made to fail in each way that it can, and the run must still end well."""

import highspy
import numpy as np
import pyomo.core as pyo
import pytest
from scipy.optimize import linprog

from planner import SolverError, load_case, plan_case
from planner.model.notation import dot
from planner.operation import year
from planner.progress import Watch
from planner.solver import highs
from planner.solver.highs import Solver
from tests.making import DIESEL, SMALL_BUS, SMALL_FEEDER, SUN, candidate, make_case
from validation import Workers, run_case, verify_plan


@pytest.fixture
def fail(monkeypatch):
    """Make the solves that `when` picks end in an error, and return the list of them."""

    def arm(when, *, after_solving=False):
        run, failed = Solver._run, []

        def failing(solver):
            if not when(solver):
                return run(solver)
            failed.append(solver)
            run(solver) if after_solving else solver.highs.clearSolver()
            return highspy.HighsModelStatus.kSolveError

        monkeypatch.setattr(Solver, "_run", failing)
        return failed

    return arm


def is_integer(solver):
    return any(map(int, solver.highs.getLp().integrality_))


@pytest.fixture
def case(tmp_path):
    """Eight days on which the machines' running costs make the integers matter."""
    load_kw = 60 + np.random.default_rng(0).uniform(20, 70, (8, 1)) * SUN
    units = [
        DIESEL | {"running_cost": 6},
        candidate(DIESEL, 4000, name="second", capacity_kw=100, running_cost=2),
    ]
    series = {"load": load_kw.ravel()}
    return make_case(tmp_path, series, profiles={"representative_days": 2}, units=units)


def test_other_settings_are_tried_in_a_fresh_instance(planned, fail):
    expected = planned(SMALL_FEEDER, "base").costs.total
    failed = fail(lambda s: is_integer(s) and s.highs.getOptionValue("presolve")[1] != "off")
    assert plan_case(load_case(SMALL_FEEDER), "base").costs.total == pytest.approx(expected, 1e-4)
    assert failed


def dense_lp(seed):
    """A solver with a random LP that presolve cannot shrink, and its optimum by SciPy."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    rows, costs = rng.uniform(0.1, 1, (30, 40)), rng.uniform(1, 2, 40)
    m.x = pyo.Var(range(40), bounds=(0, None))
    m.cover = pyo.Constraint(range(30), rule=lambda m, n: dot(rows[n], list(m.x.values())) >= 1)
    m.cost = pyo.Objective(expr=dot(costs, list(m.x.values())))
    return Solver(m), linprog(costs, -rows, -np.ones(30)).fun


def test_the_interior_point_retry_gives_up_at_its_limit(fail, monkeypatch):
    fail(lambda s: s.highs.getOptionValue("solver")[1] != "ipm")
    solver, optimum = dense_lp(0)
    assert solver.solve_relaxed(Watch())
    assert solver.objective == pytest.approx(optimum)
    needed = solver.highs.getInfo().ipm_iteration_count
    assert 2 < needed < solver.highs.getOptionValue("ipm_iteration_limit")[1] <= 1000

    monkeypatch.setitem(highs._OPTIONS, "ipm_iteration_limit", 2)
    with pytest.raises(SolverError):
        dense_lp(0)[0].solve_relaxed(Watch())


@pytest.mark.parametrize("seed", [0, 1])
def test_an_earlier_basis_saves_steps_and_never_changes_the_optimum(seed):
    (first, _), (second, optimum) = dense_lp(0), dense_lp(seed)
    second.bases = first.bases
    assert first.solve_relaxed(Watch())
    assert second.solve_relaxed(Watch())
    assert second.objective == pytest.approx(optimum)
    assert (second.highs.getInfo().simplex_iteration_count == 0) == (seed == 0)


def test_integers_that_the_last_check_refuses_are_kept(case, fail):
    expected = plan_case(case).costs.total
    failed = fail(is_integer, after_solving=True)
    plan = plan_case(case)
    assert failed
    assert plan.status == "optimal"
    assert plan.costs.total == pytest.approx(expected, 1e-4)


def test_planning_days_fall_back_on_a_secure_plan_with_a_true_gap(case, fail):
    optimum = plan_case(case).costs.total
    failed = fail(is_integer)
    plan = plan_case(case)
    assert failed
    assert plan.status == "feasible"
    assert plan.costs.total * (1 - plan.gap) <= optimum <= plan.costs.total * (1 + 1e-4)
    assert verify_plan(plan).secure


@pytest.mark.parametrize("lps_too", [False, True])
def test_a_real_day_does_not_cost_the_run(case, fail, monkeypatch, lps_too):
    operate, days = year.operate, []

    def watched(operator, day, *more):
        days.append(day)
        try:
            return operate(operator, day, *more)
        finally:
            days.append(None)

    def on_the_first_real_day(solver):
        operating = days and days[-1] and days[-1].days == days[0].days
        return operating and (lps_too or is_integer(solver))

    monkeypatch.setattr(year, "operate", watched)
    failed = fail(on_the_first_real_day)
    found = run_case(case, workers=Workers(1), baselines=False)
    assert failed
    assert found.secure_hours == 8 * 24
    assert len(found.plan.estimate.added_days) == lps_too


@pytest.mark.parametrize("method", ["base", "a0", "a1", "exact", "certified"])
def test_a_solver_that_never_works_is_not_taken_for_no_plan(case, fail, cli, method):
    fail(lambda _: True)
    with pytest.raises(SolverError, match="A plan may well exist"):
        plan_case(case, method)
    assert cli("plan", case.source, "--method", method).code == 4


def test_a_claim_of_infeasibility_after_presolve_is_checked_without_it(monkeypatch):
    run = Solver._run

    def wrong_after_presolve(solver):
        status = run(solver)
        presolved = solver.highs.getOptionValue("presolve")[1] != "off"
        is_mip = any(int(kind) for kind in solver.highs.getLp().integrality_)
        return highspy.HighsModelStatus.kInfeasible if presolved and is_mip else status

    optimum = plan_case(load_case(SMALL_BUS), "exact").costs.total
    monkeypatch.setattr(Solver, "_run", wrong_after_presolve)
    assert plan_case(load_case(SMALL_BUS), "exact").costs.total == pytest.approx(optimum, rel=2e-4)
