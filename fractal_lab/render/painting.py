"""Views in a photograph's colours.

Every copy that is about as large as the view carries the whole texture. Just how large differs from
batch to batch, so a copy's colours fade into those of its own copies as a zoom goes on.
"""

import math
from functools import partial

import numpy as np

from fractal_lab.compiled import draw_seed
from fractal_lab.render.batches import Batch, Job, allocate
from fractal_lab.render.colour import colour_sums, lit_sample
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
    """Plan the drawing of a self-affine set in the colours of a texture.

    Args:
        attractor: The set, with a placement that leads into the view.
        texture: The picture that lies over the whole set.
        points: About how many points should land in the view.
        rng: The source of randomness.

    Returns:
        The jobs, each with copies of another size.
    """
    maps, probabilities, corners, view, orbit, _ = attractor
    colours = texture.pixels.reshape(-1, 3) / 255
    no_hues = np.zeros((len(maps), 3))
    count = max(_FADES, math.ceil(points / _POOL))
    points_per_job = math.ceil(points / count)

    def batch(size: float, seed: np.uint32) -> Batch:
        own = np.random.default_rng(seed)
        pieces, _ = visible_pieces(maps, probabilities, no_hues, corners, view, _PIECES, own, size)
        # A small pool finds the counts. The real one is then as long as the longest run.
        trial = allocate(pieces, orbit(4096, own), points_per_job, own, jobs=1)
        counts = trial[0]().counts if trial else np.zeros(0, np.int64)
        pool_size = int(np.clip(counts.max(initial=0), 1 << 16, 4 * _POOL))
        pool = orbit(pool_size, own)
        starts = own.integers(pool.shape[1], size=len(counts))
        return Batch(pieces.maps, counts, starts, pool, colours, texture.indices(pool))

    return [partial(batch, size, draw_seed(rng)) for size in np.geomspace(*_SIZES, count)]


def painted(jobs: list[Job], size: int, ground: tuple[int, int, int]) -> np.ndarray:
    """Draw coloured points on a ground, which shows through a pixel that has few of them.

    Args:
        jobs: The points, with their colours.
        size: The pixels along a side.
        ground: Its red, green and blue, from 0 to 255.

    Returns:
        Float32 (size, size, 3), from 0 to 1.
    """
    sums, hits = colour_sums(jobs, size)
    lit = lit_sample(hits)
    median = np.median(lit) if lit.size else 1
    hits = hits[:, :, None]
    opacity = 1 - np.exp(-hits / np.float32(median / 2.5))
    front = opacity * sums / np.maximum(hits, 1)
    back = (1 - opacity) * np.array(ground, np.float32) / 255
    return (front + back).clip(0, 1)
