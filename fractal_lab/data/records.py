"""Labelled pictures for networks that predict parameters: from a database, or just in time."""

from typing import Any

import numpy as np
import torch
from PIL import Image

from fractal_lab.data.base import ImageData, Key, Samples
from fractal_lab.errors import InputError, check_flag, check_number, check_whole
from fractal_lab.formats.database import Database
from fractal_lab.measure.codes import in_order
from fractal_lab.records.makers import (
    SYMBOLS,
    Attractors,
    Graham,
    LSystems,
    Maker,
    maker_for,
    settings_of,
)

SYMMETRIES = np.array(
    [
        np.diag(signs) @ swap
        for swap in (np.eye(2), np.eye(2)[::-1])
        for signs in ((1, 1), (-1, 1), (1, -1), (-1, -1))
    ]
)
"""(8, 2, 2): the square's, in the order of `turned`."""


def turned(picture: Any, symmetry: int) -> Any:
    """An array or tensor (..., S, S, 1) under one of `SYMMETRIES`."""
    flip: Any = np.flip if isinstance(picture, np.ndarray) else torch.flip
    if symmetry & 4:  # with y up, swapping x and y mirrors in the other diagonal
        picture, symmetry = picture.swapaxes(-2, -3), ~symmetry
    picture = flip(picture, (-2,)) if symmetry & 1 else picture
    return flip(picture, (-3,)) if symmetry & 2 else picture


def network_input(picture: np.ndarray, size: int, two_tone: bool) -> np.ndarray:
    """A square uint8 picture as (size, size, 1).

    A two-tone picture is first reduced to twice that size with every dot kept, so that the input
    hardly depends on the resolution that it was drawn at.
    """
    if two_tone and len(picture) > 2 * size:
        cuts = np.arange(2 * size) * len(picture) // (2 * size)
        picture = np.maximum.reduceat(np.maximum.reduceat(picture, cuts), cuts, axis=1)
    return np.array(Image.fromarray(picture).resize((size, size), Image.Resampling.BOX))[:, :, None]


def target_of(maker: Maker, labels: np.void) -> np.ndarray:
    """Float32: maps (N, 2, 3); or c (2,); or angle, depth, the rule's symbols from 1, and 0s."""
    if isinstance(maker, LSystems):
        symbols = [1 + SYMBOLS.index(symbol) for symbol in labels["rule"].decode()]
        padding = [0] * (maker.longest + 1 - len(symbols))
        return np.array([labels["angle"], labels["depth"], *symbols, *padding], np.float32)
    return labels["maps" if isinstance(maker, Graham) else "c"].astype(np.float32)


class _Records(Samples):
    def __init__(self, owner: "RecordData", first: int, length: int, training: bool) -> None:
        super().__init__(length, owner.seed, training)
        self.first, self.maker, self.database, self.size = (
            first,
            owner.maker,
            owner.database,
            owner.size,
        )
        self.record_seed = owner.record_seed
        self.fresh, self.symmetries = training and owner.fresh, training and owner.symmetries
        self.labelled = owner.labelled if training else 1.0

    def make(self, key: Key, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        index = self.first + key.item + self.fresh * key.epoch * self.length
        if self.database is not None:
            labels, picture = self.database[index]
        else:
            labels, picture = self.maker.record(self.record_seed, index)
            picture = picture * np.uint8(255) if self.maker.two_tone else picture
        image, target = (
            network_input(picture, self.size, self.maker.two_tone),
            target_of(self.maker, labels),
        )
        if self.symmetries:
            choice = int(rng.integers(8))
            turn, image = SYMMETRIES[choice], turned(image, choice).copy()
            target[:, :, :2] = target[:, :, :2] @ turn.T
            target = in_order(turn @ target).astype(np.float32)
        if (index * 0.6180339887498949) % 1 >= self.labelled:  # the same records in every epoch
            target[:] = np.nan
        return image, target


class RecordData(ImageData):
    """Pictures (B, size, size, 1) with the parameters that drew them.

    The first records validate, the next test, and the rest train, so a database and its maker give
    the same splits.

    Args:
        dataset: Makes the records. With `root` it says only their kind and their number of maps.
        root: A database to read instead.
        size: The network's input.
        train, val, test: How many records; `train` may be None with a database, for all the rest.
        fresh: Make new training records in each epoch.
        symmetries: Mirror and turn each picture with its code at random. For IFS records only.
        labelled: The share of training records whose target is given; the others' is NaN.
        record_seed: That of the records that are made.
    """

    def __init__(
        self,
        dataset: Maker,
        root: str | None = None,
        size: int = 64,
        train: int | None = None,
        val: int = 1000,
        test: int = 1000,
        fresh: bool = False,
        symmetries: bool = False,
        labelled: float = 1.0,
        record_seed: int = 0,
        batch_size: int = 64,
        workers: int | str = "auto",
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, workers, seed)
        for name, number, least in (
            ("size", size, 16),
            ("val", val, 1),
            ("test", test, 1),
            ("record_seed", record_seed, 0),
        ):
            check_whole(name, number, least)
        check_flag("fresh", fresh)
        check_flag("symmetries", symmetries)
        check_number("labelled", labelled, 0, 1)
        self.database = Database(root) if root else None
        self.maker = dataset if self.database is None else _stored_maker(self.database, dataset)
        if isinstance(self.maker, Attractors):
            raise InputError(
                f"No network here predicts {self.maker.kind} systems. Use dataset=graham, or "
                f"pre-train on them with experiment=multiclass data.kind={self.maker.kind}."
            )
        if self.database is not None:
            spare = len(self.database) - val - test
            if spare < (train or 2):
                raise InputError(
                    f"{root} has {len(self.database):,} records, too few for data.val={val}, "
                    f"data.test={test} and data.train={train or 'the rest'}."
                )
            train = train or spare
        check_whole("train", train, 2)
        assert train is not None
        is_ifs = isinstance(self.maker, Graham)
        if (symmetries and not is_ifs) or (labelled < 1 and is_ifs):
            raise InputError(
                "symmetries is for IFS records only, and labelled for the other kinds."
            )
        self.origin = {"val": val, "test": test}
        self.size, self.record_seed, self.labelled = size, record_seed, labelled
        self.fresh, self.symmetries = fresh and self.database is None, symmetries
        self.val_set, self.test_set = (
            _Records(self, 0, val, False),
            _Records(self, val, test, False),
        )
        self.train_set = _Records(self, val + test, train, True)
        self.train_set[0]  # compile the kernels once, before the workers are forked

    def model_settings(self) -> dict[str, Any]:
        return {"dataset": self.maker.name, "records": settings_of(self.maker), "size": self.size}

    def tested_name(self, item: int) -> str:
        return f"record {len(self.val_set) + item}"

    def caption(self, target: Any) -> str:
        return ""


def _stored_maker(database: Database, expected: Maker) -> Maker:
    stored = maker_for(database.layout.dataset, database.layout.settings)
    if stored.name != expected.name:
        raise InputError(
            f"{database.folder} holds {stored.name} records, but this run is for {expected.name}."
        )
    if isinstance(stored, Graham) and isinstance(expected, Graham) and stored.maps != expected.maps:
        raise InputError(
            f"{database.folder} holds systems of {stored.maps} maps, but this run is for "
            f"{expected.maps}. Set dataset.maps={stored.maps}."
        )
    return stored
