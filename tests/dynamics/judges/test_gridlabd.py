"""`limited` against GridLAB-D's `diesel_dg`, with its DEGOV1 governor, in delta mode."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.dynamics.gensets import GENSET, ISOCHRONOUS, Event

gridlabd = pytest.importorskip("gridlabd")

STEP_AT_S, SPAN_S = 1.0, 4.0
# One set feeds a load of constant power through a short line. Steps of 1 ms divide each
# dead time. The stator has no resistance and the rotor no damping, as ours.
MODEL = """
#set double_format=%+.12lg
#set deltamode_timestep=1000000
#set deltamode_maximumtime=60000000000
#set deltamode_iteration_limit=10
#set deltamode_forced_always=true
clock {{
    timezone UTC0;
    starttime '2020-01-01 00:00:00';
    stoptime '2020-01-01 00:00:{stop_s:02.0f}';
}}
module tape;
module powerflow {{
    enable_subsecond_models true;
    deltamode_timestep 1 ms;
    all_powerflow_delta true;
    solver_method NR;
}}
module generators {{
    enable_subsecond_models true;
    deltamode_timestep 1 ms;
}}
object meter {{ name terminals; phases ABC; bustype SWING; nominal_voltage 277.128; }}
object line_configuration {{ name cable; z11 0.01+0.01j; z22 0.01+0.01j; z33 0.01+0.01j; }}
object overhead_line {{ phases ABC; from terminals; to site; length 10 ft; configuration cable; }}
object load {{
    name site;
    phases ABC;
    nominal_voltage 277.128;
    {players}
}}
object diesel_dg {{
    name genset;
    parent terminals;
    flags DELTAMODE;
    Gen_type DYN_SYNCHRONOUS;
    Rated_V 480;
    Rated_VA {rated_va};
    power_out_A {phase_w}+0j;
    power_out_B {phase_w}+0j;
    power_out_C {phase_w}+0j;
    inertia {h_s};
    damping 0;
    Ra 0;
    Exciter_type SEXS;
    Governor_type DEGOV1;
    DEGOV1_R {droop};
    DEGOV1_K {unit.governor_gain};
    DEGOV1_T1 {unit.t1_s};
    DEGOV1_T2 {unit.t2_s};
    DEGOV1_T3 {unit.t3_s};
    DEGOV1_T4 {unit.t4_s};
    DEGOV1_T5 {unit.t5_s};
    DEGOV1_T6 {unit.t6_s};
    DEGOV1_TD {unit.dead_time_s};
    DEGOV1_TMIN 0;
    DEGOV1_TMAX {unit.overload};
    object recorder {{
        property rotor_speed; file "{folder}/speed.csv"; interval 1; flags DELTAMODE;
    }};
}}
"""


def fall_in_gridlabd_hz(event, folder):
    """The times since the step of load, and the fall in frequency at each."""
    (unit,), (output_kw,) = event.units, event.output_kw
    before_w, after_w = 1e3 * output_kw / 3, 1e3 * (output_kw + event.lost_kw) / 3
    (folder / "load.csv").write_text(
        f"2020-01-01 00:00:00,{before_w}+0j\n2020-01-01 00:00:0{STEP_AT_S + 0.001},{after_w}+0j\n"
    )
    players = (
        f"constant_power_{phase} {before_w}+0j;\nobject player"
        f' {{ property constant_power_{phase}; file "{folder}/load.csv"; flags DELTAMODE; }};'
        for phase in "ABC"
    )
    (folder / "genset.glm").write_text(
        MODEL.format(
            unit=unit,
            folder=folder,
            droop=unit.droop or 1e-6,  # GridLAB-D divides by it
            rated_va=1e3 * unit.capacity_kw,
            phase_w=before_w,
            h_s=unit.inertia_s / 2,
            stop_s=STEP_AT_S + SPAN_S,
            players="\n".join(players),
        )
    )
    engine = gridlabd.GridLabD()
    engine.set_working_directory(str(folder))
    assert engine.load(str(folder / "genset.glm")) == 0, engine.get_messages()
    assert engine.run() == 0, engine.get_messages()
    engine.finalize()
    table = pd.read_csv(folder / "speed.csv", comment="#", names=["time", "rad_per_s"])
    time_s = table.time.str.extract(r":\d\d:([\d.]+)")[0].astype(float) - STEP_AT_S - 0.001
    return time_s.to_numpy(), 60 - table.rad_per_s.to_numpy() / (2 * np.pi)


# No throttle meets its stop: GridLAB-D's is before the actuator's lead, which carries it past.
SLOW = replace(ISOCHRONOUS, capacity_kw=800, inertia_s=2.5, governor_gain=8, dead_time_s=0.08)
EVENTS = {
    "droop": Event([GENSET], [200], 100),
    "isochronous": Event([ISOCHRONOUS], [200], 100),
    "droop into overload": Event([replace(GENSET, overload=1.1)], [350], 120),
    "isochronous export": Event([ISOCHRONOUS], [300], -150),
    "long dead time": Event([SLOW], [200], 300),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EVENTS)
def test_a_genset_agrees_with_gridlabd(name, tmp_path):
    time_s, expected_hz = fall_in_gridlabd_hz(EVENTS[name], tmp_path)
    after = time_s >= 0
    found, nadir_hz = EVENTS[name].limited(time_s=time_s[after]), np.abs(expected_hz).max()
    assert time_s[-1] > SPAN_S - 0.1
    assert found.metrics[0, 0] == pytest.approx(nadir_hz, rel=0.01)
    assert found.deviation_hz[0] == pytest.approx(expected_hz[after], abs=0.01 * nadir_hz)
