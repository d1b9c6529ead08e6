"""Knowing a picture's file by its content, without reading all of a large data set."""

import hashlib
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from fractal_lab.data.index.samples import Index, Sample, grouped
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.picture import is_named_as_tiff, looks_whole
from fractal_lab.formats.pictures.pixels import page_count, read_header, read_pixels
from fractal_lab.formats.results.record import digest
from fractal_lab.progress import progress

_PIECE = 1024
"""The bytes that are read at a file's start, in its middle and at its end."""
_FILES_AT_ONCE = 1000
_READ = os.O_RDONLY | getattr(os, "O_BINARY", 0)
_THREADS = 16
_SLOW = 2e-4
"""Seconds a file from which threads wait for the disk together. On a fast one they only contend."""


def identify(index: Index, stacks: str) -> None:
    """Give each sample its `sketch` and its `content`, and each page of a stack a sample.

    Args:
        index: Its samples are replaced. A file that is cut short is left out.
        stacks: Whether to take all `pages` of a stack, or the `first`.

    Raises:
        InputError: If a file is no picture, or a stack has more or fewer pages than its masks.
    """
    names = list(dict.fromkeys(sample.picture for sample in index.samples))
    sketches = _sketches(index, names)
    contents = _contents(index, sketches)
    samples = []
    with progress("Counting the pages") as report:
        for number, sample in enumerate(index.samples):
            if sample.picture not in sketches:
                continue
            sample.sketch = sketches[sample.picture]
            sample.content = contents[sample.picture]
            if sample.page is None and is_named_as_tiff(sample.picture):
                report(number / len(index.samples), "")
                samples += _pages_of(sample, index, stacks)
            else:
                samples.append(sample)
    index.samples = samples


def sketch_of(path: str) -> tuple[str, bool]:
    """Read a little of the file at `path`.

    Returns:
        A digest of its size and of three pieces of it, and whether it looks like a whole picture.
    """
    file = os.open(path, _READ)  # `open` itself would take longer than the reading
    try:
        size = os.lseek(file, 0, os.SEEK_END)
        pieces = b""
        for start in (0, (size - _PIECE) // 2, size - _PIECE):
            os.lseek(file, max(0, start), os.SEEK_SET)
            pieces += os.read(file, _PIECE)
    finally:
        os.close(file)
    return hashlib.sha256(b"%d:%b" % (size, pieces)).hexdigest()[:16], looks_whole(pieces)


def _sketches(index: Index, names: list[str]) -> dict[str, str]:
    """Return the sketch of each file that can be read, and leave the others out of the `index`."""
    found: list[tuple[str, bool]] = []
    is_slow = False
    with progress("Looking for copies") as report, ThreadPoolExecutor(_THREADS) as pool:
        for start in range(0, len(names), _FILES_AT_ONCE):
            paths = map(index.path, names[start : start + _FILES_AT_ONCE])
            began = time.perf_counter()
            found += pool.map(sketch_of, paths) if is_slow else map(sketch_of, paths)
            is_slow = time.perf_counter() - began > _SLOW * _FILES_AT_ONCE
            report(len(found) / len(names), "")
    sketches = {}
    for name, (sketch, is_whole) in zip(names, found, strict=True):
        if is_whole or _can_be_decoded(index.path(name)):
            sketches[name] = sketch
        else:
            index.left_out[name] = "a damaged picture"
    return sketches


def _contents(index: Index, sketches: dict[str, str]) -> dict[str, str]:
    """Return each file's sketch, or a digest of all of it where different files have that sketch.

    Drawings that are stored without compression often do.
    """
    contents = dict(sketches)
    for alike in grouped(sketches, sketches.__getitem__).values():
        if len(alike) > 1:
            digests = {name: digest(Path(index.path(name))) for name in alike}
            if len(set(digests.values())) > 1:
                contents |= digests
    return contents


def _can_be_decoded(path: str) -> bool:
    read_header(path)  # which refuses what is no picture at all
    try:
        read_pixels(path)
    except InputError:
        return False
    return True


def _pages_of(sample: Sample, index: Index, stacks: str) -> list[Sample]:
    path = index.path(sample.picture)
    count = page_count(path)
    if count == 1:
        return [sample]
    if stacks == "first":
        return [replace(sample, page=1)]
    mask_count = page_count(index.path(sample.mask)) if sample.mask else count
    if mask_count != count:
        raise InputError(
            f"{path} has {count} pages, and {sample.mask} has {mask_count}. data.stacks=first "
            "takes the first of each."
        )
    return [replace(sample, page=page) for page in range(1, count + 1)]
