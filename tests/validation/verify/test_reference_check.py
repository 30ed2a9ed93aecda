"""A disagreement with python-control fails an hour only where it could change the verdict."""

import numpy as np
import pandas as pd
import pytest

from dynamics.simulation import TOLERANCE, simulate
from tests.dynamics.gensets import scaled
from tests.making import BATTERY, DIESEL, PV, make_case
from validation import verify_dispatch
from validation.verify.judging import judge
from validation.verify.models import reference_check

LOST_KW = np.linspace(20, 40, 21)


def verified(tmp_path, qss_hz=5.0):
    limits = {"nadir_hz": 5, "rocof_hz_per_s": 20, "qss_hz": qss_hz}
    case = make_case(tmp_path, {}, units=[DIESEL], grid=None, loads=[], limits=limits)
    pd.DataFrame({"grid_kw": LOST_KW, "diesel_kw": 80}).to_csv(tmp_path / "s.csv", index=False)
    return verify_dispatch(case, tmp_path / "s.csv")


@pytest.mark.parametrize("settles", [True, False])
@pytest.mark.parametrize("usage", [0.6, 1.04])
def test_an_engine_that_reads_low(tmp_path, monkeypatch, usage, settles):
    # The closed form of droop and damping, on the diesel's 200 kW at 50 Hz.
    qss_hz = 50 * LOST_KW / (200 * (1 / 0.04 + 1))

    def optimistic(*arguments, **options):
        tight = options["tolerance"] < TOLERANCE
        return scaled(simulate(*arguments, **options), 1 if tight and settles else 0.95)

    monkeypatch.setattr("validation.schedules.schedule.simulate", optimistic)
    found = verified(tmp_path, limit_hz := qss_hz.max() / usage)
    over = qss_hz > limit_hz
    assert found.failing[over].all()
    assert not found.failing[qss_hz < 0.9 * limit_hz].any()
    assert (found.failing == over).all() or not settles
    assert found.unverified.any() == (over.any() and not settles)


@pytest.mark.parametrize("lag_s", [1.0, 2.0, 3.0])
def test_a_light_and_well_damped_island_matches_the_reference(tmp_path, lag_s):
    """Its nadir is a tenth of what the first rate foretells, and must be as exact as any."""
    pv = PV | {"capacity_kw": 200, "availability": 0.8, "droop": 0.05, "deadband_hz": 0.036}
    battery = BATTERY | {"capacity_kw": 120, "inertia_s": 1, "damping": 100}
    limits = {"nadir_hz": 2, "rocof_hz_per_s": 5, "qss_hz": 1, "rocof_window_s": 0.5}
    units = [pv | {"time_constant_s": lag_s}, battery]
    case = make_case(tmp_path, {}, units=units, grid=None, loads=[], limits=limits)
    (tmp_path / "s.csv").write_text("grid_kw,pv_kw,battery_kw\n-100,160,0\n")
    schedule = verify_dispatch(case, tmp_path / "s.csv").schedule
    first_run = judge(schedule, False)
    assert reference_check._compare(schedule, first_run, [0])[0][0] < 4e-4
