"""One download for all the ranks that share a folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock


@contextmanager
def alone_in(folder: str | Path) -> Iterator[None]:
    """Wait until no other process is downloading into `folder`, and keep them out meanwhile."""
    with suppress(OSError):
        Path(folder).mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):  # then nobody downloads there
        yield
        return
    with FileLock(Path(folder, ".download.lock")):
        yield
