"""One encoder with three heads for Julia sets and L-systems, after Liu, Luo and Xu (2024)."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from typing_extensions import override

from fractal_lab.errors import InputError, check_number
from fractal_lab.models.learner import Batch, Learner
from fractal_lab.models.predictor import Predictor
from fractal_lab.records.makers import SYMBOLS
from fractal_lab.render.views import draw
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.lsystem import LSystem

_FEATURES = 256
_HIDDEN = 128
_END, _F, _OPEN, _CLOSE = 0, *(1 + SYMBOLS.index(symbol) for symbol in "F[]")
_REBUILT = 64


class Description(NamedTuple):
    parameters: Tensor  # (B, 2): c, or angle and depth
    features: Tensor  # (B, 256), from which the other heads go on


class RuleHead(nn.Module):
    """Spells a rule symbol by symbol; 0 ends it."""

    def __init__(self) -> None:
        super().__init__()
        self.context = nn.Linear(_FEATURES, _HIDDEN)
        self.embedding = nn.Embedding(len(SYMBOLS) + 1, _HIDDEN)
        self.memory = nn.GRU(_HIDDEN, _HIDDEN, batch_first=True)
        self.choice = nn.Linear(_HIDDEN, len(SYMBOLS) + 1)

    def forward(self, features: Tensor, symbols: Tensor) -> Tensor:
        """Logits (B, L, symbols) for each of `symbols` (B, L), given the true ones before it."""
        before, context = functional.pad(symbols[:, :-1], (1, 0)), self.context(features)
        return self.choice(self.memory(self.embedding(before) + context[:, None])[0])

    def spell(self, features: Tensor, length: int) -> Tensor:
        """The likeliest symbol at each step, (B, length), of a rule that draws and is balanced."""
        context, state = self.context(features), None
        last = depth = torch.zeros(len(features), dtype=torch.long, device=features.device)
        symbols: list[Tensor] = []
        for left in range(length - 1, -1, -1):
            output, state = self.memory((self.embedding(last) + context)[:, None], state)
            logits = self.choice(output[:, 0])
            logits[depth == 0, _CLOSE] = -torch.inf
            logits[depth > 0, _END] = -torch.inf
            logits[depth + 2 > left, _OPEN] = -torch.inf
            choice = torch.where(
                depth >= left, torch.where(depth > 0, _CLOSE, _END), logits.argmax(1)
            )
            last = torch.where(last == _END, _END, choice) if symbols else last + _F
            depth = depth + (last == _OPEN).long() - (last == _CLOSE).long()
            symbols.append(last)
        return torch.stack(symbols, dim=1)


def _picture_head() -> nn.Module:
    layers: list[nn.Module] = [nn.Linear(_FEATURES, 32 * 8 * 8), nn.Unflatten(1, (32, 8, 8))]
    for before, after in ((32, 16), (16, 8), (8, 1)):
        layers += [nn.ReLU(), nn.ConvTranspose2d(before, after, 4, 2, 1)]
    return nn.Sequential(*layers, nn.Sigmoid())


class Describer(Predictor):
    """Predicts c, or an L-system's rule, angle and depth. See `Learner` for `settings`.

    Args:
        sequence: The weight of L1, the cross-entropy of the rule. A Julia set has no rule.
        parameter: The weight of L2, the squared error of the parameters, scaled to [-1, 1].
        reconstruction: The weight of L3, the squared error of the picture at 64 px. It alone
            learns from unlabelled pictures.
    """

    task = "describe"
    datasets = ("julia", "lsystem")
    middle: Tensor
    reach: Tensor
    maker: Any

    def __init__(
        self,
        sequence: float = 1.0,
        parameter: float = 1.0,
        reconstruction: float = 1.0,
        **settings: Any,
    ) -> None:
        weights = {"sequence": sequence, "parameter": parameter, "reconstruction": reconstruction}
        for name, weight in weights.items():
            check_number(name, weight, 0)
        super().__init__(**settings)
        maker = self.maker
        if not (parameter or reconstruction or (sequence and self.has_rule)):
            raise InputError("Every loss is switched off. Give one of them a weight above 0.")
        spans = torch.tensor(
            [maker.angle, maker.depth] if self.has_rule else [maker.real, maker.imaginary]
        ).float()
        self.register_buffer("middle", spans.mean(dim=1), persistent=False)
        self.register_buffer("reach", (spans.diff()[:, 0] / 2).clamp(min=1e-3), persistent=False)
        # A head that is switched off must ask for no gradient, or DDP would wait for it.
        self.parameter_head = nn.Linear(_FEATURES, 2).requires_grad_(parameter > 0)
        self.picture_head = _picture_head().requires_grad_(reconstruction > 0)
        self.rule_head = RuleHead().requires_grad_(sequence > 0) if self.has_rule else None

    @property
    def has_rule(self) -> bool:
        return bool(self.maker.name == "lsystem")

    def shapes(self) -> tuple[int, tuple[int, ...], list[str]]:
        if self.has_rule:
            names = ["angle_error", "depth_accuracy"]
            return (
                _FEATURES,
                (self.maker.longest + 3,),
                [*names, *(f"mean_{n}" for n in names), "rule_accuracy"],
            )
        return _FEATURES, (2,), ["c_error", "mean_c_error"]

    def forward(self, images: Tensor) -> Description:  # type: ignore[override]
        features = functional.leaky_relu(Learner.forward(self, images).float())
        return Description(self.middle + self.reach * self.parameter_head(features), features)

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        images, targets = batch
        self.count_targets(targets)
        loss, _ = self.loss_and_outputs(images, targets)
        self.log_loss(loss)
        return loss

    def loss_and_outputs(self, images: Tensor, targets: Tensor) -> tuple[Tensor, Description]:
        said, weights = self(images), self.hparams
        labelled, targets = targets[:, 0].isfinite(), targets.nan_to_num()
        errors = ((said.parameters - targets[:, :2]) / self.reach).square().mean(dim=1)
        loss = weights["parameter"] * errors
        if self.rule_head is not None and weights["sequence"]:
            symbols = targets[:, 2:].long()
            surprise = functional.cross_entropy(
                self.rule_head(said.features, symbols).mT, symbols, reduction="none"
            )
            counted = functional.pad(symbols[:, :-1], (1, 0), value=1) != _END
            loss = loss + weights["sequence"] * (surprise * counted).sum(dim=1) / counted.sum(dim=1)
        loss = (loss * labelled).sum() / labelled.sum().clamp(min=1)
        if weights["reconstruction"]:
            given = functional.adaptive_avg_pool2d(images[..., 0] / 255, _REBUILT)
            rebuilt = self.picture_head(said.features)[:, 0]
            loss = loss + weights["reconstruction"] * functional.mse_loss(rebuilt, given)
        return loss, said

    def measures(self, outputs: Description, targets: Tensor) -> dict[str, float]:
        result = {}
        for prefix, found in (("", outputs.parameters), ("mean_", self.mean_target[:2])):
            gaps = found - targets[:, :2]
            if self.has_rule:
                result[f"{prefix}angle_error"] = gaps[:, 0].abs().mean().item()
                result[f"{prefix}depth_accuracy"] = (gaps[:, 1].abs() < 0.5).float().mean().item()
            else:
                result[f"{prefix}c_error"] = gaps.norm(dim=1).mean().item()
        if self.rule_head is not None:
            rules = self.rule_head.spell(outputs.features, targets.shape[1] - 2)
            result["rule_accuracy"] = (rules == targets[:, 2:]).all(dim=1).float().mean().item()
        return result

    @torch.no_grad()
    def systems(self, images: Tensor) -> list[Julia] | list[LSystem]:
        said, maker = self(images), self.maker
        if self.rule_head is None:
            return [Julia(complex(*c), maker.iterations) for c in said.parameters.tolist()]
        spelt = self.rule_head.spell(said.features, maker.longest + 1).tolist()
        rules = ["".join(SYMBOLS[symbol - 1] for symbol in rule if symbol) for rule in spelt]
        angles, depths = said.parameters.clamp(self.middle - self.reach, self.middle + self.reach).T
        found = zip(rules, angles.tolist(), depths.round().int().tolist(), strict=True)
        return [LSystem(maker.axiom, {"F": rule}, angle, depth) for rule, angle, depth in found]

    def summary(self, system: Any) -> dict[str, Any]:
        if self.has_rule:
            return {"rule": system.rules["F"], "angle": system.angle, "depth": system.depth}
        return {"c_real": system.c.real, "c_imaginary": system.c.imag}

    def redraw(self, system: Any, size: int) -> np.ndarray:
        return np.round(255 * draw(system, size)).astype(np.uint8)
