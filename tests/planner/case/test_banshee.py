"""The bundled benchmark microgrid, against the figures that it was derived from."""

import math
from dataclasses import asdict

import pytest

from planner import load_case
from planner.case.schema.motor_spec import motor_of
from validation import Workers, run_case


@pytest.mark.parametrize("slip", [1, 0.2, 0.03])
def test_the_motor_has_the_impedance_of_its_published_circuit(slip):
    case = load_case("banshee")
    [running], start = case.island([]).loads, case.spec.events[1]
    motor = motor_of(start.motor, 60)
    assert running.parameters == asdict(motor)
    circuit_ohm = 0.029 + 0.1507j + 1 / (1 / 13.04j + 1 / (0.066 / slip + 0.1507j))
    lag = 1 + 120j * math.pi * slip * motor.t_transient_s
    own_pu = motor.r_pu + 1j * (motor.x_transient_pu + (motor.x_pu - motor.x_transient_pu) / lag)
    assert own_pu * 480**2 / (1000 * start.kw / 0.8) == pytest.approx(circuit_ohm, rel=2e-4)


@pytest.mark.slow
def test_its_plan_sheds_no_critical_load_and_passes_every_event():
    found = run_case(load_case("banshee"), workers=Workers(1), baselines=False)
    assert (found.verdict_model, found.secure_hours) == ("phasor", 48)
    armed = found.plan.operation.armed
    assert armed.any()
    assert not armed[:2].any()
