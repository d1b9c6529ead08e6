"""Writing a database: on all cores, in parts, and again after an interruption."""

from pathlib import Path

import numpy as np

from fractal_lab.atomic import remove_drafts
from fractal_lab.compiled import in_threads
from fractal_lab.errors import InputError
from fractal_lab.formats.database import Manifest, open_shard, pack, shard_path, write_shard
from fractal_lab.progress import Report, silent
from fractal_lab.records.makers import Maker, settings_of


def layout_of(maker: Maker, count: int, seed: int, shard_size: int) -> Manifest:
    """Describe a database that is yet to be written.

    Args:
        maker: Makes its records.
        count: The number of records.
        seed: With a record's number, it decides that record.
        shard_size: The number of records in each file but the last.

    Returns:
        What its `database.json` is to say.
    """
    settings = settings_of(maker)
    return Manifest(maker.name, settings, seed, count, shard_size, maker.size, maker.two_tone)


def write_shards(
    maker: Maker, folder: Path, layout: Manifest, shards: list[int], report: Report = silent
) -> None:
    """Make the records of some shards on all cores, and write each shard once it is whole.

    Args:
        maker: Makes the records.
        folder: The folder of the database, which must exist.
        layout: Its seed, and the records that each shard holds.
        shards: The numbers of the shards to write.
        report: Is told the progress after each record.
    """
    total = sum(len(layout.indices(shard)) for shard in shards)
    done = 0

    def make(index: int) -> tuple[np.void, bytes]:
        nonlocal done
        labels, picture = maker.record(layout.seed, index)
        done += 1  # only for display, so a count lost between threads does no harm
        report(done / total, f"{done:,} of {total:,} records")
        return labels, pack(picture)

    for shard in shards:
        labels, pictures = zip(*in_threads(make, layout.indices(shard)), strict=True)
        path = shard_path(folder, shard)
        remove_drafts(path)
        write_shard(path, np.array(labels), list(pictures))


def due_shards(folder: Path, layout: Manifest, shards: list[int] | range) -> list[int]:
    """Return those `shards` of a `layout` whose files in `folder` are missing or cut short."""
    due = []
    for shard in shards:
        try:
            open_shard(shard_path(folder, shard), len(layout.indices(shard)))
        except InputError:
            due.append(shard)
    return due
