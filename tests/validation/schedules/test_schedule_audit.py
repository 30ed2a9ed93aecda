"""A schedule is checked before it is believed, and what could not be checked is said."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planner import InputError
from tests.making import BATTERY, DIESEL, HOURS, PV, SUN, make_case
from validation import save_results, verify_dispatch, verify_folder
from validation.verify.models import reference_check
from validation.verify.sentences import headline
from validation.verify.summary import summary

#: So wide that only the audit can fail an hour.
LIMITS = {"nadir_hz": 5, "rocof_hz_per_s": 50, "qss_hz": 4}
LOAD_KW = (150 + 30 * SUN).round(2)
RAMP_KW, LEAST_KW, ETA = 40, 20, 0.9
UNITS = [DIESEL | {"ramp_kw_per_h": RAMP_KW, "min_output_kw": LEAST_KW}, BATTERY, PV]
PLAIN = "Secure: 24 of 24 hours ride through islanding."


def site(folder, days=1, **tables):
    series = {"load": np.tile(LOAD_KW, days), "sun": np.tile(SUN, days)}
    return make_case(folder / "case", series, **{"limits": LIMITS, "units": UNITS} | tables)


@pytest.fixture(scope="module", autouse=True)
def no_second_engine():
    """Its spot checks take nine tenths of the time, and can only fail more hours."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reference_check, "_sample", lambda *_: np.zeros(0, dtype=int))
        yield


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return site(tmp_path_factory.mktemp("site"))


def sound(eta=ETA, start_kwh=60.0):
    """The battery charges at 10 kW for half of the day, and gives it all back."""
    battery_kw = np.where(HOURS < 12, -10, 10 * eta**2)
    gain_kwh = np.where(HOURS < 12, 10 * eta, -10 * eta)
    grid_kw, pv_kw = 10 + 0.37 * HOURS, 50 * SUN
    hours = {"day": 1, "hour": HOURS, "grid_kw": grid_kw, "battery_kw": battery_kw}
    hours |= {"battery_level_kwh": start_kwh + gain_kwh.cumsum() - gain_kwh}
    hours |= {"pv_kw": pv_kw, "pv_available_kw": 100 * SUN}
    return pd.DataFrame(hours | {"diesel_kw": LOAD_KW - grid_kw - battery_kw - pv_kw})


def verified(case, folder, hours, **options):
    hours.to_csv(folder / "hours.csv", index=False, **options)
    return verify_dispatch(case, folder / "hours.csv")


def test_a_load_that_was_filled_in_stands_in_the_verdicts_line(tmp_path):
    load_kw = np.where(np.isin(HOURS, (1, 2)), np.nan, LOAD_KW)
    tables = {"limits": LIMITS, "units": UNITS, "profiles": {"fill_gaps": "interpolate"}}
    case = make_case(tmp_path, {"hour": HOURS, "load": load_kw, "sun": SUN}, **tables)
    line = headline(verified(case, tmp_path, sound()))
    assert "but 8 % of the series 'load' was filled in" in line


def moved(hours, column, values):
    """With this column changed, and the diesel making up for it."""
    return hours.assign(**{column: values, "diesel_kw": hours.diesel_kw + hours[column] - values})


def with_soc(hours, name, scale):
    return hours.assign(**{name: hours.battery_level_kwh * scale}).drop(columns="battery_level_kwh")


def quarters(hours):
    """The same day in quarter hours, with the sun flickering about each hour's mean."""
    rows = (
        hours.loc[hours.index.repeat(4)].reset_index(drop=True).assign(minute=[0, 15, 30, 45] * 24)
    )
    gain_kwh = -np.where(rows.battery_kw > 0, rows.battery_kw / ETA, rows.battery_kw * ETA) / 4
    rows["battery_level_kwh"] = 60 + gain_kwh.cumsum() - gain_kwh
    rows["pv_available_kw"] = (rows.pv_available_kw * ([1.005, 0.995] * 48)).clip(upper=100)
    return rows


SOUND = {
    "exact": sound(),
    "whole kW": sound().round(),
    "one decimal": sound().round(1),
    "lossless battery": sound(eta=1.0),
    "lossier battery": sound(eta=0.82),
    "soc as a share": with_soc(sound(), "battery_soc", 1 / 200).round(2),
    "soc in per cent": with_soc(sound(), "Battery SOC (%)", 1 / 2).round(),
    "soc in per cent, unsaid": with_soc(sound(), "battery_soc", 1 / 2),
    "soc in kWh, unsaid": with_soc(sound(start_kwh=80), "battery_state_of_charge", 1),
    "level at the end": sound().assign(battery_level_kwh=np.roll(sound().battery_level_kwh, -1)),
    "its own load": sound().assign(load_kw=LOAD_KW, import_price=0.1, temperature=12),
    "shuffled": sound().sample(frac=1, random_state=0),
    "no times": sound().drop(columns=["day", "hour"]),
}


@pytest.mark.parametrize("name", SOUND)
def test_rounding_and_other_tools_ways_are_allowed_for(case, tmp_path, name):
    assert headline(verified(case, tmp_path, SOUND[name])) == PLAIN


def test_quarter_hours_are_held_to_the_hours_means(tmp_path):
    case = site(tmp_path, units=[DIESEL, BATTERY, PV])
    found = verified(case, tmp_path, quarters(sound()))
    assert headline(found) == "Secure: 96 of 96 hours ride through islanding."
    found = verified(case, tmp_path, quarters(sound()).assign(grid_kw=0))
    assert "supply is 10 kW short" in found.reason(0)


POWERS = ["grid_kw", "battery_kw", "pv_kw", "diesel_kw"]
BROKEN = {
    "in MW": (sound().assign(**sound()[POWERS] / 1000), "kW short"),
    "in MW with its load": (
        sound().assign(**sound()[POWERS] / 1000, load_kw=LOAD_KW / 1000),
        "Give every power in kW",
    ),
    "half of the load": (
        sound().assign(diesel_kw=sound().diesel_kw - 40, load_kw=LOAD_KW - 40),
        "loads are 40 kW from the case's",
    ),
    "too much": (sound().assign(diesel_kw=sound().diesel_kw + 20), "20 kW over"),
    "frozen level": (sound().assign(battery_level_kwh=100), "off its output"),
    "frozen soc": (with_soc(sound(), "battery_soc", 0).assign(battery_soc=0.5), "off its output"),
    "slow gain": (
        moved(sound(), "battery_kw", 0.0).assign(battery_level_kwh=60 + 0.9 * HOURS),
        "off its output",
    ),
    "level above its size": (sound(start_kwh=150), "out of range"),
    "no level": (
        moved(sound(), "battery_kw", 15.0).drop(columns="battery_level_kwh"),
        "no starting level",
    ),
    "sun at night": (
        moved(sound(), "pv_kw", 30.0).assign(pv_available_kw=100),
        "pv needs 30 kW more than is available",
    ),
    "ramp": (moved(sound(), "pv_kw", 100 * SUN * (HOURS % 2) * 0.8), "too fast"),
    "least output": (
        moved(sound(), "grid_kw", sound().diesel_kw + sound().grid_kw - 10),
        "below its least output",
    ),
    "grid": (sound().assign(grid_kw=400), "above the grid's capacity"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_rule_fails_its_hours_and_is_named(case, tmp_path, name):
    hours, words = BROKEN[name]
    found = verified(case, tmp_path, hours)
    said = summary(found)
    assert not found.secure
    assert "by breaking the case's rules" in said["verdict"]
    assert words in " ".join(said["broken_rules"])
    assert not found.table().query("model == 'limited'")["secure"].all()


UNCHECKED = {
    "five hours": (sound().iloc[[0, 1, 2, 22, 23]], "leaves out 19 of the case's 24 hours"),
    "no times": (sound().iloc[:3, 2:], "ramps and stored energy were not followed"),
    "other days": (pd.concat([sound().assign(day=d) for d in (8, 9)]), "balance was not checked"),
    "no level": (sound().drop(columns="battery_level_kwh"), "stored energy was not checked"),
    "more sun": (sound().assign(pv_available_kw=100), "pv_available_kw was not used"),
    "losses": (sound().assign(grid_kw=sound().grid_kw + 4), "up to 4 kW was taken to be losses"),
    "another load": (
        sound().assign(grid_kw=sound().grid_kw + 9, load_kw=LOAD_KW + 9),
        "power for load is not the case's",
    ),
    "soc or kWh": (
        with_soc(moved(sound(), "battery_kw", 0.0), "battery_soc", 0).assign(battery_soc=60),
        "read as per cent",
    ),
    **{
        name: (sound().assign(**{name: 1}), f"column '{name}' was not used")
        for name in ("diesel_on", "wind_kw", "Unmet load", "BessSoc", "fuel_cell_mw", "pv2")
    },
}


@pytest.mark.parametrize("name", UNCHECKED)
def test_what_could_not_be_checked_is_in_the_verdicts_line(case, tmp_path, name):
    hours, words = UNCHECKED[name]
    said = summary(verified(case, tmp_path, hours))
    assert said["secure"]
    assert words in said["verdict"]
    assert any(words in clause for clause in said["unchecked"])


def test_a_case_with_no_loads_stays_allowed(tmp_path):
    said = summary(verified(site(tmp_path, loads=[], grid=None), tmp_path, sound()))
    assert said["unchecked"] == ["the case has no loads, so the power balance was not checked"]
    assert said["secure"]


def test_a_schedule_in_mw_shows_even_where_its_hours_are_unknown(case, tmp_path):
    hours = sound().iloc[:2].assign(day=[8, 9], **sound()[POWERS].iloc[:2] / 1000)
    assert "Give every power in kW" in verified(case, tmp_path, hours).reason(0)
    (tmp_path / "mw.csv").write_text("grid_kw,diesel_kw\nMW,MW\n0.01,0.14\n0.01,0.14\n")
    with pytest.raises(InputError, match="in kW by its name, but in MW"):
        verify_dispatch(case, tmp_path / "mw.csv")


def test_a_schedule_in_watts_is_said_to_be_too_large(case, tmp_path):
    reason = verified(case, tmp_path, sound().assign(**sound()[POWERS] * 1000)).reason(0)
    peak_kw = LOAD_KW.max()
    assert f"the supply reaches {1000 * peak_kw:,.0f} kW, but the case's loads" in reason
    assert f"are never above {peak_kw:g} kW" in reason


def test_a_shifted_load_must_be_served_within_its_day(tmp_path):
    load = {"name": "load", "profile": "load", "disconnection_cost": 1, "flexible_share": 0.1}
    case = site(tmp_path, loads=[load])
    shifted = sound().assign(diesel_kw=sound().diesel_kw + 12 * np.sin(np.pi * HOURS / 12))
    assert headline(verified(case, tmp_path, shifted)) == PLAIN
    dropped = sound().assign(diesel_kw=sound().diesel_kw - 12)
    assert "the day's supply and demand differ by 288 kWh" in verified(
        case, tmp_path, dropped
    ).reason(0)


def test_a_level_carries_through_midnight_unless_each_day_is_a_cycle(tmp_path):
    case = site(tmp_path, days=2)
    cycles = pd.concat([sound(), sound(start_kwh=30).assign(day=2)])
    assert summary(verified(case, tmp_path, cycles))["unchecked"] == []
    assert verified(case, tmp_path, cycles).secure
    draining = moved(sound(), "battery_kw", 4.5).assign(battery_level_kwh=180 - 5 * HOURS)
    refilled = pd.concat([draining, draining.assign(day=2)])
    assert np.flatnonzero(verified(case, tmp_path, refilled).failing).tolist() == [23]
    unstated = refilled.drop(columns="battery_level_kwh").assign(
        battery_kw=6, grid_kw=lambda x: x.grid_kw - 1.5
    )
    assert "no starting level" in summary(verified(case, tmp_path, unstated))["broken_rules"][0]


@pytest.mark.parametrize("trace_kw", [1e-5, 0.1])
def test_a_trace_of_power_does_not_turn_a_machine(tmp_path, trace_kw):
    case = site(tmp_path, units=[DIESEL], loads=[], grid=None)
    hours = pd.DataFrame({"grid_kw": [10], "diesel_kw": trace_kw})
    assert "does not form the grid" in verified(case, tmp_path, hours).reason(0)
    assert verified(case, tmp_path, hours.assign(diesel_responding=1)).secure


def test_a_dead_machine_lends_no_inertia(tmp_path):
    spare = DIESEL | {"name": "spare", "availability": 0}
    case = site(tmp_path, units=[DIESEL, spare], loads=[], grid=None)
    hours = pd.DataFrame(
        {"grid_kw": 10, "diesel_kw": 50, "spare_kw": 0, "spare_responding": [0, 1]}
    )
    found = verified(case, tmp_path, hours)
    assert found.usage[0].tolist() == found.usage[1].tolist()
    assert "spare_responding was not used" in headline(found)


def test_a_line_over_its_rating_fails(tmp_path):
    line = {"from": "tie", "to": "end", "r_ohm": 0.001, "x_ohm": 0, "rating_kva": 100}
    case = site(
        tmp_path,
        units=[DIESEL | {"bus": "tie"}],
        network={"voltage_kv": 0.4, "lines": [line]},
        grid={"bus": "tie", "capacity_kw": 300, "import_price": 0.1},
        loads=[{"name": "load", "bus": "end", "profile": "load", "disconnection_cost": 1}],
    )
    found = verified(case, tmp_path, pd.DataFrame({"grid_kw": [10], "diesel_kw": 140}))
    assert "is 50 kW over its rating" in found.reason(0)


def clearly_breaks_a_rule(hours):
    """Written out afresh, and wider than any rounding or losses could explain."""
    hour, battery_kw = hours.hour.to_numpy(), hours.battery_kw.to_numpy()
    level_kwh, diesel_kw = hours.battery_level_kwh.to_numpy(), hours.diesel_kw.to_numpy()
    drawn_kwh = -np.diff(level_kwh)
    least_kwh = battery_kw[:-1] - 3.5
    most_kwh = np.where(battery_kw > 0, battery_kw / 0.8, battery_kw * 0.8)[:-1] + 4
    return (
        len(hours) < 24
        or (abs(hours[POWERS].sum(axis=1) - LOAD_KW[hour]) > 2.5).any()
        or ((drawn_kwh < least_kwh) | (drawn_kwh > most_kwh)).any()
        or ((level_kwh < -2) | (level_kwh > 202)).any()
        or (abs(np.diff(diesel_kw)) > RAMP_KW + 1.1).any()
        or ((diesel_kw > 201) | ((diesel_kw > 1) & (diesel_kw < LEAST_KW - 1))).any()
        or (hours.pv_available_kw > 100 * SUN[hour] + 1).any()
        or ((hours.pv_kw > hours.pv_available_kw + 1) | (hours.pv_kw < -1)).any()
    )


@st.composite
def corrupted(draw):
    hours = sound(eta=draw(st.sampled_from([0.85, ETA, 1.0])), start_kwh=draw(st.integers(30, 60)))
    for _ in range(draw(st.integers(1, 2))):
        column = draw(st.sampled_from([*POWERS, "battery_level_kwh", "pv_available_kw"]))
        start = draw(st.integers(0, 22))
        chosen = hours.hour.between(start, draw(st.integers(start + 1, 30)))
        kind, values = draw(st.sampled_from(["scale", "freeze", "shift", "drop"])), hours[column]
        if kind == "drop":
            hours = hours[~chosen | (hours.hour == hours.hour.iloc[0])]
            continue
        if kind == "scale":
            changed = values * draw(st.sampled_from([1e-3, -1, 0, 0.5, 0.8, 1.3, 2, 7, 1e3]))
        else:
            changed = values.iloc[0] if kind == "freeze" else values + draw(st.integers(-60, 60))
        changed = values.mask(chosen, changed)
        # A corruption that keeps the balance is the harder one to find.
        hidden = column in POWERS[:-1] and draw(st.booleans())
        hours = moved(hours, column, changed) if hidden else hours.assign(**{column: changed})
    return hours.round(draw(st.sampled_from([0, 2, 6])))


@pytest.mark.slow
@settings(max_examples=60)
@given(hours=corrupted())
def test_a_corrupted_schedule_is_never_plainly_secure(case, tmp_path_factory, hours):
    found = verified(case, tmp_path_factory.getbasetemp(), hours)
    if clearly_breaks_a_rule(hours):
        assert (
            headline(found) != f"Secure: {len(hours)} of {len(hours)} hours ride through islanding."
        )
        assert not found.secure or summary(found)["unchecked"]


@pytest.mark.slow
def test_a_saved_schedule_keeps_its_verdict_and_must_stay_whole(case, tmp_path):
    hours = with_soc(sound(), "battery_soc", 1 / 200).assign(load_kw=LOAD_KW, wind_kw=0).iloc[3:]
    found, out = verified(case, tmp_path, hours), tmp_path / "out"
    save_results(found, out)
    assert summary(verify_folder(out)) == summary(found)
    assert len(json.loads((out / "verification.json").read_text())["unchecked"]) == 2
    assert "but the schedule leaves out 3 of" in (out / "report.html").read_text().split("<h1>")[1]

    path = out / "verified_schedule.csv"
    saved = pd.read_csv(path)
    saved[::-1].to_csv(path, index=False, sep=";", decimal=",", lineterminator="\r\n")
    assert headline(verify_folder(out)) == headline(found)
    saved.assign(battery_level_kwh=100).to_csv(path, index=False)
    assert not verify_folder(out).secure
    for rows in (saved[:-1], pd.concat([saved[:-1], saved[:1]])):
        rows.to_csv(path, index=False)
        with pytest.raises(InputError, match="not the 21 that were verified"):
            verify_folder(out)
