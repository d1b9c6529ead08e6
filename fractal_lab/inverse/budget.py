"""The work that an inversion may do. It is counted, not timed, so that a seed repeats."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock


class Budget:
    """Work is in pixels drawn and compared; a core does some 60 million in a second.

    Attributes:
        spent: So far.
        limit: From here on, every loop that asks `allows` ends.
    """

    def __init__(self, limit: float = math.inf, watch: Callable[[int], bool] | None = None) -> None:
        self.spent, self.limit, self._watch, self._lock = 0, limit, watch, Lock()

    @property
    def left(self) -> float:
        return self.limit - self.spent

    def spend(self, work: float) -> None:
        """Any thread may call this."""
        with self._lock:
            self.spent += int(work)

    @contextmanager
    def allowing(self, work: float) -> Iterator[None]:
        """Meanwhile, allow so much more."""
        limit, self.limit = self.limit, self.spent + work
        try:
            yield
        finally:
            self.limit = limit

    def allows(self) -> bool:
        """Whether any is left, and the owner's `watch` says to go on. That may raise, too."""
        return (self._watch is None or self._watch(self.spent)) and self.spent < self.limit
