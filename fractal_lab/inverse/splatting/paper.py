"""The method of Djeacoumar et al., "Learning Image Fractals Using Chaotic Differentiable Point
Splatting": all maps at once from a random start. Its ablations and baselines swap one part."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from PIL import Image

from fractal_lab.errors import InputError, check_choice, check_whole
from fractal_lab.inverse.method import Method, Task
from fractal_lab.inverse.splatting import objectives
from fractal_lab.inverse.splatting.drawing import (
    NORMAL_SIDE,
    GaussianSplats,
    Splats,
    Trajectories,
    normalization,
)
from fractal_lab.inverse.splatting.module import SplatFit, Strategy
from fractal_lab.inverse.splatting.parameterizations import QR, Parameterization
from fractal_lab.inverse.splatting.state import (
    StateFile,
    first_digest,
    first_mark,
    is_for_another_picture,
)
from fractal_lab.inverse.splatting.strategies import Annealing, Descent
from fractal_lab.inverse.splatting.version_1 import earlier_settings
from fractal_lab.systems.affine import IFS

_USUAL_MAPS = 10
_LIT = 0.2
"""Share of the peak at which Tu et al. make their grey pictures binary."""


def _objective() -> dict[str, objectives.Term]:
    return {
        "mse": objectives.MipError(),
        "ssim": objectives.Dissimilarity(),
        "lpips": objectives.Perceptual(),
        "regularizer": objectives.Regularizer(),
    }


@dataclass
class Paper(Method):
    """The paper's method, by default at the paper's settings.

    Attributes:
        size: Pixels a side of the pictures that are compared.
        steps: Iterations.
        parameterization: Makes the maps from their number and a generator.
        objective: Named terms; None leaves one out.
        strategies: Named strategies, which act in this order; None leaves one out.
        checkpoint_every: Steps between checkpoints.
        accelerator: `cuda` or `cpu`; `auto` takes CUDA where there is one.
        keep: Return the code of the `best` loss, or the `last`.
        reduction: For a small size, the target is `splatted` as the maps are, or made `binary`.
    """

    size: int = 1024
    steps: int = 15_000
    parameterization: Callable[[int, np.random.Generator], Parameterization] = QR
    trajectories: Trajectories = field(default_factory=Trajectories)
    splats: Splats = field(default_factory=GaussianSplats)
    objective: Mapping[str, objectives.Term | None] = field(default_factory=_objective)
    strategies: Mapping[str, Strategy | None] = field(
        default_factory=lambda: {"descent": Descent(), "annealing": Annealing()}
    )
    checkpoint_every: int = 50
    accelerator: str = "auto"
    keep: str = "best"
    reduction: str = "splatted"

    def __post_init__(self) -> None:
        check_whole("size", self.size, 32, 4096)
        check_whole("steps", self.steps, 1)
        check_whole("checkpoint_every", self.checkpoint_every, 1)
        check_choice("accelerator", self.accelerator, ("auto", "cpu", "cuda"))
        check_choice("keep", self.keep, ("best", "last"))
        check_choice("reduction", self.reduction, ("splatted", "binary"))
        if self.accelerator == "cuda" and not torch.cuda.is_available():
            raise InputError("accelerator=cuda was asked for, but PyTorch finds no CUDA device.")

    def run(self, task: Task) -> None:
        method = self
        if task.checkpoint and (mark := first_mark(task.checkpoint)) is not None:
            earlier = (replace(self, **settings) for settings in earlier_settings(self))
            method = next((m for m in earlier if mark in ("", first_digest(m._marks(task)))), self)
        method._fit(task)

    def _marks(self, task: Task) -> dict[str, Any]:
        """The settings by which a stopped run is known."""
        count = task.maps or (len(task.start) if task.start else _USUAL_MAPS)
        terms = {name: term for name, term in self.objective.items() if term is not None}
        return {
            **{key: getattr(self, key) for key in ("size", "steps", "trajectories", "splats")},
            "maps": count,
            "seed": task.seed,
            "parameterization": type(self.parameterization(1, np.random.default_rng(0))).__name__,
            "strategies": [each for each in self.strategies.values() if each is not None],
            "weights": {name: term.weight for name, term in terms.items()},
            "follows": {name: term.follows for name, term in terms.items()},
        }

    def _fit(self, task: Task) -> None:
        target, scale, shift = self._target(task)
        # A stopped run goes on with the reading that it had, which may be all of the ink.
        for other in task.readings[1:]:
            if task.checkpoint and is_for_another_picture(task.checkpoint, target):
                task.prefer(other)
                target, scale, shift = self._target(task)
        settings = self._marks(task)
        maps = self.parameterization(settings["maps"], np.random.default_rng(task.seed))
        if task.start:
            begun = task.start.moved(1 / scale, -shift / scale)
            # Normalization undoes a change of scale, so the offsets may shrink to fit any bound.
            reach = np.abs(begun.offsets).max() / 0.8 if self.trajectories.normalize else 1
            maps.assign(torch.tensor(begun.moved(1 / max(reach, 1), (0, 0)).maps).float())
        terms = {name: term for name, term in self.objective.items() if term is not None}
        strategies = settings["strategies"]
        fit = SplatFit(
            target, maps, self.trajectories, self.splats, terms, strategies, self.steps, task.seed
        )
        state = StateFile(task.checkpoint, settings, target) if task.checkpoint else None
        if state:
            state.restore(fit)

        def keep() -> None:
            if (system := self._system(fit)) is not None:
                task.best = system.moved(scale, shift, framed=True)

        def after_step() -> None:
            if task.stopping or (fit.done % self.checkpoint_every == 0 and fit.done < fit.steps):
                keep()
                if state:
                    state.save(fit)
            task.step(fit.done / fit.steps, f"step {fit.done:,}, loss {fit.latest:.4f}")

        on_cuda = self.accelerator != "cpu" and torch.cuda.is_available()
        fit.run(after_step, "cuda" if on_cuda else "cpu")
        keep()
        if task.best is None:
            raise InputError("The maps diverged. Raise the regularizer's weight, or use the SVD.")

    def _target(self, task: Task) -> tuple[np.ndarray, float, np.ndarray]:
        """The picture to fit, and the scale and shift from its frame to that of the task."""
        target, scale, shift = _centred(task.coverage, self.size)
        if self.reduction == "binary":
            target = (target > _LIT * target.max()).astype(np.float32)
        elif scale * max(task.coverage.shape) > 1.5 * self.size:
            target = self._splatted(task, scale, shift)
        return target, scale, shift

    def _splatted(self, task: Task, scale: float, shift: np.ndarray) -> np.ndarray:
        """The target for a reduced size: the shape's own points, drawn as the maps' will be.

        Averaging would turn fine structure grey, which opaque splats match best by drawing nothing.
        """
        canvas, rng, pictures = task.canvas, np.random.default_rng(0), []
        count = self.trajectories.count * (self.trajectories.length - self.trajectories.warm_up)
        for _ in range(8):
            points = canvas.sample(canvas.values, count, rng).T
            points += rng.uniform(-1, 1, points.shape) / canvas.side
            points = (canvas.scale * points + canvas.shift - shift) / scale
            pictures.append(self.splats(torch.tensor(points).float(), self.size).numpy())
        return np.mean(pictures, axis=0)

    @torch.no_grad()
    def _system(self, fit: SplatFit) -> IFS | None:
        """The fit's maps in the frame of its target, or None if they diverge."""
        maps = fit.maps
        if self.keep == "best" and "best" in fit.memory:
            (maps := deepcopy(maps)).set_vector(fit.memory["best"])
        matrices, offsets = maps()
        try:
            system = IFS(matrices.cpu(), offsets.cpu())
            if self.trajectories.normalize:
                points = self.trajectories.raw(matrices, offsets, np.random.default_rng(0))
                scale, shift = normalization(points)
                system = system.moved(scale.item(), shift.cpu().numpy())
        except InputError:
            return None
        return system


def _centred(coverage: np.ndarray, size: int) -> tuple[np.ndarray, float, np.ndarray]:
    """The shape centred and padded as the paper assumes, and the scale and shift back."""
    height, width = coverage.shape
    rows, columns = (np.flatnonzero(coverage.any(axis=axis)) for axis in (1, 0))
    shape = coverage[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    reach, pad = max(shape.shape) / NORMAL_SIDE, max(shape.shape)
    y, x = (pad + extent / 2 for extent in shape.shape)
    how = Image.Resampling.BOX if size < reach else Image.Resampling.BILINEAR
    box = (x - reach, y - reach, x + reach, y + reach)
    target = np.array(Image.fromarray(np.pad(shape, pad)).resize((size, size), how, box))
    centre = np.array([columns[0] + columns[-1] + 1 - width, height - rows[0] - rows[-1] - 1])
    return target, 2 * reach / max(height, width), centre / max(height, width)
