"""The scores of a test, picture by picture."""

from typing import Any

import pytorch_lightning as pl
import torch
from typing_extensions import override

Row = dict[str, Any]


class PictureScores(pl.Callback):
    """Collects a row for each picture that a task of ours is tested on, from all ranks.

    Attributes:
        rows: After a test, each picture's name and scores, in the order of the data set.
    """

    def __init__(self) -> None:
        self.rows: list[Row] = []

    @override
    def on_test_start(self, trainer: pl.Trainer, pl_module: Any) -> None:
        pl_module.picture_rows = []

    @override
    def on_test_end(self, trainer: Any, pl_module: Any) -> None:
        items = [key.item for key in trainer.test_dataloaders.sampler]
        own = dict(zip(items, pl_module.picture_rows, strict=False))
        pl_module.picture_rows = None
        shares = [own] * trainer.world_size
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(shares, own)
        rows = {item: row for share in shares for item, row in share.items()}
        name_of = trainer.datamodule.tested_name
        self.rows = [{"picture": name_of(item), **rows[item]} for item in sorted(rows)]
