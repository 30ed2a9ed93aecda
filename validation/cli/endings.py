"""How a command ends. Only a verdict or a finished command may exit with 0 or 1."""

from __future__ import annotations

import _thread
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from validation.cli import terminal

BAD_INPUT, NO_PLAN, SOLVER_FAILED, WORKERS_LOST, CRASHED = 2, 3, 4, 5, 6
INTERRUPTED, OUTPUT_CLOSED = 130, 141
_NOTHING_SAVED = "Nothing was saved. Earlier results are untouched."


def run_to_the_end(command: Callable[[], object]) -> NoReturn:
    _saved_so_far().clear()
    try:
        with _signals_as_ctrl_c():
            command()
        code = 0
    except BaseException as error:
        code = CRASHED
        # A second signal, or a terminal that has gone, must not change the code.
        with suppress(BaseException):
            code, message = _ending(error)
            if code == CRASHED and os.environ.get("ISLANDPROOF_TRACEBACK"):
                traceback.print_exception(error)
            if message:
                terminal.say(message, None if code == INTERRUPTED else "red", stderr=True)
    sys.exit(code)


def _ending(error: BaseException) -> tuple[int, str]:
    chain = list(_causes(error))
    saved = " ".join(_saved_so_far().values()) or _NOTHING_SAVED
    # Typer, and a library that is being imported, turn an interrupt into an error of their own.
    if any(isinstance(each, KeyboardInterrupt) for each in chain):
        return INTERRUPTED, f"Interrupted. {saved}"
    errors = sys.modules.get("planner.errors")
    if errors and isinstance(error, errors.IslandproofError):
        if isinstance(error, errors.WorkersLostError):
            return WORKERS_LOST, f"Error: {error} {saved}"
        code = NO_PLAN if isinstance(error, errors.NoPlanError) else BAD_INPUT
        message = " ".join([f"Error: {error}", *_saved_so_far().values()])
        return SOLVER_FAILED if isinstance(error, errors.SolverError) else code, message
    # Typer and Rich exit with 1 on a closed pipe or an EOFError, and any library might.
    if isinstance(error, SystemExit) and getattr(error.__context__, "exit_code", -1) == error.code:
        return int(error.code or 0), ""
    if any(isinstance(each, BrokenPipeError) for each in chain):
        return OUTPUT_CLOSED, ""
    fault = next((e for e in chain if type(e).__name__ not in ("SystemExit", "Abort")), error)
    return CRASHED, f"Error: {_describe_crash(fault)} This is no verdict on the case. {saved}"


def _describe_crash(fault: BaseException) -> str:
    if isinstance(fault, MemoryError):
        return "Memory ran out. Use fewer --workers, days or samples."
    frames = traceback.extract_tb(fault.__traceback__)[-1:]
    place = "".join(f" in {Path(frame.filename).name}, line {frame.lineno}" for frame in frames)
    return (
        f"Islandproof crashed{place} ({type(fault).__name__}: {str(fault)[:500]}). To report it,"
        " run it again with ISLANDPROOF_TRACEBACK=1 in the environment."
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _saved_so_far() -> dict[Path, str]:
    """Importing `planner` is slow and can fail, and until it is imported nothing is saved."""
    return getattr(sys.modules.get("planner.interrupts"), "saved_so_far", {})


@contextmanager
def _signals_as_ctrl_c() -> Iterator[None]:
    """A signal that is ignored, as under nohup, stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    signals = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    taken = [each for each in signals if signal.getsignal(each) == signal.SIG_DFL]
    hook = sys.unraisablehook

    def interrupt_again(lost: Any) -> None:
        """Python drops an interrupt that lands in a finaliser or a callback from C."""
        if isinstance(lost.exc_value, KeyboardInterrupt):
            threading.Timer(0.05, _thread.interrupt_main, [signal.SIGTERM]).start()
        else:
            hook(lost)

    for each in taken:
        signal.signal(each, signal.default_int_handler)
    sys.unraisablehook = interrupt_again
    try:
        yield
    finally:
        sys.unraisablehook = hook
        for each in taken:
            signal.signal(each, signal.SIG_DFL)
