"""Writing a database: on all cores, in parts, and again after an interruption."""

from pathlib import Path

import numpy as np

from fractal_lab.atomic import remove_drafts
from fractal_lab.compiled import in_threads
from fractal_lab.errors import InputError
from fractal_lab.formats.database import Layout, open_shard, pack, shard_path, write_shard
from fractal_lab.progress import Report, silent
from fractal_lab.records.makers import Maker, settings_of


def layout_of(maker: Maker, count: int, seed: int, shard_size: int) -> Layout:
    """That of a database of `count` records by this `maker`."""
    settings = settings_of(maker)
    return Layout(maker.name, settings, seed, count, shard_size, maker.size, maker.two_tone)


def write_shards(
    maker: Maker, folder: Path, layout: Layout, shards: list[int], report: Report = silent
) -> None:
    """Write these `shards` of a database."""
    total, done = sum(len(layout.indices(shard)) for shard in shards), 0

    def make(index: int) -> tuple[np.void, bytes]:
        nonlocal done
        labels, picture = maker.record(layout.seed, index)
        done += 1  # only for display, so a count lost between threads does no harm
        report(done / total, f"{done:,} of {total:,} records")
        return labels, pack(picture)

    for shard in shards:
        labels, pictures = zip(*in_threads(make, layout.indices(shard)), strict=True)
        remove_drafts(shard_path(folder, shard))
        write_shard(shard_path(folder, shard), np.array(labels), list(pictures))


def due_shards(folder: Path, layout: Layout, shards: list[int] | range) -> list[int]:
    """Those of the `shards` that are missing or cut short."""
    due = []
    for shard in shards:
        try:
            open_shard(shard_path(folder, shard), len(layout.indices(shard)))
        except InputError:
            due.append(shard)
    return due
