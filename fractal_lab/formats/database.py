"""Databases of labelled pictures: a folder with `database.json` and numbered shards.

A shard is a `.npy` array with one row a record, followed by the records' zlib-compressed pictures.
A row's `end` says where its picture stops, counted from the first.
"""

import math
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
class Manifest:
    """What `database.json` says. Record i follows from `dataset`, `settings`, `seed` and i.

    Attributes:
        dataset: The name of the maker of the records.
        settings: That maker's fields.
        seed: The seed of the whole database.
        count: The number of records.
        shard_size: The number of records in each shard but the last.
        size: The side of a picture, in pixels.
        two_tone: Whether a pixel is stored as a bit, and not as a byte.
    """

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
        """The number of shards."""
        return math.ceil(self.count / self.shard_size)

    def indices(self, shard: int) -> range:
        """Return the numbers of the records in a `shard`."""
        first = shard * self.shard_size
        return range(first, min(self.count, first + self.shard_size))

    def identity(self) -> dict[str, Any]:
        """Return all that decides the records, with the maker's settings among the rest."""
        fields = asdict(self)
        del fields["settings"]
        return fields | self.settings

    def save(self, folder: Path) -> None:
        """Write `database.json` in `folder`."""
        write_json(folder / INDEX, {"format": FORMAT, "version": VERSION, **asdict(self)})

    @classmethod
    def load(cls, folder: Path) -> "Manifest":
        """Return what the `database.json` in `folder` says.

        Raises:
            InputError: If the file is missing or damaged, or has a format that is not known.
        """
        path = folder / INDEX
        if not path.is_file():
            raise InputError(f"{folder} is not a database: it has no {INDEX}.")
        content = read_json(path)
        try:
            check_format(content, FORMAT, VERSION)
            return cls(**{name: content[name] for name in cls.__dataclass_fields__})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (AttributeError, KeyError, TypeError):
            raise InputError(f"{path} is damaged: a key is missing.") from None


def shard_path(folder: Path, shard: int) -> Path:
    """Return the file of the `shard` with this number, in a database's `folder`."""
    return folder / f"shard-{shard:06d}.bin"


def pack(picture: np.ndarray) -> bytes:
    """Return the compressed bytes that store a `picture` of booleans or of uint8 levels."""
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)
    raw = np.packbits(picture) if picture.dtype == bool else np.ascontiguousarray(picture)
    return compressor.compress(raw.data) + compressor.flush()


def _unpack(packed: np.ndarray, side: int, two_tone: bool) -> np.ndarray:
    """Return the uint8 picture (side, side) in the bytes of `pack`, or raise `zlib.error`."""
    pixels = side * side
    raw = np.frombuffer(zlib.decompressobj().decompress(packed.data, pixels + 1), np.uint8)
    if len(raw) != (math.ceil(pixels / 8) if two_tone else pixels):
        raise zlib.error
    picture = 255 * np.unpackbits(raw, count=pixels) if two_tone else raw
    return picture.reshape(side, side)


def write_shard(path: Path, labels: np.ndarray, pictures: list[bytes]) -> None:
    """Write a shard, so that it appears whole or not at all.

    Args:
        path: The file to write.
        labels: A structured array (R,), with a row for each record.
        pictures: The R pictures, each from `pack`.
    """
    rows = np.zeros(len(labels), [*labels.dtype.descr, ("end", "<u8")])
    recfunctions.assign_fields_by_name(rows, labels)
    rows["end"] = np.cumsum([len(picture) for picture in pictures])
    with replacing(path) as file:
        npy.write_array(file, rows, (1, 0), allow_pickle=False)
        file.writelines(pictures)


def open_shard(path: Path, records: int) -> tuple[np.ndarray, np.ndarray]:
    """Map a shard into memory, and check its length.

    Args:
        path: The file of the shard.
        records: The number of records that it must hold.

    Returns:
        Its structured rows (records,), and the bytes of all its packed pictures.

    Raises:
        InputError: If the file is missing, truncated or damaged.
    """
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


@lru_cache(256)
def _open_recent(path: Path, records: int, modified: int) -> tuple[np.ndarray, np.ndarray]:
    """Keep shards open. The time at which one was `modified` only tells its versions apart."""
    return open_shard(path, records)


class Database:
    """Reads a database. Indexing gives a record's labels and its uint8 picture (size, size).

    Every shard's length is checked on opening; a picture's checksum, when it is read.

    Args:
        folder: The folder that holds `database.json` and the shards.

    Raises:
        InputError: If the folder is no database, or a shard is missing or damaged.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.layout = Manifest.load(self.folder)
        for _ in self.labels():  # opens and checks every shard
            pass

    def __len__(self) -> int:
        return self.layout.count

    def labels(self) -> Iterator[np.ndarray]:
        """Yield the structured labels of the records in order, an array for each shard."""
        for shard in range(self.layout.shards):
            yield open_shard(shard_path(self.folder, shard), len(self.layout.indices(shard)))[0]

    def __getitem__(self, index: int) -> tuple[np.void, np.ndarray]:
        layout = self.layout
        shard, row = divmod(range(layout.count)[index], layout.shard_size)
        path = shard_path(self.folder, shard)
        records = len(layout.indices(shard))
        rows, pictures = _open_recent(path.absolute(), records, path.stat().st_mtime_ns)
        ends = rows["end"]
        start = ends[row - 1] if row else 0
        try:
            picture = _unpack(pictures[start : ends[row]], layout.size, layout.two_tone)
        except zlib.error:
            raise InputError(
                f"{path} is damaged at record {index}. Delete it and generate it again."
            ) from None
        return rows[row].copy(), picture
