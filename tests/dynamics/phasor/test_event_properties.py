"""What must hold for any site with motors, in any event."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from dynamics.events.actions import Event
from dynamics.events.kinds import islanding
from dynamics.island import CONSTANT_POWER_ABOVE_PU
from dynamics.network.power_flow import power_flow
from dynamics.response import Ending
from dynamics.simulation import simulate
from validation.strategies import events, motor_sites

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)
TIME_S = np.geomspace(1e-3, 10, 60)


@seeded
@given(motor_sites(connected=False))
def test_with_nothing_happening_an_island_with_motors_stays_at_rest(site):
    found = simulate(*site, Event("nothing", []), time_s=TIME_S)
    assert found.ending in (Ending.SETTLED, Ending.UNSTABLE)
    assert np.abs(found.deviation_hz).max() < 1e-6
    assert np.abs(found.voltage_pu - found.before_pu[..., None]).max() < 1e-7
    assert not (np.ptp(found.motor_speed, axis=2) > 1e-7).any()


@seeded
@given(motor_sites(), st.floats(0, 0.3))
def test_a_sag_to_full_voltage_is_the_clean_islanding_however_long_it_lasts(site, delay_s):
    island, point = site
    clean, none = simulate(island, point), simulate(island, point, islanding(island, 1, 0, 0, 5))
    assert none.metrics == pytest.approx(clean.metrics, nan_ok=True, rel=1e-12)
    assert none.lowest_pu == pytest.approx(clean.lowest_pu, rel=1e-12)
    later = simulate(island, point, islanding(island, 1, 0, delay_s))
    assert later.metrics == pytest.approx(clean.metrics, nan_ok=True, rel=2e-3, abs=1e-5)


@seeded
@given(motor_sites())
def test_the_flow_before_the_event_does_not_depend_on_the_motors(site):
    """The devices themselves, and not only the power flow, must draw what the load is said to."""
    island, point = site
    flow = power_flow(replace(island, loads=()), point.drawn_kva(island))
    found = simulate(island, point, islanding(island, 1, 0, 1.0), time_s=np.array([0, 0.5, 0.99]))
    assert found.lost_kva == pytest.approx(flow.grid_kva)
    assert np.abs(found.voltage_pu - np.abs(flow.voltage_pu)[..., None]).max() < 1e-7
    assert np.abs(found.unit_kw).max() < 1e-6 * point.load_kva.real.sum()


@seeded
@given(st.booleans(), st.data())
def test_power_balances_at_every_step(connected, data):
    """With branches that lose nothing, the units give what the loads draw."""
    island, point = data.draw(motor_sites(connected=connected))
    transformer, line = island.lines
    lines = [replace(transformer, x_over_r=1e12), replace(line, r_ohm=0)]
    island = replace(island, lines=lines)
    if not connected:
        point.output_kva[:, 0] += power_flow(island, point.drawn_kva(island)).grid_kva
    event = data.draw(events(island, connected=connected))
    found = simulate(island, point, event, time_s=event.opens_s + TIME_S).take(0)
    steady_kw = point.parts_kva(island)[1].real.sum()
    steady_kw += sum(getattr(action, "added_kva", 0) for action in event.actions)
    given_kw = (found.unit_kw + point.output_kva.real.T).sum(axis=0)
    # Constant power holds only above some voltage, and the curves end where an island is lost.
    known = found.voltage_pu.min(axis=0) > CONSTANT_POWER_ABOVE_PU + 0.02
    assume(known.any())
    surplus_kw = given_kw - found.load_kw.sum(axis=0) - steady_kw
    assert np.abs(surplus_kw[known]).max() < 1e-6 * point.load_kva.real.sum()
