"""Empty batteries, standby sets, least times, and days that follow one another."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from planner import InputError, plan_case
from planner.plan.plan import Estimate
from tests.making import BATTERY, DIESEL, HOURS, make_case
from validation import save_results, simulate_event, verify_dispatch, verify_folder, verify_plan
from validation.report.run.running_table import running_table
from validation.study.settings import StudySettings
from validation.verify.models import reference_check
from validation.verify.summary import summary

LIMITS = {"nadir_hz": 5, "rocof_hz_per_s": 50, "qss_hz": 4}
SPARE = DIESEL | {"name": "spare"}


@pytest.fixture(autouse=True)
def no_second_engine(monkeypatch):
    """Its spot checks take most of the time, and can only fail more hours."""
    monkeypatch.setattr(reference_check, "_sample", lambda *_: np.zeros(0, dtype=int))


def site(folder, units, days=1, **tables):
    series = {"load": np.full(24 * days, 100.0)}
    return make_case(folder / "case", series, limits=LIMITS, units=units, **tables)


def verified(case, folder, days=1, *, off_grid=False, **columns):
    times = {"day": np.repeat(np.arange(days) + 1, 24), "hour": np.tile(HOURS, days)}
    hours = pd.DataFrame(times | columns)
    if not off_grid:
        hours["grid_kw"] = 100 - hours.filter(regex="_kw$").sum(axis=1)
    hours.to_csv(folder / "hours.csv", index=False)
    return verify_dispatch(case, folder / "hours.csv", off_grid=off_grid)


def test_a_battery_forms_the_grid_only_with_its_least_level_at_both_ends(tmp_path):
    case = site(tmp_path, [BATTERY, {"name": "pv", "capacity_kw": 100, "existing": True}])
    battery_kw = np.select([HOURS == 5, HOURS == 7], [0.9, -1 / 0.9])
    level_kwh = np.where((HOURS == 6) | (HOURS == 7), 3.0, 4.0)
    columns = {"battery_kw": battery_kw, "battery_level_kwh": level_kwh, "pv_kw": 99}
    found = verified(case, tmp_path, **columns)
    assert np.flatnonzero(found.failing).tolist() == [5, 6, 7]
    assert "battery cannot respond: a battery forms the grid only with 2 %" in found.reason(5)
    save_results(found, tmp_path / "out")
    assert summary(verify_folder(tmp_path / "out")) == summary(found)


def test_a_standby_set_runs_only_off_the_grid(tmp_path):
    units = [DIESEL, SPARE | {"standby": True}]
    case, once = site(tmp_path, units), 1 * (HOURS == 3)
    assert verified(case, tmp_path, diesel_kw=80, spare_kw=0).secure
    for columns in ({"spare_kw": 10 * once}, {"spare_kw": 0, "spare_responding": once}):
        found = verified(case, tmp_path, diesel_kw=80, **columns)
        assert np.flatnonzero(found.failing).tolist() == [3]
        assert found.reason(3).startswith("spare is a standby set")
    with pytest.raises(InputError, match="spare is a standby set"):
        simulate_event(case, ["diesel", "spare"], 10)
    assert [asset.name for asset in StudySettings(case=case).case.assets] == ["diesel"]

    case = site(tmp_path, units, grid=None)
    found = verified(case, tmp_path, off_grid=True, diesel_kw=50, spare_kw=50)
    assert not found.schedule.broken
    assert found.schedule.as_given.responding.all()


@pytest.mark.slow
def test_a_plan_that_is_edited_to_run_its_standby_set_is_invalid(tmp_path):
    plan = plan_case(site(tmp_path, [DIESEL, SPARE | {"standby": True}]))
    save_results(verify_plan(plan), tmp_path / "out")
    saved = pd.read_csv(path := tmp_path / "out" / "dispatch.csv")
    for edit in ({"spare_kw": 5, "grid_kw": saved.grid_kw - 5}, {"spare_responding": 1}):
        saved.assign(**edit).to_csv(path, index=False)
        found = verify_folder(tmp_path / "out")
        assert found.plan.status == "invalid"
        assert "spare is a standby set" in found.reason(0)


@pytest.mark.parametrize(
    ("on", "failing"),
    [([4, 5, 6], []), ([4, 5], [6]), ([4, 5, 6, 8, 9, 10], [8]), ([0], []), ([23], [])],
)
def test_least_up_and_down_times(tmp_path, on, failing):
    case = site(tmp_path, [DIESEL, SPARE | {"min_up_h": 3, "min_down_h": 2}])
    found = verified(case, tmp_path, diesel_kw=60, spare_kw=20 * np.isin(HOURS, on))
    assert np.flatnonzero(found.failing).tolist() == failing
    assert all("1 h sooner than its min_" in found.reason(row) for row in failing)


def test_real_days_join_at_midnight_and_weighted_ones_need_not(tmp_path):
    days, units = 16, [DIESEL | {"ramp_kw_per_h": 10}, BATTERY]
    later = np.repeat(np.arange(days) >= 5, 24)
    jumps = {"battery_kw": 0, "battery_level_kwh": 80 + 40 * later, "diesel_kw": 60 + 25 * later}
    found = verified(site(tmp_path, units, days), tmp_path, days, **jumps)
    assert np.flatnonzero(found.failing).tolist() == [119, 120]
    assert "off its output" in found.reason(119)
    assert "ramps 15 kW too fast" in found.reason(120)
    weighted = site(tmp_path, units, days, profiles={"weights": [20] * days})
    found = verified(weighted, tmp_path, days, **jumps)
    assert found.secure
    assert found.unchecked == []
    found = verified(site(tmp_path, units, 60), tmp_path, days, **jumps)
    assert found.secure
    assert "the level of battery jumps at midnight" in "; ".join(found.unchecked)


@pytest.mark.slow
def test_an_earlier_release_s_year_keeps_its_cost_but_fails_where_it_jumps(tmp_path):
    plan = plan_case(site(tmp_path, [DIESEL, BATTERY], days=2), "base")
    level_kwh = plan.operation.level_kwh.copy()
    level_kwh[1] += np.repeat([80 - level_kwh[1, 0], 120 - level_kwh[1, 24]], 24)
    plan = replace(plan, operation=replace(plan.operation, level_kwh=level_kwh))
    assert not verify_plan(plan).schedule.broken
    found = verify_plan(replace(plan, estimate=Estimate(plan.costs, 1, [])))
    assert list(found.schedule.broken_rules) == [23]
    assert "jumps by 40 kWh at midnight" in found.reason(23)
    assert "Plan again" in found.reason(23)
    assert (found.plan.status, found.plan.costs) == (plan.status, plan.costs)


def test_part_of_a_year_fails_only_if_it_alone_runs_too_long(tmp_path):
    def one_day(most_h, **tables):
        case = site(tmp_path, [DIESEL | {"max_running_h": most_h}], **tables)
        return verified(case, tmp_path, diesel_kw=90)

    within, beyond = one_day(24), one_day(20)
    assert within.secure
    assert "max_running_h was not checked for diesel" in summary(within)["verdict"]
    assert np.flatnonzero(beyond.failing).tolist() == [20, 21, 22, 23]
    assert "diesel is on for 4 h more in the year" in beyond.reason(20)
    assert not beyond.unchecked
    weighted = one_day(2000, profiles={"weights": [100]})
    assert "diesel is on for 400 h more in the year" in weighted.reason(23)
    assert running_table(weighted.schedule).rows == [["diesel", "2,400", "2,000", "-400"]]


def test_a_battery_keeps_to_its_band(tmp_path):
    case = site(tmp_path, [BATTERY | {"min_soc": 0.25, "max_soc": 0.8}, DIESEL])
    columns = {"diesel_kw": 90, "battery_kw": 0}
    assert verified(case, tmp_path, **columns, battery_level_kwh=100).secure
    for level_kwh in (40, 170):
        found = verified(case, tmp_path, **columns, battery_level_kwh=level_kwh)
        assert "10 kWh out of range (min_soc = 0.25, max_soc = 0.8)" in found.reason(0)
    # With no level given, 150 kWh would fit in the battery, but not in its band.
    columns = {"diesel_kw": 60, "battery_kw": np.where(HOURS < 5, 30, 0)}
    assert "no starting level" in " ".join(
        summary(verified(case, tmp_path, **columns))["broken_rules"]
    )


def test_a_response_cannot_count_on_the_energy_below_min_soc(tmp_path):
    def reason(**band):
        case = site(
            tmp_path, [BATTERY | band, {"name": "pv", "capacity_kw": 100, "existing": True}]
        )
        return verified(case, tmp_path, pv_kw=64, battery_kw=0, battery_level_kwh=55).reason(0)

    assert not reason()
    # A quarter of an hour at 36 kW takes 10 kWh, and 5 lie above min_soc.
    assert "battery lacks 5 kWh of energy" in reason(min_soc=0.25)
