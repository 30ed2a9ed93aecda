"""Hold an interrupt back while something must not be cut in half, and know what was saved."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

#: The command makes each of these act as Ctrl-C does. Windows has no SIGHUP.
STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]

#: A sentence for each folder that this process has changed, to be told if it stops early.
saved_so_far: dict[Path, str] = {}
#: The result folders whose new files are all in place.
saved_in_full: set[Path] = set()


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Raise `KeyboardInterrupt` only when the block ends. The event tells the block to hurry."""
    pressed = threading.Event()
    held = [each for each in STOP_SIGNALS if signal.getsignal(each) is signal.default_int_handler]
    if threading.current_thread() is not threading.main_thread():
        held = []
    try:
        for each in held:
            signal.signal(each, lambda *_: pressed.set())
        yield pressed
    finally:
        for each in held:
            signal.signal(each, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt
