"""Segmentation by a U-Net whose encoder is any convolutional backbone."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.distributions import Beta
from torch.nn import functional
from torch.utils.hooks import RemovableHandle
from torchmetrics import MeanMetric, MetricCollection
from torchmetrics.classification import MulticlassAccuracy
from typing_extensions import override

from fractal_lab.data.base import ImageData
from fractal_lab.data.masks import MaskData, label_colours
from fractal_lab.data.transforms import squared, squeezed
from fractal_lab.errors import InputError, InputWarning, check_choice, check_flag, check_number
from fractal_lab.formats.pictures.mask_coding import IGNORED
from fractal_lab.formats.pictures.pixels import Pixels
from fractal_lab.models import mask_files
from fractal_lab.models.answers import PANEL, Answer, Question
from fractal_lab.models.learner import Batch, Learner
from fractal_lab.models.mask_files import labels_of
from fractal_lab.models.metrics import class_report
from fractal_lab.models.metrics.mask_scores import (
    AreaUnderCurve,
    CentreLineDice,
    Overlap,
    picture_overlap,
)
from fractal_lab.models.nets import onnx_steps, tiles
from fractal_lab.models.nets.own_backbone import WithHead
from fractal_lab.models.nets.structures import Remembering, Sought, View, find_view, scale_for
from fractal_lab.models.nets.unet import Decoder, Slim
from fractal_lab.models.task import Panels

_SLIM_TILES = tiles.Tiling(640, 16)
_MOST_THINNED = 4
"""Classes up to which the centre-line Dice is measured. Sets with more are not of curves."""


class Segmenter(Learner):
    """A label at each pixel; the logits are (B, classes, size, size). See `Learner`.

    Args:
        coding: How the data set read its masks.
        criterion: `cross_entropy`; the soft `dice` loss by image, of all classes but the first; or
            `both`, their sum, with the Dice of the whole batch.
        mixup: The alpha with which images and masks are mixed, or 0 for none.
        tiled: It learns from patches, and so takes whole pictures in tiles, at their own size.
        widest: The width in pixels of the widest curves that it has learnt, if it has learnt dark
            curves in general. It then suits each picture to those; see `look_for`.
        invert: Take the negative of each image, so that light structures are dark.
    """

    task = "segment"
    panel_side = 256

    def __init__(
        self,
        coding: dict[str, Any] | None = None,
        criterion: str = "cross_entropy",
        mixup: float = 0.0,
        *,
        tiled: bool = False,
        widest: float | None = None,
        invert: bool = False,
        **settings: Any,
    ) -> None:
        check_choice("criterion", criterion, ("cross_entropy", "dice", "both"))
        check_number("mixup", mixup, 0, 100)
        super().__init__(**settings)
        check_flag("tiled", tiled)
        check_flag("invert", invert)
        self._sought = Sought()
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
        count, channels = len(self.classes), [level.shape[1] for level in levels]
        if isinstance(self.network, Slim):
            self.decoder = Decoder(channels, count, self.network.decoder_widths, subpixel=True)
            self._tiling = _SLIM_TILES
        else:
            self.decoder, self._tiling = Decoder(channels, count), tiles.Tiling(self.size)
        if self.stored_decoder:
            self._load_decoder(self.stored_decoder)
        scores: dict[str, Any] = {
            "accuracy": MulticlassAccuracy(count, average="micro", ignore_index=IGNORED),
            "auc": AreaUnderCurve(count),
            "dice": Overlap(count, "dice"),
            "iou": Overlap(count, "iou"),
        }
        if count <= _MOST_THINNED:
            scores["cl_dice"] = CentreLineDice(count)
        self.score_with(MetricCollection(scores, compute_groups=False))

    def _load_decoder(self, stored: dict[str, Tensor]) -> None:
        """Its head starts anew if the number of classes differs."""
        own = self.decoder.state_dict()
        fitting = {k: v for k, v in stored.items() if k in own and own[k].shape == v.shape}
        if all(key.startswith("head.") for key in (own.keys() | stored.keys()) - fitting.keys()):
            self.decoder.load_state_dict(own | fitting)
        else:
            message = f"The pre-trained decoder does not fit at {self.size} px, and starts anew."
            warnings.warn(message, InputWarning, stacklevel=1)

    def on_layers_replaced(self) -> None:
        for hook in self._hooks:
            hook.remove()
        stages = {name: self.network.get_submodule(name) for name in self._stages}
        self._hooks = [each.register_forward_hook(self._tap(name)) for name, each in stages.items()]

    def forward(self, images: Tensor) -> Tensor:
        images = 255 - images if self.hparams["invert"] else images
        return self.decoder(self._levels(self.normalized(images)))

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        images, targets = batch
        if self.hparams["mixup"]:
            images, masks = self.mixed(images, targets)
            loss = self.loss_of_masks(self(images).float(), masks)
        else:
            loss = self.loss(self(images).float(), targets)
        self.log_loss(loss)
        return loss

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        """Return the `criterion` of `logits` (B, classes, H, W) and `targets` (B, H, W)."""
        if self.hparams["criterion"] != "cross_entropy":
            return self.loss_of_masks(logits, self._one_hot(targets))
        # CUDA has no deterministic version of the loss that sums by itself.
        each = functional.cross_entropy(
            logits, targets.long(), ignore_index=IGNORED, reduction="none"
        )
        return each.sum() / (targets != IGNORED).sum().clamp(min=1)

    def loss_of_masks(self, logits: Tensor, masks: Tensor) -> Tensor:
        """Return the `criterion` of `logits` and soft `masks`, both (B, classes, H, W)."""
        log_probabilities = logits.log_softmax(dim=1)
        if self.hparams["criterion"] == "dice":
            return _dice_loss(log_probabilities, masks, (2, 3))
        cross_entropy = (masks * -log_probabilities).sum() / masks.sum().clamp(min=1)
        if self.hparams["criterion"] == "both":
            return cross_entropy + _dice_loss(log_probabilities, masks, (0, 2, 3))
        return cross_entropy

    def mixed(self, images: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `images` after mixup, and their `targets` as soft masks (B, classes, H, W)."""
        alpha = float(self.hparams["mixup"])
        share = float(Beta(alpha, alpha).sample())
        others = torch.randperm(len(images))
        images = images.float()
        masks = self._one_hot(targets)
        return images[others].lerp(images, share), masks[others].lerp(masks, share)

    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        labels = _add_pixels(scores, outputs, targets)
        _add_centre_lines(scores, labels, targets)

    def assess(self, stage: str, images: Tensor, targets: Tensor) -> None:
        are_patches = stage == "val" and images.shape[1:3] == (self.size, self.size)
        if are_patches or not self.hparams["tiled"]:
            return super().assess(stage, images, targets)
        scores = cast(MetricCollection, self.scores[stage])
        for image, target in zip(images.cpu().numpy(), targets, strict=True):
            picture, labels, top = Image.fromarray(image), torch.zeros_like(target), 0
            for logits in self._look_at(picture)[1]:
                rows, top = slice(top, top + logits.shape[1]), top + logits.shape[1]
                loss = self.loss(logits[None], target[None, rows])
                cast(MeanMetric, self.losses[stage]).update(loss, logits.shape[1] / len(target))
                if loss.isfinite():
                    labels[rows] = _add_pixels(scores, logits[None], target[None, rows])[0]
            _add_centre_lines(scores, labels[None], target[None])
            if self.picture_rows is not None:
                self.picture_rows.append(picture_overlap(labels, target, len(self.classes)))

    def look_for(self, structures: str = "auto", width: float | str = "auto") -> None:
        """Say whether the `structures` are `dark` or `light`, and the `width` of the widest.

        What is `auto` is found for each picture. Only a network that knows `widest` takes these.
        """
        if not self.hparams["widest"]:
            super().look_for(structures, width)
        self._sought = Sought(structures, width)

    @torch.no_grad()
    def segment(self, picture: Image.Image | np.ndarray) -> np.ndarray:
        """The probabilities, float32 (classes, H, W), of a picture of any size."""
        _, strips = self._look_at(self.reader().convert(Pixels.of(picture)))
        return torch.cat([logits.softmax(dim=0).cpu() for logits in strips], dim=1).numpy()

    def _look_at(self, picture: Image.Image) -> tuple[View, Iterator[Tensor]]:
        """How an RGB `picture` is shown to the network, and its logits (classes, rows, W)."""
        if not self.hparams["tiled"]:
            logits = self._run(squeezed(picture, self.size)[None])
            return View(), tiles.resampled(logits, self.size, picture.size)
        runs, widest = Remembering(self._run), self.hparams["widest"]
        view = find_view(runs.keep, picture, self._sought, widest) if widest else View()
        shown = view.scaled(picture)
        strips = tiles.tiled(partial(view.run, runs.recall), shown, self._tiling)
        if shown is not picture:
            strips = tiles.resampled(strips, shown.height, picture.size)
        return view, strips

    def graph_outputs(self, images: Tensor) -> Tensor:
        height, width = images.shape[1:3]
        if not self.hparams["tiled"]:
            logits = self.forward(onnx_steps.squared(images, self.size, "fit"))
            return onnx_steps.stretched(logits, height, width)
        scale, is_light = 1.0, self._sought.structures == "light"
        if widest := self.hparams["widest"]:
            scale = scale_for(float(self._sought.width), widest)
        if scale < 1:
            images = onnx_steps.shrunk(images, scale)
        logits = onnx_steps.tiled(self.forward, 255 - images if is_light else images, self._tiling)
        return onnx_steps.stretched(logits, height, width) if scale < 1 else logits

    def predicted_outputs(self, image: np.ndarray) -> Tensor:
        if self.hparams["widest"] and "auto" in (self._sought.structures, self._sought.width):
            raise InputError(
                "For each picture, predict searches for the sign and the width of this network's "
                "curves, which ONNX cannot do. Give both, as in structures=dark width=8. The file "
                "then gives what predict gives with them."
            )
        return torch.cat(list(self._look_at(Image.fromarray(image))[1]), dim=1)

    def _run(self, images: np.ndarray) -> Tensor:
        return self(torch.from_numpy(images).to(self.device)).float()

    def test_data(self, root: str, trained: dict[str, Any], **settings: Any) -> ImageData:
        own = {"size": self.size, "coding": self.hparams["coding"]}
        own["patches"] = "auto" if self.hparams["tiled"] else None
        if settings.pop("dataset", None) or settings.pop("download", None):
            raise InputError("data.dataset has classes, and this network needs masks.")
        tested = self.tested(trained, settings)
        return MaskData(root, tested=tested, **own, **settings)

    def picture_scores(self, outputs: Any, targets: Tensor) -> list[dict[str, Any]]:
        pairs = zip(labels_of(outputs), targets, strict=True)
        return [picture_overlap(said, target, len(self.classes)) for said, target in pairs]

    @torch.no_grad()
    def test_panels(self, data: ImageData, image: np.ndarray, target: Any) -> Panels:
        picture = Image.fromarray(image)
        _, strips = self._look_at(picture)
        said = torch.cat([labels_of(logits).byte().cpu() for logits in strips]).numpy()
        panels = {
            "image": image,
            "truth": label_colours()[target],
            "predicted": label_colours()[said],
        }
        panels["overlaid"] = mask_files.overlaid(image, said, len(self.classes))
        return [(k, squared(Image.fromarray(v), self.panel_side, "pad")) for k, v in panels.items()]

    def report_files(self) -> list[str]:
        return [class_report.TABLE]

    def write_report(self, folder: Path, data: ImageData, stage: str) -> None:
        columns: dict[str, np.ndarray] = {}
        for score in reversed(list(self.scores[stage].values())):  # type: ignore[operator]
            columns |= getattr(score, "by_class", {})
        if columns:
            class_report.write_class_table(folder, self.classes, columns)

    def answer_files(self, question: Question) -> list[str]:
        name = question.name or Path(question.picture).stem
        return [f"{folder}/{name}.png" for folder in mask_files.FOLDERS]

    @torch.no_grad()
    def answer(self, question: Question) -> Answer:
        """Writes the mask, the probabilities and an overlay, at the picture's own size."""
        picture = self.open(question)
        (view, strips), paths = self._look_at(picture), self.answer_files(question)
        shares = mask_files.write_masks(picture, strips, [question.folder / path for path in paths])
        row = {f"share_{name}": float(x) for name, x in zip(self.classes, shares, strict=True)}
        found = view._asdict() if self.hparams["widest"] else {}
        return Answer(row | found, squared(picture, PANEL, "pad"))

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


def _add_pixels(scores: MetricCollection, logits: Tensor, targets: Tensor) -> Tensor:
    """Update the scores that are sums over pixels, and return the labels (B, H, W)."""
    labels, targets = labels_of(logits), targets.long()
    scores["auc"].update(logits, targets)
    for name in ("accuracy", "dice", "iou"):
        scores[name].update(labels, targets)
    return labels


def _add_centre_lines(scores: MetricCollection, labels: Tensor, targets: Tensor) -> None:
    if "cl_dice" in scores.keys(keep_base=True):
        scores["cl_dice"].update(labels, targets)


def _dice_loss(log_probabilities: Tensor, masks: Tensor, pooled: tuple[int, ...]) -> Tensor:
    """The soft Dice loss of all classes but the first, with sums over the `pooled` axes."""
    probabilities = log_probabilities[:, 1:].exp() * masks.sum(dim=1, keepdim=True)
    objects = masks[:, 1:]
    overlap = (probabilities * objects).sum(dim=pooled)
    total = (probabilities + objects).sum(dim=pooled)
    return 1 - (2 * overlap / (total + 1e-6)).mean()
