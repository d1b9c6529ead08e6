"""The differentiable-splatting LightningModule."""

import signal
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import Tensor, nn

from fractal_lab.inverse.splatting.drawing import Splats, Trajectories
from fractal_lab.inverse.splatting.objectives import Term
from fractal_lab.inverse.splatting.parameterizations import Parameterization
from fractal_lab.quiet import quiet_lightning
from fractal_lab.systems.orbit import choice_table, lyapunov_exponent


class Strategy(Protocol):
    """One way to move the maps. It keeps any state in `fit.memory`, which is checkpointed."""

    def step(self, fit: "SplatFit", rng: np.random.Generator) -> None: ...


class SplatFit(pl.LightningModule):
    """Fits maps to one square picture. At each step, each strategy acts in turn.

    A step's random numbers follow from the seed and the step's number, so a restored fit goes on
    exactly as it would have.

    Attributes:
        done: The steps taken so far, out of `steps`.
        latest: The latest loss or energy, for display.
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
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.register_buffer("target", torch.tensor(target).float(), persistent=False)
        self.maps, self.trajectories, self.splats = maps, trajectories, splats
        self.objective = nn.ModuleList(term for term in objective.values() if term.weight)
        self.strategies, self.steps, self.seed = list(strategies), steps, seed
        self.adam = torch.optim.Adam(maps.parameters())
        self.memory: dict[str, Tensor] = {}
        self.done, self.latest = 0, float("nan")
        self._after_step: Callable[[], None] = lambda: None
        self._on_sigterm: Any = None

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

    def note(self, loss: float) -> None:
        """Record the `loss` of the present maps, and keep them if it is the least so far."""
        self.latest = loss
        if loss < self.memory.get("least", np.inf):
            self.memory.update(least=torch.tensor(loss), best=self.maps.vector().cpu())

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

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.adam

    def on_train_start(self) -> None:
        """Take SIGTERM back from Lightning, which would end the process as if all were well."""
        if self._on_sigterm is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._on_sigterm)

    def training_step(self, batch: Any, batch_idx: int) -> None:
        rng = np.random.default_rng([self.seed, self.done])
        for strategy in self.strategies:
            strategy.step(self, rng)
        self.done += 1
        self._after_step()

    def run(self, after_step: Callable[[], None], accelerator: str = "cpu") -> None:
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
                barebones=True,
                plugins=LightningEnvironment(),
            )
            trainer.fit(self, range(self.done, self.steps))

    def snapshot(self) -> dict[str, Any]:
        """All that changes during a fit."""
        state = {"maps": self.maps.state_dict(), "adam": self.adam.state_dict()}
        return {**state, "memory": self.memory, "done": self.done}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go back to a `snapshot`."""
        self.maps.load_state_dict(snapshot["maps"])
        self.adam.load_state_dict(snapshot["adam"])
        self.memory, self.done = snapshot["memory"], snapshot["done"]
