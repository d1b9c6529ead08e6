"""Segmentation by a U-Net whose encoder is any convolutional backbone."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.distributions import Beta
from torch.nn import functional
from torchmetrics import MeanMetric, MetricCollection
from torchmetrics.classification import MulticlassAccuracy
from typing_extensions import override

from fractal_lab.data.base import ImageData
from fractal_lab.data.masks import MaskData, label_colours
from fractal_lab.data.transforms import squared, squeezed
from fractal_lab.errors import InputError, InputWarning, check_choice, check_flag, check_number
from fractal_lab.formats.pictures.mask_coding import IGNORED
from fractal_lab.formats.pictures.pixels import Pixels
from fractal_lab.measure.field import field_of
from fractal_lab.models import mask_files
from fractal_lab.models.answers import PANEL, Answer, Question
from fractal_lab.models.inference import Panels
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
from fractal_lab.models.nets.stages import Stages
from fractal_lab.models.nets.structures import Presentation, Sought, presented, scale_for
from fractal_lab.models.nets.unet import Decoder, Slim

_SLIM_TILES = tiles.Tiling(640, 16)
_MOST_THINNED = 4
"""The most classes for which the centre-line Dice is measured. Sets with more are not of curves."""


class Segmenter(Learner):
    """Learns a label at each pixel, with a U-Net whose encoder is any convolutional backbone.

    It trains on `MaskData`, or on a family that has masks. Called on uint8 images
    (B, size, size, 3), it gives logits (B, classes, size, size). `segment` takes one picture of any
    size. It logs `accuracy`, `auc`, `dice`, `iou` and, for up to four classes, `cl_dice`.

    Args:
        coding: How the data set read its masks, so that a test reads its own alike. The data
            module's `model_settings` give this, `tiled` and `widest`, where they apply.
        criterion: `cross_entropy`; the soft `dice` loss by image, of all classes but the first; or
            `both`, their sum, with the Dice of the whole batch.
        mixup: The alpha with which images and masks are mixed, or 0 for none.
        tiled: Whether it learns from patches, and so takes whole pictures in tiles, at their own
            size. Otherwise a picture is squeezed to `size`.
        widest: The width in pixels of the widest curves that it has learnt, if it has learnt dark
            curves in general. It then looks at each picture at several scales; see `look_for`.
        structures: With `widest`, whether those curves are always `dark` in a picture, or `auto`.
        centre_lines: The weight of a further loss, the share of the true centre lines that the
            object misses. It rewards masks that hang together (Kirchhoff et al., 2024).
        invert: Take the negative of each image, so that light structures are dark.
        settings: The arguments of `Learner`. `pretrained` also gives the decoder, if it has one
            that fits.

    Examples:
        ```python
        data = fl.MaskData("vessels", size=96, patches="auto")
        model = fl.Segmenter(**data.model_settings(), pretrained="branches", lr=0.01)
        pl.Trainer(max_epochs=10).fit(model, data)
        probabilities = model.eval().segment(Image.open("eye.png"))
        ```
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
        structures: str = "auto",
        centre_lines: float = 0.0,
        invert: bool = False,
        **settings: Any,
    ) -> None:
        check_choice("criterion", criterion, ("cross_entropy", "dice", "both"))
        check_number("mixup", mixup, 0, 100)
        check_number("centre_lines", centre_lines, 0)
        super().__init__(**settings)
        check_flag("tiled", tiled)
        check_flag("invert", invert)
        self._sought = Sought(structures)
        self._finds_field = True
        channels = self._prepare_encoder()
        count = len(self.classes)
        if isinstance(self.network, Slim):
            self.decoder = Decoder(channels, count, self.network.decoder_widths, subpixel=True)
            self._tiling = _SLIM_TILES
        else:
            self.decoder = Decoder(channels, count)
            self._tiling = tiles.Tiling(self.size)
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

    def forward(self, images: Tensor) -> Tensor:
        """Return the logits (B, classes, H, W) of uint8 `images` (B, H, W, 3)."""
        if self.hparams["invert"]:
            images = 255 - images
        return self.decoder(self._stages.levels(self.network, self.normalized(images)))

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        images, targets = batch
        if self.hparams["mixup"]:
            images, masks = self.mixed(images, targets)
            logits = self(images).float()
            loss = self.loss_of_masks(logits, masks)
        else:
            logits = self(images).float()
            loss = self.loss(logits, targets)
        if weight := self.hparams["centre_lines"]:
            masks = masks if self.hparams["mixup"] else self._one_hot(targets)
            loss = loss + weight * _missed_centre_lines(logits, masks)
        self.log_loss(loss)
        return loss

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        """Return the `criterion` of `logits` (B, classes, H, W) and `targets` (B, H, W)."""
        if self.hparams["criterion"] != "cross_entropy":
            return self.loss_of_masks(logits, self._one_hot(targets))
        # CUDA has no deterministic version of the loss that sums by itself.
        losses = functional.cross_entropy(
            logits, targets.long(), ignore_index=IGNORED, reduction="none"
        )
        return losses.sum() / (targets != IGNORED).sum().clamp(min=1)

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
        others = torch.randperm(len(images), device=images.device)
        images = images.float()
        masks = self._one_hot(targets)
        return images[others].lerp(images, share), masks[others].lerp(masks, share)

    # Scoring

    @override
    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        labels = _add_pixels(scores, outputs, targets)
        _add_centre_lines(scores, labels, targets)

    @override
    def assess(self, stage: str, images: Tensor, targets: Tensor) -> None:
        are_patches = stage == "val" and images.shape[1:3] == (self.size, self.size)
        if are_patches or not self.hparams["tiled"]:
            super().assess(stage, images, targets)
            return
        for image, target in zip(images.cpu().numpy(), targets, strict=True):
            self._assess_in_strips(stage, Image.fromarray(image), target)

    # Predicting

    def look_for(
        self, structures: str = "auto", width: float | str = "auto", field_of_view: object = "auto"
    ) -> None:
        """Say what to segment, to a network that has learnt curves in general, such as `branches`.

        Args:
            structures: Whether the curves are `dark` or `light`. `auto` finds that for each
                picture, unless the network has learnt cracks, which are dark.
            width: The width of the widest curves, in pixels of the picture. With `auto` all
                octaves are looked at together.
            field_of_view: With `auto`, and no `width`, no curve is looked for in a dark surround
                such as a lens leaves. False looks everywhere.

        Raises:
            InputError: If `structures` or `width` is given to a network that has no `widest`.
        """
        if not self.hparams["widest"]:
            super().look_for(structures, width)
        if field_of_view not in ("auto", False):
            raise InputError(f"field_of_view must be auto or false, not {field_of_view!r}.")
        self._finds_field = field_of_view == "auto"
        self._sought = Sought(
            self.hparams["structures"] if structures == "auto" else structures, width
        )

    @torch.no_grad()
    def segment(self, picture: Image.Image | np.ndarray) -> np.ndarray:
        """Segment one picture of any size, as `predict` does.

        Args:
            picture: An image or an array, grey or in colour. Its levels and its bands are read as
                in training.

        Returns:
            The probability of each class at each pixel: float32 (classes, H, W).
        """
        return self.seen_in(self.reader().convert(Pixels.of(picture)))[1]

    @torch.no_grad()
    def seen_in(self, picture: Image.Image) -> tuple[Presentation, np.ndarray]:
        """Return how an RGB `picture` was shown, and its probabilities as `segment` gives them."""
        presentation, strips = self._present(picture)
        return presentation, torch.cat([each.softmax(dim=0).cpu() for each in strips], 1).numpy()

    @override
    def graph_outputs(self, images: Tensor) -> Tensor:
        height, width = images.shape[1:3]
        if not self.hparams["tiled"]:
            logits = self.forward(onnx_steps.squared(images, self.size, "fit"))
            return onnx_steps.stretched(logits, height, width)
        widest = self.hparams["widest"]
        scale = scale_for(float(self._sought.width), widest) if widest else 1.0
        if scale < 1:
            images = onnx_steps.shrunk(images, scale)
        if self._sought.structures == "light":
            images = 255 - images
        logits = onnx_steps.tiled(self.forward, images, self._tiling)
        if widest:  # as in `presented`, the ground's logit is 0
            logits = logits - logits[:, :1]
        return onnx_steps.stretched(logits, height, width) if scale < 1 else logits

    @override
    def predicted_outputs(self, image: np.ndarray) -> Tensor:
        if self.hparams["widest"] and "auto" in (self._sought.structures, self._sought.width):
            raise InputError(
                "For each picture, predict chooses the sign of this network's curves and weighs "
                "its octaves, which ONNX cannot do. Give structures=dark width=8, or the like. The "
                "file then gives what predict gives with them."
            )
        _, strips = self._present(Image.fromarray(image))
        return torch.cat(list(strips), dim=1)

    @override
    def test_data(self, root: str, trained: dict[str, Any], **settings: Any) -> ImageData:
        own = {
            "size": self.size,
            "coding": self.hparams["coding"],
            "patches": "auto" if self.hparams["tiled"] else None,
        }
        if settings.pop("dataset", None) or settings.pop("download", None):
            raise InputError("data.dataset has classes, and this network needs masks.")
        tested = self.tested(trained, settings)
        return MaskData(root, tested=tested, **own, **settings)

    @override
    def picture_scores(self, outputs: Any, targets: Tensor) -> list[dict[str, Any]]:
        pairs = zip(labels_of(outputs), targets, strict=True)
        return [picture_overlap(labels, target, len(self.classes)) for labels, target in pairs]

    @override
    @torch.no_grad()
    def test_panels(self, data: ImageData, image: np.ndarray, target: Any) -> Panels:
        _, strips = self._present(Image.fromarray(image))
        predicted = torch.cat([labels_of(logits).byte().cpu() for logits in strips]).numpy()
        colours = label_colours()
        panels = {
            "image": image,
            "truth": colours[target],
            "predicted": colours[predicted],
            "overlaid": mask_files.overlaid(image, predicted, len(self.classes)),
        }
        return [
            (caption, squared(Image.fromarray(panel), self.panel_side, "pad"))
            for caption, panel in panels.items()
        ]

    @override
    def report_files(self) -> list[str]:
        return [class_report.TABLE]

    @override
    def write_report(self, folder: Path, data: ImageData, stage: str) -> None:
        columns: dict[str, np.ndarray] = {}
        for score in reversed(list(self.scores[stage].values())):  # type: ignore[operator]
            columns |= getattr(score, "by_class", {})
        if columns:
            class_report.write_class_table(folder, self.classes, columns)

    @override
    def answer_files(self, question: Question) -> list[str]:
        name = question.name or Path(question.picture).stem
        return [f"{folder}/{name}.png" for folder in mask_files.FOLDERS]

    @torch.no_grad()
    def answer(self, question: Question) -> Answer:
        """Write a picture's mask, its probabilities and an overlay, at the picture's own size.

        Args:
            question: The picture, and the settings of `predict`.

        Returns:
            Each class's share of the pixels, with the overlay as the panel. A network that has
            `widest` adds the `structures` and the `scale` that it took, and any `doubt`.
        """
        picture = self.open(question)
        presentation, strips = self._present(picture)
        paths = [question.folder / path for path in self.answer_files(question)]
        shares = mask_files.write_masks(picture, strips, paths)
        row: dict[str, Any] = {
            f"share_{name}": float(share) for name, share in zip(self.classes, shares, strict=True)
        }
        if self.hparams["widest"]:
            row |= presentation._asdict()
        return Answer(row, squared(picture, PANEL, "pad"))

    # Building the U-Net, and running it

    @override
    def on_layers_replaced(self) -> None:
        self._stages.tap(self.network)

    def _prepare_encoder(self) -> list[int]:
        """Tap the backbone's stages, freeze what they skip, and return each level's channels."""
        self.network.eval()  # batch norm must not learn from the trial images
        self._stages = Stages(self.network, self.size)
        if len(self._stages.names) < 2:
            raise InputError(
                f"{self.backbone} gives no pyramid of features at {self.size} px, which a U-Net "
                "needs. Use a convolutional backbone such as resnet50."
            )
        self.on_layers_replaced()
        levels = self._stages.levels(self.network, torch.zeros(1, 3, self.size, self.size))
        coarsest = levels[-1]
        if coarsest.requires_grad:
            coarsest.sum().backward()
        for parameter in self.network.parameters():  # the classifier's head takes no part
            parameter.requires_grad_(parameter.grad is not None)
            parameter.grad = None
        self.network.train()
        return [level.shape[1] for level in levels]

    def _load_decoder(self, stored: dict[str, Tensor]) -> None:
        """Load a pre-trained decoder. Its head starts anew if the number of classes differs."""
        own = self.decoder.state_dict()
        fitting = {
            key: value
            for key, value in stored.items()
            if key in own and own[key].shape == value.shape
        }
        misfits = (own.keys() | stored.keys()) - fitting.keys()
        if all(key.startswith("head.") for key in misfits):
            self.decoder.load_state_dict(own | fitting)
        else:
            message = f"The pre-trained decoder does not fit at {self.size} px, and starts anew."
            warnings.warn(message, InputWarning, stacklevel=1)

    def _present(self, picture: Image.Image) -> tuple[Presentation, Iterator[Tensor]]:
        """Return how an RGB `picture` is shown, and its logits in strips (classes, rows, W)."""
        presentation = Presentation()
        if not self.hparams["tiled"]:
            logits = self._run(squeezed(picture, self.size)[None])
            return presentation, tiles.resampled(logits, self.size, picture.size)
        if not self.hparams["widest"]:
            return presentation, tiles.tiled(self._run, picture, self._tiling)
        field = field_of(picture) if self._finds_field and self._sought.width == "auto" else None
        return presented(
            self._run, picture, self._tiling, self._sought, self.hparams["widest"], field
        )

    def _run(self, images: np.ndarray) -> Tensor:
        return self(torch.from_numpy(images).to(self.device)).float()

    def _assess_in_strips(self, stage: str, picture: Image.Image, target: Tensor) -> None:
        """Add a whole `picture` and its mask (H, W) to the loss and the scores of a `stage`."""
        scores = cast(MetricCollection, self.scores[stage])
        mean_loss = cast(MeanMetric, self.losses[stage])
        labels = torch.zeros_like(target)
        _, strips = self._present(picture)
        top = 0
        for logits in strips:
            height = logits.shape[1]
            rows = slice(top, top + height)
            top = rows.stop
            logits = logits.to(target.device)
            true_strip = target[None, rows]
            loss = self.loss(logits[None], true_strip)
            mean_loss.update(loss, height / len(target))
            if loss.isfinite():
                labels[rows] = _add_pixels(scores, logits[None], true_strip)[0]
        _add_centre_lines(scores, labels[None], target[None])
        if self.picture_rows is not None:
            self.picture_rows.append(picture_overlap(labels, target, len(self.classes)))

    def _one_hot(self, targets: Tensor) -> Tensor:
        """Return `targets` (B, H, W) as masks (B, classes, H, W), all 0 at an ignored pixel."""
        labels = torch.arange(len(self.classes), device=targets.device)
        return (targets[:, None] == labels[:, None, None]).float()


def _add_pixels(scores: MetricCollection, logits: Tensor, targets: Tensor) -> Tensor:
    """Update the scores that are sums over pixels, and return the labels (B, H, W)."""
    labels = labels_of(logits)
    targets = targets.long()
    scores["auc"].update(logits, targets)
    for name in ("accuracy", "dice", "iou"):
        scores[name].update(labels, targets)
    return labels


def _add_centre_lines(scores: MetricCollection, labels: Tensor, targets: Tensor) -> None:
    """Update the centre-line Dice, if it is measured. It needs whole pictures, and not strips."""
    if "cl_dice" in scores.keys(keep_base=True):
        scores["cl_dice"].update(labels, targets)


def _dice_loss(log_probabilities: Tensor, masks: Tensor, pooled: tuple[int, ...]) -> Tensor:
    """Return the soft Dice loss of all classes but the first, with sums over the `pooled` axes."""
    probabilities = log_probabilities[:, 1:].exp() * masks.sum(dim=1, keepdim=True)
    objects = masks[:, 1:]
    overlap = (probabilities * objects).sum(dim=pooled)
    total = (probabilities + objects).sum(dim=pooled)
    return 1 - (2 * overlap / (total + 1e-6)).mean()


def _missed_centre_lines(logits: Tensor, masks: Tensor) -> Tensor:
    """Return the share of the objects' centre lines in `masks` that `logits` give to the ground.

    A centre line is the ridge of the blurred object, which the device can find by itself.
    """
    objects = masks[:, 1:].sum(dim=1, keepdim=True)
    depths = functional.avg_pool2d(functional.avg_pool2d(objects, 5, 1, 2), 3, 1, 1)
    padded = functional.pad(depths, (1, 1, 1, 1))
    is_ridge_across = depths >= torch.maximum(padded[..., 1:-1, :-2], padded[..., 1:-1, 2:])
    is_ridge_down = depths >= torch.maximum(padded[..., :-2, 1:-1], padded[..., 2:, 1:-1])
    lines = objects * (is_ridge_across | is_ridge_down)
    return (logits.softmax(dim=1)[:, :1] * lines).sum() / lines.sum().clamp(min=1)
