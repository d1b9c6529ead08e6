"""Writing a database: on all cores, in parts, and again after an interruption."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from fractal_lab.compiled import in_threads
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.atomic import remove_drafts
from fractal_lab.formats.database import INDEX, Layout, open_shard, pack, shard_path, write_shard
from fractal_lab.formats.settings import difference
from fractal_lab.progress import Report, silent
from fractal_lab.records.makers import Maker, settings_of


def write_database(
    maker: Maker,
    folder: Path,
    count: int,
    seed: int = 0,
    shard_size: int = 1000,
    part: int = 0,
    parts: int = 1,
    overwrite: bool = False,
    report: Report = silent,
) -> list[int]:
    """Write the shards of one `part` that are not yet whole; returns all that are still due."""
    check_whole("parts", parts, 1)
    check_whole("part", part, 0, parts - 1)
    layout = Layout(
        maker.name, settings_of(maker), seed, count, shard_size, maker.size, maker.two_tone
    )
    if (
        overwrite
        and parts > 1
        and (folder / INDEX).exists()
        and _difference(folder, layout) is None
    ):
        for shard in range(part, layout.shards, parts):  # the others may be new already
            shard_path(folder, shard).unlink(missing_ok=True)
    else:
        _begin(folder, layout, overwrite)
    due = [
        shard for shard in range(part, layout.shards, parts) if not _is_whole(folder, layout, shard)
    ]
    total, done = sum(len(layout.indices(shard)) for shard in due), 0

    def make(index: int) -> tuple[np.void, bytes]:
        nonlocal done
        labels, picture = maker.record(seed, index)
        done += 1  # only for display, so a count lost between threads does no harm
        report(done / total, f"{done:,} of {total:,} records")
        return labels, pack(picture)

    for shard in due:
        labels, pictures = zip(*in_threads(make, layout.indices(shard)), strict=True)
        remove_drafts(shard_path(folder, shard))
        write_shard(shard_path(folder, shard), np.array(labels), list(pictures))
    return [shard for shard in range(layout.shards) if not _is_whole(folder, layout, shard)]


def _begin(folder: Path, layout: Layout, overwrite: bool) -> None:
    shards = list(folder.glob("shard-*.bin"))
    if overwrite:
        for path in [*shards, *folder.glob("summary.png"), *folder.glob("summary.json")]:
            path.unlink(missing_ok=True)
    elif (folder / INDEX).exists():
        if other := _difference(folder, layout):
            raise InputError(
                f"{folder} holds a database with {other}. Choose another out, or add "
                "overwrite=true."
            )
        return
    elif shards:
        raise InputError(
            f"{folder} holds shards but no {INDEX}. Choose another out, or add overwrite=true."
        )
    layout.save(folder)


def _difference(folder: Path, layout: Layout) -> str | None:
    """The first setting in which the database in `folder` is not of this `layout`."""
    then, now = (
        {**asdict(e), **e.settings, "settings": None} for e in (Layout.load(folder), layout)
    )
    return difference(then, now)


def _is_whole(folder: Path, layout: Layout, shard: int) -> bool:
    try:
        open_shard(shard_path(folder, shard), len(layout.indices(shard)))
    except InputError:
        return False
    return True
