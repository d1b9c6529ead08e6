"""What the networks that predict a fractal's parameters share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torchmetrics import MeanMetric, MetricCollection

from fractal_lab.data.base import ImageData
from fractal_lab.data.records import RecordData, network_input
from fractal_lab.errors import InputError, check_choice
from fractal_lab.formats.pictures.picture import is_named_as_tiff, open_picture, rgb, write_picture
from fractal_lab.formats.pictures.pixels import read_header
from fractal_lab.measure.shape import MAX_SIDE, read_shape, square
from fractal_lab.models.answers import Answer, Question
from fractal_lab.models.learner import Learner
from fractal_lab.models.nets import onnx_steps
from fractal_lab.models.task import Panels
from fractal_lab.records.makers import maker_for
from fractal_lab.render.sheet import sheet
from fractal_lab.systems.system import System

_FILES = ("code.json", "shape.png", "redrawn.png", "comparison.png")
_REPORTED = 16


class Predictor(Learner):
    """Takes uint8 pictures (B, size, size, 1).

    Args:
        dataset: The name of the data set that it learns.
        records: That data set's settings.
    """

    channels = 1
    datasets: ClassVar[tuple[str, ...]]
    """The names of the data sets that it can learn."""
    total: Tensor
    seen: Tensor

    def __init__(self, dataset: str, records: dict[str, Any], **settings: Any) -> None:
        if dataset not in self.datasets:
            raise InputError(
                f"{type(self).__name__} cannot learn {dataset} records. Choose another experiment."
            )
        self.maker = maker_for(dataset, records)
        outputs, target_shape, names = self.shapes()
        super().__init__(outputs=outputs, **settings)
        self.score_with(
            MetricCollection({name: MeanMetric() for name in names}, compute_groups=False)
        )
        self.register_buffer("total", torch.zeros(target_shape))
        self.register_buffer("seen", torch.zeros(()))

    @property
    def mean_target(self) -> Tensor:
        """The mean training target: what the trivial predictor says."""
        return self.total / self.seen.clamp(min=1)

    def shapes(self) -> tuple[int, tuple[int, ...], list[str]]:
        """The backbone's outputs, the shape of a target, and the names of the `measures`."""
        raise NotImplementedError

    def measures(self, outputs: Any, targets: Tensor) -> dict[str, float]:
        """A batch's means."""
        raise NotImplementedError

    def systems(self, images: Tensor) -> Sequence[System]:
        """The fractal that each picture shows."""
        raise NotImplementedError

    def read(self, picture: Any, foreground: str = "auto") -> tuple[np.ndarray, System]:
        """The square uint8 picture that was seen in a file, and the fractal in it.

        A network of two-tone pictures takes whatever `invert` takes.
        """
        if self.maker.two_tone:
            seen = (square(read_shape(picture, foreground)) > 0) * np.uint8(255)
        else:
            image = picture if isinstance(picture, Image.Image) else open_picture(picture)
            grey = rgb(image).convert("L")
            grey.thumbnail((MAX_SIDE, MAX_SIDE))
            seen = square(np.asarray(grey, float)).astype(np.uint8)
        return seen, self.systems(
            self.batch_of(network_input(seen, self.size, self.maker.two_tone))
        )[0]

    def graph_outputs(self, images: Tensor) -> Tensor:
        """The `images` are grey. A two-tone shape must be light on black, as in `shape.png`."""
        side: Any = torch.sym_max(*images.shape[1:3])
        halves = [onnx_steps.centred(images, side, images.new_zeros(()), x) for x in (0, 1)]
        images = (halves[0] + halves[1]) / 2
        if self.maker.two_tone:
            images = onnx_steps.with_every_dot(255.0 * (images > 0), 2 * self.size)
        return self.parameters_of(onnx_steps.resized(images.floor(), self.size, self.size, "box"))

    def predicted_outputs(self, image: np.ndarray) -> Tensor:
        seen = square(image[:, :, 0].astype(float))
        seen = (seen > 0) * np.uint8(255) if self.maker.two_tone else seen.astype(np.uint8)
        return self.parameters_of(
            self.batch_of(network_input(seen, self.size, self.maker.two_tone))
        )[0]

    def parameters_of(self, images: Tensor) -> Tensor:
        """The numbers behind the `systems` of some `images` (B, size, size, 1)."""
        outputs = self.forward(images)
        return outputs if isinstance(outputs, Tensor) else outputs[0]

    def summary(self, system: Any) -> dict[str, Any]:
        """What a table shows of one of `systems`."""
        return {}

    def redraw(self, system: Any, size: int) -> np.ndarray:
        """The picture of one of `systems`, in the manner of the records."""
        raise NotImplementedError

    def check_usable(self) -> None:
        """It predicts systems, and needs no classes."""

    def test_data(self, root: str, trained: dict[str, Any], **settings: Any) -> ImageData:
        check_choice("data.split", settings.pop("split", "auto"), ("auto", "test"))
        for name in settings.keys() - {"batch_size", "workers"}:
            raise InputError(f"data.{name} is for pictures, and this network needs a database.")
        counts = {key: trained[key] for key in ("val", "test") if key in trained}
        records = RecordData(self.maker, root, self.size, **counts, **settings)
        records.held_out = "test"
        return records

    def test_panels(self, data: ImageData, image: np.ndarray, target: Any) -> Panels:
        again = self.redraw(self.systems(self.batch_of(image))[0], 160)
        return [("input", image[:, :, 0]), ("predicted", again)]

    def report_files(self) -> list[str]:
        return ["predictions.png"]

    def write_report(self, folder: Path, data: ImageData, stage: str) -> None:
        if stage == "val":  # a test has this picture anyway
            samples = (data.val_set[i] for i in range(min(_REPORTED, len(data.val_set))))
            panels = [panel for sample in samples for panel in self.test_panels(data, *sample)]
            write_picture(folder / "predictions.png", sheet(panels, 8, 160))

    def answer_files(self, question: Question) -> list[str]:
        return [Path(question.name, file).as_posix() for file in _FILES]

    def answer(self, question: Question) -> Answer:
        """Writes the predicted code, and the picture drawn again from it."""
        seen, system = self.read(self._source(question), question.foreground)
        folder, again = question.folder / question.name, self.redraw(system, min(len(seen), 1024))
        write_picture(folder / "shape.png", seen)
        write_picture(folder / "redrawn.png", again)
        pair = sheet([("input", seen), ("predicted", again)], 2, 512)
        write_picture(folder / "comparison.png", pair)
        system.save(folder / "code.json")
        code = str(question.out / question.name / "code.json")
        return Answer({"code": code, **self.summary(system)}, again)

    def _source(self, question: Question) -> Any:
        """An ordinary file is read as `invert` reads it, which may go by its transparency."""
        is_ordinary = (
            not is_named_as_tiff(question.picture) and not read_header(question.picture).is_deep
        )
        if is_ordinary and not (question.reader and question.reader.channel):
            return question.picture
        return self.open(question)

    def picture_scores(self, outputs: Any, targets: Tensor) -> list[dict[str, Any]]:
        rows = []
        for place in range(len(targets)):
            one = slice(place, place + 1)
            own = (
                outputs[one]
                if isinstance(outputs, Tensor)
                else type(outputs)(*(x[one] for x in outputs))
            )
            rows.append(self.measures(own, targets[one]))
        return rows

    def count_targets(self, targets: Tensor) -> None:
        """Add a training batch's `targets` to the `mean_target`, during the first epoch."""
        if self.current_epoch == 0:
            self.total += targets.nansum(dim=0)
            self.seen += targets.flatten(1)[:, 0].isfinite().sum()

    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        for name, value in self.measures(outputs, targets).items():
            scores[name].update(value, len(targets))
