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

FILES = ("loss.png", "fit.gif")
_SIDE, _FPS = 256, 8


@dataclass(frozen=True)
class History:
    """Steps count from 1.

    Attributes:
        losses: Each step's; NaN where none was taken.
        phases: The steps that ended with a phase of annealing.
        sizes: The pictures' size from each step on at which it changed.
        codes: The code after some of the steps, in the picture's frame.
    """

    losses: list[float]
    phases: list[int]
    sizes: dict[int, int]
    codes: dict[int, IFS]

    def save(self, folder: Path, shape: np.ndarray, answer: IFS) -> None:
        """Write the loss curve, and an animation of the codes beside the `shape` (H, W)."""
        write_figure(folder / FILES[0], self._curve())
        target = ("the picture", resized(square(shape), _SIDE))
        codes = [(f"step {step:,}", code) for step, code in self.codes.items()]
        frames = [
            np.asarray(sheet([target, (caption, draw(code, _SIDE))], 2).convert("L"))
            for caption, code in [*codes, ("the result", answer)]
        ]
        write_animation(folder / FILES[1], frames + frames[-1:] * 2 * _FPS, _FPS)

    def _curve(self) -> object:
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
