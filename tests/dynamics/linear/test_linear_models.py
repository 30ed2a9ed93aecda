import math
from dataclasses import replace

import control
import numpy as np
import pytest

from dynamics import FullModel, NoGridError, Unit, analytical_deviation_hz, analytical_metrics
from dynamics.linear.analytical import Aggregate, SecondOrder
from dynamics.linear.batch import simulate_linear
from dynamics.units import Fleets
from tests.fleets import PV1, PV2, SG1, SG2, random_fleet

CHECK_VALUES = [
    ([SG1], (0.32034, 0.38265, 0.15649), (0.32034, 0.36586, 0.15649)),
    ([SG1, PV1], (0.26517, 0.17007, 0.15151), (0.26400, 0.20978, 0.15151)),
    ([SG1, PV2], (0.13257, 0.38265, 0.09044), (0.13331, 0.35200, 0.09044)),
    ([SG1, SG2, PV1, PV2], (0.08300, 0.10933, 0.05194), (0.08295, 0.12123, 0.05194)),
]


@pytest.mark.parametrize(("units", "closed_form", "simulated"), CHECK_VALUES)
def test_check_values_for_30_kw(units, closed_form, simulated):
    assert analytical_metrics(units, 30, 50).as_array() == pytest.approx(closed_form, abs=6e-6)
    assert FullModel(units, 50).metrics(30).as_array() == pytest.approx(simulated, abs=6e-6)
    batch = simulate_linear(Fleets.of(units), 50, 0.1).metrics[0] * 30
    assert batch == pytest.approx(simulated, abs=6e-6)


@pytest.mark.parametrize(
    ("units", "inertia_s", "damping"),
    [
        ([SG1], 7.84, 0.50),
        ([SG1, PV1], 17.64, 1.13),
        ([SG1, replace(PV2, droop=0.04)], 7.84, 18.00),
        ([SG1, PV2], 7.84, 14.50),
    ],
)
def test_inertia_and_damping_on_the_papers_500_kva_base(units, inertia_s, damping):
    fleet = Aggregate.of(Fleets.of(units))
    assert fleet.inertia_kws[0] / 500 == pytest.approx(inertia_s, abs=0.005)
    assert fleet.damping_kw[0] / 500 == pytest.approx(damping, abs=0.005)


def test_fifty_equal_machines_act_as_one_large_machine():
    expected = analytical_metrics([replace(SG1, capacity_kw=50 * 280)], 1500, 50).as_array()
    model = FullModel([SG1] * 50, 50)
    assert model.metrics(1500, 0).as_array() == pytest.approx(expected, rel=1e-9)
    batch = simulate_linear(Fleets.of([SG1] * 50), 50, 0).metrics[0] * 1500
    assert batch == pytest.approx(expected, rel=1e-9)
    assert len(model.transfer_function().poles()) == 2


def test_fifty_different_machines_agree_between_engines():
    units = [replace(SG1, time_constant_s=0.3 + 0.2 * n, inertia_s=2 + n / 5) for n in range(50)]
    batch = simulate_linear(Fleets.of(units), 50, 0.1).metrics[0]
    assert FullModel(units, 50).metrics(1).as_array() == pytest.approx(batch, rel=1e-8)


def test_transfer_function_is_the_inverse_of_the_summed_responses():
    s = 0.7j
    machine = 280 * (14 * s + 0.9 + (1 + s * 0.35 * 8) / (1 + 8 * s) / 0.03)
    converters = 350 * (14 * s + 0.9 + 1 / 0.05) / (1 + 0.05 * s)
    model = FullModel([SG1, PV1, PV2], 50)
    assert model.transfer_function()(s) == pytest.approx(50 / (machine + converters))
    assert control.dcgain(model.system)[1:].sum() == pytest.approx(1)


@pytest.mark.parametrize("turbine_s", [0.5, 2, 8])
@pytest.mark.parametrize("converter", [PV1, PV2])
def test_closed_form_trajectory_is_the_step_response(converter, turbine_s):
    units = [replace(SG1, time_constant_s=turbine_s), replace(converter, time_constant_s=0)]
    response = FullModel(units, 60).step_response(-30)
    closed_form = analytical_deviation_hz(units, -30, 60, response.time_s)
    assert closed_form == pytest.approx(response.deviation_hz, abs=1e-10)


def critically_damped():
    """(M + T(D + F))² = 4MT(D + R), with M = T = 1, D = 0 and F = 3, R = 4."""
    return Unit(
        name="critical",
        control="synchronous",
        capacity_kw=1,
        inertia_s=1,
        droop=0.25,
        turbine_fraction=0.75,
        time_constant_s=1,
    )


@pytest.mark.parametrize("nudge", [0, 1e-14, -1e-14, 1e-10, -1e-10, 1e-8])
def test_a_repeated_pole(nudge):
    unit = replace(critically_damped(), inertia_s=1 + nudge)
    assert SecondOrder.of(Aggregate.of(Fleets.of([unit]))).damping_ratio == pytest.approx(1)
    by_hand = (1 + math.exp(-2)) / 4  # x(t) = [1 − e^(−2t)(1 − 2t)]/4 peaks at t = 1
    assert analytical_metrics([unit], 1, 1).nadir_hz == pytest.approx(by_hand, rel=1e-8)
    batch = simulate_linear(Fleets.of([unit]), 1, 0.1, signals=True)
    assert batch.metrics[0, 0] == pytest.approx(by_hand, rel=1e-8)
    assert batch.greatest_signal[0, 0] == pytest.approx(4 * by_hand, rel=1e-8)


def test_stiff_poles():
    units = [SG1, replace(PV1, time_constant_s=1e-6), replace(PV2, time_constant_s=1e-5)]
    batch = simulate_linear(Fleets.of(units), 50, 0.1).metrics[0]
    assert batch == pytest.approx(FullModel(units, 50).metrics(1).as_array(), rel=1e-6)
    assert batch[0] == pytest.approx(analytical_metrics(units, 1, 50).nadir_hz, rel=1e-5)


@pytest.mark.parametrize("seed", range(25))
def test_batch_agrees_with_python_control(seed):
    units, window_s = random_fleet(seed), (0, 0.1, 0.5, 2)[seed % 4]
    batch = simulate_linear(Fleets.of(units), 50, window_s, signals=True)
    model = FullModel(units, 50)
    assert batch.metrics[0] == pytest.approx(model.metrics(1, window_s).as_array(), rel=1e-8)
    least, greatest = model.signal_ranges()
    assert batch.least_signal[0] == pytest.approx(least, abs=1e-8)
    assert batch.greatest_signal[0] == pytest.approx(greatest, abs=1e-8)


def test_refined_peaks_lie_just_above_a_dense_grid():
    model = FullModel([SG1, PV1], 50)
    deviation_hz = model.step_response(30, np.linspace(0, 20, 20001)).deviation_hz
    found = model.metrics(30, 0.1)
    assert 0 <= found.nadir_hz - deviation_hz.max() < 1e-7
    change = np.abs(deviation_hz[100:] - deviation_hz[:-100]).max()
    assert found.rocof_hz_per_s == pytest.approx(change / 0.1, rel=1e-6)


def test_lagging_converters_do_not_form_the_grid():
    with pytest.raises(NoGridError, match="does not form the grid"):
        FullModel([PV1, PV2], 50)
    assert np.isnan(simulate_linear(Fleets.of([PV1, PV2]), 50, 0.1).metrics).all()


def test_pure_inertia_never_settles():
    units = [replace(PV1, time_constant_s=0, damping=0)]
    expected = [math.inf, 50 * 30 / 4900, math.inf]
    assert analytical_metrics(units, 30, 50).as_array() == pytest.approx(expected)
    assert FullModel(units, 50).metrics(30).as_array() == pytest.approx(expected)
    assert simulate_linear(Fleets.of(units), 50, 0.1).metrics[0] * 30 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inertia_s": 0}, "inertia_s must be finite and above 0"),
        ({"damping": math.nan}, "damping must be finite"),
        ({"turbine_fraction": 2}, "at most 1"),
        ({"control": "vsm"}, "vsm control has no droop"),
        ({"control": "steam"}, "control must be one of"),
    ],
)
def test_a_unit_refuses_impossible_parameters(change, message):
    with pytest.raises(ValueError, match=message):
        replace(SG1, **change)
