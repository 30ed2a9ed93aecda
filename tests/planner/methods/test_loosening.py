"""Loosening a case never makes its plan dearer, with the equipment that people buy."""

from functools import cache

import numpy as np
import pytest

from planner import load_case, plan_case
from tests.making import HOURS, SUN, write_case
from validation import verify_plan

GAP = 1e-3
#: Each is a key and a value that allows all that the drawn case allows, at no greater price.
LOOSENINGS = {
    "units.big.overload": 1.1,
    "units.small.overload": 1.25,
    "units.battery.overload": 1.5,
    "units.battery.overload_s": 60,
    "units.big.trips": [],
    "units.big.min_output_kw": 0,
    "units.big.min_up_h": 1,
    "units.big.ramp_kw_per_h": 1000,
    "units.big.running_cost": 0,
    "units.small.start_cost": 0,
    "units.battery.max_count": 4,
    "units.battery.storage_kwh": 600,
    "units.battery.round_trip_efficiency": 0.98,
    "units.battery.annual_cost": 1000,
    "units.pv.max_count": 4,
    "loads.pumps.sheddable": True,
    "loads.pumps.flexible_share": 0.3,
    "limits.nadir_hz": 3,
    "limits.rocof_hz_per_s": 8,
    "limits.qss_hz": 1.5,
    "limits.rocof_window_s": 0.5,
    "grid.capacity_kw": 2000,
    "outage.hours": 1,
}


def write_site(folder, seed):
    draw = np.random.default_rng(seed).uniform
    diesel = {"preset": "diesel", "existing": True, "overload": 1, "energy_cost": draw(0.25, 0.35)}
    relay = {"below_hz": 60 - draw(0.6, 1.2), "seconds": draw(0.1, 0.5)}
    big = {"name": "big", "capacity_kw": draw(250, 320), "running_cost": draw(5, 12)}
    big |= {"min_output_kw": 50, "min_up_h": 2, "ramp_kw_per_h": 200, "trips": [relay]}
    small = {"name": "small", "capacity_kw": draw(150, 220), "running_cost": 6, "start_cost": 10}
    battery = {"name": "battery", "preset": "forming-battery", "capacity_kw": draw(100, 140)}
    battery |= {"annual_cost": draw(9e3, 2e4), "max_count": 3, "overload": 1.1, "overload_s": 2}
    pv = {"name": "pv", "preset": "ieee1547-pv", "capacity_kw": 100, "availability": "sun"}
    series = {
        "site": (120 + draw(180, 260) * np.sin(np.pi * HOURS / 24) ** 4 + draw(0, 30, 24)).round(1),
        "pumps": draw(30, 70, 24).round(1),
        "sun": SUN,
        "price": np.where((HOURS > 15) & (HOURS < 21), draw(0.15, 0.3), 0.08),
    }
    return write_case(
        folder,
        series,
        frequency_hz=60,
        limits={"nadir_hz": draw(1.2, 2), "rocof_hz_per_s": draw(2.5, 4), "qss_hz": draw(0.6, 1)},
        grid={"capacity_kw": draw(280, 400), "import_price": "price", "export_price": 0.03},
        protection={"shed_delay_s": 0.1},
        outage={"hours": 3},
        loads=[
            {"name": "site", "profile": "site", "disconnection_cost": 20},
            {"name": "pumps", "profile": "pumps", "disconnection_cost": 2},
        ],
        units=[
            diesel | big,
            diesel | small,
            battery,
            pv | {"annual_cost": draw(8e3, 2e4), "max_count": 2},
        ],
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    @cache
    def planned(seed):
        folder = write_site(tmp_path_factory.mktemp("site"), seed)
        return folder, plan_case(load_case(folder), gap=GAP).costs.total

    return planned


@pytest.mark.slow
@pytest.mark.xdist_group("loosening")
@pytest.mark.parametrize("key", LOOSENINGS)
def test_a_looser_case_costs_no_more(site, key):
    # Seed 0 is slow, but has no energy to spare, so that a small correction costs much.
    folder, cost = site(0 if "sheddable" in key else 1 + list(LOOSENINGS).index(key) % 3)
    looser = plan_case(load_case(folder, {key: LOOSENINGS[key]}), gap=GAP)
    assert looser.costs.total <= cost * (1 + 2 * GAP)
    assert not verify_plan(looser).failing.any()
