"""Optional libraries, imported when first needed."""

from __future__ import annotations

import importlib
from typing import Any

from planner.errors import InputError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra '{extra}' ({error}). "
            f'In the Islandproof folder, run: pip install ".[{extra}]"'
        ) from None
