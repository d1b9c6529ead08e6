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
from typing_extensions import override

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError, check_whole
from fractal_lab.inverse.history import History
from fractal_lab.inverse.named import named_method
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.solver import Request, checked_start
from fractal_lab.inverse.splatting.drawing import Splats, Trajectories, normalization
from fractal_lab.inverse.splatting.objectives import Term
from fractal_lab.inverse.splatting.parameterizations import Parameterization
from fractal_lab.measure.shape import Source, read_picture
from fractal_lab.quiet import quiet_lightning
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.orbit import choice_table, lyapunov_exponent

_FRAMES = 40
"""About how many of the codes on the way are kept for the animation."""
_GREATEST_LYAPUNOV_EXPONENT = -0.05
"""Maps that do not all contract count as converging only below this."""
_DIVERGENT_ENERGY = 2.0
"""More than the mean squared error of any two pictures in [0, 1]."""


class Strategy(Protocol):
    """One way to move the maps. It keeps any state in `fit.memory`, which is checkpointed."""

    def step(self, fit: "SplatFit", rng: np.random.Generator) -> None:
        """Act once on the maps of the `fit`, and take all random numbers from `rng`."""


class Stage(NamedTuple):
    """A part of a fit during which the picture has one size.

    Attributes:
        end: The number of steps that are done when it gives way to the next.
        target: The picture (S, S) at this size.
        trajectories: The chaos games that draw the maps at this size.
    """

    end: int
    target: np.ndarray
    trajectories: Trajectories


class SplatFit(pl.LightningModule):
    """Fits affine maps to one square picture by differentiable splatting, on one device.

    Make one with `from_picture`, give it to `Trainer.fit` without data, and take its `system()`.
    At each step, each strategy acts in turn. It logs `loss` and `temperature`, and ends after
    `steps`. A step's random numbers follow from the seed and the step's number, so a restored fit
    goes on exactly as it would have.

    Args:
        target: The picture (S, S) that the maps are to draw, in [0, 1].
        maps: The N maps at their start. The fit changes them in place.
        trajectories: Turns the maps into points.
        splats: Turns the points into a picture.
        objective: The terms of the loss, by name. Those with a weight of 0 are left out.
        strategies: The ways in which the maps are moved, in the order in which they act.
        steps: The number of steps in the whole fit.
        seed: The source of the steps' random numbers.
        stages: The first parts of the fit, in order, if it begins with smaller pictures.

    Attributes:
        done: The number of steps taken so far, out of `steps`.
        latest: The latest loss or energy, for display.
        adam: The optimizer of the maps' raw numbers, which the strategies drive.
        memory: The tensors that last from step to step: the strategies' own, the `least` loss, and
            the `best` raw numbers, which gave it.
        frame: The scale and the shift (2,) from the frame of the `target` to that of the picture.
        keep: Whether `system` gives the maps of the `best` loss, or the `last`.
        phases: The steps that ended with a phase of annealing.

    Examples:
        >>> import pytorch_lightning as pl
        >>> import fractal_lab as fl
        >>> fit = fl.SplatFit.from_picture("maple.png", "paper_small", steps=500)
        >>> pl.Trainer(devices=1).fit(fit)
        >>> fit.system().save("code.json")
    """

    target: Tensor

    def __init__(
        self,
        target: np.ndarray,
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
        self.maps = maps
        self.trajectories = trajectories
        self.splats = splats
        self.objective = nn.ModuleList(term for term in objective.values() if term.weight)
        self.strategies = list(strategies)
        self.steps = steps
        self.seed = seed
        self.adam = torch.optim.Adam(maps.parameters())
        self.memory: dict[str, Tensor] = {}
        self.done = 0
        self.latest = math.nan
        self.keep = "best"
        self.frame = (1.0, np.zeros(2))
        self.phases: list[int] = []
        self._stages = [*stages, Stage(steps, target, trajectories)]
        self._losses: list[float] = []
        self._vectors: dict[int, Tensor] = {}  # the raw numbers for the animation, by step
        self._noted: Tensor | None = None  # the raw numbers of this step's latest `note`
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
        """Make the fit that `invert` would run with the same arguments.

        Args:
            picture: The path of a file, a PIL image or an array.
            method: The name of a method that splats, such as `paper_small` or `paper_cpu`.
            start: An affine code to begin from, or its file. Without it the maps begin at random.
            maps: The number of maps. By default it is that of `start`, or else the method's own.
            terms: Your own terms of the loss, by name. They are added to the method's, and replace
                any of the same name.
            seed: The source of all randomness. The same seed gives the same fit.
            foreground: What tells the shape from its ground: `auto`, `light`, `dark`, `alpha` or a
                colour.
            **settings: Settings of the method, such as `steps=500` or `objective={"lpips": None}`.

        Returns:
            The fit, before its first step.

        Raises:
            InputError: If the method does not splat, a term is no `Term`, the picture cannot be
                read, or a setting is wrong.
        """
        check_whole("seed", seed, 0)
        paper: Any = named_method(method, None, settings)
        if not paper.takes_steps:
            raise InputError(f"The method {method} does not splat. Try paper_small or paper_cpu.")
        terms = terms or {}
        for name, term in terms.items():
            if not isinstance(term, Term):
                raise InputError(f"The term {name} must be an instance of a subclass of Term.")
        paper.objective = {**paper.objective, **terms}
        reading = Observation(read_picture(picture), foreground).readings[0]
        request = Request(seed, maps, checked_start(start, maps))
        fit: SplatFit = paper.module(reading, request)
        return fit

    @property
    def temperature(self) -> float:
        """The share of the steps still to come: 1 at the first step, and 0 after the last."""
        return 1 - self.done / self.steps

    def forward(self, rng: np.random.Generator) -> Tensor:
        """Return the picture (S, S) that the maps draw, by chaos games that `rng` decides."""
        matrices, offsets = self.maps()
        points = self.trajectories(matrices, offsets, rng)
        return self.splats(points, len(self.target))

    def loss(self, rng: np.random.Generator) -> Tensor:
        """Return the weighted sum of the objective's terms, for one picture drawn with `rng`."""
        image = self(rng)
        terms = [term.weight * term(image, self.target, self.maps) for term in self.objective]
        return torch.stack(terms).sum()

    def note(self, loss: float, vector: Tensor | None = None) -> None:
        """Record the loss of the present maps, and keep them if it is the least so far.

        Args:
            loss: The value of the objective for these maps.
            vector: Their raw numbers, if those are already on the CPU. That saves a transfer.
        """
        if vector is None:
            vector = self.maps.vector().cpu()
        self.latest = loss
        self._noted = vector
        if loss < self.memory.get("least", np.inf):
            self.memory.update(least=torch.tensor(loss), best=vector)

    @torch.no_grad()
    def energy(self, vector: Tensor, rng: np.random.Generator) -> float:
        """Set the maps to some raw numbers, and judge them without a gradient.

        Args:
            vector: The raw numbers (V,), in the order of `maps.vector()`.
            rng: Decides the chaos games.

        Returns:
            The plain mean squared error of their picture. Maps that diverge draw nothing, which
            would score well, so they get more than any picture does.
        """
        self.maps.set_vector(vector)
        if self.maps.singular_values().max() >= 1:
            matrices, _ = self.maps()
            table = choice_table(self.trajectories.probabilities(matrices))
            exponent = lyapunov_exponent(matrices.double().cpu().numpy(), table)
            converges = exponent < _GREATEST_LYAPUNOV_EXPONENT  # and NaN does not
            if not converges:
                return _DIVERGENT_ENERGY
        return nn.functional.mse_loss(self(rng), self.target).item()

    def system(self) -> IFS:
        """Return the code so far, in the picture's frame.

        It is that of the least loss, or the present one if `keep` is `last` or no loss was noted.

        Raises:
            InputError: If its maps diverge.
        """
        vector = self.memory.get("best") if self.keep == "best" else None
        system = self._system_of(vector)
        if system is None:
            raise InputError("The maps diverged. Raise the regularizer's weight, or use the SVD.")
        return system

    def history(self) -> History:
        """Return the losses so far, the phases of annealing, and some of the codes on the way."""
        sizes = {}
        done_before = 0
        for stage in self._stages:
            if done_before < self.done:
                sizes[done_before + 1] = len(stage.target)
            done_before = stage.end
        codes = {step: self._system_of(vector) for step, vector in self._vectors.items()}
        converging = {step: code for step, code in codes.items() if code is not None}
        return History(list(self._losses), list(self.phases), sizes, converging)

    @torch.no_grad()
    def _system_of(self, vector: Tensor | None) -> IFS | None:
        """Return the code of a `vector`, or else of the present maps, or None if it diverges."""
        maps = self.maps
        if vector is not None:
            maps = deepcopy(maps)
            maps.set_vector(vector)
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

    @override
    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1 or self.trainer.precision not in ("32-true", "64-true"):
            raise InputError("A SplatFit needs a Trainer with devices=1, and with 32 or 64 bits.")

    @override
    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.adam

    @override
    def train_dataloader(self) -> range:
        return range(self.steps)

    @override
    def on_train_start(self) -> None:
        """Take SIGTERM back from Lightning, which would end the process as if all were well."""
        if self._on_sigterm is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._on_sigterm)

    @override
    def training_step(self, batch: Any, batch_idx: int) -> None:
        if self.done < self.steps:
            self.take_step()
            # The strategies have moved the maps. A step without gradients lets Lightning count it.
            self.adam.zero_grad()
            self.optimizers().step()  # type: ignore[union-attr]
            self.log("loss", torch.tensor(self._losses[-1]), prog_bar=True, batch_size=1)
            self.log("temperature", torch.tensor(float(self.temperature)), batch_size=1)
            self.log("step", torch.tensor(float(self.done - 1)), batch_size=1)
            self._after_step()
        self.trainer.should_stop |= self.done >= self.steps

    def take_step(self) -> None:
        """Let each strategy act once, and record the loss after the first. It needs no Trainer."""
        self._follow_stages()
        rng = np.random.default_rng([self.seed, self.done])
        self._noted = None
        losses = []
        for strategy in self.strategies:
            strategy.step(self, rng)
            losses.append(self.latest)
        self._losses.append(losses[0] if losses else math.nan)
        steps_between_frames = math.ceil(self.steps / _FRAMES)
        if self.done % steps_between_frames == 0:
            vector = self.maps.vector().cpu() if self._noted is None else self._noted
            self._vectors[self.done + 1] = vector
        self.done += 1

    def _follow_stages(self) -> None:
        """Take the target and the trajectories of the stage to which the next step belongs."""
        stage = next(each for each in self._stages if self.done < each.end)
        if len(stage.target) != len(self.target):
            self.target = torch.tensor(stage.target).to(self.target)
            self.trajectories = stage.trajectories
        if any(each.end == self.done for each in self._stages):  # losses differ between sizes
            self.memory.pop("least", None)

    def run(
        self, after_step: Callable[[], None], accelerator: str = "cpu", loggers: Sequence[Any] = ()
    ) -> None:
        """Take the remaining steps under a quiet Trainer of the fit's own, on one device.

        Args:
            after_step: Is called after each step. It may raise an exception to end the run.
            accelerator: `cpu` or `cuda`.
            loggers: Lightning loggers, which get the loss and the temperature of each step.
        """
        self._after_step = after_step
        self._on_sigterm = signal.getsignal(signal.SIGTERM)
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
        """Return all that changes during a fit, for `restore`. It is no copy, so save it now."""
        return {
            "maps": self.maps.state_dict(),
            "adam": self.adam.state_dict(),
            "memory": self.memory,
            "done": self.done,
            "course": {"losses": self._losses, "phases": self.phases, "vectors": self._vectors},
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go back to the state in a `snapshot` of a fit with the same settings."""
        self.maps.load_state_dict(snapshot["maps"])
        self.adam.load_state_dict(snapshot["adam"])
        self.memory = snapshot["memory"]
        self.done = snapshot["done"]
        course = snapshot["course"]
        self._losses = list(course["losses"])
        self.phases = list(course["phases"])
        self._vectors = dict(course["vectors"])

    @override
    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["splat_fit"] = self.snapshot()

    @override
    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.restore(checkpoint["splat_fit"])
