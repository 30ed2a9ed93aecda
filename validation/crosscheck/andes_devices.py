"""The three devices that ANDES lacks, as equations for its solver. Importing this imports ANDES.

Every value is per unit on the system's base. ANDES sets each `e_str` to 0, or for a state to
`t_const` times its rate. The `a` and `v` of a bus sum the active and reactive power drawn there.
"""

# ANDES has no types.
# mypy: disable-error-code="misc"

from __future__ import annotations

import tempfile
from typing import Any

from andes.core import Algeb, ExtAlgeb, IdxParam, Limiter, Model, ModelData, NumParam, State
from andes.core.discrete import LessThan
from andes.models.static.pv import PV

from dynamics.island import CONSTANT_POWER_ABOVE_PU


class ScheduledSource(PV):
    """In the power flow, delivers p0 + j q0 at the far side of the reactance `xs`."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config)
        self.q.e_str = "ue * (q - xs * (p**2 + q**2) / v**2 - q0)"


class _AtBus(ModelData, Model):
    """Adds to what a bus draws, in the simulation only."""

    def __init__(self, system: Any, config: Any, *parameters: str) -> None:
        ModelData.__init__(self)
        self.bus = IdxParam(model="Bus", mandatory=True)
        self.coi = IdxParam(model="COI")
        for name in parameters:
            setattr(self, name, NumParam(default=0.0))
        Model.__init__(self, system, config)
        self.flags.tds = True
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus)
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus)


class FollowingResponse(_AtBus):
    """The clipped answer, direct + lagged / (1 + s·lag), to a fall in the centre's frequency."""

    def __init__(self, system: Any, config: Any) -> None:
        super().__init__(system, config, "direct", "lagged", "lag", "least", "most")
        self.speed = ExtAlgeb(model="COI", src="omega", indexer=self.coi)
        self.seen = State(v_str="0", e_str="1 - speed - seen", t_const=self.lag)
        self.asked = Algeb(v_str="0", e_str="direct * (1 - speed) + lagged * seen - asked")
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
        self.a.e_str = f"low_z1 * p0 * ((v / {knee})**2 - 1)"
        self.v.e_str = f"low_z1 * q0 * ((v / {knee})**2 - 1)"


_generated: dict[str, Any] = {}


def install(system: Any) -> None:
    """Teach one system these devices, and leave ANDES's own folder of generated code alone."""
    for kind in (ScheduledSource, FollowingResponse, LowVoltageRelief):
        name, model = kind.__name__, kind(system, system._config_object)
        if name not in _generated:
            with tempfile.TemporaryDirectory() as scratch:
                model.prepare(quick=True, pycode_path=scratch)
            _generated[name] = model.calls
        model.calls = _generated[name]
        system.models[name] = model
        setattr(system, name, model)
        system.groups[model.group].add_model(name, model)
