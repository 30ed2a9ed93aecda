"""The bill against NREL's PySAM, and against sums worked by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from planner.plan.bill import bill_of
from planner.problem.days import Day
from planner.problem.problem import Problem
from tests.making import SUN, make_case
from tests.planner.tariff.tariffs import (
    FLAT,
    TIME_OF_USE,
    bill,
    billed,
    energy,
    flat_demand,
    tiers,
    timed_demand,
)

_rng = np.random.default_rng(0)
_season = 1 - 0.5 * np.cos(2 * np.pi * np.arange(365) / 365)
#: From 40 MWh and 120 kW in January to 120 MWh and 350 kW in July, so months end in unlike tiers.
LOAD_KW = (
    _rng.uniform(20, 200, (365, 24)) * (_season * _rng.uniform(0.8, 1.2, 365))[:, None]
).round(2)
SOLAR_KW = 300 * SUN * _rng.uniform(0.2, 1, (365, 1))

FLAT_DEMAND = flat_demand(tiers(6, 150, 9), tiers(21, 100, 17, 330, 12, adj=0.8))
# PySAM wants the same ends for the tiers of every period.
TIMED_DEMAND = timed_demand(tiers(0, 200, 1), tiers(4, 200, 7, adj=-0.5), tiers(15, 200, 11))
TIERED_PERIODS = energy(*(tiers(r, 5e4, 1.4 * r, 9e4, 2 * r, adj=0.01) for r in (0.06, 0.1, 0.2)))
SELLING = energy(*(tiers(r, sell=r / 3) for r in (0.07, 0.13, 0.29)))


def fixed(amount, span):
    return {"fixedchargefirstmeter": amount, "fixedchargeunits": f"$/{span}"}


def least(amount, span):
    return {"mincharge": amount, "minchargeunits": f"$/{span}"}


IMPORTING = {
    "time of use": TIME_OF_USE,
    "rising tiers": energy(tiers(0.1, 5e4, 0.15, 9e4, 0.2, unit="kWh")),
    "falling tiers": energy(tiers(0.2, 5e4, 0.12, 9e4, 0.07, adj=-0.013)),
    "daily tiers": energy(tiers(0.1, 1500, 0.15, 3000, 0.2, unit="kWh daily")),
    "tiers in periods": TIERED_PERIODS,
    "flat demand": FLAT | FLAT_DEMAND,
    "timed demand": FLAT | TIMED_DEMAND,
    "yearly fixed": FLAT | fixed(1000, "year"),
    "monthly minimum": TIME_OF_USE | FLAT_DEMAND | fixed(90, "month") | least(8000, "month"),
    "yearly minimum": FLAT | TIMED_DEMAND | fixed(90, "month") | least(150_000, "year"),
    "everything": TIERED_PERIODS
    | FLAT_DEMAND
    | TIMED_DEMAND
    | fixed(90, "month")
    | least(7000, "month"),
}
EXPORTING = {
    "sell": SELLING | FLAT_DEMAND | TIMED_DEMAND,
    "tiers": energy(tiers(0.1, 3e4, 0.15, sell=0.03)),
    "minimum": SELLING | fixed(90, "month") | least(2000, "month"),
}


def by_pysam(file, grid_kw):
    """The year's total, and each month's parts."""
    from PySAM import Utilityrate5
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    model = Utilityrate5.new()
    model.ElectricityRates.assign(URDBv8_to_ElectricityRates(json.loads(file.read_text())))
    model.ElectricityRates.rate_escalation = [0]
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0})
    model.Lifetime.system_use_lifetime_output = 0
    model.Load.load = LOAD_KW.ravel().tolist()
    model.SystemOutput.assign({"gen": (LOAD_KW - grid_kw).ravel().tolist(), "degradation": [0]})
    model.execute(0)
    outputs = model.Outputs.export()

    def monthly(*names):
        return sum(np.array(outputs[f"year1_monthly_{name}"]) for name in names)

    return outputs["utility_bill_w_sys_year1"], {
        "energy": monthly("ec_charge_with_system"),
        "demand": monthly("dc_fixed_with_system", "dc_tou_with_system"),
        "fixed": monthly("fixed_with_system", "minimum_with_system"),
        "total": monthly("utility_bill_w_sys"),
    }


def both_bills(folder, tariff, grid_kw):
    """2018 starts on a Monday, as PySAM's year does."""
    case = billed(folder, tariff, {"load": LOAD_KW.ravel()})
    return bill(case, grid_kw), *by_pysam(folder / "tariff.json", grid_kw)


@pytest.mark.parametrize(
    ("tariff", "grid_kw"),
    [
        *(pytest.param(each, LOAD_KW, id=name) for name, each in IMPORTING.items()),
        *(
            pytest.param(
                each | {"dgrules": "Net Billing Instantaneous"}, LOAD_KW - SOLAR_KW, id=name
            )
            for name, each in EXPORTING.items()
        ),
    ],
)
def test_each_part_of_each_month_agrees_with_pysam(tmp_path, tariff, grid_kw):
    ours, total, parts = both_bills(tmp_path, tariff, grid_kw)
    assert ours.total == pytest.approx(total, rel=1e-9)
    for part, months in parts.items():
        assert [getattr(month, part) for month in ours.months] == pytest.approx(months, rel=1e-9)
        assert getattr(ours, part) == pytest.approx(months.sum(), rel=1e-9)
    if "mincharge" in tariff:
        assert 0 < np.count_nonzero(parts["fixed"] > 91) < 12


def test_a_daily_charge_follows_the_months_length_where_pysam_takes_the_mean(tmp_path):
    ours, total, _ = both_bills(tmp_path, FLAT | fixed(3, "day"), LOAD_KW)
    assert ours.total == pytest.approx(total, rel=1e-9)
    assert [month.fixed for month in ours.months[:4]] == pytest.approx([93, 84, 93, 90])


def dated(days, kw):
    hours = [pd.Timestamp(day) + pd.Timedelta(hours=hour) for day in days for hour in range(24)]
    return {"time": hours, "load": np.ravel(kw)}


def test_two_months_stand_for_the_year(tmp_path):
    """Each is six bills, and is stretched by 365 / 354 so that the twelve have a year's days."""
    kw = np.full((59, 24), 100.0)
    kw[9, 5], kw[40, 5] = 160, 130
    tariff = energy(tiers(0.1, 2000, 0.2, unit="kWh daily")) | flat_demand(tiers(10, 150, 20))
    series = dated(pd.date_range("2018-01-01", periods=59), kw)
    found = bill(billed(tmp_path, tariff | fixed(2, "day"), series))
    assert [(m.month, m.weight, m.peak_kw) for m in found.months] == [(1, 6, 160), (2, 6, 130)]
    assert found.demand == pytest.approx(6 * (1500 + 200) + 6 * 1300)
    assert found.fixed == pytest.approx(2 * 365)
    assert found.energy == pytest.approx(365 * (2000 * 0.1 + 400 * 0.2) + 365 / 59 * 90 * 0.2)


def test_weighted_days(tmp_path):
    """A winter Monday for 4 months, a summer Monday and Sunday for 8, and a day for none."""
    days = ["2018-01-08", "2018-01-09", "2018-07-02", "2018-07-08"]
    kw = np.array([[50], [900], [100], [40]]).repeat(24, axis=1)
    tariff = TIME_OF_USE | flat_demand(tiers(5), tiers(9)) | fixed(10, "month")
    tariff |= timed_demand(tiers(1), tiers(2), tiers(3, 80, 5)) | least(1900, "month")
    weights = np.array([4, 0, 6, 2]) * 365 / 12
    case = billed(tmp_path, tariff, dated(days, kw), profiles={"weights": weights.tolist()})
    found, month_days = bill(case), 365 / 12
    winter = month_days * 50 * (18 * 0.07 + 6 * 0.13), 50 * (5 + 1 + 2)
    weekday, sunday = 100 * (18 * 0.07 + 6 * 0.29), 40 * (20 * 0.07 + 4 * 0.13)
    summer = month_days * (0.75 * weekday + 0.25 * sunday), 100 * (9 + 1 + 2) + 240 + 100
    assert [month.weight for month in found.months] == pytest.approx([4, 8])
    assert [(m.energy, m.demand) for m in found.months] == [
        pytest.approx(winter),
        pytest.approx(summer),
    ]
    assert found.total == pytest.approx(4 * sum(winter) + 8 * sum(summer) + 120)
    # Without import only the minimum is due.
    assert bill(case, 0 * kw).fixed == pytest.approx(12 * 1900)


def test_one_line_of_demand_charge_needs_no_year(tmp_path):
    grid = {"capacity_kw": 900, "import_price": 0.1, "export_price": 0.02, "demand_charge": 12}
    case = make_case(tmp_path, {"load": LOAD_KW.ravel()}, grid=grid)
    kw = pd.Series((LOAD_KW - SOLAR_KW).ravel(), pd.date_range("2018", periods=8760, freq="h"))
    found = bill(case, kw)
    assert found.demand == pytest.approx(12 * kw.resample("MS").max().sum())
    assert found.energy == pytest.approx(0.1 * kw[kw > 0].sum() + 0.02 * kw[kw < 0].sum())
    assert case.years == ()


def test_a_planning_day_is_billed_in_each_month_that_it_stands_for(tmp_path):
    kw = np.tile(80 + 30 * SUN, 365)
    case = billed(tmp_path, IMPORTING["rising tiers"] | FLAT_DEMAND | fixed(3, "day"), {"load": kw})
    typical = Problem(case, (Day((0,), tuple(range(365))),))
    assert bill_of(typical, kw[:24]).total == pytest.approx(bill(case).total)


def test_the_fuel_adjustment_is_added_to_imports_by_month(tmp_path):
    tariff = FLAT | {"fueladjustmentsmonthly": [0.02, -0.01] + [0] * 10}
    case = billed(tmp_path, tariff, {"load": np.full(8760, 10)})
    prices = [month.energy / month.import_kwh for month in bill(case).months[:3]]
    assert prices == pytest.approx([0.12, 0.09, 0.1])
    assert bill(case, np.full(8760, -10)).total == 0
    assert "fueladjustmentsmonthly: from -0.01 to 0.02 is added" in case.warnings[0]
