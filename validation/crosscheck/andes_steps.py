"""The steps that ANDES takes, which are short after a switching and while a motor runs up."""

from __future__ import annotations

import math

from dynamics.loads import RUN_UP_SPEED, RUNNING_SPEED
from validation.crosscheck.andes_model import AndesSystem

#: Until how long after a switching each step, in seconds, is used.
_STAGES_S = (
    *((0.001, 0.0002), (0.25, 0.004), (2, 0.01), (10, 0.04)),
    *((20, 0.1), (40, 0.1), (80, 0.2), (120, 0.2), (160, 0.2), (320, 0.2)),
)
LONGEST_RUN_S = _STAGES_S[-1][0]
_INSTANT_S, _ROUNDING_S = _STAGES_S[0][0], 1e-9
#: A motor's flux swings at up to the nominal frequency, for this long after a switching.
_FLUX_STAGE_S = (0.1, 0.001)
#: Off nominal frequency that flux turns in ANDES's frame, and may turn this far in a step.
_TURN_RAD = 0.2
#: The swings that a sag leaves decide the RoCoF, so they get shorter steps.
_SAG_STEP_S = 0.002
_RUN_UP_STAGE_S, _STARTER_STAGE_S = (2.0, 0.01), 0.25


def next_stage(built: AndesSystem, now_s: float) -> tuple[float, float]:
    """Until when to integrate, and with what step. This also works the motors' starters."""
    until_s = _work_starters(built, now_s)
    # The steps are short from just before a switching.
    soon_s = now_s + _INSTANT_S + _ROUNDING_S
    last_s = max(each for each in built.switchings_s if each <= soon_s)
    until_s = min([until_s, *(each - _INSTANT_S for each in built.switchings_s if each > soon_s)])
    stages = sorted([*_STAGES_S, _FLUX_STAGE_S]) if built.motors else _STAGES_S
    ends_s, step_s = next(
        (each for each in stages if last_s + each[0] > now_s + _ROUNDING_S), stages[-1]
    )
    if built.event.judged_from_s and now_s < built.event.judged_from_s:
        step_s = min(step_s, _SAG_STEP_S)
    if built.motors:
        fall = 1 - built.system.COI.omega.v[0]
        turning = 2 * math.pi * built.island.frequency_hz * abs(fall)
        step_s = min(step_s, _TURN_RAD / max(turning, _ROUNDING_S))
        if (built.system.CageMotor.slip.v - fall > 1 - RUN_UP_SPEED).any():
            until_s = min(until_s, now_s + _RUN_UP_STAGE_S[0])
            step_s = min(step_s, _RUN_UP_STAGE_S[1])
    return min(until_s, last_s + ends_s), step_s


def _work_starters(built: AndesSystem, now_s: float) -> float:
    """Give full voltage to each motor whose time has come, and say when to look again."""
    again_s = math.inf
    for number, latest_s in list(built.starters.items()):
        motors, name = built.system.CageMotor, f"part{number}"
        slip, load, drive, inertia_s = (motors.get(key, name) for key in ("slip", "tm", "te", "M"))
        short = slip - (1 - RUNNING_SPEED)
        if now_s and (short <= 0 or now_s >= latest_s - _ROUNDING_S):
            motors.set("tap", name, attr="v", value=1.0)
            built.switchings_s.add(now_s)
            del built.starters[number]
        else:
            left_s = inertia_s * short / max(drive - load, _ROUNDING_S)
            wait_s = max(min(left_s / 2, _STARTER_STAGE_S, latest_s - now_s), _INSTANT_S)
            again_s = min(again_s, now_s + wait_s)
    return again_s
