"""What every inversion method is given, and how it hands back its code."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.code import load_ifs
from fractal_lab.inverse.affine.solver import judged
from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.history import History
from fractal_lab.inverse.observation import Observation
from fractal_lab.measure.shape import read_picture
from fractal_lab.progress import Report, silent
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.system import System

KINDS = ("affine", "julia", "lsystem")
MAX_MAPS = 128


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


class Stop(Exception):
    """Unwinds a method whose user has asked for the best code so far."""


@dataclass
class Task:
    """One picture's inversion: what a method is given, and where it leaves its answer.

    Attributes:
        coverage: The shape, float32 (H, W), by the likeliest reading of the picture.
        canvas: The square cut-out of that shape.
        seed: The source of all randomness.
        maps: The most maps that the answer may have. None leaves that to the method.
        start: A code in the picture's frame to begin from.
        checkpoint: A file in which a long method may keep its state, and from which it continues.
        report: Is called by `step` with the share of the work that is done and a few words.
        best: The method's answer so far, in the picture's frame.
        stopping: Whether the user has asked to stop. `step` then raises `Stop`.
        readings: All readings of the picture, the likeliest first. By default, `coverage` alone.
        observation: The whole picture. Without it, `coverage` is taken for that.
        kind: The kind of code that is asked for: `auto`, or one of the method's `kinds`.
        proposal: A network's prediction of another kind than affine, which the search tries too.
        loggers: Lightning loggers, for a method that `takes_steps`.
        history: The course of the fit, which such a method leaves here.
    """

    coverage: np.ndarray
    canvas: Canvas
    seed: int
    maps: int | None = None
    start: IFS | None = None
    checkpoint: Path | None = None
    report: Report = silent
    best: IFS | None = None
    stopping: bool = False
    readings: list[Reading] = field(default_factory=list)
    observation: Observation | None = None
    kind: str = "auto"
    proposal: System | None = None
    loggers: list[Any] = field(default_factory=list)
    history: History | None = None

    def __post_init__(self) -> None:
        self.readings = self.readings or [Reading.plain(self.coverage)]

    def observed(self) -> Observation:
        """Return the `observation`, or else one of `coverage` as a light shape on black."""
        return self.observation or Observation(read_picture(self.coverage), "light")

    def prefer(self, reading: Reading) -> None:
        """Make a `reading` the likeliest, and take `coverage` and `canvas` from it."""
        self.readings = [reading, *(other for other in self.readings if other is not reading)]
        self.coverage = reading.coverage
        self.canvas = Canvas(reading)

    def step(self, share: float, state: str) -> None:
        """Report progress. Call it often, and only when `best` is fit to be returned.

        Args:
            share: The share of the work that is done, from 0 to 1.
            state: A few words on what the method is doing.

        Raises:
            Stop: If the user has asked to stop, and there is a `best` code to return.
        """
        self.report(share, state)
        if self.stopping and self.best is not None:
            raise Stop


class Method(ABC):
    """A way to invert a picture. It holds settings only, so one serves many pictures.

    Attributes:
        keeps_state: Whether it may write to `task.checkpoint`.
        takes_steps: Whether it uses `task.loggers` and leaves a `task.history`.
        kinds: The kinds of code that it can find, out of `KINDS`.
    """

    keeps_state: ClassVar[bool] = True
    takes_steps: ClassVar[bool] = False
    kinds: ClassVar[tuple[str, ...]] = ("affine",)

    @abstractmethod
    def run(self, task: Task) -> None:
        """Work on `task`, and leave the answer in `task.best`."""

    def solve(self, task: Task) -> Candidate:
        """Run the `task` to its end or until it is stopped, and return the judged answer."""
        with suppress(Stop):
            self.run(task)
        assert task.best is not None
        return judged(task.best, task.readings[0], task.observed())
