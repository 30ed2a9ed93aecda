"""Run an event in ANDES until the island has settled."""

from __future__ import annotations

import contextlib
import io
import logging
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynamics.arrays import Complexes, Floats
from dynamics.events.actions import Event
from dynamics.events.kinds import islanding
from dynamics.island import Island, OperatingPoints
from dynamics.loads import RUNNING_SPEED
from validation.crosscheck.andes_feeder import BEGINS_AT_S
from validation.crosscheck.andes_model import AndesSystem
from validation.crosscheck.andes_steps import LONGEST_RUN_S, next_stage

#: An island has settled when, over the last quarter of the run, it moves by less than these.
_STILL_SHARE, _STILL_HZ, _STILL_PU = 1e-3, 1e-5, 1e-4
_COLLAPSE_SHARE = 0.2
#: Isochronous sets with a deadband may never rest. They are hunting if they kept within this many
#: deadbands for the last three quarters of the run. Their swings need short steps.
_HUNTING_BANDS, _HUNTING_STEP_S = 4, 0.04
#: How long hunting is watched if its swings are steady, and if they still change.
_STEADY_HUNTING_S, _HUNTING_S = 40, 120


class SimulationError(Exception):
    """ANDES did not produce a result that can be trusted."""


@dataclass(frozen=True)
class AndesRun:
    """Curves from the instant after the event begins, with time as the last axis."""

    event: Event
    time_s: Floats
    #: The fall in frequency at the centre of inertia, and of each unit that forms the grid.
    centre_hz: Floats
    unit_hz: dict[int, Floats]
    voltage_pu: Floats
    output_kva: Complexes
    #: What each unit's limited signal asks for above its schedule.
    signal_kw: Floats
    #: For each of the island's `loads`; NaN for all but the motors that are connected.
    motor_speed: Floats
    voltage_before_pu: Floats
    lost_kva: complex
    settled: bool
    collapsed: bool
    #: The greatest real part among the island's eigenvalues where the run ends, in 1/s.
    growth_per_s: float
    #: The fall at the end, or the widest late swing of an island that hunts about a deadband.
    final_hz: float
    #: When anything was switched, in order.
    switchings_s: list[float]


def simulate_andes(
    island: Island,
    point: OperatingPoints,
    event: Event | None = None,
    *,
    constant_power: bool = True,
) -> AndesRun:
    """One event, by default the islanding, from `points.take(row)`.

    A responding unit must form the grid, and `left_out` must find nothing in the event.
    """
    event = event or islanding(island)
    logging.getLogger("andes").setLevel(logging.CRITICAL)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        built = AndesSystem(event.on(island), point, event, constant_power)
        try:
            return _run(built)
        except (ValueError, ArithmeticError, np.linalg.LinAlgError) as error:
            raise SimulationError(f"ANDES stopped: {error}") from None


def _run(built: AndesSystem) -> AndesRun:
    system, buses = built.system, [f"bus{n}" for n in range(len(built.island.buses))]
    system.PFlow.config.tol = 1e-9
    if not system.PFlow.run():
        raise SimulationError("the power flow before the event does not converge")
    lost_kva = complex(system.Slack.p.v[0], system.Slack.q.v[0]) * built.base_kva
    lost_kva += built.point.output_kva[built.lost].sum()
    before_pu = system.Bus.get("v", buses)
    built.replace_stand_ins()

    steps = system.TDS
    steps.config.update(no_tqdm=1, criteria=0, check_conn=0, tol=1e-6, max_iter=30)
    steps.config.linesearch = int(not built.event.opens_s)  # it stalls at a jump in angle
    for model in system.models.values():
        # Otherwise ANDES moves a limit that the operating point breaks.
        model.config.update(allow_adjust=0)
    steps.init()
    if not steps.test_ok:
        raise SimulationError("the operating point is not an equilibrium of the unit models")
    _guess_afresh_after_sag(built)
    band_hz = max((built.island.units[n].deadband_hz for n in built.isochronous), default=0.0)
    until_s = 0.0
    while until_s < LONGEST_RUN_S + max(built.switchings_s):
        until_s, usual_s = next_stage(built, until_s)
        step_s = min(usual_s, _HUNTING_STEP_S) if band_hz else usual_s
        steps.config.update(tf=BEGINS_AT_S + until_s, tstep=step_s)
        if not steps.run(no_summary=True):
            raise SimulationError(_breakdown(system))
        after = system.dae.ts.t > BEGINS_AT_S + 1e-9
        time_s, algebraic = system.dae.ts.t[after] - BEGINS_AT_S, system.dae.ts.y[after].T
        if not np.isfinite(algebraic).all():
            raise SimulationError("the simulation diverged")
        fall = 1 - algebraic[system.COI.omega.a[0]]
        centre_hz = fall * built.island.frequency_hz
        voltage_pu = algebraic[system.Bus.get("v", buses, "a").astype(int)]
        states, switched_s = system.dae.ts.x[after].T, max(built.switchings_s)
        speeds = _speeds(built, time_s, states)
        still = _is_still(time_s, centre_hz, np.vstack([voltage_pu, np.nan_to_num(speeds)]))
        settled = still and until_s >= 10 + 2 * switched_s and not built.starters
        final_hz = float(centre_hz[-1])
        if not settled and until_s >= _STEADY_HUNTING_S and _is_hunting(time_s, centre_hz, band_hz):
            swing_hz = max(np.abs(centre_hz[time_s > until_s / 2]).max(), band_hz)
            settled, final_hz = True, float(np.copysign(swing_hz, lost_kva.real))
        collapsed = bool(np.abs(fall).max() > _COLLAPSE_SHARE)
        # A motor that is still running up is far from any steady state.
        calm = until_s >= 20 + switched_s and not (speeds[:, -1] < RUNNING_SPEED).any()
        if settled or collapsed or (calm and _growth_per_s(built) > 0):
            break

    unit_hz = {
        number: (1 - states[_address(system.SynGen, "omega", number)]) * built.island.frequency_hz
        for number in built.forming
    }
    output_kva = _outputs_kva(built, algebraic)
    signal_kw = _signals_kw(built, algebraic, states, output_kva)
    curves = time_s, centre_hz, unit_hz, voltage_pu, output_kva, signal_kw, speeds
    ending = settled, collapsed, _growth_per_s(built), final_hz, sorted(built.switchings_s)
    return AndesRun(built.event, *curves, before_pu, lost_kva, *ending)


def _guess_afresh_after_sag(built: AndesSystem) -> None:
    """As the tie opens, solve from the voltages before the event. Those of a deep sag mislead."""
    at_rest, opens_s = built.system.dae.y.copy(), BEGINS_AT_S + built.event.opens_s

    def guess(time_s: float, system: Any) -> None:
        if time_s > opens_s:
            system.dae.y[:], system.TDS.callpert = at_rest, None
            system.vars_to_models()

    if built.event.opens_s:
        built.system.TDS.callpert = guess


def _speeds(built: AndesSystem, time_s: Floats, states: Floats) -> Floats:
    speeds = np.full((len(built.island.loads), len(time_s)), np.nan)
    for number, dropped_s in built.motors.items():
        slip = states[_address(built.system.CageMotor, "slip", f"part{number}")]
        speeds[number] = np.where(time_s <= dropped_s, 1 - slip, np.nan)
    return speeds


def _breakdown(system: Any) -> str:
    """An engine that stalls has no solution at the end, as its load's torque grows without end."""
    reached_s, speeds = max(system.dae.t - BEGINS_AT_S, 0), system.dae.ts.y[:, system.COI.omega.a]
    cause = ", as frequency collapsed" * bool((np.abs(1 - speeds) > _COLLAPSE_SHARE).any())
    return f"the simulation broke down {reached_s:.2f} s into the event{cause}"


def _address(devices: Any, variable: str, name: object) -> int:
    return int(devices.get(variable, name, "a"))


def _is_still(time_s: Floats, centre_hz: Floats, voltage_pu: Floats) -> bool:
    late = time_s > 0.75 * time_s[-1]
    return bool(
        np.ptp(centre_hz[late]) < _STILL_SHARE * abs(centre_hz[-1]) + _STILL_HZ
        and np.ptp(voltage_pu[:, late], axis=1).max() < _STILL_PU
    )


def _is_hunting(time_s: Floats, centre_hz: Floats, band_hz: float) -> bool:
    since_hz, lately_hz = (
        np.abs(centre_hz[time_s > part * time_s[-1]]).max() for part in (0.25, 0.75)
    )
    steady = band_hz <= lately_hz and since_hz < (1 + 5 * _STILL_SHARE) * lately_hz
    return bool(since_hz < _HUNTING_BANDS * band_hz and (steady or time_s[-1] >= _HUNTING_S))


def _outputs_kva(built: AndesSystem, algebraic: Floats) -> Complexes:
    """What each unit gives to its bus, as (units, times)."""
    system, base_kva = built.system, built.base_kva
    output_kva = np.repeat(built.point.output_kva[:, None], algebraic.shape[1], axis=1)
    output_kva[built.lost] = 0
    for number in built.following:
        given = _address(system.FollowingResponse, "given", f"following{number}")
        output_kva[number] += base_kva * algebraic[given]
    for number in built.forming:
        p, q, d_current, q_current = (
            algebraic[_address(system.SynGen.idx2model(number), name, number)]
            for name in ("Pe", "Qe", "Id", "Iq")
        )
        branch_pu = system.ScheduledSource.get("xs", number)
        output_kva[number] = base_kva * (p + 1j * (q - branch_pu * (d_current**2 + q_current**2)))
    return output_kva


def _signals_kw(
    built: AndesSystem, algebraic: Floats, states: Floats, output_kva: Complexes
) -> Floats:
    """The valve, throttle or demand of each unit, or the power of a forming converter."""
    system, scheduled_kw = built.system, built.point.output_kva.real
    signal_kw = output_kva.real - scheduled_kw[:, None]
    signal_kw[built.lost] = 0
    for number in built.following:
        asked = _address(system.FollowingResponse, "asked", f"following{number}")
        signal_kw[number] = built.base_kva * algebraic[asked]
    for number in built.forming:
        unit = built.island.units[number]
        if number in built.diesels:
            throttle = _address(system.DieselGovernor, "throttle", f"diesel{number}")
            signal_kw[number] = unit.capacity_kw * states[throttle]
        elif unit.is_machine:
            valve = _address(system.IEESGO, "HL_x", number)
            signal_kw[number] = built.base_kva * algebraic[valve] - scheduled_kw[number]
    return signal_kw


def _growth_per_s(built: AndesSystem) -> float:
    system = built.system
    # Within its deadband an engine drifts, but only to the edge, so stability is judged outside.
    for model in system.models.values():
        if "band" in model.discrete:
            model.band.zi[:] = 0
    system.j_update(system.exist.pflow_tds)
    matrix = np.array(system.EIG.calc_As())
    # A motor's flux is at rest only in a frame that turns with the island.
    turning = 2 * np.pi * built.island.frequency_hz * (1 - system.COI.omega.v[0])
    for number in built.motors:
        d, q = (
            list(system.EIG.x_name).index(system.dae.x_name[address])
            for address in (_address(system.CageMotor, x, f"part{number}") for x in ("e1d", "e1q"))
        )
        matrix[d, q], matrix[q, d] = matrix[d, q] - turning, matrix[q, d] + turning
    # ANDES's state matrix takes no notice of a valve or a field that is held at its limit.
    held = {system.dae.x_name[n] for lag in system.antiwindups for n in lag.state.a[lag.zi == 0]}
    free = [name not in held for name in system.EIG.x_name]
    values = np.linalg.eigvals(matrix[np.ix_(free, free)])
    # An island's angle has no reference, which gives an eigenvalue of 0.
    return float(values.real[np.abs(values) > 1e-3].max())
