"""Databases of labelled pictures: a folder with `database.json` and numbered shards.

A shard is a `.npy` array with one row a record, followed by the records' zlib-compressed pictures.
A row's `end` says where its picture stops, counted from the first.
"""

import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.lib import recfunctions

from fractal_lab.atomic import PathLike, replacing, write_json
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.stored import check_format, read_json

FORMAT = "fractal-lab/database"
VERSION = 1
INDEX = "database.json"


@dataclass(frozen=True)
class Layout:
    """What `database.json` says. Record i follows from `dataset`, `settings`, `seed` and i."""

    dataset: str
    settings: dict[str, Any]
    seed: int
    count: int
    shard_size: int
    size: int
    two_tone: bool

    def __post_init__(self) -> None:
        check_whole("count", self.count, 1, 10**10)
        check_whole("shard_size", self.shard_size, 1, 100_000)
        check_whole("size", self.size, 1, 8192)

    @property
    def shards(self) -> int:
        return -(-self.count // self.shard_size)

    def indices(self, shard: int) -> range:
        """The records of a shard."""
        return range(shard * self.shard_size, min(self.count, (shard + 1) * self.shard_size))

    def identity(self) -> dict[str, Any]:
        """All that decides the records, by name."""
        return {
            key: value for key, value in asdict(self).items() if key != "settings"
        } | self.settings

    def save(self, folder: Path) -> None:
        write_json(folder / INDEX, {"format": FORMAT, "version": VERSION, **asdict(self)})

    @classmethod
    def load(cls, folder: Path) -> "Layout":
        if not (folder / INDEX).is_file():
            raise InputError(f"{folder} is not a database: it has no {INDEX}.")
        content = read_json(folder / INDEX)
        try:
            check_format(content, FORMAT, VERSION)
            return cls(**{name: content[name] for name in cls.__dataclass_fields__})
        except InputError as error:
            raise InputError(f"{folder / INDEX}: {error}") from None
        except (AttributeError, KeyError, TypeError):
            raise InputError(f"{folder / INDEX} is damaged: a key is missing.") from None


def shard_path(folder: Path, shard: int) -> Path:
    return folder / f"shard-{shard:06d}.bin"


def pack(picture: np.ndarray) -> bytes:
    """Booleans or uint8 levels as they are stored."""
    squeezer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    raw = np.packbits(picture) if picture.dtype == bool else np.ascontiguousarray(picture)
    return squeezer.compress(raw.data) + squeezer.flush()


def write_shard(path: Path, labels: np.ndarray, pictures: list[bytes]) -> None:
    """Write structured `labels` (R,) and their packed pictures."""
    rows = np.zeros(len(labels), [*labels.dtype.descr, ("end", "<u8")])
    recfunctions.assign_fields_by_name(rows, labels)
    rows["end"] = np.cumsum([len(picture) for picture in pictures])
    with replacing(path) as file:
        npy.write_array(file, rows, (1, 0), allow_pickle=False)
        file.writelines(pictures)


def open_shard(path: Path, records: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the pictures' bytes, both memory-mapped."""
    cure = "Run the same `fractal-lab generate` again to write it."
    if not path.is_file():
        raise InputError(f"{path} is missing. {cure}")
    try:
        rows = npy.open_memmap(path, "r")
        start = rows.offset + rows.nbytes
        whole = rows.shape == (records,) and start + int(rows["end"][-1]) == path.stat().st_size
    except Exception:  # NumPy parses the header as Python, and may raise nearly anything
        whole = False
    if not whole:
        raise InputError(f"{path} is truncated or damaged. {cure}")
    return rows, np.memmap(path, np.uint8, "r", start)


_open_recent = lru_cache(256)(lambda path, records, stamp: open_shard(path, records))


class Database:
    """Reads a database. Indexing gives a record's labels and its uint8 picture (size, size).

    Every shard's length is checked on opening; a picture's checksum, when it is read.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.layout = Layout.load(self.folder)
        for _ in self.labels():
            pass

    def __len__(self) -> int:
        return self.layout.count

    def labels(self) -> Iterator[np.ndarray]:
        """The structured labels, a shard at a time."""
        for shard in range(self.layout.shards):
            yield open_shard(shard_path(self.folder, shard), len(self.layout.indices(shard)))[0]

    def __getitem__(self, index: int) -> tuple[np.void, np.ndarray]:
        layout, side = self.layout, self.layout.size
        shard, place = divmod(range(layout.count)[index], layout.shard_size)
        path = shard_path(self.folder, shard)
        rows, pictures = _open_recent(
            path.absolute(), len(layout.indices(shard)), path.stat().st_mtime_ns
        )
        packed = pictures[rows["end"][place - 1] if place else 0 : rows["end"][place]]
        try:
            raw = np.frombuffer(
                zlib.decompressobj().decompress(packed.data, side * side + 1), np.uint8
            )
            if len(raw) != (-(-side * side // 8) if layout.two_tone else side * side):
                raise zlib.error
        except zlib.error:
            raise InputError(
                f"{path} is damaged at record {index}. Delete it and generate it again."
            ) from None
        picture = 255 * np.unpackbits(raw, count=side * side) if layout.two_tone else raw
        return rows[place].copy(), picture.reshape(side, side)
