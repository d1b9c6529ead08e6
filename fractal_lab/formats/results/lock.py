"""A lock that the parts of one piece of work can share, and that ends with its process.

It is a lock on ranges of a file's bytes. Unlike the `flock` of `filelock`, it is not handed on to
forked workers, which outlive a killed run, and it lets each part hold a range of its own.
"""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_TURN = range(1)
"""The byte that a process holds briefly, while it joins, leaves or changes what is shared."""
_WORK = range(1, 1 << 30)
_WITHOUT_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class Lock:
    """Holds share `place` of `total` of the file at `path`, which exists only meanwhile.

    Attributes:
        works: False on a file system that has no locks, where every attempt succeeds.
    """

    def __init__(self, path: Path, place: int = 0, total: int = 1) -> None:
        self.path, self.works = path, True
        start, stop = (len(_WORK) * k // total for k in (place, place + 1))
        self._own, self._others = _WORK[start:stop], [_WORK[:start], _WORK[stop:]]

    def acquire(self) -> bool:
        """Whether the share was free, and is now ours. Missing folders are made."""
        while not self._open():
            pass
        taken = self._try(self._own)
        self._free(_TURN)
        if not taken:
            os.close(self._file)
        return taken

    def release(self) -> None:
        """The last to leave removes the file."""
        self._wait_for_turn()
        is_last = self.is_alone()
        if sys.platform == "win32":  # where a file cannot be removed while anyone has it open
            os.close(self._file)
        if is_last:
            with suppress(OSError):
                self.path.unlink()
        if sys.platform != "win32":
            os.close(self._file)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Meanwhile no other part joins, leaves or has its turn."""
        self._wait_for_turn()
        try:
            yield
        finally:
            self._free(_TURN)

    def is_alone(self) -> bool:
        """Whether no other part is at work. Ask during a `turn`."""
        for places in filter(None, self._others):
            if not self._try(places):
                return False
            self._free(places)
        return True

    def _open(self) -> bool:
        """Open the file and take a turn. False if the last holder has removed it meanwhile."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._file = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            if self.path.is_symlink():
                raise
            return False
        self._wait_for_turn()
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(self._file), self.path.stat()):
                return True
        os.close(self._file)
        return False

    def _wait_for_turn(self) -> None:
        while not self._try(_TURN):
            time.sleep(0.01)

    def _try(self, places: range) -> bool:
        try:
            if self.works:
                _set(self._file, places, locked=True)
        except OSError as error:
            if error.errno not in _WITHOUT_LOCKS:
                return False
            self.works = False
        return True

    def _free(self, places: range) -> None:
        if self.works:
            _set(self._file, places, locked=False)


def _set(file: int, places: range, locked: bool) -> None:
    """Raises `OSError` at once if another process holds one of these bytes."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(file, places.start, os.SEEK_SET)
        msvcrt.locking(file, msvcrt.LK_NBLCK if locked else msvcrt.LK_UNLCK, len(places))
    else:
        import fcntl

        how = fcntl.LOCK_EX | fcntl.LOCK_NB if locked else fcntl.LOCK_UN
        fcntl.lockf(file, how, len(places), places.start)
