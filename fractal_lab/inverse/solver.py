"""What every solver is asked, and how it answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.code import load_ifs
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.observation import Observation
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.system import System

KINDS = ("affine", "julia", "lsystem", "tree")
MOST_MAPS = 48
"""The most maps of a code, unless the user says. The longest classic code has 22."""
MAX_MAPS = 128
"""The most that the user may ask for."""


@dataclass(frozen=True)
class Request:
    """What the user asks of the solvers.

    Attributes:
        seed: The source of all randomness.
        maps: The most maps that a code may have. None leaves it to each solver.
        start: An affine code in the picture's frame to begin from.
        effort: Scales the work that may be spent while the code is not exact.
        approximation: `auto`, `parts` or `outline`, for a shape that is no attractor.
        kind: `auto`, or the one of `KINDS` that is wanted.
        root: Where a photographed tree begins, in shares of the picture's width and height.
        proposal: A network's prediction of a Julia set or an L-system, which is tried too.
        state: A file in which a solver that takes steps keeps its state, and from which it goes on.
        loggers: Lightning loggers, which get the loss of such a solver.
    """

    seed: int = 0
    maps: int | None = None
    start: IFS | None = None
    effort: float = 1.0
    approximation: str = "auto"
    kind: str = "auto"
    root: Sequence[float] | None = None
    proposal: System | None = None
    state: Path | None = None
    loggers: Sequence[Any] = ()


class Solver(ABC):
    """A way to find codes for a picture. It holds settings only, so one serves many pictures.

    Attributes:
        kinds: The kinds of code that it can find, out of `KINDS`.
        takes_steps: Whether it uses the request's `state` and `loggers`, and leaves a history.
    """

    kinds: ClassVar[tuple[str, ...]] = ("affine",)
    takes_steps: ClassVar[bool] = False

    @abstractmethod
    def solve(
        self, observation: Observation, request: Request, budget: Budget
    ) -> Iterator[Candidate]:
        """Look for codes.

        Args:
            observation: The picture.
            request: What the user asks for.
            budget: Counts the work and shows the progress. Once it is `stopping`, the solver should
                yield what it has, and end.

        Yields:
            Candidates as they are found, and none for a picture that is not of the solver's sort.
        """


def checked_start(start: IFS | PathLike | None, maps: int | None) -> IFS | None:
    """Check the code and the number of maps with which a user begins an inversion.

    Args:
        start: An affine code of the plane, or its file, or None.
        maps: The most maps that the answer may have. None allows `MAX_MAPS`.

    Returns:
        The code placed as `draw` would place it, or None if there is no `start`.

    Raises:
        InputError: If `maps` is out of range, or the code is of another kind or has too many maps.
    """
    if maps is not None:
        check_whole("maps", maps, 2, MAX_MAPS)
    if start is None:
        return None
    start = plane_ifs(start, "a start") if isinstance(start, System) else load_ifs(start)
    most = maps or MAX_MAPS
    if len(start) > most:
        raise InputError(f"The starting code has {len(start)} maps, but at most {most} fit.")
    return start.drawable
