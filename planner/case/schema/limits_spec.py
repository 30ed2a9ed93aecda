"""The table `limits`, of a case and of one of its events."""

from __future__ import annotations

from typing import Annotated

from annotated_types import Interval

from dynamics import Limits
from planner.spec import Number, Spec

_Deviation = Annotated[Number, Interval(ge=1e-6, le=100)]
_Rate = Annotated[Number, Interval(ge=1e-6, le=1000)]
_Window = Annotated[Number, Interval(ge=0, le=10)]
_Dip = Annotated[Number, Interval(ge=1e-3, lt=1)]
_Rise = Annotated[Number, Interval(ge=1e-3, le=1)]


class LimitsSpec(Spec):
    nadir_hz: _Deviation
    rocof_hz_per_s: _Rate
    qss_hz: _Deviation
    rocof_window_s: _Window = 0.1
    voltage_dip_pu: _Dip = 0.2
    voltage_rise_pu: _Rise = 0.2

    def as_limits(self) -> Limits:
        return Limits(self.nadir_hz, self.rocof_hz_per_s, self.qss_hz, self.rocof_window_s)


class OwnLimitsSpec(Spec):
    """Each key that is given replaces the case's."""

    nadir_hz: _Deviation | None = None
    rocof_hz_per_s: _Rate | None = None
    qss_hz: _Deviation | None = None
    rocof_window_s: _Window | None = None
    voltage_dip_pu: _Dip | None = None
    voltage_rise_pu: _Rise | None = None

    @property
    def are_given(self) -> bool:
        return bool(self.model_dump(exclude_none=True))

    def over(self, of_case: LimitsSpec) -> LimitsSpec:
        return of_case.model_copy(update=self.model_dump(exclude_none=True))
