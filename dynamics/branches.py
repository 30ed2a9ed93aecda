"""What joins two buses. `from_bus` is always the end nearer to the grid."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Line:
    """A series impedance, in ohms at its own level of voltage."""

    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    ratio: ClassVar[float] = 1.0

    def far_kv(self, near_kv: float) -> float:
        return near_kv

    def drop_per_kva(self, far_kv: float) -> complex:
        """Its impedance in per unit on 1 kVA."""
        return complex(self.r_ohm, self.x_ohm) / (1000 * far_kv**2)


@dataclass(frozen=True)
class Transformer:
    """An ideal `ratio` on the per-unit voltage, and then an impedance on `rating_kva`."""

    from_bus: str
    to_bus: str
    to_kv: float
    rating_kva: float
    impedance_pu: float
    x_over_r: float
    ratio: float = 1.0

    def far_kv(self, near_kv: float) -> float:
        return self.to_kv

    def drop_per_kva(self, far_kv: float) -> complex:
        return cmath.rect(self.impedance_pu / self.rating_kva, math.atan(self.x_over_r))
