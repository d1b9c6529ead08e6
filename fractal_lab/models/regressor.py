"""The network that predicts an IFS from its picture: chapter 6 of Graham's thesis, and beyond."""

from itertools import permutations
from typing import Any

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn import functional
from typing_extensions import override

from fractal_lab.data.records import SYMMETRIES, turned
from fractal_lab.errors import InputError, check_choice, check_flag, check_number, check_whole
from fractal_lab.measure.codes import TOLERANCES, contractive, share_within
from fractal_lab.models.learner import Batch, Learner
from fractal_lab.models.nets.canonical import conjugated, standard_frames, standard_views
from fractal_lab.models.predictor import Predictor
from fractal_lab.ops import chaos_game, splat
from fractal_lab.render.scatter import scatter
from fractal_lab.systems.affine import IFS

_DISTANCES = {"mse": functional.mse_loss, "l1": functional.l1_loss}
_MOST_STRETCH = 0.99
_OUTPUT_SCALE = 0.3
"""Conjugation magnifies the first, random outputs."""
_REDRAWN = 32
_MOST_PERMUTED = 8
_WITHIN = {f"within_0{round(10 * tolerance)}": tolerance for tolerance in TOLERANCES}


class Regressor(Predictor):
    """Predicts maps (B, N, 2, 3). See `Learner` for `settings`.

    Args:
        matching: Pair predicted with true maps in `sorted` order, or by optimal `assignment`.
        distance: `mse` or `l1`.
        reconstruction: The weight of the error between the input and the prediction's own picture.
        symmetrize: Outside training, take the median over the picture's eight symmetries.
        view: Show the network the shape standardized by its moments, at so many pixels a side.
    """

    task = "regress"
    datasets = ("graham",)

    def __init__(
        self,
        matching: str = "sorted",
        distance: str = "mse",
        reconstruction: float = 0.0,
        symmetrize: bool = False,
        view: int | None = None,
        **settings: Any,
    ) -> None:
        check_choice("matching", matching, ("sorted", "assignment"))
        check_choice("distance", distance, _DISTANCES)
        check_number("reconstruction", reconstruction, 0)
        check_flag("symmetrize", symmetrize)
        if view is not None:
            check_whole("view", view, 16, 4096)
        super().__init__(view=view, **settings)

    def shapes(self) -> tuple[int, tuple[int, ...], list[str]]:
        count, names = self.maker.maps, [*_WITHIN, "contractive"]  # type: ignore[attr-defined]
        return 6 * count, (count, 2, 3), names + [f"mean_{name}" for name in _WITHIN]

    def forward(self, images: Tensor) -> Tensor:
        if self.training or not self.hparams["symmetrize"]:
            return self._once(images)
        turns = torch.from_numpy(SYMMETRIES).float().to(images.device)
        answers = [self._once(turned(images, number)) for number in range(len(turns))]
        guesses: list[Tensor] = []
        with torch.autocast(images.device.type, enabled=False):
            for turn, answer in zip(turns, answers, strict=True):
                seen = turn.T @ answer
                guess = torch.cat([seen[..., :2] @ turn, seen[..., 2:]], dim=-1)
                guesses.append(matched(guess, torch.stack(guesses).mean(0)) if guesses else guess)
            return torch.stack(guesses, dim=-1).sort().values[..., 3:5].mean(dim=-1)  # the median

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        images, targets = batch
        self.count_targets(targets)
        loss, _ = self.loss_and_outputs(images, targets)
        self.log_loss(loss)
        return loss

    def loss_and_outputs(self, images: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        maps = self(images)
        by_assignment = self.hparams["matching"] == "assignment" or (
            self.hparams["symmetrize"] and not self.training
        )
        paired = matched(maps, targets) if by_assignment else maps
        loss = _DISTANCES[self.hparams["distance"]](paired, targets)
        if self.hparams["reconstruction"]:
            lit = functional.adaptive_max_pool2d(images[..., 0] / 255, _REDRAWN).sign()
            loss = loss + self.hparams["reconstruction"] * _pyramid_error(redrawn(maps), lit)
        return loss, maps

    def measures(self, outputs: Tensor, targets: Tensor) -> dict[str, float]:
        found, truth, mean = (each.cpu().numpy() for each in (outputs, targets, self.mean_target))
        result = {"contractive": float(contractive(found).all(axis=1).mean())}
        for name, tolerance in _WITHIN.items():
            result[name] = share_within(found, truth, tolerance)
            result[f"mean_{name}"] = share_within(mean, truth, tolerance)
        return result

    def parameters_of(self, images: Tensor) -> Tensor:
        maps = _contracted(self.forward(images))
        order = maps[:, :, 0, 0].argsort(dim=1)
        return maps.gather(1, order[:, :, None, None].expand_as(maps))

    @torch.no_grad()
    def systems(self, images: Tensor) -> list[IFS]:
        """The predicted codes, with any map that would expand scaled down to contract."""
        maps = self.parameters_of(images).cpu().double().numpy()
        return [IFS(m[:, :, :2], m[:, :, 2], np.ones(len(m)), framed=True) for m in maps]

    def redraw(self, system: Any, size: int) -> np.ndarray:
        return scatter(system.maps, size, 5 * size**2, np.random.default_rng(0)) * np.uint8(255)

    def _once(self, images: Tensor) -> Tensor:
        if self.hparams["view"] is None:
            return Learner.forward(self, images).float().view(images.shape[0], -1, 2, 3)
        with torch.autocast(self.device.type, enabled=False):
            pictures = images[..., 0].float()
            frames = standard_frames(pictures)
            views = standard_views(pictures, frames, self.hparams["view"])
        maps = Learner.forward(self, views).float().view(images.shape[0], -1, 2, 3)
        with torch.autocast(self.device.type, enabled=False):
            return conjugated(_OUTPUT_SCALE * maps, frames)


def matched(maps: Tensor, others: Tensor) -> Tensor:
    """`maps` (B, N, 2, 3) in the order that puts them nearest to `others`."""
    if torch.compiler.is_exporting():  # ONNX has no solver, so it tries every order
        if (count := maps.shape[1]) > _MOST_PERMUTED:
            raise InputError(f"ONNX takes model.symmetrize for up to {_MOST_PERMUTED} maps.")
        every = torch.tensor(list(permutations(range(count))))
        costs = (maps[:, every] - others[:, None]).square().sum(dim=(2, 3, 4))
        return maps.gather(1, every[costs.argmin(dim=1)][:, :, None, None].expand_as(maps))
    costs = torch.cdist(others.detach().flatten(2), maps.detach().flatten(2)).square().nan_to_num()
    orders = np.array([linear_sum_assignment(cost)[1] for cost in costs.cpu().numpy()])
    return maps.take_along_dim(torch.from_numpy(orders).to(maps.device)[:, :, None, None], dim=1)


def redrawn(maps: Tensor, trajectories: int = 32, length: int = 76, warm_up: int = 12) -> Tensor:
    """Differentiable pictures (B, 32, 32) of `maps` (B, N, 2, 3), in the window [-1, 1] squared.

    The whole batch is one system and one canvas, on which each code has a cell of its own.
    """
    (batch, count), device, flat = maps.shape[:2], maps.device, _contracted(maps).flatten(0, 1)
    owners = torch.arange(batch, device=device).repeat_interleave(trajectories)
    choices = torch.randint(count, (length, len(owners)), device=device) + count * owners
    points = chaos_game(flat[:, :, :2], flat[:, :, 2], choices, flat.new_zeros(len(owners), 2))
    cells, cell = int(np.ceil(np.sqrt(batch))), _REDRAWN + 4  # a rim takes the strays
    centres = torch.stack([owners % cells, owners // cells], dim=1) * 2 + 1 - cells
    inside = points[warm_up:].clamp(-1 - 3 / _REDRAWN, 1 + 3 / _REDRAWN) * (_REDRAWN / cell)
    mass = splat(
        ((inside + centres * flat.new_tensor([1, -1])) / cells).flatten(0, 1), cells * cell
    )
    tiles = mass.view(cells, cell, cells, cell).transpose(1, 2).flatten(0, 1)
    return -torch.expm1(-tiles[:batch, 2:-2, 2:-2])


def _contracted(maps: Tensor) -> Tensor:
    """The `maps` with any matrix scaled down that stretches. The closed form suits ONNX."""
    a, b, c, d = maps[..., :2].detach().nan_to_num(0, 0, 0).flatten(-2).unbind(-1)
    turning, mirroring = ((a + d) ** 2 + (b - c) ** 2).sqrt(), ((a - d) ** 2 + (b + c) ** 2).sqrt()
    stretch = ((turning + mirroring) / 2)[..., None, None]
    return torch.cat([maps[..., :2] / (stretch / _MOST_STRETCH).clamp(min=1), maps[..., 2:]], -1)


def _pyramid_error(first: Tensor, second: Tensor) -> Tensor:
    levels = [functional.avg_pool2d(first - second, 1 << level) for level in range(4)]
    return torch.stack([level.square().mean() for level in levels]).mean()
