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
_REBUILT_SIDE = 64
# A rule is spelt in numbers: each symbol's place in `SYMBOLS`, counted from 1, and 0 for the end.
_END = 0
_F, _OPEN, _CLOSE = (1 + SYMBOLS.index(symbol) for symbol in "F[]")


class DescriberOutputs(NamedTuple):
    """What a `Describer` makes of a batch of pictures.

    Attributes:
        parameters: Shape (B, 2). The real and imaginary parts of c, or an L-system's angle in
            degrees and its depth.
        features: Shape (B, 256). The heads for the rule and for the picture go on from these.
    """

    parameters: Tensor
    features: Tensor


class RuleHead(nn.Module):
    """A GRU that spells an L-system's rule symbol by symbol. The symbol 0 ends the rule."""

    def __init__(self) -> None:
        super().__init__()
        self.context = nn.Linear(_FEATURES, _HIDDEN)
        self.embedding = nn.Embedding(len(SYMBOLS) + 1, _HIDDEN)
        self.memory = nn.GRU(_HIDDEN, _HIDDEN, batch_first=True)
        self.choice = nn.Linear(_HIDDEN, len(SYMBOLS) + 1)

    def forward(self, features: Tensor, symbols: Tensor) -> Tensor:
        """Predict each symbol of a rule from the true symbols before it.

        Args:
            features: The encoder's outputs (B, 256).
            symbols: The true rules (B, L), padded with 0.

        Returns:
            Logits (B, L, symbols).
        """
        previous = functional.pad(symbols[:, :-1], (1, 0))
        context = self.context(features)
        outputs, _ = self.memory(self.embedding(previous) + context[:, None])
        return self.choice(outputs)

    def spell(self, features: Tensor, length: int) -> Tensor:
        """Spell rules greedily. Each begins with F, so that it draws, and closes every bracket.

        Args:
            features: The encoder's outputs (B, 256).
            length: The number of places, of which the last is always the end.

        Returns:
            The symbols (B, length), padded with 0.
        """
        context = self.context(features)
        state = None
        last = torch.zeros(len(features), dtype=torch.long, device=features.device)
        open_brackets = last
        symbols: list[Tensor] = []
        for places_left in reversed(range(length)):
            output, state = self.memory((self.embedding(last) + context)[:, None], state)
            logits = self.choice(output[:, 0])
            is_open = open_brackets > 0
            logits[open_brackets == 0, _CLOSE] = -torch.inf
            logits[is_open, _END] = -torch.inf
            logits[open_brackets + 2 > places_left, _OPEN] = -torch.inf
            finishing = torch.where(is_open, _CLOSE, _END)
            choice = torch.where(open_brackets >= places_left, finishing, logits.argmax(1))
            choice = torch.where(last == _END, _END, choice)  # a rule that has ended stays so
            last = choice if symbols else torch.full_like(last, _F)
            open_brackets = open_brackets + (last == _OPEN).long() - (last == _CLOSE).long()
            symbols.append(last)
        return torch.stack(symbols, dim=1)


def _picture_head() -> nn.Module:
    """Return a decoder from features (B, 256) to pictures (B, 1, 64, 64) with levels up to 1."""
    layers: list[nn.Module] = [nn.Linear(_FEATURES, 32 * 8 * 8), nn.Unflatten(1, (32, 8, 8))]
    for before, after in ((32, 16), (16, 8), (8, 1)):
        layers += [nn.ReLU(), nn.ConvTranspose2d(before, after, 4, 2, 1)]
    return nn.Sequential(*layers, nn.Sigmoid())


class Describer(Predictor):
    """Learns to predict a Julia set's c, or an L-system's rule, angle and depth, from its picture.

    It trains on `RecordData` of the data set `julia` or `lsystem`. Called on grey uint8 pictures
    (B, size, size, 1), it gives `DescriberOutputs`. `systems` gives a `Julia` or an `LSystem` for
    each of them, and `read` for one file of any size.

    It logs `c_error`, or `angle_error`, `depth_accuracy` and `rule_accuracy`. A name that begins
    with `mean_` is the same measure for a baseline that always predicts the mean training target.

    Args:
        sequence: The weight of the paper's loss L1, the cross-entropy of the rule. A Julia set has
            no rule.
        parameter: The weight of L2, the squared error of the parameters, scaled to [-1, 1].
        reconstruction: The weight of L3, the squared error of the picture at 64 px. It alone
            learns from unlabelled pictures.
        settings: `dataset` and `records`, which the data module's `model_settings` give, and the
            arguments of `Learner`.

    Attributes:
        middle: The middle (2,) of each parameter's range in the data set.
        reach: Half the width (2,) of that range.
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
        ranges = [maker.angle, maker.depth] if self.has_rule else [maker.real, maker.imaginary]
        spans = torch.tensor(ranges).float()
        self.register_buffer("middle", spans.mean(dim=1), persistent=False)
        self.register_buffer("reach", (spans.diff()[:, 0] / 2).clamp(min=1e-3), persistent=False)
        # A head that is switched off must ask for no gradient, or DDP would wait for it.
        self.parameter_head = nn.Linear(_FEATURES, 2).requires_grad_(parameter > 0)
        self.picture_head = _picture_head().requires_grad_(reconstruction > 0)
        self.rule_head = RuleHead().requires_grad_(sequence > 0) if self.has_rule else None

    def forward(self, images: Tensor) -> DescriberOutputs:  # type: ignore[override]
        """Return the parameters and the features of uint8 `images` (B, size, size, 1)."""
        features = functional.leaky_relu(Learner.forward(self, images).float())
        return DescriberOutputs(self.middle + self.reach * self.parameter_head(features), features)

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        images, targets = batch
        self.count_targets(targets)
        loss, _ = self.loss_and_outputs(images, targets)
        self.log_loss(loss)
        return loss

    @override
    def loss_and_outputs(self, images: Tensor, targets: Tensor) -> tuple[Tensor, DescriberOutputs]:
        predicted = self(images)
        weights = self.hparams
        is_labelled = targets[:, 0].isfinite()
        targets = targets.nan_to_num()

        errors = ((predicted.parameters - targets[:, :2]) / self.reach).square().mean(dim=1)
        losses = weights["parameter"] * errors
        if self.rule_head is not None and weights["sequence"]:
            symbols = targets[:, 2:].long()
            logits = self.rule_head(predicted.features, symbols)
            symbol_losses = functional.cross_entropy(logits.mT, symbols, reduction="none")
            # The symbol that ends a rule counts, and the padding after it does not.
            is_counted = functional.pad(symbols[:, :-1], (1, 0), value=1) != _END
            rule_losses = (symbol_losses * is_counted).sum(dim=1)
            losses = losses + weights["sequence"] * rule_losses / is_counted.sum(dim=1)
        loss = (losses * is_labelled).sum() / is_labelled.sum().clamp(min=1)

        if weights["reconstruction"]:
            given = functional.adaptive_avg_pool2d(images[..., 0] / 255, _REBUILT_SIDE)
            rebuilt = self.picture_head(predicted.features)[:, 0]
            loss = loss + weights["reconstruction"] * functional.mse_loss(rebuilt, given)
        return loss, predicted

    @property
    def has_rule(self) -> bool:
        """Whether the network learns L-systems, and not Julia sets."""
        return bool(self.maker.name == "lsystem")

    @override
    def shapes(self) -> tuple[int, tuple[int, ...], list[str]]:
        if not self.has_rule:
            return _FEATURES, (2,), ["c_error", "mean_c_error"]
        target_length = self.maker.longest + 3  # the angle, the depth, the rule and its end
        names = ["angle_error", "depth_accuracy"]
        baseline_names = [f"mean_{name}" for name in names]
        return _FEATURES, (target_length,), [*names, *baseline_names, "rule_accuracy"]

    @override
    def measures(self, outputs: DescriberOutputs, targets: Tensor) -> dict[str, float]:
        result = {}
        for prefix, predicted in (("", outputs.parameters), ("mean_", self.mean_target[:2])):
            gaps = predicted - targets[:, :2]
            if self.has_rule:
                result[f"{prefix}angle_error"] = gaps[:, 0].abs().mean().item()
                result[f"{prefix}depth_accuracy"] = (gaps[:, 1].abs() < 0.5).float().mean().item()
            else:
                result[f"{prefix}c_error"] = gaps.norm(dim=1).mean().item()
        if self.rule_head is not None:
            rules = self.rule_head.spell(outputs.features, targets.shape[1] - 2)
            result["rule_accuracy"] = (rules == targets[:, 2:]).all(dim=1).float().mean().item()
        return result

    @override
    @torch.no_grad()
    def systems(self, images: Tensor) -> list[Julia] | list[LSystem]:
        parameters, features = self(images)
        maker = self.maker
        if self.rule_head is None:
            return [Julia(complex(*c), maker.iterations) for c in parameters.tolist()]
        spelt = self.rule_head.spell(features, maker.longest + 1).tolist()
        rules = ["".join(SYMBOLS[symbol - 1] for symbol in rule if symbol) for rule in spelt]
        angles, depths = parameters.clamp(self.middle - self.reach, self.middle + self.reach).T
        found = zip(rules, angles.tolist(), depths.round().int().tolist(), strict=True)
        return [LSystem(maker.axiom, {"F": rule}, angle, depth) for rule, angle, depth in found]

    @override
    def summary(self, system: Any) -> dict[str, Any]:
        if self.has_rule:
            return {"rule": system.rules["F"], "angle": system.angle, "depth": system.depth}
        return {"c_real": system.c.real, "c_imaginary": system.c.imag}

    @override
    def redraw(self, system: Any, size: int) -> np.ndarray:
        return np.round(255 * draw(system, size)).astype(np.uint8)
