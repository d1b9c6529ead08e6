"""What the data modules of a user's own pictures share: the index, its split and its reader."""

from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from fractal_lab.data.base import ImageData
from fractal_lab.data.index import by_order
from fractal_lab.data.index.origin import origin_of, settings_for_test
from fractal_lab.data.index.reading import read_index, without_garbage_collection
from fractal_lab.data.index.samples import LEFT_OUT_FILE, SAMPLES_FILE, Sample, spread
from fractal_lab.data.index.source import Source
from fractal_lab.data.index.split import balanced_order, split_index, strata_of
from fractal_lab.data.index.torchvision_sets import load_datasets
from fractal_lab.data.index.trained import TrainedOn, choose_tested, keep_from_scoring
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.pictures.reader import Channel, Levels, Reader
from fractal_lab.formats.results.record import text_digest

_SURVEYED = 1000
"""The training pictures whose grey levels set the scale."""
_LETTERS = {"train": "t", "val": "v", "test": "s", "": "-"}
"""How a checkpoint spells the split of each sample."""


class Tested(NamedTuple):
    """A trained network, for a data module that is to serve its test.

    Attributes:
        origin: What its checkpoint says of its training data.
        split: Which samples to score, as for `choose_tested`.
        reader: How its pictures were read.
    """

    classes: list[str]
    origin: dict[str, Any]
    split: str
    reader: Reader


class IndexedData(ImageData):
    """A user's pictures, listed in an `index` and read by a `reader`.

    Args:
        root: The data set's folder.
        val_share: The share of the groups to hold out where there is no `val` split; 0 for none.
        folds: Divide all but the `test` split into so many folds, for cross-validation.
        fold: The one that is held out, counted from 0.
        labels: Train on only so many pictures, which the seed chooses, the classes in proportion.
        levels: [black, white] of pictures with more than 8 bits; `auto` reads them from the data.
        channel: The band to read, counted from 1, or up to three.
        tested: Make only a `test_set`, for this network.
        source: The other fields of `Source`, such as `table` and `exclude`.
    """

    target: ClassVar[str]
    """What a picture has: a `label` or a `mask`."""

    @without_garbage_collection()
    def __init__(
        self,
        root: str,
        batch_size: int,
        workers: int | str = "auto",
        seed: int = 0,
        val_share: float = 0.2,
        folds: int | None = None,
        fold: int = 0,
        labels: int | None = None,
        levels: Levels = "auto",
        channel: Channel = None,
        tested: Tested | None = None,
        **source: Any,
    ) -> None:
        super().__init__(batch_size, workers, seed)
        self.tested = tested
        if tested:
            self._open_test(str(root), tested, source)
            return
        self.source = Source(str(root), **source)
        self.datasets = load_datasets(self.source)
        self.index = read_index(self.source, self.target, [], self.datasets)
        split_index(self.index, val_share, folds, fold)
        self._note_origin()
        training = self.index.of("train")
        if labels is not None:
            check_whole("labels", labels, max(1, len(self.index.classes)), len(training))
            for place in balanced_order(strata_of(training, self.index.classes), seed)[labels:]:
                training[place].leave_out("as data.labels asks")
            self.origin["splits"] = self._splits()
        self.reader = Reader(None if levels == "auto" else levels, channel)
        if not self.datasets:
            surveyed = spread(self.index.of("train"), _SURVEYED)
            pictures = [(self.index.path(sample.picture), sample.page) for sample in surveyed]
            if levels == "auto":
                self.reader = replace(self.reader, levels=self.reader.shared_levels(pictures))
            self.reader.read(*pictures[0])  # which asks for any channel before the run begins

    def make_sets(self) -> None:
        """Make a data set for each split of the index."""
        raise NotImplementedError

    def model_settings(self) -> dict[str, Any]:
        reading = {"levels": self.reader.levels, "channel": self.reader.channel}
        return super().model_settings() | reading

    def describe(self) -> list[str]:
        sentences = [*self.notes, *self.index.describe()]
        if self.reader.levels and not isinstance(self.reader.levels, str):
            black, white = self.reader.levels
            sentences.append(f"In deep pictures, black is {black:g} and white is {white:g}.")
        return sentences

    def report_files(self) -> list[str]:
        return [LEFT_OUT_FILE] if self.tested else [SAMPLES_FILE, LEFT_OUT_FILE]

    def write_report(self, folder: Path) -> None:
        self.index.write_left_out(folder / LEFT_OUT_FILE)
        if not self.tested:
            self.index.write(folder / SAMPLES_FILE)

    def tested_name(self, item: int) -> str:
        return self._tested_samples[item].name

    def keep_from_scoring(self, origin: dict[str, Any]) -> None:
        if not self.tested and origin.get("pictures"):
            keep_from_scoring(self.index, TrainedOn.read(origin))
            self.origin["splits"] = self._splits()
            self.make_sets()

    def resume(self, origin: dict[str, Any]) -> None:
        if "splits" in origin:
            is_same = origin["listing"] == self.origin["listing"]
            splits = {letter: split for split, letter in _LETTERS.items()}
            for sample, letter in zip(self.index.samples, origin["splits"], strict=False):
                sample.split = splits[letter]
                sample.reason = "" if sample.split else sample.reason or "as when the run began"
        else:
            is_same = by_order.split_by_order(self.index, origin)
            keep_from_scoring(self.index, TrainedOn.of(self.index.of("train")))
        if not is_same or sorted(origin["classes"]) != sorted(self.classes):
            raise InputError(
                f"The pictures or the labels in {self.index.root} are not those that the run began "
                "with. Put them back, or start a new run from its weights with model.pretrained."
            )
        self.classes = list(origin["classes"])
        self.reader = replace(self.reader, levels=origin["levels"])
        self._note_origin()
        self.make_sets()

    def _open_test(self, root: str, tested: Tested, given: dict[str, Any]) -> None:
        origin = tested.origin
        if origin.get("root") and "pictures" not in origin:
            origin = by_order.with_contents(origin, root, self.target, given.get("columns"))
        self.source = source = Source(root, **settings_for_test(root, origin, given))
        self.datasets = load_datasets(source)
        classes = tested.classes if self.target == "label" else []
        self.index = read_index(source, self.target, classes, self.datasets)
        trained = TrainedOn.read(origin)
        if (doubt := origin.get("doubt", "")) and not trained.pictures:
            trained = TrainedOn.of(by_order.perhaps_trained(self.index))
        self.held_out = choose_tested(self.index, tested.split, trained, doubt)
        self._tested_samples: list[Sample] = self.index.of("test")
        self.reader = tested.reader

    def _note_origin(self) -> None:
        """What `test` and a resumed run must know."""
        rows = (f"{s.content} {s.page} {s.labels} {s.mask}" for s in self.index.samples)
        self.origin = origin_of(self.source, self.index)
        self.origin |= TrainedOn.of(self.index.of("train")).stored()
        self.origin |= {"listing": text_digest(" ".join(rows)), "splits": self._splits()}

    def _splits(self) -> str:
        return "".join(_LETTERS[sample.split] for sample in self.index.samples)
