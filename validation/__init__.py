"""The harness: is a plan safe, and how wrong is each model?"""

from __future__ import annotations

import importlib
from typing import Any

# Names load on first use, so that the command line starts without any numerical library.
_MODULES = {
    "Study": "validation.study.blocks",
    "StudySettings": "validation.study.settings",
    "Verification": "validation.verify.verification",
    "Workers": "planner.jobs.parallel",
    "check_network": "validation.crosscheck.andes_hours",
    "check_power_flow": "validation.crosscheck.pandapower_hours",
    "compare_methods": "validation.prove.comparison",
    "event_response": "validation.verify.curves",
    "redraw_report": "validation.prove.saved_results",
    "replay_sample": "validation.study.evaluation",
    "run_case": "validation.prove.run",
    "run_study": "validation.prove.studies",
    "run_tolerance_study": "validation.prove.studies",
    "save_results": "validation.prove.saved_results",
    "simulate_event": "validation.verify.one_event",
    "sweep_case": "validation.prove.comparison",
    "verify_dispatch": "validation.verify.every_hour",
    "verify_folder": "validation.prove.saved_results",
    "verify_plan": "validation.verify.every_hour",
    "verify_unit_loss": "validation.verify.every_hour",
}

__all__ = [
    "Study",
    "StudySettings",
    "Verification",
    "Workers",
    "check_network",
    "check_power_flow",
    "compare_methods",
    "event_response",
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
    return getattr(importlib.import_module(_MODULES[name]), name)
