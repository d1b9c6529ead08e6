"""What the networks that predict a fractal's parameters share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torchmetrics import MeanMetric, MetricCollection
from typing_extensions import override

from fractal_lab.data.base import ImageData
from fractal_lab.data.records import RecordData, network_input
from fractal_lab.errors import InputError, check_choice
from fractal_lab.formats.pictures.picture import is_named_as_tiff, open_picture, rgb, write_picture
from fractal_lab.formats.pictures.pixels import read_header
from fractal_lab.measure.shape import MAX_SIDE, read_shape, square
from fractal_lab.models.answers import Answer, Question
from fractal_lab.models.inference import Panels, main_output
from fractal_lab.models.learner import Learner
from fractal_lab.models.nets import onnx_steps
from fractal_lab.records.makers import maker_for
from fractal_lab.render.sheet import sheet
from fractal_lab.systems.system import System

_FILES = ("code.json", "shape.png", "redrawn.png", "comparison.png")
_REPORTED = 16
"""The number of validation pictures that a run's report shows."""
_PANEL_SIDE = 160
_LARGEST_REDRAWN = 1024


class Predictor(Learner):
    """The base of the tasks that predict a fractal from a grey uint8 picture (B, size, size, 1).

    Args:
        dataset: The name of the data set that it learns, one of its `datasets`.
        records: That data set's settings. `RecordData.model_settings` gives both.
        settings: The arguments of `Learner`.

    Attributes:
        datasets: The names of the data sets that it can learn.
        maker: What makes that data set's records.
        total: The sum of the first epoch's targets.
        seen: The number of those targets.
    """

    channels = 1
    datasets: ClassVar[tuple[str, ...]]
    total: Tensor
    seen: Tensor

    def __init__(self, dataset: str, records: dict[str, Any], **settings: Any) -> None:
        if dataset not in self.datasets:
            raise InputError(
                f"{type(self).__name__} cannot learn {dataset} records. Choose another experiment."
            )
        self.maker = maker_for(dataset, records)
        outputs, target_shape, measure_names = self.shapes()
        super().__init__(outputs=outputs, **settings)
        scores: dict[str, Any] = {name: MeanMetric() for name in measure_names}
        self.score_with(MetricCollection(scores, compute_groups=False))
        self.register_buffer("total", torch.zeros(target_shape))
        self.register_buffer("seen", torch.zeros(()))

    @property
    def mean_target(self) -> Tensor:
        """The mean training target: the prediction of a baseline that ignores the picture."""
        return self.total / self.seen.clamp(min=1)

    def shapes(self) -> tuple[int, tuple[int, ...], list[str]]:
        """Return the backbone's number of outputs, a target's shape, and the measures' names."""
        raise NotImplementedError

    def measures(self, outputs: Any, targets: Tensor) -> dict[str, float]:
        """Return the mean of each measure, by name, over a batch's `outputs` and `targets`."""
        raise NotImplementedError

    def systems(self, images: Tensor) -> Sequence[System]:
        """Return the fractal that each of the uint8 `images` (B, size, size, 1) shows."""
        raise NotImplementedError

    def read(self, picture: Any, foreground: str = "auto") -> tuple[np.ndarray, System]:
        """Predict the fractal in one picture of any size.

        Args:
            picture: A file or an image. A network of two-tone pictures takes whatever `invert`
                takes.
            foreground: Where the shape is in a two-tone picture, as for `invert`.

        Returns:
            The square, grey uint8 picture that was read, and the fractal in it.
        """
        if self.maker.two_tone:
            seen = (square(read_shape(picture, foreground)) > 0) * np.uint8(255)
        else:
            image = picture if isinstance(picture, Image.Image) else open_picture(picture)
            grey = rgb(image).convert("L")
            grey.thumbnail((MAX_SIDE, MAX_SIDE))
            seen = square(np.asarray(grey, float)).astype(np.uint8)
        return seen, self.systems(self._input_of(seen))[0]

    @override
    def graph_outputs(self, images: Tensor) -> Tensor:
        # The images are grey. A two-tone shape must be light on black, as in `shape.png`.
        side: Any = torch.sym_max(*images.shape[1:3])
        # An odd gap puts the picture half a pixel off the grid, so both placings are averaged.
        earlier, later = (
            onnx_steps.centred(images, side, images.new_zeros(()), extra) for extra in (0, 1)
        )
        images = (earlier + later) / 2
        if self.maker.two_tone:
            images = onnx_steps.with_every_dot(255.0 * (images > 0), 2 * self.size)
        return self.parameters_of(onnx_steps.resized(images.floor(), self.size, self.size, "box"))

    @override
    def predicted_outputs(self, image: np.ndarray) -> Tensor:
        seen = square(image[:, :, 0].astype(float))
        seen = (seen > 0) * np.uint8(255) if self.maker.two_tone else seen.astype(np.uint8)
        return self.parameters_of(self._input_of(seen))[0]

    def parameters_of(self, images: Tensor) -> Tensor:
        """Return the numbers that define the `systems` of `images` (B, size, size, 1)."""
        return main_output(self.forward(images))

    def summary(self, system: Any) -> dict[str, Any]:
        """Return the cells that describe a predicted `system` in the table of `predict`."""
        return {}

    def redraw(self, system: Any, size: int) -> np.ndarray:
        """Return a uint8 picture of a `system`, `size` pixels a side, drawn as the records are."""
        raise NotImplementedError

    def check_usable(self) -> None:
        """Refuse nothing, since the task predicts systems and needs no classes."""

    @override
    def test_data(self, root: str, trained: dict[str, Any], **settings: Any) -> ImageData:
        check_choice("data.split", settings.pop("split", "auto"), ("auto", "test"))
        if misplaced := settings.keys() - {"batch_size", "workers"}:
            name = min(misplaced)
            raise InputError(f"data.{name} is for pictures, and this network needs a database.")
        counts = {key: trained[key] for key in ("val", "test") if key in trained}
        records = RecordData(self.maker, root, self.size, **counts, **settings)
        records.held_out = "test"
        return records

    @override
    def test_panels(self, data: ImageData, image: np.ndarray, target: Any) -> Panels:
        system = self.systems(self.batch_of(image))[0]
        return [("input", image[:, :, 0]), ("predicted", self.redraw(system, _PANEL_SIDE))]

    @override
    def report_files(self) -> list[str]:
        return ["predictions.png"]

    @override
    def write_report(self, folder: Path, data: ImageData, stage: str) -> None:
        if stage == "val":  # a test has this picture anyway
            samples = (data.val_set[i] for i in range(min(_REPORTED, len(data.val_set))))
            panels = [panel for sample in samples for panel in self.test_panels(data, *sample)]
            write_picture(folder / "predictions.png", sheet(panels, 8, _PANEL_SIDE))

    @override
    def answer_files(self, question: Question) -> list[str]:
        return [Path(question.name, file).as_posix() for file in _FILES]

    def answer(self, question: Question) -> Answer:
        """Write the code that is predicted for a `question` and its picture, and return its row."""
        seen, system = self.read(self._source(question), question.foreground)
        redrawn = self.redraw(system, min(len(seen), _LARGEST_REDRAWN))
        folder = question.folder / question.name
        write_picture(folder / "shape.png", seen)
        write_picture(folder / "redrawn.png", redrawn)
        comparison = sheet([("input", seen), ("predicted", redrawn)], 2, 512)
        write_picture(folder / "comparison.png", comparison)
        system.save(folder / "code.json")
        code = str(question.out / question.name / "code.json")
        return Answer({"code": code, **self.summary(system)}, redrawn)

    @override
    def picture_scores(self, outputs: Any, targets: Tensor) -> list[dict[str, Any]]:
        rows = []
        for place in range(len(targets)):
            one = slice(place, place + 1)
            if isinstance(outputs, Tensor):
                own_outputs = outputs[one]
            else:  # a named tuple of tensors
                own_outputs = type(outputs)(*(field[one] for field in outputs))
            rows.append(self.measures(own_outputs, targets[one]))
        return rows

    def count_targets(self, targets: Tensor) -> None:
        """Add a training batch's `targets` to the `mean_target`, during the first epoch."""
        if self.current_epoch == 0:
            self.total += targets.nansum(dim=0)
            self.seen += targets.flatten(1)[:, 0].isfinite().sum()

    @override
    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        for name, value in self.measures(outputs, targets).items():
            scores[name].update(value, len(targets))

    def _input_of(self, picture: np.ndarray) -> Tensor:
        """Return a square, grey uint8 `picture` as a batch of one at the network's size."""
        return self.batch_of(network_input(picture, self.size, self.maker.two_tone))

    def _source(self, question: Question) -> Any:
        """Return what to `read`: the picture as the reader gives it, or an ordinary file's path.

        An ordinary file is then read as `invert` reads it, which may go by its transparency.
        """
        path = question.picture
        needs_reader = is_named_as_tiff(path) or read_header(path).is_deep
        if needs_reader or (question.reader and question.reader.channel):
            return self.open(question)
        return path
