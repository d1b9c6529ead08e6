"""Views in a photograph's colours.

Every copy that is about as large as the view carries the whole texture. Just how large differs from
batch to batch, so a copy's colours fade into those of its own copies as a zoom goes on.
"""

from functools import partial

import numpy as np

from fractal_lab.compiled import draw_seed
from fractal_lab.render.batches import Batch, Job, allocate
from fractal_lab.render.pieces import visible_pieces
from fractal_lab.systems.texture import Texture
from fractal_lab.systems.window import SelfAffine

_SIZES = (1.1, 2.4)
"""Half-widths, in those of the view, between which a copy gives way to its own copies."""
_FADES = 12
_POOL = 1 << 19
_PIECES = 2000


def by_texture(
    attractor: SelfAffine, texture: Texture, points: int, rng: np.random.Generator
) -> list[Job]:
    """The work of landing about `points` coloured points in the view."""
    maps, odds, corners, view = attractor[:4]
    colours, blank = texture.pixels.reshape(-1, 3) / 255, np.zeros((len(maps), 3))
    count = max(_FADES, -(-points // _POOL))

    def batch(size: float, seed: np.uint32) -> Batch:
        own = np.random.default_rng(seed)
        pieces, _ = visible_pieces(maps, odds, blank, corners, view, _PIECES, own, size)
        work = allocate(pieces, attractor.orbit(4096, own), -(-points // count), own, jobs=1)
        counts = work[0]().counts if work else np.zeros(0, np.int64)
        pool = attractor.orbit(int(np.clip(counts.max(initial=0), 1 << 16, 4 * _POOL)), own)
        starts = own.integers(pool.shape[1], size=len(counts))
        return Batch(pieces.maps, counts, starts, pool, colours, texture.indices(pool))

    return [partial(batch, size, draw_seed(rng)) for size in np.geomspace(*_SIZES, count)]


def painted(jobs: list[Job], size: int, ground: tuple[int, int, int]) -> np.ndarray:
    """Float32 (size, size, 3). A pixel with few points lets the `ground` show through."""
    canvas = np.zeros((size + 2, size + 2, 4), np.float32)
    for job in jobs:
        job().plot(canvas, size)
    sums, hits = canvas[1:-1, 1:-1, :3], canvas[1:-1, 1:-1, 3:]
    lit = hits[hits > 0]
    usual = np.median(lit[:: 1 + len(lit) // 100_000]) if lit.size else 1
    cover = 1 - np.exp(-hits / np.float32(usual / 2.5))
    return (
        cover * sums / np.maximum(hits, 1) + (1 - cover) * np.array(ground, np.float32) / 255
    ).clip(0, 1)
