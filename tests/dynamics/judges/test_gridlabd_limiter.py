"""A forming converter's current limit against GridLAB-D's `inverter_dyn`, in delta mode."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from dynamics import Connection, Island, Unit
from dynamics.island import OperatingPoints
from dynamics.loads import load_devices
from dynamics.simulation import simulate

gridlabd = pytest.importorskip("gridlabd")

RATING_KVA, DROOP, FILTER_S, BEFORE_KVA = 300, 0.02, 0.1, 150 + 50j
STEP_AT_S, STEP_S = 1.001, 0.0002
#: GridLAB-D's limiter works from the last step's voltage, so it needs some steps after a switching.
CATCHING_UP_S = 10 * STEP_S
# One converter feeds an impedance through a short line. It has no voltage droop, as the two
# engines define that differently, and its controllers of overload are out of reach.
MODEL = """
#set double_format=%+.12lg
#set complex_output_format=RECT
#set deltamode_timestep=200000
#set deltamode_maximumtime=60000000000
#set deltamode_iteration_limit=50
#set deltamode_forced_always=true
clock {{ timezone UTC0; starttime '2020-01-01 00:00:00'; stoptime '2020-01-01 00:00:03'; }}
module tape;
module powerflow {{
    enable_subsecond_models true;
    deltamode_timestep 0.2 ms;
    all_powerflow_delta true;
    solver_method NR;
}}
module generators {{ enable_subsecond_models true; deltamode_timestep 0.2 ms; }}
object meter {{ name terminals; phases ABC; bustype SWING; nominal_voltage 277.128; }}
object line_configuration {{ name cable; z11 0.01+0.01j; z22 0.01+0.01j; z33 0.01+0.01j; }}
object overhead_line {{ phases ABC; from terminals; to site; length 10 ft; configuration cable; }}
object load {{
    name site;
    phases ABC;
    nominal_voltage 277.128;
    {players}
}}
object inverter_dyn {{
    name battery;
    parent terminals;
    flags DELTAMODE;
    control_mode GRID_FORMING;
    grid_forming_mode CONSTANT_DC_BUS;
    rated_power {rated_va};
    Xfilter 0.15;
    Rfilter 0;
    Imax {limit_pu};
    mp {droop_rad_per_s};
    Tp {filter_s};
    mq 0;
    Tv 0.001;
    kpv 0;
    kiv 6;
    E_min 0;
    E_max 1.25;
    Pmin -9;
    Pmax 9;
    Qmin -9;
    Qmax 9;
    object recorder {{
        property freq,pCircuit_V_Avg_pu,phaseA_I_Out_PU;
        file "{folder}/battery.csv";
        interval 1;
        flags DELTAMODE;
    }};
}}
"""


class Overload(NamedTuple):
    """The load steps to `kva` at 1 p.u., and all but `kept_share` drops after `seconds`."""

    kva: complex
    seconds: float
    kept_share: float
    limit_pu: float = 1.2


def in_gridlabd(overload, folder):
    """The times since the step, and the fall in frequency, voltage and current at each."""
    kva, seconds, kept_share, limit_pu = overload
    steps = {0: BEFORE_KVA, STEP_AT_S: kva, STEP_AT_S + seconds: kept_share * kva}
    ohms = {time_s: 480**2 / (1e3 * each.conjugate()) for time_s, each in steps.items()}
    texts = {time_s: f"{each.real}{each.imag:+}j" for time_s, each in ohms.items()}
    (folder / "load.csv").write_text(
        "".join(f"2020-01-01 00:00:0{round(time_s, 3)},{text}\n" for time_s, text in texts.items())
    )
    players = (
        f"constant_impedance_{phase} {texts[0]};\nobject player"
        f' {{ property constant_impedance_{phase}; file "{folder}/load.csv"; flags DELTAMODE; }};'
        for phase in "ABC"
    )
    (folder / "battery.glm").write_text(
        MODEL.format(
            folder=folder,
            rated_va=1e3 * RATING_KVA,
            limit_pu=limit_pu,
            droop_rad_per_s=DROOP * 2 * np.pi * 60,
            filter_s=FILTER_S,
            players="\n".join(players),
        )
    )
    engine = gridlabd.GridLabD()
    engine.set_working_directory(str(folder))
    assert engine.load(str(folder / "battery.glm")) == 0, engine.get_messages()
    assert engine.run() == 0, engine.get_messages()
    engine.finalize()
    table = pd.read_csv(folder / "battery.csv", comment="#", names=["time", "hz", "pu", "current"])
    time_s = table.time.str.extract(r":\d\d:([\d.]+)")[0].astype(float).to_numpy() - STEP_AT_S
    curves = time_s, 60 - table.hz, table.pu, [abs(complex(each)) for each in table.current]
    return np.array(curves)[:, time_s > -1e-6]


def in_phasor(overload, time_s):
    """On one bus, the step is an islanding, and the relief is that of an armed load."""
    kva, seconds, kept_share, limit_pu = overload
    swing = {"inertia_s": FILTER_S / DROOP, "damping": 1 / DROOP}
    unit = Unit(name="battery", control="vsm", capacity_kw=RATING_KVA, **swing)
    data = {"rating_kva": RATING_KVA, "voltage_droop": 0, "current_limit_pu": limit_pu}
    island = Island(
        frequency_hz=60,
        voltage_kv=0.48,
        grid_bus="site",
        connections=[Connection(unit=unit, bus="site", **data)],
        loads=load_devices("site", "site", impedance_share=1),
        shed_delay_s=seconds,
    )
    values = kva, BEFORE_KVA, True, 900.0, 900.0, (1 - kept_share) * kva
    point = OperatingPoints(*(np.array([[each]]) for each in values))
    return simulate(island, point, time_s=time_s)


OVERLOADS = {
    "slight": Overload(370 + 90j, 0.3, 0.5),
    "brief": Overload(400 + 200j, 0.06, 0.5),
    "reactive": Overload(200 + 450j, 0.15, 0.4),
    "deep, with E at its stop": Overload(800 + 400j, 0.5, 0.2),
    "a higher limit": Overload(600 + 150j, 0.2, 0.45, limit_pu=1.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OVERLOADS)
def test_the_limiter_agrees_with_gridlabd(name, tmp_path):
    overload = OVERLOADS[name]
    time_s, fall_hz, voltage_pu, current_pu = in_gridlabd(overload, tmp_path)
    ours = in_phasor(overload, time_s + 1e-6)
    caught_up = (time_s > CATCHING_UP_S) & (np.abs(time_s - overload.seconds) > CATCHING_UP_S)
    at_limit_s = STEP_S * (current_pu > 0.98 * overload.limit_pu).sum()
    assert time_s[-1] > 1.9
    assert at_limit_s > 0.05
    assert ours.at_limit_s[0, 0] == pytest.approx(at_limit_s, abs=0.002)
    assert ours.deviation_hz[0] == pytest.approx(fall_hz, abs=0.023)
    assert ours.voltage_pu[0, 0, caught_up] == pytest.approx(voltage_pu[caught_up], abs=0.008)
    assert ours.unit_current_pu[0, 0, caught_up] == pytest.approx(current_pu[caught_up], abs=0.008)
