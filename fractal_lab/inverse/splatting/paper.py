"""The method of Djeacoumar et al., "Learning Image Fractals Using Chaotic Differentiable Point
Splatting": all maps at once from a random start. Its ablations and baselines swap one part."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from typing_extensions import override

from fractal_lab.errors import InputError, check_choice, check_number, check_whole
from fractal_lab.inverse.method import MAX_MAPS, Method, Stop, Task
from fractal_lab.inverse.splatting import objectives
from fractal_lab.inverse.splatting.drawing import GaussianSplats, Splats, Trajectories
from fractal_lab.inverse.splatting.module import SplatFit, Stage, Strategy
from fractal_lab.inverse.splatting.parameterizations import QR, SVD, Parameterization
from fractal_lab.inverse.splatting.state import StateFile
from fractal_lab.inverse.splatting.strategies import Annealing, Descent
from fractal_lab.inverse.splatting.targets import Target, target_of
from fractal_lab.systems.affine import IFS

_LEAST_SIZE = 32
_GREATEST_OFFSET = 0.8
"""A starting code is shrunk until no offset is larger, so that tanh can give them all."""


def _default_objective() -> dict[str, objectives.Term]:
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
        steps: The number of steps in the fit.
        parameterization: Makes the maps, given their number and a random generator.
        trajectories: Turns the maps into points.
        splats: Turns the points into a picture.
        objective: The terms of the loss, by name. None leaves one out.
        strategies: The ways to move the maps, by name. They act in this order, and None leaves one
            out.
        checkpoint_every: The number of steps between two writes of the task's state file.
        accelerator: `cuda` or `cpu`. `auto` takes CUDA where there is one.
        keep: Whether the answer is the code of the `best` loss, or the `last`.
        reduction: How the picture is brought to a small size: `splatted` as the maps are, or made
            `binary`.
        growth: The shares of the run at which the size doubles, to end at `size`. Each halving has
            a quarter of the trajectories.
        default_maps: The number of maps, if the task has neither `maps` nor a `start`.
    """

    takes_steps = True

    size: int = 1024
    steps: int = 15_000
    parameterization: Callable[[int, np.random.Generator], Parameterization] = QR
    trajectories: Trajectories = field(default_factory=Trajectories)
    splats: Splats = field(default_factory=GaussianSplats)
    objective: Mapping[str, objectives.Term | None] = field(default_factory=_default_objective)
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
        self._check_growth()
        if self.accelerator == "cuda" and not torch.cuda.is_available():
            raise InputError("accelerator=cuda was asked for, but PyTorch finds no CUDA device.")

    def _check_growth(self) -> None:
        growth = self.growth or []
        if not isinstance(growth, list | tuple):
            raise InputError(f"growth must be a list such as [0.5,0.8], not {self.growth!r}.")
        for earlier, share in zip([0, *growth], growth, strict=False):
            check_number("Each share of growth", share, earlier, 1)
        if self.size >> len(growth) < _LEAST_SIZE:
            raise InputError(
                f"growth would begin below {_LEAST_SIZE} px. Shorten it, or raise size."
            )

    @override
    def run(self, task: Task) -> None:
        if not task.checkpoint:
            self._fit(task, self.module(task), None)
            return
        state = StateFile(task.checkpoint)
        method = replace(self, parameterization=SVD) if state.is_svd else self
        if state.exists:
            method._prefer_stored_reading(task, state)
        fit = method.module(task)
        state.attach(fit, method._run_settings(task))
        method._fit(task, fit, state)

    def module(self, task: Task) -> SplatFit:
        """Return the fit of this method to the picture of a `task`, before its first step."""
        target = self._target(task, halvings=0)
        settings = self._run_settings(task)
        maps = self.parameterization(settings["maps"], np.random.default_rng(task.seed))
        if task.start:
            maps.assign(self._starting_maps(task.start, target))
        fit = SplatFit(
            target=target.picture,
            maps=maps,
            trajectories=self.trajectories,
            splats=self.splats,
            objective=self._terms,
            strategies=settings["strategies"],
            steps=self.steps,
            seed=task.seed,
            stages=self._smaller_stages(task),
        )
        fit.frame = (target.scale, target.shift)
        fit.keep = self.keep
        return fit

    @property
    def _terms(self) -> dict[str, objectives.Term]:
        return {name: term for name, term in self.objective.items() if term is not None}

    def _prefer_stored_reading(self, task: Task, state: StateFile) -> None:
        """Let a stopped run go on with the reading that it had, which may be all of the ink."""
        for other in task.readings[1:]:
            if state.is_for(self._target(task, halvings=0).picture):
                return
            task.prefer(other)

    def _run_settings(self, task: Task) -> dict[str, Any]:
        """Return the settings by which a stopped run is known."""
        default_count = len(task.start) if task.start else self.default_maps
        one_map = self.parameterization(1, np.random.default_rng(0))
        settings = {
            "size": self.size,
            "steps": self.steps,
            "trajectories": self.trajectories,
            "splats": self.splats,
            "maps": task.maps or default_count,
            "seed": task.seed,
            "parameterization": type(one_map).__name__,
            "strategies": [each for each in self.strategies.values() if each is not None],
            "weights": {name: term.weight for name, term in self._terms.items()},
            "follows": {name: term.follows for name, term in self._terms.items()},
            "terms": {name: term.own_settings() for name, term in self._terms.items()},
        }
        if self.growth:
            settings["growth"] = list(self.growth)
        return settings

    def _starting_maps(self, start: IFS, target: Target) -> torch.Tensor:
        """Return the maps (M, 2, 3) of a `start` in the picture's frame, in that of a `target`."""
        moved = start.moved(1 / target.scale, -target.shift / target.scale)
        # Normalization undoes a change of scale, so the offsets may shrink to fit any bound.
        reach = np.abs(moved.offsets).max() / _GREATEST_OFFSET if self.trajectories.normalize else 1
        shrunk = moved.moved(1 / max(reach, 1), (0, 0))
        return torch.tensor(shrunk.maps).float()

    def _smaller_stages(self, task: Task) -> list[Stage]:
        """Return the stages that `growth` puts before the full size, the smallest first."""
        growth = self.growth or []
        stages = []
        for doublings, share in enumerate(growth):
            halvings = len(growth) - doublings
            end = int(share * self.steps)
            picture = self._target(task, halvings).picture
            stages.append(Stage(end, picture, self._trajectories(halvings)))
        return stages

    def _fit(self, task: Task, fit: SplatFit, state: StateFile | None) -> None:
        """Run a `fit` until it ends or is stopped, and leave its code and history in the `task`."""

        def after_step() -> None:
            is_checkpoint = fit.done % self.checkpoint_every == 0 and fit.done < fit.steps
            if task.stopping or is_checkpoint:
                with suppress(InputError):  # maps that diverge now may come back
                    task.best = fit.system()
                if state:
                    state.save(fit)
            task.step(fit.done / fit.steps, f"step {fit.done:,}, loss {fit.latest:.4f}")

        on_cuda = self.accelerator != "cpu" and torch.cuda.is_available()
        with suppress(Stop):
            fit.run(after_step, "cuda" if on_cuda else "cpu", task.loggers)
        try:
            task.best = fit.system()
        except InputError:  # the maps diverge, so an earlier code stands if there is one
            if not task.best:
                raise
        task.history = fit.history()

    def _target(self, task: Task, halvings: int) -> Target:
        """Return the picture to fit, with `size` halved so many times."""
        size = self.size >> halvings
        return target_of(task, size, self.reduction, self._trajectories(halvings), self.splats)

    def _trajectories(self, halvings: int) -> Trajectories:
        """Return the trajectories for `size` halved so many times: a quarter as many each time."""
        if not halvings:
            return self.trajectories
        count = max(1, self.trajectories.count // 4**halvings)
        return replace(self.trajectories, count=count)
