"""The work that an inversion may do. It is counted, not timed, so that a seed repeats."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock


class Budget:
    """A count of work, in pixels drawn and compared. A core does some 60 million in a second.

    Args:
        limit: The work from which every loop that asks `allows` ends.
        watch: Called by `allows` with the work spent. It returns whether to go on, and may raise.

    Attributes:
        spent: The work done so far.
        limit: The present limit, which the owner may move.
    """

    def __init__(self, limit: float = math.inf, watch: Callable[[int], bool] | None = None) -> None:
        self.spent = 0
        self.limit = limit
        self._watch = watch
        self._lock = Lock()

    @property
    def left(self) -> float:
        """The work that remains before the limit, which is negative beyond it."""
        return self.limit - self.spent

    def spend(self, work: float) -> None:
        """Count some `work` as done. Any thread may call this."""
        with self._lock:
            self.spent += int(work)

    @contextmanager
    def allowing(self, work: float) -> Iterator[None]:
        """Yield to a block that may spend so much more `work`, and then restore the limit."""
        limit = self.limit
        self.limit = self.spent + work
        try:
            yield
        finally:
            self.limit = limit

    def allows(self) -> bool:
        """Return whether the owner's `watch` says to go on, and any work is left."""
        return (self._watch is None or self._watch(self.spent)) and self.spent < self.limit
