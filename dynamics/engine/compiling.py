"""How the inner loops are compiled by Numba, and kept compiled between runs."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from dynamics.engine.compile_notice import compilation_starts

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}
# Compiled code freezes the constants, records and functions that it uses, from whatever file. They
# can all come only from this package, since it imports no other of ours.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))


class _Notice(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            compilation_starts()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def compiled(function: Function) -> Function:
    """For a function that only other compiled functions call."""
    return cast(Function, numba.njit(function, **_OPTIONS))


def compiled_and_cached(function: Function) -> Function:
    """For a function that Python calls. It is compiled once, with all that it calls."""
    # Numba would notice a change only in the function's own file, and names its cache after this.
    function.__qualname__ += "_" + hashlib.sha256(_SOURCES).hexdigest()[:12]
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return compiled(function)
