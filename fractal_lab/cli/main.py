"""The entry point: pick the command, run it, and turn mistakes into messages."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fractal_lab import __version__
from fractal_lab.cli.commands import COMMANDS, overview
from fractal_lab.cli.memory import collect_garbage_rarely
from fractal_lab.errors import InputError, InputWarning, message_of, suggestion
from fractal_lab.terminal import remark, say

_HELP = ("-h", "--help")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `fractal-lab`; its exit code: 1 for bad input, 130 for Ctrl-C, 143 for SIGTERM."""
    if arguments is None:  # the process is ours
        collect_garbage_rarely()
    for stream in (sys.stdout, sys.stderr):  # a file's name may not fit the terminal's encoding
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _plain_notes():
            _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except InputError as error:
        remark(f"error: {message_of(error)}")
        return 1
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        remark(f"error: {error}")
        return 1
    except MemoryError:
        remark("error: There is not enough memory. Try a smaller size or batch.")
        return 1
    except SystemExit as ending:  # a training run that a signal has stopped
        if ending.code not in range(129, 192):
            raise
        return int(str(ending.code))
    except KeyboardInterrupt as interruption:
        remark("Interrupted.")
        return 128 + int(getattr(interruption, "signal", signal.SIGINT))
    return 0


@contextmanager
def _plain_notes() -> Iterator[None]:
    """Show an `InputWarning` as a sentence, without a place in the source."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *more: Any) -> None:
        if category is InputWarning:
            remark(f"note: {message}")
        else:
            usual(message, category, *more)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = usual


def _dispatch(arguments: list[str]) -> None:
    name, *rest = arguments or ["--help"]
    if name in (*_HELP, "help"):
        say(COMMANDS[rest[0]].help() if rest and rest[0] in COMMANDS else overview())
    elif name == "--version":
        say(f"fractal-lab {__version__}")
    elif name not in COMMANDS and os.path.lexists(name):
        raise InputError(f"A command must come before {name}, such as invert, fit or render.")
    elif name not in COMMANDS:
        raise InputError(f"There is no command '{name}'. {suggestion(name, COMMANDS)}")
    elif any(flag in rest for flag in _HELP):
        say(COMMANDS[name].help())
    else:
        from fractal_lab.cli.launching.launch import launch  # Hydra takes a moment to import

        launch(COMMANDS[name], rest)
