"""A genset from its data sheet, and the paper's turbine fitted to its governor."""

from dataclasses import replace

import control
import numpy as np
import pytest

from dynamics import Unit, analytical_metrics, data_sheet, limited_metrics, taylor_metrics
from dynamics.linear.analytical import turbines
from dynamics.units import Fleets

GENSET = Unit(name="set", control="diesel", capacity_kw=500, inertia_s=1.4)


@pytest.mark.parametrize(("gain", "dip_hz"), [(5, 7.90), (8, 5.37), (15, 3.15), (25, 2.01)])
def test_the_gain_is_found_from_the_regression_value_of_its_dip(gain, dip_hz):
    assert data_sheet.governor_gain(GENSET, 0.5, dip_hz / 60, 60) == pytest.approx(gain, rel=5e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_set_reproduces_the_dip_of_its_data_sheet(seed):
    inertia_s, step, dip = np.random.default_rng(seed).uniform([0.6, 0.3, 0.07], [1.4, 0.8, 0.15])
    genset = replace(GENSET, inertia_s=inertia_s, overload=1.1, deadband_hz=0.05 * seed)
    fitted = replace(genset, droop=0, governor_gain=data_sheet.governor_gain(genset, step, dip, 50))
    found = limited_metrics([fitted], 500 * step, 50, headroom_kw=[500], footroom_kw=[0])
    assert found.nadir_hz == pytest.approx(50 * dip, rel=1e-3)


def test_the_range_that_is_stated_can_be_reached():
    with pytest.raises(data_sheet.UnreachableDipError) as refused:
        data_sheet.governor_gain(GENSET, 0.5, 0.01, 60)
    least, most = refused.value.dips
    gains = [data_sheet.governor_gain(GENSET, 0.5, dip, 60) for dip in (1.01 * least, 0.99 * most)]
    assert gains[0] > 25 > 5 > gains[1]


def test_inertia_is_twice_the_stored_energy_over_the_rating():
    stored_kj = 0.5 * 20 * (2 * np.pi * 30) ** 2 / 1000
    assert data_sheet.inertia_s(20, 1800, 500) == pytest.approx(2 * stored_kj / 500)


@pytest.mark.parametrize("changes", [{}, {"governor_gain": 6, "droop": 0.03, "dead_time_s": 0.05}])
def test_the_fitted_turbine_has_the_governors_area_and_mean_time(changes):
    u, s = replace(GENSET, **changes), control.tf("s")
    loop = (1 + s * u.t3_s) / (1 + s * u.t1_s + s**2 * u.t1_s * u.t2_s)
    loop *= u.governor_gain * (1 + s * u.t4_s) / ((1 + s * u.t5_s) * (1 + s * u.t6_s) * s)
    time_s = np.linspace(0, 100, 50_001)
    opened = control.step_response(u.droop * control.feedback(loop, u.droop), time_s).outputs
    lacking = 1 - np.interp(time_s - u.dead_time_s, time_s, opened, left=0)
    fraction, lag_s = (each.item() for each in turbines(Fleets.of([u])))
    area_s = np.trapezoid(lacking, time_s)
    assert (1 - fraction) * lag_s == pytest.approx(area_s, rel=1e-3)
    assert lag_s == pytest.approx(np.trapezoid(time_s * lacking, time_s) / area_s, rel=1e-3)


def test_the_closed_form_refuses_an_isochronous_set():
    isochronous = replace(GENSET, droop=0)
    with pytest.raises(ValueError, match="set: an isochronous governor has no droop"):
        analytical_metrics([isochronous], 100, 60)
    with pytest.raises(ValueError, match="isochronous"):
        taylor_metrics([GENSET], [isochronous], 100, 60)


def test_an_isochronous_set_hunts_about_its_deadband_and_that_is_its_qss():
    hunting = replace(GENSET, droop=0, deadband_hz=0.05)
    time_s = np.linspace(60, 120, 6000)
    found = data_sheet.load_acceptance(hunting, np.array([15.0]), 0.5, 60, time_s)
    assert found.deviation_hz.min() < -0.05
    assert found.metrics[0, 2] == pytest.approx(np.abs(found.deviation_hz).max(), rel=0.01)
