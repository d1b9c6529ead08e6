"""Segmentation by a U-Net whose encoder is any convolutional backbone."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor, nn
from torch.distributions import Beta
from torch.nn import functional
from torch.utils.hooks import RemovableHandle
from torchmetrics import MetricCollection
from torchmetrics.classification import MulticlassAccuracy
from torchvision.ops import Conv2dNormActivation

from fractal_lab.data.base import ImageData
from fractal_lab.data.mask_labels import IGNORED
from fractal_lab.data.masks import TestMasks, label_colours
from fractal_lab.data.transforms import squeezed
from fractal_lab.errors import InputError, check_choice, check_number
from fractal_lab.formats.picture import write_picture
from fractal_lab.models.answers import PANEL, Answer, Question
from fractal_lab.models.learner import Learner
from fractal_lab.models.own_backbone import WithHead
from fractal_lab.models.scores import MeanIoU
from fractal_lab.models.task import Panels

_WIDTHS = (16, 32, 64, 128, 256)


class Decoder(nn.Module):
    """Rises from the coarsest features to the image, taking in each finer level on the way.

    Args:
        channels: Of each level, the image first.
    """

    def __init__(self, channels: list[int], classes: int) -> None:
        super().__init__()
        below, blocks = channels[-1], []
        for level in reversed(range(len(channels) - 1)):
            width = _WIDTHS[min(level, len(_WIDTHS) - 1)]
            first = Conv2dNormActivation(below + channels[level], width)
            blocks.append(nn.Sequential(first, Conv2dNormActivation(width, width)))
            below = width
        self.blocks, self.head = nn.ModuleList(blocks), nn.Conv2d(below, classes, 1)

    def forward(self, levels: list[Tensor]) -> Tensor:
        *skips, features = levels
        for block, skip in zip(self.blocks, reversed(skips), strict=True):
            risen = functional.interpolate(features, skip.shape[-2:])
            features = block(torch.cat([risen, skip], dim=1))
        return self.head(features)


class Segmenter(Learner):
    """A label at each pixel; the logits are (B, classes, size, size). See `Learner`.

    Args:
        coding: How the data set read its masks.
        criterion: `cross_entropy`, or the soft `dice` loss by image, of all classes but the first.
        mixup: The alpha with which images and masks are mixed, or 0 for none.
    """

    task = "segment"

    def __init__(
        self,
        coding: dict[str, Any] | None = None,
        criterion: str = "cross_entropy",
        mixup: float = 0.0,
        **settings: Any,
    ) -> None:
        check_choice("criterion", criterion, ("cross_entropy", "dice"))
        check_number("mixup", mixup, 0, 100)
        super().__init__(**settings)
        self._taps: dict[str, Tensor] = {}
        # Batch norm must not learn from the trial image.
        self.network.eval()
        self._stages = self._find_stages()
        self._hooks: list[RemovableHandle] = []
        self.on_layers_replaced()
        levels = self._levels(torch.zeros(1, 3, self.size, self.size))
        if levels[-1].requires_grad:
            levels[-1].sum().backward()
        for parameter in self.network.parameters():  # the classifier's head takes no part
            parameter.requires_grad_(parameter.grad is not None)
            parameter.grad = None
        self.network.train()
        count = len(self.classes)
        self.decoder = Decoder([level.shape[1] for level in levels], count)
        accuracy = MulticlassAccuracy(count, average="micro", ignore_index=IGNORED)
        iou = MeanIoU(count, ignore_index=IGNORED)
        self.score_with(MetricCollection({"iou": iou, "accuracy": accuracy}, compute_groups=False))

    def on_layers_replaced(self) -> None:
        for hook in self._hooks:
            hook.remove()
        stages = {name: self.network.get_submodule(name) for name in self._stages}
        self._hooks = [each.register_forward_hook(self._tap(name)) for name, each in stages.items()]

    def forward(self, images: Tensor) -> Tensor:
        return self.decoder(self._levels(self.normalized(images)))

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        if self.hparams["criterion"] == "dice":
            return _dice_loss(logits, self._one_hot(targets))
        # CUDA has no deterministic version of the loss that sums by itself.
        each = functional.cross_entropy(
            logits, targets.long(), ignore_index=IGNORED, reduction="none"
        )
        return each.sum() / (targets != IGNORED).sum().clamp(min=1)

    def training_loss(self, images: Tensor, targets: Tensor) -> Tensor:
        if not (alpha := float(self.hparams["mixup"])):
            return super().training_loss(images, targets)
        share, others = float(Beta(alpha, alpha).sample()), torch.randperm(len(images))
        images, masks = (x[others].lerp(x, share) for x in (images.float(), self._one_hot(targets)))
        logits = self(images).float()
        if self.hparams["criterion"] == "dice":
            return _dice_loss(logits, masks)
        return -(masks * logits.log_softmax(dim=1)).sum() / masks.sum().clamp(min=1)

    def test_data(self, root: str, trained: dict[str, Any], **settings: Any) -> ImageData:
        own = {key: self.hparams[key] for key in ("levels", "coding")}
        if settings.pop("dataset", None) or settings.pop("download", None):
            raise InputError("data.dataset has classes, and this network needs masks.")
        return TestMasks(root, self.classes, self.size, trained=trained, **own, **settings)

    @torch.no_grad()
    def test_panels(self, data: ImageData, image: np.ndarray, target: Any) -> Panels:
        said = label_colours()[self(self.batch_of(image))[0].argmax(dim=0).cpu().numpy()]
        panels = [("image", image), ("truth", label_colours()[target]), ("predicted", said)]
        return [*panels, ("overlaid", image // 2 + said // 2)]

    def answer_files(self, question: Question) -> list[str]:
        return [f"masks/{question.name or Path(question.picture).stem}.png"]

    @torch.no_grad()
    def answer(self, question: Question) -> Answer:
        """Writes the mask at the picture's own size, as a palette picture of the labels."""
        picture = self.open(question)
        logits, shape = self(self.batch_of(squeezed(picture, self.size)))[0], picture.size[::-1]
        best, labels = torch.full(shape, -torch.inf), np.zeros(shape, np.uint8)
        for label, small in enumerate(logits.cpu()):  # one at a time, since a photo may be huge
            plane = functional.interpolate(small[None, None], shape, mode="bilinear")[0, 0]
            labels[(plane > best).numpy()], best = label, best.maximum(plane)
        mask = Image.fromarray(labels)
        mask.putpalette(label_colours().tobytes())
        write_picture(question.folder / self.answer_files(question)[0], mask)
        shares = np.bincount(labels.ravel(), minlength=len(self.classes)) / labels.size
        row = {f"share_{name}": float(x) for name, x in zip(self.classes, shares, strict=True)}
        return Answer(row, squeezed(Image.blend(picture, mask.convert("RGB"), 0.45), PANEL))

    def _one_hot(self, targets: Tensor) -> Tensor:
        """(B, classes, size, size): all 0 where a pixel is ignored."""
        labels = torch.arange(len(self.classes), device=targets.device)
        return (targets[:, None] == labels[:, None, None]).float()

    def _levels(self, images: Tensor) -> list[Tensor]:
        self.network(images)
        return [images, *(self._taps.pop(name) for name in self._stages)]

    def _tap(self, name: str) -> Callable[..., None]:
        return lambda module, inputs, output: self._taps.__setitem__(name, output)

    @torch.no_grad()
    def _find_stages(self) -> list[str]:
        """The last of the backbone's outer modules to give features at each resolution.

        timm's `features_only` would drop the head and rename the layers, so stored checkpoints
        and exports would no longer load, and torchvision's networks have no such mode.
        """
        depth = 3 if isinstance(self.network, WithHead) else 2
        modules = [
            (name, each) for name, each in self.network.named_modules() if name.count(".") < depth
        ]
        hooks = [each.register_forward_hook(self._tap(name)) for name, each in modules if name]
        self.network(torch.zeros(1, 3, self.size, self.size))
        for hook in hooks:
            hook.remove()
        stages = {}
        for name, output in self._taps.items():
            shape = list(getattr(output, "shape", ()))
            if len(shape) == 4 and 1 < shape[2] == shape[3] < self.size and "pool" not in name:
                stages[shape[2]] = name
        self._taps.clear()
        if len(stages) < 2:
            raise InputError(
                f"{self.backbone} gives no pyramid of features at {self.size} px, which a U-Net "
                "needs. Use a convolutional backbone such as resnet50."
            )
        return [stages[side] for side in sorted(stages, reverse=True)]


def _dice_loss(logits: Tensor, masks: Tensor) -> Tensor:
    chances = logits.softmax(dim=1) * masks.sum(dim=1, keepdim=True)
    both, either = (each[:, 1:].sum(dim=(2, 3)) for each in (chances * masks, chances + masks))
    return 1 - (2 * both / (either + 1e-6)).mean()
