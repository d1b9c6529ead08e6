"""How a task is tested, and what it predicts. The defaults are those of a classifier."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pytorch_lightning as pl
import torch
from PIL import Image
from torch import Tensor

from fractal_lab.data.base import ImageData
from fractal_lab.data.indexed import Tested
from fractal_lab.data.photos import PhotoData
from fractal_lab.data.transforms import squared
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.reader import Channel, Levels, Reader
from fractal_lab.models.answers import PANEL, Answer, Question, ranked
from fractal_lab.models.nets import onnx_steps

Panels = list[tuple[str, np.ndarray]]
_OF_MASKS = {"masks", "field_of_view", "threshold", "foreground", "upright_masks"}


class Task(pl.LightningModule):
    """All that `test` and `predict` ask of a network. A task overrides what differs."""

    task: ClassVar[str]
    channels: ClassVar[int] = 3
    """Those of an image that the network is given."""
    panel_side: ClassVar[int] = 160
    """Pixels a side of each of the `test_panels` in their sheet."""
    classes: list[str]
    size: int

    def check_usable(self) -> None:
        """Refuse to be tested or to predict, if the task serves only to pre-train."""
        if not self.classes:
            raise InputError(f"A {self.task} network has nothing to predict. Fine-tune it first.")

    def look_for(self, structures: str = "auto", width: float | str = "auto") -> None:
        """Take the settings of these names of `test` and `predict`."""
        if (structures, width) != ("auto", "auto"):
            raise InputError(
                "structures and width are for a network that knows curves in general, such as "
                "checkpoint=branches. This one takes pictures like those that it was trained on."
            )

    def test_data(self, root: str, trained: dict[str, Any], **settings: Any) -> ImageData:
        """The labelled images under `root`, as `test_set`.

        Args:
            trained: The `origin` of the data that the network was trained on.
            settings: The others under `data` of the command `test`, as far as they are given.
        """
        if of_masks := settings.keys() & _OF_MASKS:
            raise InputError(f"data.{min(of_masks)} is for masks, and this network has classes.")
        own = {key: self.hparams[key] for key in ("size", "resize", "multi_label")}
        tested = self.tested(trained, settings)
        return PhotoData(root, tested=tested, **own, **settings)

    def tested(self, trained: dict[str, Any], settings: dict[str, Any]) -> Tested:
        """What a data module must know of this network. Its keys are taken out of `settings`."""
        reader = self.reader(settings.pop("levels", None), settings.pop("channel", None), "data.")
        return Tested(self.classes, trained, settings.pop("split", "auto"), reader)

    def reader(self, levels: Levels = None, channel: Channel = None, prefix: str = "") -> Reader:
        """What reads pictures as in training, apart from any other `levels` or `channel`."""
        channel = self.hparams["channel"] if channel is None else channel
        return Reader(levels or self.hparams["levels"], channel, not levels, prefix)

    def picture_scores(self, outputs: Any, targets: Tensor) -> list[dict[str, Any]]:
        """Return a row of `scores.csv` for each image of a batch's `outputs` and `targets`."""
        if not isinstance(outputs, Tensor) or outputs.shape != (len(targets), len(self.classes)):
            return [{} for _ in targets]
        chances = self.probabilities_of(outputs).cpu().numpy()
        rows = []
        for own, target in zip(chances, targets.cpu().numpy(), strict=True):
            if self.hparams["multi_label"]:
                true, said = (self._joined(present > 0.5) for present in (target, own))
                more = {}
            else:
                true, said = self.classes[int(target)], self.classes[own.argmax()]
                more = {"chance": float(own.max()), "chance_of_label": float(own[int(target)])}
            rows.append({"label": true, "predicted": said, "correct": int(true == said), **more})
        return rows

    def test_panels(self, data: ImageData, image: np.ndarray, target: Any) -> Panels:
        """A test image with what the network says of it."""
        chances = self._chances(image)
        said = chances > 0.5 if self.hparams["multi_label"] else chances.argmax()
        wrong = "" if np.array_equal(said, target) else f", not {data.caption(target)}"
        return [(data.caption(said) + wrong, image)]

    def report_files(self) -> list[str]:
        """What `write_report` may write."""
        return []

    def write_report(self, folder: Path, data: ImageData, stage: str) -> None:
        """Write what the metrics of the last `val` or `test` do not say."""

    def probabilities(self, images: Tensor) -> Tensor:
        """(B, classes). Where an image may have several labels, each stands on its own."""
        logits = self(images)
        if not isinstance(logits, Tensor) or logits.shape != (len(images), len(self.classes)):
            raise InputError(
                f"The task {self.task} gives no score for each class, so it needs its own "
                "test_panels and answer."
            )
        return self.probabilities_of(logits)

    def probabilities_of(self, logits: Tensor) -> Tensor:
        """The chances (B, classes) that some `logits` stand for."""
        return logits.sigmoid() if self.hparams["multi_label"] else logits.softmax(dim=1)

    def answer_files(self, question: Question) -> list[str]:
        """What `answer` writes, as paths in the question's folder."""
        return []

    def answer(self, question: Question) -> Answer:
        """The prediction for one picture."""
        picture, resize = self.open(question), self.hparams["resize"]
        chances = self._chances(squared(picture, self.size, resize))
        row = ranked(chances, self.classes, question.top)
        caption = f"{row['class_1']} ({row['chance_1']:.0%})"
        if self.hparams["multi_label"]:
            present = self._joined(chances > 0.5)
            row, caption = {"labels": present, **row}, present or "none"
        return Answer(row, squared(picture, PANEL, resize), caption)

    def graph_outputs(self, images: Tensor) -> Tensor:
        """What an ONNX file computes from float `images` (B, H, W, channels) of any size."""
        square = onnx_steps.squared(images, self.size, self.hparams["resize"])
        outputs = self.forward(square)
        return outputs if isinstance(outputs, Tensor) else outputs[0]

    def predicted_outputs(self, image: np.ndarray) -> Tensor:
        """The same of one uint8 `image`, by the steps that `predict` takes."""
        square = squared(Image.fromarray(image), self.size, self.hparams["resize"])
        outputs = self(self.batch_of(square))
        return (outputs if isinstance(outputs, Tensor) else outputs[0])[0]

    def open(self, question: Question) -> Image.Image:
        """The question's picture in colour."""
        return (question.reader or self.reader()).read(question.picture, question.page)

    def batch_of(self, image: np.ndarray) -> Tensor:
        """One image as a batch on the network's device."""
        return torch.from_numpy(image)[None].to(self.device)

    def _joined(self, present: np.ndarray) -> str:
        return "|".join(self.classes[label] for label in np.flatnonzero(present))

    @torch.no_grad()
    def _chances(self, image: np.ndarray) -> np.ndarray:
        return self.probabilities(self.batch_of(image))[0].float().cpu().numpy()
