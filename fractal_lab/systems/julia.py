"""The Julia set of z -> z squared + c."""

from dataclasses import dataclass

from fractal_lab.errors import check_number, check_whole
from fractal_lab.systems.system import System

RADIUS = 2.0
"""The frame of a picture spans this much of the complex plane on each side of 0."""
MAX_ITERATIONS = 100_000


@dataclass(frozen=True)
class Julia(System):
    """The points that have not escaped after `iterations` steps."""

    c: complex
    iterations: int = 100
    name: str = ""

    def __post_init__(self) -> None:
        for part in ("real", "imag"):
            check_number("Each part of c", getattr(self.c, part, self.c), -1000, 1000)
        check_whole("iterations", self.iterations, 1, MAX_ITERATIONS)

    @property
    def escape_radius(self) -> float:
        """An orbit that passes it never returns."""
        return max(2.0, abs(self.c))
