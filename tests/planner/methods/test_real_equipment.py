"""`certified` with gensets, deadbands, overload and relays, against a search by simulation."""

import numpy as np
import pytest
from scipy.optimize import brentq

from dynamics.simulation import simulate_limited
from dynamics.units import Fleets, Unit
from planner import InputError, NoPlanError, load_case, plan_case
from planner.model.islanding.responding_sets import RespondingSets
from tests.making import BATTERY, GENSET, PV, candidate, make_case
from validation import verify_plan

LIMITS = {"nadir_hz": 2.5, "rocof_hz_per_s": 20, "qss_hz": 1.5}
FLAT = {"load": np.full(24, 150.0)}


def passes(case, import_kw):
    """Whether the lone set rides through, with the rest of the flat load as its output."""
    output_kw = np.array([[150.0 - import_kw]])
    found = simulate_limited(
        Fleets.of([case.assets[0].unit]),
        np.array([import_kw]),
        *(200 - output_kw, output_kw, 50, 0.1),
        relays=case.relays(case.assets),
    )
    return case.limits.met_by(found.metrics).all() and not np.isfinite(found.trip_s).any()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"droop": 0},
        {"deadband_hz": 0.3},
        {"trips": [{"below_hz": 49, "seconds": 0.5}]},
        {"trips": [{"rocof_hz_per_s": 4, "seconds": 0.05}]},
    ],
    ids=str,
)
def test_the_import_is_the_most_that_passes(tmp_path, changes):
    case = make_case(tmp_path, FLAT, units=[GENSET | changes], limits=LIMITS)
    most_kw = brentq(lambda kw: passes(case, kw) - 0.5, 1, 150, xtol=0.01)
    plan = plan_case(case)
    assert verify_plan(plan).secure
    assert plan.operation.grid_kw == pytest.approx(np.full(24, most_kw), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_plans_of_mixed_equipment_pass_every_hour(tmp_path, seed):
    draw = np.random.default_rng(seed).uniform
    genset = GENSET | {"inertia_s": draw(0.7, 1.4), "droop": 0.05 * (seed % 2), "overload": 1.1}
    relay = {"trips": [{"below_hz": 50 - draw(0.6, 1.2), "seconds": draw(0.1, 1)}]}
    units = [
        genset | {"running_cost": draw(0, 5)},
        candidate(PV | relay, draw(5e3, 2e4), deadband_hz=0.036),
        candidate(BATTERY, draw(5e3, 3e4), overload=1.3, overload_s=draw(1, 10)),
    ]
    assert verify_plan(plan_case(make_case(tmp_path, units=units, limits=LIMITS), gap=1e-3)).secure


def test_a_battery_responds_when_only_a_relay_calls_for_it(tmp_path):
    relay = {"trips": [{"below_hz": 49.3, "seconds": 0.1}]}
    limits = {"nadir_hz": 5, "rocof_hz_per_s": 50, "qss_hz": 3}
    case = make_case(tmp_path, FLAT, units=[GENSET | relay, BATTERY | relay], limits=limits)
    plan = plan_case(case)
    assert plan.operation.responding[1].all()
    assert plan.gap < 0.02
    assert verify_plan(plan).secure


def test_an_idle_set_survives_the_rounding_of_a_schedule():
    idle = Fleets.of([Unit(name="set", control="diesel", capacity_kw=200, inertia_s=1.4)])
    rooms_kw = np.array([[200.0]]), np.array([[0.0]])
    for lost_kw, survives in ((-1e-5, True), (-1.0, False)):
        found = simulate_limited(idle, np.array([lost_kw]), *rooms_kw, 50, 0.1)
        assert np.isfinite(found.metrics).all() == survives


def test_an_unstable_fleet_is_called_unstable_and_a_battery_steadies_it(tmp_path):
    hunting = GENSET | {"dead_time_s": 0.5}
    with pytest.raises(NoPlanError, match="unstable, such as genset"):
        plan_case(make_case(tmp_path, units=[hunting], limits=LIMITS))
    plan = plan_case(make_case(tmp_path, units=[hunting, candidate(BATTERY, 5e4)], limits=LIMITS))
    assert plan.operation.responding[1].all()
    assert verify_plan(plan).secure


@pytest.mark.parametrize("method", ["a0", "a1", "a2", "exact"])
def test_the_papers_methods_plan_a_droop_genset_and_refuse_an_isochronous_one(tmp_path, method):
    plan = plan_case(make_case(tmp_path, FLAT, units=[GENSET], limits=LIMITS), method)
    assert 0 < plan.operation.grid_kw.max() < 150
    with pytest.raises(InputError, match="cannot plan genset: an isochronous governor"):
        plan_case(make_case(tmp_path, units=[GENSET | {"droop": 0}], limits=LIMITS), method)


def test_a_cheap_genset_is_kept_off_the_edge_of_a_stall(tmp_path):
    panels = {"name": "pv", "capacity_kw": 50, "existing": True, "energy_cost": 0.05}
    units = [GENSET | {"energy_cost": 0.01}, panels]
    plan = plan_case(make_case(tmp_path, {"load": np.full(24, 230.0)}, units=units, limits=LIMITS))
    assert 199 < plan.operation.output_kw[0].min() <= plan.operation.output_kw[0].max() < 199.8
    assert verify_plan(plan).secure


def test_an_overload_backs_no_response_that_lasts(tmp_path):
    """A cheap set runs flat out. It could answer only from its overload, so the battery must."""
    units = [GENSET | {"energy_cost": 0.01, "overload": 1.1}, BATTERY | {"damping": 200}]
    case = make_case(tmp_path, {"load": np.full(24, 215.0)}, units=units, limits=LIMITS)
    sets = RespondingSets.of(case, np.array([[1.0, 0.0]]))
    assert sets.tables[0].per_kw(sets.tables[0].lasting_kw)[0, 0] == pytest.approx([1, 0], abs=1e-3)
    without = load_case(case.source, ["units.genset.overload=1"])
    assert plan_case(case).costs.total <= plan_case(without).costs.total * (1 + 1e-3)
