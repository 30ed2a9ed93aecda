"""The harness: is a plan safe, and how wrong is each model?"""

from __future__ import annotations

import importlib
from typing import Any

# Names load on first use, so that the command line starts without any numerical library.
_MODULES = {
    "Study": "study.blocks",
    "StudySettings": "study.settings",
    "Verification": "verify.verification",
    "Workers": "jobs.parallel",
    "check_network": "crosscheck.andes_hours",
    "check_power_flow": "crosscheck.pandapower_hours",
    "compare_methods": "prove.comparison",
    "redraw_report": "prove.saved_results",
    "replay_sample": "study.evaluation",
    "run_case": "prove.run",
    "run_study": "prove.error_study",
    "run_tolerance_study": "prove.tolerance_study",
    "save_results": "prove.saved_results",
    "simulate_event": "verify.one_event",
    "sweep_case": "prove.comparison",
    "verify_dispatch": "verify.every_hour",
    "verify_folder": "prove.saved_results",
    "verify_plan": "verify.every_hour",
    "verify_unit_loss": "verify.unit_loss",
}

__all__ = [
    "Study",
    "StudySettings",
    "Verification",
    "Workers",
    "check_network",
    "check_power_flow",
    "compare_methods",
    "redraw_report",
    "replay_sample",
    "run_case",
    "run_study",
    "run_tolerance_study",
    "save_results",
    "simulate_event",
    "sweep_case",
    "verify_dispatch",
    "verify_folder",
    "verify_plan",
    "verify_unit_loss",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
