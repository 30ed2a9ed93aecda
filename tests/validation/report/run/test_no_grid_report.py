"""Every command on a site with no grid speaks of fuel, and never of what needs a grid."""

import json
import re

import numpy as np
import pytest

from tests.making import DIESEL, HOURS, write_case

OF_A_GRID = re.compile(r"(?i)\b(bills?|tie|imports?|exports?|islandings?|tariff|exchange)\b")
#: The sun shines for 6 hours, and the load needs the second genset for 2.
SERIES = {
    "load": np.where((HOURS == 19) | (HOURS == 20), 250.0, 100.0),
    "sun": 1.0 * ((HOURS >= 9) & (HOURS < 15)),
}
GENSET = DIESEL | {"min_output_kw": 40}
UNITS = [
    GENSET | {"running_cost": 5},
    GENSET | {"name": "peaker", "energy_cost": 0.5, "running_cost": 2, "start_cost": 3},
    {"name": "pv", "capacity_kw": 100, "annual_cost": 1000, "availability": "sun"},
]


@pytest.fixture
def site(tmp_path):
    return write_case(
        tmp_path / "site",
        SERIES,
        grid=None,
        units=UNITS,
        limits={"nadir_hz": 5, "rocof_hz_per_s": 20, "qss_hz": 3},
        events=[{"kind": "load-step", "kw": 10}],
    )


def words_of(page):
    shown = re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", page.read_text("utf-8"))
    return shown + " ".join(path.read_text("utf-8") for path in page.parent.glob("figures/*.svg"))


def test_the_years_energy_is_as_worked_out_by_hand(cli, site, tmp_path):
    code, said, _ = cli("run", site, "--out", "out", "--workers", 1)
    saved = json.loads((tmp_path / "out/plan.json").read_text())
    energy, nothing = saved["energy"], saved["baselines"]["do_nothing"]["energy"]
    assert energy["served_kwh"] == pytest.approx(365 * 2700)
    assert (energy["running_h"], energy["starts"]) == pytest.approx((365 * 26, 365))
    assert energy["spilt_kwh"] == pytest.approx(365 * 6 * 40, rel=0.02)
    assert energy["renewable_share"] == pytest.approx(6 * 60 / 2700, rel=0.02)
    assert energy["fuel_cost"] == pytest.approx(saved["costs"]["total"] - 1000)
    assert energy["cost_per_kwh"] == pytest.approx(saved["costs"]["total"] / (365 * 2700))
    assert nothing["fuel_cost"] == pytest.approx(365 * (2600 * 0.3 + 100 * 0.5 + 120 + 4 + 3))
    assert code == 0
    for text in (said, words_of(tmp_path / "out/report.html")):
        assert "13 % renewable" in text
        assert OF_A_GRID.findall(text) == []
    assert [cli(command, "out").code for command in ("verify", "report")] == [0, 0]


def test_the_papers_methods_say_that_they_secure_nothing_here(cli, site, tmp_path):
    code, said, _ = cli("plan", site, "--method", "a1", "--out", "a1")
    assert (code, "plans as base does" in said, OF_A_GRID.findall(said)) == (0, True, [])
    code, said, _ = cli("compare", site, "--out", "out", "--workers", 1)
    page = words_of(tmp_path / "out/report.html")
    assert (code, page.count("plans as base does"), "Renewable share" in page) == (0, 4, True)
    assert OF_A_GRID.findall(said + page) == []


def test_an_outage_is_a_time_with_no_delivery_of_fuel(cli, site):
    tanks = ("--set", "units.diesel.fuel_kwh=500", "--set", "units.peaker.fuel_kwh=300")
    code, said, _ = cli("run", site, *tanks, "--set", "outage.hours=4", "--workers", 1)
    # From 18:00 the load takes 100, 250, 250, 100 and 100 kWh.
    assert (code, "At least 5 h" in said, "not checked" in said) == (0, True, False)
    code, _, error = cli("plan", site, *tanks, "--set", "outage.hours=6", "--out", "six")
    assert (code > 0, "lasts 5 h" in error) == (True, True)
