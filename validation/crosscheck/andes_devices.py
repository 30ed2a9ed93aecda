"""The devices that ANDES lacks, as equations for its solver. Importing this imports ANDES.

Every value is per unit on the system's base. ANDES sets each `e_str` to 0, or for a state to
`t_const` times its rate. The `a` and `v` of a bus sum the active and reactive power drawn there.
"""

# ANDES has no types.
# mypy: disable-error-code="misc"

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from typing import Any

from andes.core import Algeb, ExtAlgeb, ExtState, IdxParam, Model, ModelData, NumParam, State
from andes.core.discrete import AntiWindup, LessThan, Limiter
from andes.models.motor.motor3 import Motor3Model
from andes.models.motor.motorbase import MotorBaseData
from andes.models.static.pv import PV

from dynamics.island import CONSTANT_POWER_ABOVE_PU

#: It must be even. The fourth order misjudges RoCoF by over 1 % at a dead time of 0.2 s.
_PADE_ORDER = 8


class ScheduledSource(PV):
    """In the power flow, delivers p0 + j q0 at the far side of the reactance `xs`."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.q.e_str = "ue * (q - xs * (p**2 + q**2) / v**2 - q0)"


class CageMotor(MotorBaseData, Motor3Model):
    """Motor3 behind a starter's `tap`, with a rating of `size`, and never turning backwards.

    It takes no part in the power flow, and starts from the state that it is given.
    """

    def __init__(self, system: Any, config: Any) -> None:
        MotorBaseData.__init__(self)
        standing = {"slip0": 1.0, "e1d0": 0.0, "e1q0": 0.0, "Id0": 0.0, "Iq0": 0.0}
        others = {"size": 1.0, "tap": 1.0, "least_slip": -1.0, "most_slip": 1.0}
        for name, value in (standing | others).items():
            setattr(self, name, NumParam(default=value))
        Motor3Model.__init__(self, system, config)
        self.flags.pflow, self.flags.tds_init = False, True
        for name in standing:
            getattr(self, name[:-1]).v_str = name
        for axis, share in (("vd", "-sin(a)"), ("vq", "cos(a)")):
            getattr(self, axis).v_str = f"{share} * tap * v"
            getattr(self, axis).e_str = f"{share} * tap * v - {axis}"
        self.a.e_str, self.v.e_str = "size * p", "size * q"
        self.stop = AntiWindup(self.slip, self.least_slip, self.most_slip, allow_adjust=False)


class _Device(ModelData, Model):
    """Acts in the simulation only. Its `links` name other devices."""

    def __init__(self, system: Any, config: Any, links: Sequence[str], *parameters: str) -> None:
        ModelData.__init__(self)
        for name in links:
            setattr(self, name, IdxParam())
        for name in parameters:
            setattr(self, name, NumParam(default=0.0))
        Model.__init__(self, system, config)
        self.flags.tds = True

    def _sense(self) -> None:
        """Add `sensed`, the part of the fall in `speed` that is beyond `deadband`."""
        self.fall = Algeb(v_str="0", e_str="1 - speed - fall")
        self.band = Limiter(
            self.fall, self.deadband, self.deadband, sign_lower=-1, equal=False, allow_adjust=False
        )
        beyond = "(1 - band_zi) * fall + (band_zl - band_zu) * deadband"
        self.sensed = Algeb(v_str="0", e_str=f"{beyond} - sensed")


class _AtBus(_Device):
    """Adds to what a bus draws."""

    def __init__(self, system: Any, config: Any, *parameters: str) -> None:
        super().__init__(system, config, ("bus", "coi"), *parameters)
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus)
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus)


class FollowingResponse(_AtBus):
    """The clipped answer, direct + lagged / (1 + s·lag), to a fall in the centre's frequency."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, "direct", "lagged", "lag", "least", "most", "deadband")
        self.speed = ExtAlgeb(model="COI", src="omega", indexer=self.coi)
        self._sense()
        self.seen = State(v_str="0", e_str="sensed - seen", t_const=self.lag)
        self.asked = Algeb(v_str="0", e_str="direct * sensed + lagged * seen - asked")
        self.clip = Limiter(self.asked, self.least, self.most, allow_adjust=False)
        self.given = Algeb(
            v_str="0", e_str="clip_zi * asked + clip_zl * least + clip_zu * most - given"
        )
        self.a.e_str = "-given"


class LowVoltageRelief(_AtBus):
    """Turns the constant load p0 + j q0 into an impedance at a low voltage."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, "p0", "q0")
        knee = CONSTANT_POWER_ABOVE_PU
        self.low = LessThan(self.v, knee)
        self.a.e_str = f"u * low_z1 * p0 * ((v / {knee})**2 - 1)"
        self.v.e_str = f"u * low_z1 * q0 * ((v / {knee})**2 - 1)"


class GovernorDeadband(_Device):
    """Takes back what an IEESGO of this `gain` asks of its valve for the fall within the band."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, ("syn", "governor"), "gain", "deadband")
        self.speed = ExtState(model="SynGen", src="omega", indexer=self.syn)
        self._sense()
        self.paux = ExtAlgeb(
            model="IEESGO", src="paux", indexer=self.governor, e_str="gain * (sensed - fall)"
        )


class RollOff(_Device):
    """Lowers a SEXS's error by `slope` times its machine's fall in speed beyond `knee`."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, ("syn", "exciter"), "slope", "knee")
        self.speed = ExtState(model="SynGen", src="omega", indexer=self.syn)
        self.fall = Algeb(v_str="0", e_str="1 - speed - fall")
        self.near = LessThan(self.fall, self.knee)
        lowered = "-near_z0 * slope * (fall - knee)"
        self.vi = ExtAlgeb(model="SEXS", src="vi", indexer=self.exciter, e_str=lowered)


class LoadSharingLine(_Device):
    """The mean change in throttle of the isochronous sets, each of which adds its own term."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, ())
        self.mean = Algeb(v_str="0", e_str="-mean")


class DieselGovernor(_Device):
    """DEGOV1 and its engine. `throttle` is the change from the schedule, as a share of `size`."""

    def __init__(self, system: Any, config: Any) -> None:
        settings = ("size", "droop", "sharing", "weight", "deadband", "least", "most", "gain")
        times = ("T1", "T2", "T3", "T4", "T5", "T6", "TD")
        super().__init__(system, config, ("syn", "line"), *settings, *times)
        self.speed = ExtState(model="SynGen", src="omega", indexer=self.syn)
        self._sense()
        self.mean = ExtAlgeb(
            model="LoadSharingLine", src="mean", indexer=self.line, e_str="weight * throttle"
        )
        error = "sensed - droop * throttle - sharing * (throttle - mean)"
        self.box = State(v_str="0", e_str="slope", t_const=self.T1)
        self.slope = State(v_str="0", e_str=f"{error} - box - slope", t_const=self.T2)
        self.driver = State(v_str="0", e_str="box + T3 / T1 * slope - driver", t_const=self.T5)
        self.actuator = State(v_str="0", e_str="driver - actuator", t_const=self.T6)
        self.throttle = State(v_str="0", e_str="gain * (actuator + T4 / T6 * (driver - actuator))")
        self.stop = AntiWindup(self.throttle, self.least, self.most, allow_adjust=False)

        delayed = self._delay()

        # ANDES's rotor is braked by the power `te`, and an engine's by the torque te / speed.
        self.te = ExtAlgeb(model="SynGen", src="te", indexer=self.syn)
        torque = f"size * ({delayed}) + te - te / speed"
        self.tm = ExtAlgeb(model="SynGen", src="tm", indexer=self.syn, e_str=torque)

    def _delay(self) -> str:
        """The throttle `TD` earlier, in Padé's form, which the eigenvalues can see.

        Each state is one term of the denominator.
        """
        terms = [f"term{k}" for k in range(_PADE_ORDER)]
        for k, following in enumerate([*terms[1:], f"(throttle - {' - '.join(terms)})"]):
            rate = f"{(2 * _PADE_ORDER - k) * (k + 1)} * {following} / {_PADE_ORDER - k}"
            setattr(self, terms[k], State(v_str="0", e_str=rate, t_const=self.TD))
        return f"throttle - 2 * ({' + '.join(terms[1::2])})"


_KINDS = {
    kind.__name__: kind
    for kind in (
        *(ScheduledSource, CageMotor, FollowingResponse, LowVoltageRelief),
        *(GovernorDeadband, RollOff, LoadSharingLine, DieselGovernor),
    )
}
_generated: dict[str, Any] = {}


def install(system: Any, name: str) -> None:
    """Teach one system one of these devices, and leave ANDES's folder of generated code alone."""
    model = _KINDS[name](system, system._config_object)
    if name not in _generated:
        with tempfile.TemporaryDirectory() as scratch:
            model.prepare(quick=True, pycode_path=scratch)
        _generated[name] = model.calls
    model.calls = _generated[name]
    system.models[name] = model
    setattr(system, name, model)
    system.groups[model.group].add_model(name, model)
