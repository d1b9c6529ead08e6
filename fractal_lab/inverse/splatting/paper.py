"""The method of Djeacoumar et al., "Learning Image Fractals Using Chaotic Differentiable Point
Splatting": all maps at once from a random start. Its ablations and baselines swap one part."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from fractal_lab.errors import InputError, check_choice, check_number, check_whole
from fractal_lab.inverse.method import MAX_MAPS, Method, Stop, Task
from fractal_lab.inverse.splatting import objectives
from fractal_lab.inverse.splatting.drawing import GaussianSplats, Splats, Trajectories
from fractal_lab.inverse.splatting.module import SplatFit, Stage, Strategy
from fractal_lab.inverse.splatting.parameterizations import QR, SVD, Parameterization
from fractal_lab.inverse.splatting.state import StateFile
from fractal_lab.inverse.splatting.strategies import Annealing, Descent
from fractal_lab.inverse.splatting.targets import Target, target_of

_LEAST_SIZE = 32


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
        growth: The shares of the run at which the size doubles, to end at `size`. Each halving has
            a quarter of the trajectories.
        default_maps: How many maps, if neither `maps` nor `start` says.
    """

    takes_steps = True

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
    growth: Sequence[float] | None = None
    default_maps: int = 10

    def __post_init__(self) -> None:
        check_whole("size", self.size, _LEAST_SIZE, 4096)
        check_whole("default_maps", self.default_maps, 2, MAX_MAPS)
        check_whole("steps", self.steps, 1)
        check_whole("checkpoint_every", self.checkpoint_every, 1)
        check_choice("accelerator", self.accelerator, ("auto", "cpu", "cuda"))
        check_choice("keep", self.keep, ("best", "last"))
        check_choice("reduction", self.reduction, ("splatted", "binary"))
        if not isinstance(growth := self.growth or [], list | tuple):
            raise InputError(f"growth must be a list such as [0.5,0.8], not {self.growth!r}.")
        for earlier, share in zip([0, *growth], growth, strict=False):
            check_number("Each share of growth", share, earlier, 1)
        if self.size >> len(growth) < _LEAST_SIZE:
            raise InputError(
                f"growth would begin below {_LEAST_SIZE} px. Shorten it, or raise size."
            )
        if self.accelerator == "cuda" and not torch.cuda.is_available():
            raise InputError("accelerator=cuda was asked for, but PyTorch finds no CUDA device.")

    def run(self, task: Task) -> None:
        if not task.checkpoint:
            self._fit(task, self.module(task), None)
            return
        state = StateFile(task.checkpoint)
        method = replace(self, parameterization=SVD) if state.is_svd else self
        # A stopped run goes on with the reading that it had, which may be all of the ink.
        for other in task.readings[1:] if state.exists else ():
            if state.is_for(method._target(task, 0).picture):
                break
            task.prefer(other)
        fit = method.module(task)
        state.attach(fit, method._marks(task))
        method._fit(task, fit, state)

    def _marks(self, task: Task) -> dict[str, Any]:
        """The settings by which a stopped run is known."""
        count = task.maps or (len(task.start) if task.start else self.default_maps)
        terms = {name: term for name, term in self.objective.items() if term is not None}
        return {
            **{key: getattr(self, key) for key in ("size", "steps", "trajectories", "splats")},
            "maps": count,
            "seed": task.seed,
            "parameterization": type(self.parameterization(1, np.random.default_rng(0))).__name__,
            "strategies": [each for each in self.strategies.values() if each is not None],
            "weights": {name: term.weight for name, term in terms.items()},
            "follows": {name: term.follows for name, term in terms.items()},
            **({"growth": list(self.growth)} if self.growth else {}),
        }

    def module(self, task: Task) -> SplatFit:
        """The fit of the `task`, before its first step."""
        target, scale, shift = self._target(task, 0)
        settings = self._marks(task)
        maps = self.parameterization(settings["maps"], np.random.default_rng(task.seed))
        if task.start:
            begun = task.start.moved(1 / scale, -shift / scale)
            # Normalization undoes a change of scale, so the offsets may shrink to fit any bound.
            reach = np.abs(begun.offsets).max() / 0.8 if self.trajectories.normalize else 1
            maps.assign(torch.tensor(begun.moved(1 / max(reach, 1), (0, 0)).maps).float())
        terms = {name: term for name, term in self.objective.items() if term is not None}
        stages, growth = [], self.growth or []
        for doublings, share in enumerate(growth):
            halvings, end = len(growth) - doublings, int(share * self.steps)
            smaller = self._target(task, halvings).picture
            stages.append(Stage(end, smaller, self._trajectories(halvings)))
        parts = (maps, self.trajectories, self.splats, terms, settings["strategies"])
        fit = SplatFit(target, *parts, self.steps, task.seed, stages)
        fit.frame, fit.keep = (scale, shift), self.keep
        return fit

    def _fit(self, task: Task, fit: SplatFit, state: StateFile | None) -> None:
        def after_step() -> None:
            if task.stopping or (fit.done % self.checkpoint_every == 0 and fit.done < fit.steps):
                with suppress(InputError):  # maps that diverge now may come back
                    task.best = fit.system()
                if state:
                    state.save(fit)
            task.step(fit.done / fit.steps, f"step {fit.done:,}, loss {fit.latest:.4f}")

        on_cuda = self.accelerator != "cpu" and torch.cuda.is_available()
        with suppress(Stop):
            fit.run(after_step, "cuda" if on_cuda else "cpu", task.loggers)
        with suppress(InputError) if task.best else nullcontext():
            task.best = fit.system()
        task.history = fit.history()

    def _target(self, task: Task, halvings: int) -> Target:
        parts = (self.reduction, self._trajectories(halvings), self.splats)
        return target_of(task, self.size >> halvings, *parts)

    def _trajectories(self, halvings: int) -> Trajectories:
        if not halvings:
            return self.trajectories
        return replace(self.trajectories, count=max(1, self.trajectories.count // 4**halvings))
