"""Progress of long work: a bar on a terminal, and now and then a plain line elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from fractal_lab.terminal import printable, remark

Report = Callable[[float, str], None]
"""Takes the share of the work that is done, from 0 to 1, and a few words on its state."""

_SECONDS_TO_FIRST_LINE = 2.0
_SECONDS_BETWEEN_LINES = 10.0


def silent(share: float, state: str) -> None:
    """Ignore the `share` that is done and the `state`: the `Report` that shows nothing."""


@contextmanager
def progress(title: str) -> Iterator[Report]:
    """Show the progress of some work on standard error.

    Args:
        title: What the work is called, in front of the bar or of each line.

    Yields:
        The function to call as the work goes on.
    """
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _plain_lines(title)
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[state]}", markup=False),
    )
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(printable(title), total=1.0, state="")
        yield lambda share, state: bar.update(task, completed=share, state=printable(state))


def _plain_lines(title: str) -> Report:
    """Return a `Report` that writes a line now and then, as suits a log file."""
    due = time.monotonic() + _SECONDS_TO_FIRST_LINE

    def report(share: float, state: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_LINES
            remark(f"{title}: {share:.0%} {state}")

    return report
