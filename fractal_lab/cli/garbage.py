"""Tuning Python's garbage collector for a process that is ours."""

import atexit
import gc


def collect_garbage_rarely() -> None:
    """The imports make a million lasting objects, and sweeping them often takes seconds."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
