"""The course of a fit that goes by steps, and its two pictures."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fractal_lab.formats.pictures.picture import write_animation, write_figure
from fractal_lab.inverse.drawing.canvas import resized
from fractal_lab.measure.shape import square
from fractal_lab.render.sheet import sheet
from fractal_lab.render.views import draw
from fractal_lab.systems.affine import IFS

_CURVE_FILE = "loss.png"
_ANIMATION_FILE = "fit.gif"
FILES = (_CURVE_FILE, _ANIMATION_FILE)
_SIDE = 256
"""Pixels a side of each picture in the animation."""
_FPS = 8
_HELD_FRAMES = 2 * _FPS
"""The animation rests on the result for two seconds."""


@dataclass(frozen=True)
class History:
    """The course of a fit that goes by steps. Steps count from 1.

    Attributes:
        losses: The loss of each step, or NaN where none was taken.
        phases: The steps that ended with a phase of annealing.
        sizes: The side of the compared pictures, in pixels, by the step from which it held.
        codes: The codes at some of the steps, in the picture's frame, by step.
    """

    losses: list[float]
    phases: list[int]
    sizes: dict[int, int]
    codes: dict[int, IFS]

    def save(self, folder: Path, shape: np.ndarray, answer: IFS) -> None:
        """Write the loss curve as `loss.png`, and an animation of the codes as `fit.gif`.

        Args:
            folder: Where the two files go.
            shape: The coverage (H, W) that was fitted. It is shown beside each code.
            answer: The final code, on which the animation ends.
        """
        write_figure(folder / _CURVE_FILE, self._curve())
        target = ("the picture", resized(square(shape), _SIDE))
        captioned = [(f"step {step:,}", code) for step, code in self.codes.items()]
        frames = []
        for caption, code in [*captioned, ("the result", answer)]:
            pair = sheet([target, (caption, draw(code, _SIDE))], 2)
            frames.append(np.asarray(pair.convert("L")))
        held = frames[-1:] * _HELD_FRAMES
        write_animation(folder / _ANIMATION_FILE, frames + held, _FPS)

    def _curve(self) -> object:
        """Return a Matplotlib figure of the losses, with the phases and the sizes marked."""
        from matplotlib.figure import Figure  # slow to import, and the default method has no curve

        figure = Figure(figsize=(7, 3.6), dpi=120, layout="constrained")
        axes = figure.subplots()
        axes.plot(np.arange(1, len(self.losses) + 1), self.losses, linewidth=0.8, label="loss")
        style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "lw": 0.8, "zorder": 1}
        if self.phases:
            axes.vlines(
                self.phases, 0, 1, color="tab:orange", alpha=0.5, label="annealing", **style
            )
        for step, size in self.sizes.items():
            axes.axvline(step, color="grey", linestyle=":", linewidth=0.8)
            axes.text(step, 1.01, f"{size} px", transform=style["transform"], size=8, color="grey")
        axes.set(xlabel="step", ylabel="loss")
        axes.legend()
        return figure
