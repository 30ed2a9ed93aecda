"""Motors through sags and starts, and the other events, against ANDES and its Motor3."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.works import trials
from dynamics import Limits
from dynamics.events.kinds import islanding, motor_start
from dynamics.events.limits import VoltageLimits
from dynamics.loads import MOTORS
from dynamics.simulation import simulate
from validation.crosscheck.andes_run import simulate_andes
from validation.crosscheck.andes_verdict import disagreement, measure, why_it_fails

# ANDES generates its code into one folder on first use, so only one process may start it.
pytestmark = [pytest.mark.xdist_group("andes"), pytest.mark.slow]


@pytest.mark.parametrize(
    "name",
    ["deep sag with a jump", "sag of a compressor, with shedding", "start", "loss of the battery"],
)
def test_motors_agree_with_andes(name):
    island, point, event = trials()[name]
    run = simulate_andes(island, point.take(0), event)
    andes = measure(island, point.take(0), run, 0.1)
    # At a switching, ANDES has the instant before and we have the instant after.
    apart = np.abs(run.time_s[:, None] - run.switchings_s).min(axis=1) > 1e-6
    ours = simulate(island, point, event, time_s=run.time_s[apart])
    shares, apart_pu = disagreement(andes, ours)
    assert shares.max() < 0.01
    assert apart_pu < 0.005
    assert ours.lost_kva == pytest.approx(andes.lost_kva, abs=1e-3)
    assert ours.voltage_pu == pytest.approx(andes.voltage_pu[..., apart], abs=0.005)
    assert ours.motor_speed == pytest.approx(andes.motor_speed[..., apart], abs=0.003, nan_ok=True)
    for key in ("run_up_s", "stalled_s"):
        assert getattr(ours, key) == pytest.approx(getattr(andes, key), 0.01, nan_ok=True), key


def test_a_motor_behind_a_starter_fails_only_beyond_the_agreement():
    island, point, _ = trials()["start"]
    event = motor_start("pump", "shop", 75, replace(MOTORS["fan"], inertia_s=0.2), 0.577)
    ours, run = simulate(island, point, event), simulate_andes(island, point.take(0), event)
    assert ours.run_up_s[0, -1] == pytest.approx(
        measure(island, point.take(0), run, 0.1).run_up_s[0, -1], rel=0.01
    )

    def reason(allow=True, **keys):
        judged = replace(run, event=replace(event, loads=[replace(event.loads[0], **keys)]))
        limits = Limits(9, 99, 9), VoltageLimits()
        return why_it_fails(island, point.take(0), judged, *limits, allow_disagreement=allow)

    stalled_s, lowest_pu = ours.stalled_s[0, -1], ours.lowest_pu[0, -1]
    assert reason(stall_s=0.995 * stalled_s) == ""
    assert "of pump is below 0.85" in reason(stall_s=0.995 * stalled_s, allow=False)
    assert "of pump is below 0.85" in reason(stall_s=0.98 * stalled_s)
    assert reason(dropout_pu=lowest_pu) == ""
    assert "of pump drops out" in reason(dropout_pu=lowest_pu + 0.03)


def test_andes_gets_past_a_jump_in_angle_alone():
    island, point, _ = trials()["sag"]
    event = islanding(island, 1, 20, 0.05)
    andes = measure(island, point.take(0), simulate_andes(island, point.take(0), event), 0.1)
    shares, apart_pu = disagreement(andes, simulate(island, point, event))
    assert shares.max() < 0.01
    assert apart_pu < 0.005
