"""From ratings in amperes to ratings in kVA, which fall with the voltage."""

from __future__ import annotations

from collections.abc import Mapping

from planner.case.feeder import find_tree
from planner.case.importers.pandapower_network import Reduced, stated
from planner.case.schema.case_spec import NetworkSpec

_SWEEPS = 50
_LEAST_VOLTAGE_PU: float = NetworkSpec.model_fields["min_voltage_pu"].default


def rate_at_lowest_voltage(feeder: Reduced, drawn_kva: Mapping[str, complex]) -> None:
    """Scale each rating by the voltage at its grid end, when the buses draw their most.

    A line's kVA is judged at its fuller end, whose voltage is at least that.
    """
    tree = find_tree(feeder.root, [branch.ends for branch in feeder.branches])
    voltage_pu = _voltages_pu(feeder, tree, drawn_kva)
    shares = {line: min(voltage_pu[parent], 1.0) for parent, line in tree.values()}
    for line, share in shares.items():
        feeder.branches[line].rating_kva *= share
    if shares:
        feeder.remarks.append(
            "pandapower rates current, and a case rates kVA. Each rating_kva is the rated current"
            " at the voltage that the line has at peak load with no generation, which is"
            f" {min(shares.values()):.3f} p.u. at the lowest. If you add load, lower the ratings"
            " as the voltage falls."
        )


def _voltages_pu(
    feeder: Reduced, tree: dict[str, tuple[str, int]], drawn_kva: Mapping[str, complex]
) -> dict[str, float]:
    """A backward and forward sweep. No plan lets a voltage below the band, so it stops there."""
    grid_pu = min(stated(row, "vm_pu") or 1.0 for row in feeder.grids.values())
    voltage = dict.fromkeys([feeder.root, *tree], complex(grid_pu))
    for _ in range(_SWEEPS):
        current = {bus: (drawn_kva.get(bus, 0j) / v).conjugate() for bus, v in voltage.items()}
        for bus, (parent, _line) in reversed(tree.items()):
            current[parent] += current[bus]
        for bus, (parent, line) in tree.items():
            drop = feeder.branches[line].ohms * current[bus] / (1000 * feeder.voltage_kv**2)
            left = voltage[parent] - drop
            voltage[bus] = left if left.real > 0.5 else 0.5  # an overloaded feeder has no solution
    return {bus: max(abs(v), _LEAST_VOLTAGE_PU) for bus, v in voltage.items()}
