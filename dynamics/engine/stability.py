"""Whether a small disturbance of a steady state grows, from the eigenvalues of its Jacobian.

Long implicit steps would settle on an unstable steady state too, so this must be asked.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Floats
from dynamics.engine.ports import Ports
from dynamics.response import Ending

#: A mode that grows faster than this is an instability, and not rounding in the Jacobian.
GROWTH_PER_S = 1e-3
#: Arnoldi's method takes a step for each state of the units, and this many for the loads.
_STEPS_FOR_LOADS = 36
#: It resolves best the modes whose rates are near the inverse of this.
_SPAN_S = 0.1


def find_instabilities(runs: NDArray[Any], ports: Ports, units: int, matrices: Floats) -> None:
    """Change the runs' endings. The blame goes to the unit with most part in the growing mode."""
    # Without a Jacobian, nothing shows that a steady state is stable.
    unknown = ~np.isfinite(matrices).all(axis=(1, 2))
    runs["ending"][unknown & (runs["ending"] == Ending.SETTLED)] = Ending.UNSETTLED
    matrices[unknown] = 0.0
    steps = int(ports["first_state"][:, units].max(initial=0)) + _STEPS_FOR_LOADS
    for size in set(runs["state_count"].tolist()) - {0}:
        points = np.flatnonzero(runs["state_count"] == size)
        if size > 2 * steps:
            points = points[[not decays(matrices[point, :size, :size], steps) for point in points]]
        growth_per_s = np.linalg.eigvals(matrices[points, :size, :size]).real.max(axis=1)
        for point in points[growth_per_s > GROWTH_PER_S]:
            rates, shapes = np.linalg.eig(matrices[point, :size, :size])
            mode = rates.real.argmax()
            if runs["ending"][point] == Ending.SETTLED or rates[mode].imag:
                parts = np.abs(shapes[:, mode] * np.linalg.pinv(shapes)[mode])
                of_units = np.split(parts, ports["first_state"][point, 1 : units + 1])[:-1]
                shares = [part.sum() for part in of_units]
                runs["ending"][point] = Ending.UNSTABLE
                runs["blamed"][point] = np.argmax(shares) if max(shares) > 0 else -1


def decays(matrix: Floats, steps: int) -> bool:
    """True if Arnoldi's method shows every mode to be stable, and False if it leaves a doubt.

    With many motors, all the eigenvalues would cost far more than the simulation. Those of
    (I − span·J)⁻¹ that are stable lie in the disc from 0 to 1, and the method finds the outermost
    first. Each that it finds must be inside by more than its own error.
    """
    from scipy.linalg import lapack

    size = len(matrix)
    factors, pivots, singular = lapack.dgetrf(np.eye(size) - _SPAN_S * matrix)
    if singular:
        return False
    basis, reduced = np.zeros((steps + 1, size)), np.zeros((steps + 1, steps))
    start = np.random.default_rng(0).normal(size=size)
    basis[0] = start / np.linalg.norm(start)
    for k in range(steps):
        new, known = lapack.dgetrs(factors, pivots, basis[k])[0], basis[: k + 1]
        for _ in range(2):  # once leaves too much rounding
            shares = known @ new
            new -= shares @ known
            reduced[: k + 1, k] += shares
        reduced[k + 1, k] = np.linalg.norm(new)
        if not reduced[k + 1, k]:
            return not matrix.any()
        basis[k + 1] = new / reduced[k + 1, k]
    values, shapes = np.linalg.eig(reduced[:-1])
    errors = reduced[-1, -1] * np.abs(shapes[-1])
    return bool((np.abs(values - 0.5) + errors < 0.5 + _SPAN_S * GROWTH_PER_S / 2).all())
