"""How the CPU kernels are compiled, threaded and given random numbers.

Kernels are serial and release the GIL. Numba's own `parallel=True` aborts in a forked DataLoader
worker once the parent has used OpenMP, so all parallelism comes from the threads here.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic

from fractal_lab.terminal import remark

Item = TypeVar("Item")
Result = TypeVar("Result")

# Everything in fast-math but "no NaN" and "no infinity": range checks must reject both.
_FAST = {"afn", "arcp", "contract", "nsz", "reassoc"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_UNNOTICED_SECONDS = 1.0
"""Seconds of compiling that need no word."""


def kernel(function: Callable[..., Any]) -> Any:
    """Make a kernel, which is compiled on first use and kept on disk where a folder allows it.

    Args:
        function: Code that Numba can compile without Python objects.

    Returns:
        The kernel. It is serial, and releases the GIL.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the home folder can be written
        return numba.njit(**_OPTIONS)(function)


class _CompileNotice(event.Listener):
    """Speaks once compiling has taken long enough to be noticed."""

    def __init__(self) -> None:
        self.began: float | None = None
        self.shown = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not module.startswith(__package__):
            return  # another library's kernels may be compiled in every run
        self.began = self.began or time.monotonic()
        if not self.shown and time.monotonic() - self.began > _UNNOTICED_SECONDS:
            self.shown = True
            remark(
                "Compiling kernels for this machine. Only a first run does this, for some seconds."
            )

    def on_end(self, _: Any) -> None:
        pass


class _BackgroundCompiler(event.Listener):
    """Runs a `script` in another process from the moment that a kernel has to be compiled."""

    def __init__(self, script: str) -> None:
        self.script = script
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        if self.process is None and core_count() > 1:
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            self.process = subprocess.Popen([sys.executable, "-P", "-c", self.script], **quiet)

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def compiling_ahead(script: str) -> Iterator[None]:
    """Return a context in which, on a first run, another core compiles kernels for later use.

    Numba compiles one kernel at a time in a process, so threads would not help.

    Args:
        script: Python code that uses those kernels, and so puts them into the cache. It starts
            when this process first has to compile, and is stopped when the context ends.
    """
    compiler = _BackgroundCompiler(script)
    try:
        with event.install_listener("numba:compile", compiler):
            yield
    finally:
        if compiler.process:  # Numba renames a cache file into place, so none is left half-written
            compiler.process.terminate()
            compiler.process.wait()


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Return a context that says once that kernels are being compiled, as the wait may be long."""
    with event.install_listener("numba:compile", _CompileNotice()):
        yield


def inline(function: Callable[..., Any]) -> Any:
    """Return `function` as a piece of a kernel, which is compiled into each of its callers."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


@inline
def scramble(counter: np.uint32) -> np.uint32:
    """Return 32 random bits from a `counter` (Wellons's `lowbias32` constants). It vectorizes."""
    bits = np.uint32(counter)
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(16))) * np.uint32(0x7FEB352D))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(15))) * np.uint32(0x846CA68B))
    return np.uint32(bits ^ (bits >> np.uint32(16)))


@inline
def clamp(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    """Return the number in [`low`, `high`] that is nearest to `value`.

    NaN gives `low`, so the result is safe to index with. It vectorizes.
    """
    value = value if value > low else low
    return value if value < high else high


def _count_bits(context: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


count_bits: Any = intrinsic(_count_bits)
"""The number of set bits in an integer, for kernels."""


def _float_bits(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(numba.int32))

    return numba.int32(numba.float32), build


float_bits: Any = intrinsic(_float_bits)
"""The 32 bits of a float32 as an int32, for kernels."""


def draw_seed(rng: np.random.Generator) -> np.uint32:
    """Return a start for a kernel's counter of random numbers, drawn from `rng`."""
    return np.uint32(rng.integers(1 << 32))


@cache
def core_count() -> int:
    """Return how many cores this process may use, or `NUMBA_NUM_THREADS` where that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the threads of a `process`: a forked child inherits its parent's pool without any."""
    return ThreadPoolExecutor(core_count(), thread_name_prefix=f"fractal-lab-{process}")


def in_threads(job: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Run a function on many items, on all cores.

    The caller works too, so a job may itself call this. Results must not depend on the number of
    cores: split the work into a fixed number of items, or combine the results exactly.

    Args:
        job: Takes one item. It gains from the threads only while it releases the GIL.
        items: The pieces of the work. Once a job has raised an error, no more of them are begun.

    Returns:
        The result of each item, in the order of the items.
    """
    queue = list(enumerate(items))[::-1]
    results: list[Any] = [None] * len(queue)

    def work() -> None:
        try:
            while True:
                try:
                    index, item = queue.pop()
                except IndexError:
                    return
                results[index] = job(item)
        finally:
            queue.clear()

    thread_count = min(core_count(), len(queue))
    helpers = [_pool(os.getpid()).submit(work) for _ in range(thread_count - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


def spans(count: int, parts: int) -> list[slice]:
    """Return `range(count)` cut into at most `parts` even, non-empty slices."""
    cuts = [count * part // parts for part in range(parts + 1)]
    return [slice(start, stop) for start, stop in pairwise(cuts) if start < stop]
