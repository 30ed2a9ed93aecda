"""A converter's cessation and return against EPRI's OpenDER, which is fed the same voltages."""

import numpy as np
import pytest

from dynamics import Connection, Island, Unit
from dynamics.events.actions import Event, OpenTie, ScaleGrid
from dynamics.island import OperatingPoints
from dynamics.simulation import simulate

opender = pytest.importorskip("opender")

STEP_S, SAG_S, PV_KW = 0.001, 0.15, 100.0
TIME_S = np.arange(STEP_S / 2, 2.5, STEP_S)
#: IEEE 1547 allows this long to cease. At its slowest return, 80 % takes 0.4 s of this ramp.
CEASES_WITHIN_S, SLOWEST_RAMP_S = 0.083, 0.5


def outputs_pu(sag_pu, monkeypatch):
    """Ours and OpenDER's. A stiff grid sags and recovers, and its tie opens only afterwards."""
    pv = Unit(name="pv", control="none", capacity_kw=PV_KW)
    battery = Unit(name="battery", control="vsm", capacity_kw=5000, inertia_s=8, damping=50)
    island = Island(
        frequency_hz=60,
        voltage_kv=0.48,
        grid_bus="site",
        connections=[
            Connection(unit=pv, bus="site", rating_kva=PV_KW, cease_above_pu=1.1),
            Connection(unit=battery, bus="site", rating_kva=5000),
        ],
    )
    room_kw = np.array([[0.0, 5000]])
    point = OperatingPoints(
        np.array([[200 + 0j]]), np.array([[PV_KW + 0j, 0]]), room_kw > 0, room_kw, room_kw
    )
    sag = Event("sag", [ScaleGrid(sag_pu), ScaleGrid(1, SAG_S), OpenTie(3.0)])
    found = simulate(island, point, sag, time_s=TIME_S)

    monkeypatch.setattr(opender.DER, "t_s", STEP_S)
    der, expected = opender.DER_PV(), []
    der.der_file.NP_ABNORMAL_OP_CAT = "CAT_III"
    der.der_file.NP_RT_RAMP_UP_TIME, der.der_file.NP_INV_DELAY = SLOWEST_RAMP_S, 0
    for voltage_pu in (1.0, *found.voltage_pu[0, 0].tolist()):
        der.update_der_input(p_dc_pu=1.0, f=60.0, v_pu=voltage_pu)
        der.run()
        expected.append(der.p_out_pu)
    return 1 + found.unit_kw[0, 0] / PV_KW, np.array(expected[1:])


@pytest.mark.parametrize("sag_pu", [0.2, 0.47, 1.13])
def test_a_converter_ceases_and_returns_as_in_opender(sag_pu, monkeypatch):
    ours, expected = outputs_pu(sag_pu, monkeypatch)
    ceased = (TIME_S > CEASES_WITHIN_S) & (TIME_S < SAG_S)
    assert not expected[ceased].any()
    assert ours[ceased] == pytest.approx(expected[ceased], abs=0.001)
    # One is a lag and the other a ramp, so they share only the standard's point and the end.
    ours_s, expected_s = (TIME_S[each < 0.8][-1] - SAG_S for each in (ours, expected))
    assert ours_s == pytest.approx(expected_s, abs=0.005)
    assert ours[-1] == pytest.approx(expected[-1], abs=0.001)


@pytest.mark.parametrize("sag_pu", [0.51, 0.7, 0.9, 1.09])
def test_inside_its_band_it_gives_what_its_current_allows_as_in_opender(sag_pu, monkeypatch):
    ours, expected = outputs_pu(sag_pu, monkeypatch)
    # OpenDER's ramp also slows the rise of its current in the sag.
    late = (TIME_S > SAG_S - 0.02) & (TIME_S < SAG_S) | (TIME_S > 1)
    assert ours[late] == pytest.approx(expected[late], abs=0.001)
