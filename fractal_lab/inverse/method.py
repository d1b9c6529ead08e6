"""What every inversion method is given, and how it hands back its code."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from fractal_lab.inverse.canvas import Canvas
from fractal_lab.inverse.model import Model
from fractal_lab.progress import Report, silent
from fractal_lab.shapes.photograph import Photograph
from fractal_lab.shapes.readings import Reading
from fractal_lab.systems.affine import IFS


class Stop(Exception):
    """Unwinds a method whose user has asked for the best code so far."""


@dataclass
class Task:
    """One picture's inversion.

    Attributes:
        coverage: The shape, float32 (H, W), by the likeliest reading of the picture.
        canvas: Its square cut-out.
        seed: The source of all randomness.
        maps: The most maps that the answer may have; None leaves it to the method.
        start: A code in the picture's frame to begin from.
        checkpoint: Where a long method may keep its state, and continue from if it is there.
        best: The method's answer so far, in the picture's frame.
        stopping: Set to make the next `step` raise `Stop`.
        readings: All readings of the picture, the likeliest first.
        fitted: The reading, the canvas and the model of `best`, if the method gave an `answer`.
        photograph: The picture, read as one.
        imitated: The reading whose parts `best` imitates, if it does.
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
    fitted: tuple[Reading, Canvas, Model] | None = None
    photograph: Photograph | None = None
    imitated: Reading | None = None

    def __post_init__(self) -> None:
        self.readings = self.readings or [Reading.plain(self.coverage)]

    def prefer(self, reading: Reading) -> None:
        """Make another of the readings the likeliest."""
        self.readings = [reading, *(other for other in self.readings if other is not reading)]
        self.coverage, self.canvas = reading.coverage, Canvas(reading)

    def answer(self, reading: Reading, canvas: Canvas, model: Model) -> None:
        """Set `best` to a model on the canvas of one of the readings."""
        if self.fitted is None or self.fitted[2] is not model:
            self.best = canvas.to_picture(model.maps, model.probabilities)
            self.fitted = reading, canvas, model

    def step(self, share: float, state: str) -> None:
        """Report progress. Call it often, and only when `best` is fit to be returned."""
        self.report(share, state)
        if self.stopping and self.best is not None:
            raise Stop


class Method(ABC):
    """A way to invert a picture. It holds settings only, so one serves many pictures.

    Attributes:
        keeps_state: Whether it may write to `task.checkpoint`.
    """

    keeps_state: ClassVar[bool] = True

    @abstractmethod
    def run(self, task: Task) -> None:
        """Work on `task`, and leave the answer in `task.best`."""
