"""The differentiable-splatting LightningModule."""

import math
import signal
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple, Protocol

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import Tensor, nn

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError, check_whole
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.history import History
from fractal_lab.inverse.method import Task, checked_start
from fractal_lab.inverse.named import named_method
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.splatting.drawing import Splats, Trajectories, normalization
from fractal_lab.inverse.splatting.objectives import Term
from fractal_lab.inverse.splatting.parameterizations import Parameterization
from fractal_lab.measure.shape import Source, read_picture
from fractal_lab.quiet import quiet_lightning
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.orbit import choice_table, lyapunov_exponent

_FRAMES = 40
"""Of the animation, about."""


class Strategy(Protocol):
    """One way to move the maps. It keeps any state in `fit.memory`, which is checkpointed."""

    def step(self, fit: "SplatFit", rng: np.random.Generator) -> None: ...


class Stage(NamedTuple):
    """A part of a fit with a smaller picture."""

    end: int  # the steps that are done when it gives way
    target: np.ndarray
    trajectories: Trajectories


class SplatFit(pl.LightningModule):
    """Fits maps to one square picture, on one device. At each step, each strategy acts in turn.

    Make one with `from_picture`, give it to `Trainer.fit` without data, and take its `system()`.
    It logs `loss` and `temperature`, and ends after `steps`. A step's random numbers follow from
    the seed and the step's number, so a restored fit goes on exactly as it would have.

    Attributes:
        done: The steps taken so far, out of `steps`.
        latest: The latest loss or energy, for display.
        frame: The scale and the shift from the frame of the `target` to that of the picture.
        keep: Whether `system` gives the maps of the `best` loss, or the `last`.
        phases: The steps that ended with a phase of annealing.
    """

    target: Tensor

    def __init__(
        self,
        target: np.ndarray,  # (S, S)
        maps: Parameterization,
        trajectories: Trajectories,
        splats: Splats,
        objective: Mapping[str, Term],
        strategies: Iterable[Strategy],
        steps: int,
        seed: int,
        stages: Sequence[Stage] = (),
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.register_buffer("target", torch.tensor(target).float(), persistent=False)
        self.maps, self.trajectories, self.splats = maps, trajectories, splats
        self.objective = nn.ModuleList(term for term in objective.values() if term.weight)
        self.strategies, self.steps, self.seed = list(strategies), steps, seed
        self.adam = torch.optim.Adam(maps.parameters())
        self.memory: dict[str, Tensor] = {}
        self.done, self.latest, self.keep, self.frame = 0, math.nan, "best", (1.0, np.zeros(2))
        self.phases: list[int] = []
        self._stages = [*stages, Stage(steps, target, trajectories)]
        self._losses: list[float] = []
        self._vectors: dict[int, Tensor] = {}
        self._noted: Tensor | None = None
        self._after_step: Callable[[], None] = lambda: None
        self._on_sigterm: Any = None

    @staticmethod
    def from_picture(
        picture: Source,
        method: str = "paper_small",
        *,
        start: IFS | PathLike | None = None,
        maps: int | None = None,
        terms: Mapping[str, Term] | None = None,
        seed: int = 0,
        foreground: str = "auto",
        **settings: Any,
    ) -> "SplatFit":
        """The fit that `invert` would run with these arguments, with your `terms` in its loss."""
        check_whole("seed", seed, 0)
        named: Any = named_method(method, None, settings)
        if not named.takes_steps:
            raise InputError(f"The method {method} does not splat. Try paper_small or paper_cpu.")
        if wrong := [name for name, term in (terms or {}).items() if not isinstance(term, Term)]:
            raise InputError(f"The term {wrong[0]} must be an instance of a subclass of Term.")
        named.objective = {**named.objective, **(terms or {})}
        shape = Observation(read_picture(picture), foreground).readings[0]
        task = Task(shape.coverage, Canvas(shape), seed, maps, checked_start(start, maps))
        fit: SplatFit = named.module(task)
        return fit

    @property
    def temperature(self) -> float:
        """Falls in a line from 1 at the first step to 0 after the last."""
        return 1 - self.done / self.steps

    def forward(self, rng: np.random.Generator) -> Tensor:
        """The picture (S, S) that the maps draw."""
        matrices, offsets = self.maps()
        return self.splats(self.trajectories(matrices, offsets, rng), len(self.target))

    def loss(self, rng: np.random.Generator) -> Tensor:
        """The weighted sum of the objective's terms."""
        image = self(rng)
        terms = [term.weight * term(image, self.target, self.maps) for term in self.objective]
        return torch.stack(terms).sum()

    def note(self, loss: float, vector: Tensor | None = None) -> None:
        """Record the `loss` of the present maps, and keep them if it is the least so far.

        Their `vector` may be given if it is already on the CPU.
        """
        self.latest, self._noted = loss, self.maps.vector().cpu() if vector is None else vector
        if loss < self.memory.get("least", np.inf):
            self.memory.update(least=torch.tensor(loss), best=self._noted)

    @torch.no_grad()
    def energy(self, vector: Tensor, rng: np.random.Generator) -> float:
        """Set the maps to `vector`, and return the plain mean squared error of their picture.

        Maps that diverge draw nothing, which would score well, so they get more than any picture.
        """
        self.maps.set_vector(vector)
        if self.maps.singular_values().max() >= 1:
            matrices = self.maps()[0]
            table = choice_table(self.trajectories.probabilities(matrices))
            if not lyapunov_exponent(matrices.double().cpu().numpy(), table) < -0.05:
                return 2.0
        return nn.functional.mse_loss(self(rng), self.target).item()

    def system(self) -> IFS:
        """The code so far, in the picture's frame."""
        system = self._system_of(self.memory.get("best") if self.keep == "best" else None)
        if system is None:
            raise InputError("The maps diverged. Raise the regularizer's weight, or use the SVD.")
        return system

    def history(self) -> History:
        """The losses, the phases of annealing, and some of the codes on the way."""
        firsts = [0, *(stage.end for stage in self._stages)]
        stages = zip(firsts, self._stages, strict=False)
        sizes = {first + 1: len(stage.target) for first, stage in stages if first < self.done}
        codes = {step: self._system_of(vector) for step, vector in self._vectors.items()}
        converging = {step: code for step, code in codes.items() if code is not None}
        return History(list(self._losses), list(self.phases), sizes, converging)

    @torch.no_grad()
    def _system_of(self, vector: Tensor | None) -> IFS | None:
        """That of a `vector`, or of the present maps; None if they diverge."""
        maps = self.maps
        if vector is not None:
            (maps := deepcopy(maps)).set_vector(vector)
        matrices, offsets = maps()
        try:
            system = IFS(matrices.cpu(), offsets.cpu())
            if self.trajectories.normalize:
                points = self.trajectories.raw(matrices, offsets, np.random.default_rng(0))
                scale, shift = normalization(points)
                system = system.moved(scale.item(), shift.cpu().numpy())
        except InputError:
            return None
        return system.moved(*self.frame, framed=True)

    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1 or self.trainer.precision not in ("32-true", "64-true"):
            raise InputError("A SplatFit needs a Trainer with devices=1, and with 32 or 64 bits.")

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.adam

    def train_dataloader(self) -> range:
        return range(self.steps)

    def on_train_start(self) -> None:
        """Take SIGTERM back from Lightning, which would end the process as if all were well."""
        if self._on_sigterm is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._on_sigterm)

    def training_step(self, batch: Any, batch_idx: int) -> None:
        if self.done < self.steps:
            self.take_step()
            # The strategies have moved the maps. A step without gradients lets Lightning count it.
            self.adam.zero_grad()
            self.optimizers().step()  # type: ignore[union-attr]
            self.log("loss", torch.tensor(self._losses[-1]), prog_bar=True, batch_size=1)
            for name, value in (("temperature", self.temperature), ("step", self.done - 1)):
                self.log(name, torch.tensor(float(value)), batch_size=1)
            self._after_step()
        self.trainer.should_stop |= self.done >= self.steps

    def take_step(self) -> None:
        """One step, which needs no Trainer."""
        stage = next(each for each in self._stages if self.done < each.end)
        if len(stage.target) != len(self.target):
            self.target = torch.tensor(stage.target).to(self.target)
            self.trajectories = stage.trajectories
        if any(each.end == self.done for each in self._stages):  # losses differ between sizes
            self.memory.pop("least", None)
        rng, losses, self._noted = np.random.default_rng([self.seed, self.done]), [], None
        for strategy in self.strategies:
            strategy.step(self, rng)
            losses.append(self.latest)
        self._losses.append(losses[0] if losses else math.nan)
        if self.done % -(-self.steps // _FRAMES) == 0:
            noted = self._noted
            self._vectors[self.done + 1] = self.maps.vector().cpu() if noted is None else noted
        self.done += 1

    def run(
        self, after_step: Callable[[], None], accelerator: str = "cpu", loggers: Sequence[Any] = ()
    ) -> None:
        """Take the remaining steps on one device, calling `after_step` after each."""
        self._after_step, self._on_sigterm = after_step, signal.getsignal(signal.SIGTERM)
        if self.done >= self.steps:
            return
        with quiet_lightning():
            # A plain environment: inside a cluster job each process still fits its own picture.
            trainer = pl.Trainer(
                accelerator=accelerator,
                devices=1,
                max_epochs=1,
                logger=list(loggers) or False,
                log_every_n_steps=1,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                plugins=LightningEnvironment(),
            )
            trainer.fit(self)

    def snapshot(self) -> dict[str, Any]:
        """All that changes during a fit."""
        state = {"maps": self.maps.state_dict(), "adam": self.adam.state_dict()}
        course = {"losses": self._losses, "phases": self.phases, "vectors": self._vectors}
        return {**state, "memory": self.memory, "done": self.done, "course": course}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go back to the state in a `snapshot`."""
        self.maps.load_state_dict(snapshot["maps"])
        self.adam.load_state_dict(snapshot["adam"])
        self.memory = snapshot["memory"]
        self.done = snapshot["done"]
        self._losses = list(snapshot["course"]["losses"])
        self.phases = list(snapshot["course"]["phases"])
        self._vectors = dict(snapshot["course"]["vectors"])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["splat_fit"] = self.snapshot()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.restore(checkpoint["splat_fit"])
