"""Properties of the closed form, its linearisation and the full model."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from dynamics import (
    FullModel,
    analytical_deviation_hz,
    analytical_metrics,
    limited_metrics,
    taylor_metrics,
)
from dynamics.linear import analytical, taylor
from dynamics.linear.analytical import Aggregate, SecondOrder
from dynamics.linear.batch import simulate_linear
from dynamics.units import Fleets
from tests.fleets import PV1, PV2, SG1, SG2
from validation.strategies import REGIMES, fleets, ideal_fleets, losses_kw, unit_steps

regimes = pytest.mark.parametrize("regime", REGIMES)
directions = st.lists(st.integers(-10, 10), min_size=4, max_size=4).map(lambda v: np.array(v) / 10)


def aggregate(units):
    return Aggregate.of(Fleets.of(units))


def simulated(units, window_s=0.1):
    return simulate_linear(Fleets.of(units), 50, window_s).metrics[0]


def precise_h(inertia, damping, governor, fast, turbine_s):
    """From the partial fractions of the transfer function, sharing no formula with the product."""
    a, b, c = inertia * turbine_s, inertia + turbine_s * (damping + fast), damping + governor
    root = mpmath.sqrt(mpmath.mpc(b * b - 4 * a * c))
    one, two = (-b + root) / (2 * a), (-b - root) / (2 * a)
    first, second = ((1 + pole * turbine_s) / root for pole in (one, two))
    time_s = mpmath.log(second / first) / (one - two)
    if mpmath.im(one):
        time_s = mpmath.re(time_s) % (mpmath.pi / abs(mpmath.im(one)))
    elif mpmath.re(time_s) <= 0:
        return c
    peak = first / one * mpmath.exp(one * time_s) - second / two * mpmath.exp(two * time_s)
    return 1 / (1 / c + mpmath.re(peak))


@given(fleets(), losses_kw())
def test_taylor_is_exact_at_its_point(units, lost_kw):
    assert taylor_metrics(units, units, lost_kw, 50) == analytical_metrics(units, lost_kw, 50)


@pytest.mark.slow
@pytest.mark.parametrize("regime", ["underdamped", "overdamped"])
@given(data=st.data(), direction=directions)
def test_taylors_error_shrinks_quadratically(regime, data, direction):
    about = aggregate(data.draw(ideal_fleets(regime)))
    moved = Aggregate.from_sums(
        about.sums * (1 + np.outer([1e-4, 1e-5], direction)), about.turbine_s
    )
    exact = analytical.denominators(moved)[:, 0]
    far, near = np.abs(taylor.denominators(moved, about)[:, 0] / exact - 1)
    assert near <= far / 50 + 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("regime", REGIMES[:4])
@given(data=st.data())
def test_gradients_match_high_precision_differences(regime, data):
    fleet = aggregate(data.draw(ideal_fleets(regime)))
    with mpmath.workdps(120):
        # A nudge far below double precision keeps the two poles apart.
        turbine_s = mpmath.mpf(fleet.turbine_s[0]) * (1 + mpmath.mpf("1e-25"))
        sums, slopes = np.array([mpmath.mpf(value) for value in fleet.sums[0]]), []
        for step in np.eye(4) * mpmath.mpf("1e-40"):
            rise = precise_h(*(sums + step), turbine_s) - precise_h(*(sums - step), turbine_s)
            slopes.append(float(rise / (2 * step.sum())))
        h = float(precise_h(*sums, turbine_s))
    assert analytical.denominators(fleet)[0, 0] == pytest.approx(h, rel=1e-10)
    assert taylor.gradients(fleet)[0, 0] == pytest.approx(slopes, rel=1e-6, abs=1e-9)


@given(fleets(), st.floats(0.01, 100))
def test_h_is_homogeneous(units, factor):
    fleet = aggregate(units)
    scaled = aggregate([replace(u, capacity_kw=u.capacity_kw * factor) for u in units])
    expected = analytical.denominators(fleet)
    assert analytical.denominators(scaled) == pytest.approx(factor * expected, rel=1e-9)
    assert taylor.gradients(fleet) @ fleet.sums[0] == pytest.approx(expected, rel=1e-8)  # Euler


@pytest.mark.slow
@regimes
@given(data=st.data())
def test_the_closed_form_is_the_simulation_of_an_ideal_fleet(regime, data):
    units = data.draw(ideal_fleets(regime))
    model = FullModel(units, 50)
    expected = model.metrics(10, rocof_window_s=0).as_array()
    assert analytical_metrics(units, 10, 50).as_array() == pytest.approx(expected, rel=1e-6)
    time_s = np.linspace(0, 5, 21)
    curve_hz = model.step_response(10, time_s).deviation_hz
    assert analytical_deviation_hz(units, 10, 50, time_s) == pytest.approx(curve_hz, rel=1e-6)


@pytest.mark.slow
@regimes
@given(data=st.data())
def test_the_strategies_reach_their_regimes(regime, data):
    form = SecondOrder.of(aggregate(data.draw(ideal_fleets(regime))))
    ratio, overshoots = form.damping_ratio[0], np.isfinite(form.nadir_time_s[0])
    assert {
        "underdamped": ratio < 1,
        "critical": abs(ratio - 1) < 2e-3,
        "overdamped": ratio > 1 and overshoots,
        "no_overshoot": ratio > 1 and not overshoots,
        "no_machine": not overshoots,
    }[regime]


@given(fleets())
def test_the_full_model_is_the_inverse_of_the_units_responses(units):
    def response(unit, s):
        swing, lag = s * unit.inertia_s + unit.damping, 1 + s * unit.time_constant_s
        lead = 1 + s * unit.turbine_fraction * unit.time_constant_s
        return unit.capacity_kw * {
            "synchronous": swing + unit.gain / unit.droop * lead / lag,
            "droop": unit.gain / unit.droop / lag,
            "vsm": swing / lag,
        }.get(unit.control)

    system = FullModel(units, 50).system
    for s in (0.3j, 2 + 5j):
        assert system(s)[0, 0] == pytest.approx(50 / sum(response(unit, s) for unit in units))


@given(fleets())
def test_the_batch_engine_is_the_full_model(units):
    expected = FullModel(units, 50).metrics(1).as_array()
    assert simulated(units) == pytest.approx(expected, rel=1e-6)


@given(fleets())
def test_the_nadir_is_never_below_the_qss(units):
    for nadir_hz, _, qss_hz in (analytical_metrics(units, 1, 50).as_array(), simulated(units)):
        assert nadir_hz >= qss_hz * (1 - 1e-12)


@given(fleets(), st.randoms(use_true_random=False), st.floats(0.1, 0.9))
def test_order_and_splitting_change_nothing(units, random, share):
    first, *others = random.sample(units, len(units))
    parts = [replace(first, capacity_kw=first.capacity_kw * s) for s in (share, 1 - share)]
    changed = [parts[0], *others, parts[1]]
    expected = analytical_metrics(units, 1, 50).as_array()
    assert analytical_metrics(changed, 1, 50).as_array() == pytest.approx(expected, rel=1e-9)
    assert simulated(changed) == pytest.approx(simulated(units), rel=1e-6)


@pytest.mark.slow
@given(fleets(4), st.floats(0.01, 0.1))
def test_export_mirrors_import(units, share):
    lost_kw, model = 5.0, FullModel(units, 50)
    falling, rising = (model.step_response(kw, np.linspace(0, 2, 9)) for kw in (lost_kw, -lost_kw))
    assert rising.deviation_hz == pytest.approx(-falling.deviation_hz)
    tight = [share * lost_kw * n or 100.0 for n in range(len(units))]
    wide = [100.0] * len(units)
    imported = limited_metrics(units, lost_kw, 50, headroom_kw=tight, footroom_kw=wide)
    exported = limited_metrics(units, -lost_kw, 50, headroom_kw=wide, footroom_kw=tight)
    assume(imported is not None)
    assert exported.as_array() == pytest.approx(imported.as_array(), rel=1e-9)


@given(fleets(), losses_kw())
def test_unit_responses_sum_to_the_loss(units, lost_kw):
    response = FullModel(units, 60).step_response(lost_kw, np.linspace(0, 10, 41))
    assert response.unit_kw.sum(axis=0) == pytest.approx(np.full(41, lost_kw), rel=1e-8)


@given(unit_steps())
def test_a_step_of_one_unit_leaves_rocof_and_qss_exact(step):
    about, units = step
    expanded, exact = taylor_metrics(units, about, 1, 50), analytical_metrics(units, 1, 50)
    assert expanded.as_array()[1:] == pytest.approx(exact.as_array()[1:], rel=1e-9)


@pytest.mark.parametrize(
    ("about", "units", "side"),
    [([SG1], [SG1, PV1], 1), ([SG1, PV2], [SG1, SG2, PV1], -1)],
)
def test_the_tangent_bounds_h_on_neither_side(about, units, side):
    tangent = taylor.denominators(aggregate(units), aggregate(about))[0, 0]
    assert side * (tangent / analytical.denominators(aggregate(units))[0, 0] - 1) > 0.03
