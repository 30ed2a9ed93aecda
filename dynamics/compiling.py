"""How the inner loops are compiled by Numba, and kept compiled between runs.

Numba is slow to import, so nothing here imports it before compiled code is first run.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}
_unregistered: list[tuple[Callable[..., Any], bool]] = []
_listeners: list[Callable[[str], None]] = []


def compiled(function: Function) -> Function:
    """For a function that compiled code calls. It may neither create arrays nor return them."""
    _unregistered.append((function, False))
    return function


def inlined(function: Function) -> Function:
    """The same, for one whose call would cost much beside its work. It takes longer to compile."""
    _unregistered.append((function, True))
    return function


def compiled_and_cached(function: Function) -> Function:
    """For a function that Python calls. It is compiled once, with all that it calls."""
    dispatcher = cache(lambda: _cached(_numba().njit, function))
    return cast(Function, wraps(function)(lambda *arguments: dispatcher()(*arguments)))


@cache
def compiled_callback(function: Callable[..., None], *records: np.dtype[Any]) -> Any:
    """A function of these records, compiled on its own. `call_back` runs it by its `address`."""
    numba = _numba()
    signature = numba.void(*map(numba.from_dtype, records))
    return _cached(lambda **options: numba.cfunc(signature, _nrt=False, **options), function)


def call_back(address: int, record: Any, second: int, third: int, fourth: int) -> None:
    """Run a `compiled_callback` on one record and the addresses of three more."""
    raise TypeError("only compiled code can call back")


@contextmanager
def telling_of_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` once if code is compiled meanwhile, and not if it is read from its cache."""
    _listeners.append(say)
    try:
        yield
    finally:
        _listeners[:] = [each for each in _listeners if each is not say]


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    # Numba would notice a change only in the function's own file, and names its cache after this.
    function.__qualname__ = f"{function.__name__}_{_digest_of_sources()}"
    try:
        return decorator(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return decorator(**_OPTIONS)(function)


@cache
def _digest_of_sources() -> str:
    """Compiled code freezes the constants and functions that it uses, from any of our files."""
    paths = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def _numba() -> ModuleType:
    numba = _extended_numba()
    while _unregistered:
        function, inline = _unregistered.pop()
        # Without Numba's runtime, no references are counted when arrays are passed.
        numba.extending.register_jitable(_nrt=False, forceinline=inline, **_OPTIONS)(function)
    return numba


@cache
def _extended_numba() -> ModuleType:
    """Numba, once it has been taught `call_back` and reports when it compiles."""
    import numba
    from llvmlite import ir
    from numba.core import event

    @numba.extending.type_callable(call_back)
    def returns_nothing(_context: Any) -> Any:
        return lambda address, record, second, third, fourth: numba.void

    def call(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address, record, *others = arguments
        pointer = ir.FunctionType(ir.VoidType(), [record.type] * 4).as_pointer()
        records = [record, *(builder.inttoptr(each, record.type) for each in others)]
        builder.call(builder.inttoptr(address, pointer), records)
        return context.get_dummy_value()

    numba.extending.lower_builtin(call_back, numba.types.VarArg(numba.types.Any))(call)

    class Notice(event.Listener):
        def on_start(self, _started: Any) -> None:
            while _listeners:
                _listeners.pop()(
                    "Loading the simulation; the first run compiles it, which can take a minute"
                )

        def on_end(self, _ended: Any) -> None:
            pass

    event.register("numba:compile", Notice())
    return numba
