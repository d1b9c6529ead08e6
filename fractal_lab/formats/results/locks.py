"""Who may write to a folder: one command, or the parts of one piece of work side by side.

Each holder locks a file that is named after its share. `filelock` frees it when the process ends,
however that goes, and does not hand it on to forked workers, which outlive a killed run.
"""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from fractal_lab.errors import InputWarning


class Lock:
    """The right to write a share of some results. Its files exist only while it is held.

    Args:
        stem: The path with which the names of the lock files begin.
        place: The number of the share, from 0.
        total: How many shares the work has.
    """

    def __init__(self, stem: Path, place: int = 0, total: int = 1) -> None:
        self.stem = stem
        self._ending = f"-of-{total}"
        self._own = Path(f"{stem}-{place}{self._ending}")
        self._held = ExitStack()

    def acquire(self) -> bool:
        """Take the share, unless another process has it or divides the work otherwise.

        Returns:
            Whether it is now ours.
        """
        with self.turn():
            if any(not path.name.endswith(self._ending) for path in self._other_holders()):
                return False
            try:
                is_locked = self._held.enter_context(_locked(self._own, wait=False))
            except Timeout:
                return False
        if not is_locked:
            folder = self.stem.parent
            message = f"The disk of {folder} has no locks. Run one command at a time there."
            warnings.warn(message, InputWarning, stacklevel=1)
        return True

    def release(self) -> None:
        """Give the share up."""
        self._held.close()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Return a context in which no other part joins or changes what the parts share."""
        with _locked(Path(f"{self.stem}-turn"), wait=True):
            yield

    def is_alone(self) -> bool:
        """Return whether no other part is at work. Ask during a `turn`."""
        return not self._other_holders()

    def _other_holders(self) -> list[Path]:
        """Return the lock files that other processes hold, and remove those of killed ones."""
        held = []
        for path in self.stem.parent.glob(f"{self.stem.name}-*-of-*"):
            if path == self._own:
                continue
            try:
                with _locked(path, wait=False):
                    pass
            except Timeout:
                held.append(path)
        return held


@contextmanager
def _locked(path: Path, wait: bool) -> Iterator[bool]:
    """Hold the lock file at `path`, and remove it afterwards. Yields False if the disk has none."""
    path.touch()  # a folder that cannot be written is an error
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, blocking=wait, fallback_to_soft=False))
        except Timeout:
            raise
        except OSError:
            is_locked = False
        else:
            is_locked = True
        try:
            yield is_locked
        finally:
            with suppress(OSError):  # Windows removes no file that is open
                path.unlink()
