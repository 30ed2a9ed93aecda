"""`certified` on a network: every plan passes `phasor`, at little more than it must cost."""

import numpy as np
import pytest
from scipy.optimize import brentq

from dynamics import phasor_metrics
from planner import NoPlanError, load_case, load_plan, plan_case, save_plan
from planner.case.template import init_case
from tests.making import DIESEL, LOSSLESS, SMALL_FEEDER, candidate, make_case, random_case
from validation import Workers, run_case, verify_plan


def one_line_case(folder, units, *, load_kw=(100,), r_ohm=0.1, x_ohm=0.03, line=None, **tables):
    """The grid and the first unit at one end, and a load that is flat in each day at the other."""
    line = {"from": "tie", "to": "far", "r_ohm": r_ohm, "x_ohm": x_ohm, "rating_kva": 500} | (
        line or {}
    )
    load = {"name": "load", "bus": "far", "profile": "load", "disconnection_cost": 10}
    return make_case(
        folder,
        {"load": np.repeat(load_kw, 24)},
        grid={"bus": "tie", "capacity_kw": 300, "import_price": 0.1},
        network={"voltage_kv": 0.4, "min_voltage_pu": 0.85, "lines": [line]},
        loads=[load],
        units=[{"bus": "tie"} | unit for unit in units],
        **tables,
    )


def limits(**changes):
    return {"nadir_hz": 2, "rocof_hz_per_s": 10, "qss_hz": 0.5} | changes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "most"), [("cigre18", 150_100), ("mv30", np.inf), (SMALL_FEEDER, np.inf)], ids=str
)
def test_default_plans_pass_every_hour(planned, case, most):
    plan, lossless = planned(case, "certified"), planned(case, "certified", LOSSLESS)
    found = verify_plan(plan)
    assert (found.verdict_model, found.secure) == ("phasor", True)
    assert lossless.costs.total < plan.costs.total < min(most, 1.025 * lossless.costs.total)
    assert plan.gap_is_estimate
    assert not lossless.gap_is_estimate
    assert found.phasor.lost_kva.real == pytest.approx(plan.operation.grid_kw, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 9, 17])
def test_random_feeders_pass_every_hour(tmp_path, seed):
    assert verify_plan(plan_case(random_case(tmp_path, seed, lossless=False), gap=1e-3)).secure


def test_the_import_is_the_most_that_a_search_finds_secure(tmp_path):
    case = one_line_case(tmp_path, [DIESEL], limits=limits())
    island, load_kva = case.island(case.assets), {"far": 100 * (1 + 1j * np.tan(np.arccos(0.95)))}

    def event(output_kw, output_kvar):
        return phasor_metrics(island, load_kva, {"diesel": complex(output_kw, output_kvar)})

    plan = plan_case(case)
    kvar = plan.operation.reactive_kvar[0, 0]
    least_kw = brentq(lambda kw: event(kw, kvar).qss_hz - 0.5, 0, 100)
    assert least_kw <= plan.operation.output_kw[0].min()
    assert plan.operation.output_kw[0] == pytest.approx(least_kw, rel=1e-3)


def test_reactive_power_is_scheduled_against_the_dip(tmp_path):
    case = one_line_case(tmp_path, [DIESEL], r_ohm=0.02, limits=limits(voltage_dip_pu=0.03))
    plan = plan_case(case)
    assert verify_plan(plan).secure
    plan.operation.reactive_kvar[:] = 0
    assert "voltage of bus far" in verify_plan(plan).reason(0)


@pytest.mark.slow
def test_a_fleet_that_cannot_pass_gives_way_to_another(tmp_path):
    """Only a unit at the far end can hold its voltage. The cheap one at the tie is no help."""
    units = [
        DIESEL,
        candidate(DIESEL, 300_000, name="useless"),
        candidate(DIESEL, 400_000, name="local", bus="far"),
    ]
    case = one_line_case(tmp_path, units, limits=limits(voltage_dip_pu=0.04))
    assert plan_case(load_case(tmp_path, [LOSSLESS])).built == []
    plan = plan_case(case)
    assert plan.built == ["local"]
    assert verify_plan(plan).secure


@pytest.mark.slow
def test_if_no_fleet_can_pass_the_message_says_what_where_and_when(tmp_path, cli):
    units = [DIESEL, candidate(DIESEL, 60_000, name="useless")]
    case = one_line_case(tmp_path, units, load_kw=(20, 100), limits=limits(voltage_dip_pu=0.04))
    with pytest.raises(NoPlanError, match=r"day 2 hour \d+: .*bus far is 0\.9\d+ .*limit of 0\.96"):
        plan_case(case)
    assert cli("plan", tmp_path).code == 3


def test_a_line_that_only_its_losses_overload_is_upgraded(tmp_path):
    line = {"rating_kva": 110, "upgrade_kva": 100, "upgrade_cost": 500}
    case = one_line_case(tmp_path, [DIESEL], line=line, limits=limits())
    assert plan_case(load_case(tmp_path, [LOSSLESS])).upgraded_lines == []
    assert plan_case(case).upgraded_lines == ["tie-far"]


def test_a_network_with_no_lines_is_one_bus_with_reactive_power(tmp_path):
    plain = plan_case(make_case(tmp_path / "plain"))
    plan = plan_case(make_case(tmp_path / "bus", network={"voltage_kv": 0.4}))
    assert plan.costs.total == pytest.approx(plain.costs.total, rel=2e-3)
    save_plan(plan, tmp_path / "saved")
    loaded = load_plan(tmp_path / "saved")
    found = verify_plan(loaded)
    assert loaded.gap_is_estimate
    assert (found.verdict_model, found.secure) == ("phasor", True)


@pytest.mark.slow
def test_every_real_day_is_settled_too(tmp_path):
    load_kw, profiles = (60, 70, 80, 95, 110), {"representative_days": 2}
    case = one_line_case(tmp_path, [DIESEL], load_kw=load_kw, limits=limits(), profiles=profiles)
    found = run_case(case, workers=Workers(1), baselines=False)
    assert (found.verdict_model, found.secure_hours) == ("phasor", 120)
    assert found.usage.max(axis=1) == pytest.approx(1, abs=2e-3)


def test_the_year_long_feeder_is_copied_with_its_data(tmp_path):
    case = load_case(init_case(tmp_path, "campus-feeder"))
    assert (case.day_count, case.needs_phasor) == (365, True)
    assert any(asset.spec.storage_kwh and asset.unit.forms_grid for asset in case.assets)
