"""What frequency and voltage do after islanding. This package knows no costs, files or solvers."""

from dynamics.branches import Line
from dynamics.island import Connection, Island
from dynamics.linear.analytical import analytical_deviation_hz, analytical_metrics
from dynamics.linear.full_model import FullModel, NoGridError
from dynamics.linear.taylor import taylor_metrics
from dynamics.metrics import Limits, Metrics, Trajectory
from dynamics.single_event import PhasorMetrics, limited_metrics, phasor_metrics
from dynamics.units import Unit

__all__ = [
    "Connection",
    "FullModel",
    "Island",
    "Limits",
    "Line",
    "Metrics",
    "NoGridError",
    "PhasorMetrics",
    "Trajectory",
    "Unit",
    "analytical_deviation_hz",
    "analytical_metrics",
    "limited_metrics",
    "phasor_metrics",
    "taylor_metrics",
]
