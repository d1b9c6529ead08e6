"""The deterministic algorithm: a set, sent through all the maps at once, again and again."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fractal_lab.errors import InputError
from fractal_lab.systems.system import System, with_maps
from fractal_lab.systems.window import FITTED_SIDE

_REACH = 2
"""Points are followed this many pictures wide, since one that leaves the picture may return."""
_MOST_IMAGES = 4_000_000_000


def check_work(system: System, size: int, count: int) -> None:
    """Refuse a `count` of stages of a `system` that would take many minutes at this `size`."""
    if system.has_generations:
        raise InputError("The stages of a tree are its depths. Draw one with depth=.")
    maps = len(with_maps(system, "The deterministic algorithm"))
    images = count * maps * (4 * size) ** 2
    if images > _MOST_IMAGES:
        raise InputError(
            f"{count} stages of {maps:,} maps would move {images:,} points; the limit is "
            f"{_MOST_IMAGES:,}. Lower size or stages."
        )


def stages(system: System, size: int) -> Iterator[np.ndarray]:
    """Run the deterministic algorithm, from a filled square.

    A stage keeps one exact point in each cell of a fine grid, so its cost is bounded.

    Args:
        system: A system of maps in the plane.
        size: The pixels along a side.

    Yields:
        Float32 coverage (size, size) of the square, and then of each of its images, without end.
    """
    system, view = with_maps(system, "The deterministic algorithm").placed()
    side = 4 * size
    scale = view[0, 0]
    shift = view[:, 2]
    wide = _REACH * side
    rim = (_REACH - 1) * side // 2
    axis = np.linspace(-FITTED_SIDE / 2, FITTED_SIDE / 2, side)
    square = (np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2) - shift) / scale
    parts: Iterator[np.ndarray] = iter([square])
    while True:
        owners = np.full(wide * wide, -1, np.int32)
        kept = []
        for points in parts:
            cells = np.floor((points * scale + shift) * (side / 2, -side / 2) + wide / 2)
            near = np.flatnonzero(((cells >= 0) & (cells < wide)).all(axis=1))
            places = (cells[near] @ (1.0, wide)).astype(int)
            is_free = owners[places] < 0
            near = near[is_free]
            places = places[is_free]
            owners[places] = near
            kept.append(points[near[owners[places] == near]])
        seen = (owners >= 0).reshape(wide, wide)[rim:-rim, rim:-rim]
        # Stray cells stay empty as the points move, so a sample is lit by any of its four.
        samples = seen.reshape(size, 2, 2, size, 2, 2).any(axis=(2, 5))
        yield samples.mean(axis=(1, 3), dtype=np.float32)
        parts = map(partial(system.images, np.concatenate(kept)), range(len(system)))
