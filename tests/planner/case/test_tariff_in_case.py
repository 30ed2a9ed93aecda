"""A tariff on a case's calendar and clock, what is said of it, and how it is saved."""

import json

import numpy as np
import pandas as pd
import pytest

from planner import InputError, load_case
from planner.case.reading import case_from_json
from tests.making import make_case
from tests.planner.files.meters import times
from tests.planner.tariff.tariffs import (
    FLAT,
    TIME_OF_USE,
    bill,
    billed,
    energy,
    flat_demand,
    schedules,
    tiers,
    timed_demand,
    write_billed,
)

#: The price tells the hour on the utility's clock, and 24 is added at weekends.
CLOCK = {"energyratestructure": [tiers(n) for n in range(48)]} | schedules(
    "energy", lambda month, hour: hour, lambda month, hour: 24 + hour
)
DEMAND = FLAT | flat_demand(tiers(10))


def on_the_clock(stamps):
    return stamps.hour + 24 * (stamps.dayofweek > 4)


def metered(stamps, kw=50.0, form="%F %R"):
    return {"time": stamps.strftime(form), "load": kw}


def said(case):
    return " ".join(case.warnings)


def saved_again(case, folder):
    return case_from_json(json.loads(json.dumps(case.to_json())), folder / "case.json")


def test_july_to_june_has_two_years_and_the_load_leads(tmp_path):
    stamps = times(60, "2022-07-01", 8760)
    pd.Series(0.01, times(60, "2019", 8760), name="price").to_csv(tmp_path / "price.csv")
    profiles = {"year": 2019, "series": {"price": {"file": "price.csv"}}}
    case = billed(
        tmp_path, CLOCK, metered(stamps), profiles=profiles, grid={"export_price": "price"}
    )
    assert case.years == (2023,) * 181 + (2022,) * 184
    assert (case.billing.import_price.ravel() == np.roll(on_the_clock(stamps), 181 * 24)).all()
    assert "profiles.year is 2019, but the dates of 'load' are in 2022, 2023" in said(case)


def test_years_are_kept_without_a_tariff_and_only_if_known(tmp_path):
    dated = make_case(tmp_path, metered(times(60, "2023-12-31", 48)))
    assert (dated.dates, saved_again(dated, tmp_path).years) == (("01-01", "12-31"), (2024, 2023))
    assert make_case(tmp_path, profiles={"year": 2021}).years == (2021,)
    assert not {"years", "tariff", "summer_hours"} & set(make_case(tmp_path).to_json())


@pytest.mark.parametrize(("year", "days"), [(2023, 365), (2024, 366), (2024, 365), (2023, 9)])
def test_days_without_dates_run_from_new_year(tmp_path, year, days):
    case = billed(tmp_path, CLOCK, {"load": np.ones(24 * days)}, profiles={"year": year})
    assert (
        case.billing.import_price.ravel() == on_the_clock(times(60, str(year), 24 * days))
    ).all()
    assert ("1 January to 30 December" in said(case)) == ((year, days) == (2024, 365))
    assert ("billed as 1 January 2023 to 9 January 2023" in said(case)) == (days == 9)
    assert sum(month.weight for month in bill(case).months) == pytest.approx(12)


def test_a_series_of_the_leap_year_itself_keeps_its_dates(tmp_path):
    pd.Series(0.01, times(60, "2024", 8784), name="price").to_csv(tmp_path / "price.csv")
    profiles = {"year": 2024, "series": {"price": {"file": "price.csv"}}}
    case = billed(
        tmp_path, FLAT, {"load": np.ones(8760)}, profiles=profiles, grid={"export_price": "price"}
    )
    assert case.dates[58:60] == ("02-28", "03-01")
    assert "taken to leave out 29 February" in said(case)


def test_a_year_that_is_missing_or_cannot_be(tmp_path):
    with pytest.raises(InputError, match=r"case\.toml, line \d+: profiles\.year: is missing"):
        billed(tmp_path, FLAT, profiles={})
    with pytest.raises(InputError, match=r"profiles\.year is 2018, which has no 29 February"):
        billed(tmp_path, FLAT, metered(times(60, "2024-02-28", 48), form="%d %b %R"))


@pytest.mark.parametrize(
    ("zone", "form"), [("America/Denver", "%F %R"), ("Australia/Sydney", "%FT%T%z")]
)
def test_periods_follow_summer_time(tmp_path, zone, form):
    """Each hour's load is the price that its own stamp should have."""
    stamps = times(60, "2023-01-01", 8760, zone)
    case = billed(tmp_path, CLOCK, metered(stamps, on_the_clock(stamps), form), profiles={})
    # Sydney's first hour is in the year before, and stands in for the last.
    price, load = (each.ravel()[:-1] for each in (case.billing.import_price, case.series["load"]))
    assert (price == load).all()
    assert (price % 24 != np.arange(8759) % 24).sum() > 4000
    assert (saved_again(case, tmp_path).billing.import_price == case.billing.import_price).all()
    assert case.warnings == ()


def test_times_in_one_zone_may_not_be_the_utilitys(tmp_path):
    series = metered(times(60, "2018-06-01", 24, "UTC"), form="%FT%T%z")
    assert "taken to be in UTC+0" in said(billed(tmp_path, TIME_OF_USE, series))
    assert billed(tmp_path, FLAT, series).warnings == ()


def spiky(minutes=15):
    """A January day at 100 kW, with 180 kW for the first 15 minutes after 07:00."""
    stamps = times(minutes, "2018-01-08", 24)
    kw = np.where((stamps.hour == 7) & (stamps.minute < 15), 180.0, 100.0)
    return {"time": stamps, "load": kw}


@pytest.mark.parametrize(
    ("minutes", "window", "words"),
    [
        (
            15,
            None,
            "Over 15 minutes the load's monthly peaks are 50.0 % higher, which would add $7,200",
        ),
        (
            5,
            None,
            "Over 15 minutes the load's monthly peaks are 50.0 % higher, which would add $7,200",
        ),
        (
            5,
            30,
            "Over 30 minutes the load's monthly peaks are 16.7 % higher, which would add $2,400",
        ),
        (
            30,
            None,
            "Over 30 minutes the load's monthly peaks are 28.6 % higher, which would add $4,800",
        ),
        (60, None, "understate a 15-minute peak. The load is hourly"),
        (15, 120, "overstate a 120-minute peak (the tariff's demandwindow)"),
    ],
)
def test_how_much_hourly_means_understate_the_peak(tmp_path, minutes, window, words):
    tariff = DEMAND | {"demandwindow": window}
    assert words in said(billed(tmp_path, tariff, spiky(minutes), profiles={"unit": "kW"}))


def test_an_hourly_window_or_no_demand_charge_needs_no_word(tmp_path):
    for tariff in (DEMAND | {"demandwindow": 60}, FLAT):
        assert billed(tmp_path, tariff, spiky(), profiles={"unit": "kW"}).warnings == ()


def test_the_finer_peak_is_that_of_all_loads_as_scaled_and_moved(tmp_path):
    """The spike, halved and moved to 08:00, is in the dear period: 90 + 40 kW against 60 + 40."""
    tmp_path.joinpath("fine.csv").write_text(pd.DataFrame(spiky()).to_csv(index=False))
    profiles = {"series": {"fine": {"file": "fine.csv", "unit": "kWh", "shift_hours": 1}}}
    loads = [
        {"name": "a", "profile": "fine", "peak_kw": 60, "disconnection_cost": 1},
        {"name": "b", "profile": "load", "disconnection_cost": 1},
    ]
    tariff = FLAT | timed_demand(tiers(1), tiers(10), tiers(0))
    case = billed(tmp_path, tariff, {"load": [40] * 24}, profiles=profiles, loads=loads)
    assert "30.0 % higher, which would add $3,600 a year" in said(case)
    assert "Some loads are hourly" in said(case)


def test_a_demand_charge_on_days_without_dates(tmp_path):
    case = make_case(tmp_path, grid={"capacity_kw": 300, "import_price": 0.1, "demand_charge": 9})
    assert "billed as 1 January." in case.warnings[0]
    assert "understate a 15-minute peak" in case.warnings[1]


def test_the_cases_own_prices_beside_a_tariff(tmp_path):
    tariff = energy(tiers(0.1, sell=0.04)) | flat_demand(tiers(10))
    grid = {"import_price": "absent", "export_price": 0, "demand_charge": 2}
    case = billed(tmp_path, tariff, {"load": [50] * 24}, grid=grid)
    for words in ("import_price is not used", "demand_charge is added", "earn grid.export_price"):
        assert words in said(case)
    for each in (case, saved_again(case, tmp_path)):
        assert bill(each).total == pytest.approx(50 * (876 + 12 * 12))
        assert bill(each, [-50.0] * 24).total == 0
    assert bill(billed(tmp_path, tariff), [-50.0] * 24).total == pytest.approx(-50 * 8760 * 0.04)


def test_a_bad_tariff_is_a_warning_where_nothing_is_billed(tmp_path):
    case = load_case(write_billed(tmp_path, b"{"), need_series=False)
    assert case.warnings[0].startswith("The tariff was not read.")
    with pytest.raises(InputError, match="nothing can be billed"):
        bill(saved_again(case, tmp_path))
    with pytest.raises(InputError, match=r"other\.json: cannot be read"):
        load_case(tmp_path, {"grid.tariff": "other.json"})
    with pytest.raises(InputError, match=r"grid\.tariff: must name a file"):
        load_case(tmp_path, {"grid.tariff": ""})


def test_a_saved_case_stands_alone(tmp_path):
    tariff = energy(tiers(0.1, 900, 0.2, unit="kWh daily")) | flat_demand(tiers(0, 50, 9))
    case = billed(tmp_path, tariff | {"annualmincharge": 1e6, "demandwindow": 30})
    (tmp_path / "tariff.json").unlink()
    again = saved_again(case, tmp_path)
    assert (again.tariff, again.warnings, bill(again)) == (case.tariff, case.warnings, bill(case))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda saved: saved.pop("years"), "years: 0 are given for 1 days"),
        (lambda saved: saved.update(years=[0]), "years: there is no day"),
        (lambda saved: saved.update(years=["soon"]), r"years\.0: "),
        (lambda saved: saved.update(summer_hours=[[3, 25]]), "summer_hours: "),
        (lambda saved: saved["tariff"]["energy"].update(periods=[]), r"tariff\.energy: an hour"),
        (lambda saved: saved["tariff"]["energy"].update(periods=[[]]), "a period needs tiers"),
        (lambda saved: saved["tariff"].update(sell=[1, 2]), "`sell` needs one rate"),
        (lambda saved: saved["tariff"]["flat_demand"]["periods"][0][0].update(rate=-1), "negative"),
        (lambda saved: saved["case"].update(grid=None), "names none"),
    ],
)
def test_a_damaged_saved_case(tmp_path, damage, words):
    saved = billed(tmp_path, DEMAND).to_json()
    damage(saved)
    with pytest.raises(InputError, match=words):
        case_from_json(saved, tmp_path / "case.json")


def test_check_shows_the_tariff_and_the_bill(tmp_path, cli):
    tariff = TIME_OF_USE | flat_demand(tiers(6, 150, 9), tiers(21)) | {"name": "General"}
    folder = write_billed(tmp_path / "case", tariff, {"load": [100] * 24})
    shown = " ".join(cli("check", folder).out.split())
    assert "Tariff: General" in shown
    assert "Energy 2 Jun–Sep weekdays 12–18 h 0.29 a kWh" in shown
    assert "Jan–May, Oct–Dec all day 6 a kW to 150 kW, then 9 a kW" in shown
    assert "Year 12 876,000 100.0 $74,460 $7,200 $0 $81,660" in shown
    found = json.loads(cli("check", folder, "--json").out)
    assert found["bill_of_load"]["energy"] == pytest.approx(36_500 * (18 * 0.07 + 6 * 0.13))
