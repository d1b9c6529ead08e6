"""One download for all the ranks that share a folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock


@contextmanager
def alone_in(folder: str | Path) -> Iterator[None]:
    """Return a context in which no other process is downloading into `folder`.

    What is there already must load from a disk that is read-only or has no locks, so the context
    is then entered without a lock.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(FileLock(Path(folder, ".download.lock")))
        yield
