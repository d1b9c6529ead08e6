"""The ways in which programs put an attractor on a picture.

Each marker gives the coverage that a code is expected to have, before any tone curve.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import in_threads, kernel
from fractal_lab.inverse.canvas import squared
from fractal_lab.render.batches import Job, allocate
from fractal_lab.render.coverage import cover
from fractal_lab.render.pieces import Pieces, all_pieces
from fractal_lab.systems.orbit import orbit, outline


@dataclass(frozen=True)
class Tuning:
    samples: tuple[int, ...] = (4, 2, 2, 1)
    """Along a pixel's side, by level, in place of 8. The tone curve makes up for the difference."""
    oversampling: float = 10.0
    """Points drawn for each of the picture's, so that our noise is small beside its own."""
    points_a_cell: tuple[float, float] = (0.4, 4.0)
    """The least and most points drawn for each cell of the grid: enough to be smooth, and quick."""
    thorough: float = 3.0
    """Times as many points in a last, thorough drawing."""
    widest: float = 3.0
    """Pixels. A disc with a larger radius is drawn on a coarser grid, which loses nothing."""
    most_polygons: int = 30_000
    """More than this are smaller than a pixel, and look like points."""
    few_polygons: int = 30
    """So few are large, and each needs eight times as many distinct points."""
    hits_a_sample: float = 4.0
    """Points that fill a polygon; they leave 2% of it open."""


TUNING = Tuning()


class Attractor(NamedTuple):
    """What a marker is asked to draw."""

    maps: np.ndarray  # (N, 2, 3), on the canvas
    probabilities: np.ndarray  # (N,)
    warm_up: int
    points: float  # in the picture


class Grid(NamedTuple):
    """Where it is asked to draw it."""

    side: int  # of the canvas
    level: int  # at which the result will be compared
    thorough: bool


class Marker(ABC):
    """What a program draws for each point, or for each piece, of an attractor."""

    name: str

    @property
    def radius(self) -> float:
        """In canvas pixels. Noise is independent in pixels that are farther than twice this."""
        return 0.5

    @abstractmethod
    def coverage(self, attractor: Attractor, grid: Grid, rng: np.random.Generator) -> np.ndarray:
        """Float32 (S, S) in [0, 1], at the grid's level or a finer one."""


@dataclass(frozen=True)
class Samples(Marker):
    """A point lights one of a pixel's 8 x 8 samples, as in `draw` and in the splatting paper."""

    name = "samples"

    def coverage(self, attractor: Attractor, grid: Grid, rng: np.random.Generator) -> np.ndarray:
        samples = 8 if grid.thorough else TUNING.samples[min(grid.level, len(TUNING.samples) - 1)]
        jobs = _chaos_game(attractor, int(attractor.points * samples**2 / 64), rng)
        # The same samples, gathered in larger pixels at once.
        halved = min(grid.level, 1 + (samples == 1)) if samples < 8 else 0
        return cover(jobs, grid.side >> halved, samples << halved)


@dataclass(frozen=True)
class Disc(Marker):
    """A point inks a disc, `size` canvas pixels in radius; at 0.5 that is one pixel.

    A place is then covered with the chance 1 - exp(-n), where n points are expected within reach.
    """

    name = "disc"
    size: float = 0.5

    @property
    def radius(self) -> float:
        return self.size

    def coverage(self, attractor: Attractor, grid: Grid, rng: np.random.Generator) -> np.ndarray:
        halved = max(grid.level - 1, int(np.ceil(np.log2(self.size / TUNING.widest))), 0)
        halved = min(halved, grid.level)
        side = grid.side >> halved
        least, most = (side**2 * share for share in TUNING.points_a_cell)
        drawn = np.clip(TUNING.oversampling * attractor.points, max(least, 30_000), max(most, 6e4))
        drawn *= TUNING.thorough if grid.thorough else 1
        counts = _counts(_chaos_game(attractor, int(drawn), rng), side)
        taps = _disc(self.size / 2**halved)
        taps *= _disc(self.size).sum() / 4**halved / taps.sum() * attractor.points / drawn
        bare = _convolve(counts, -taps)
        return np.subtract(1, np.exp(bare, out=bare), out=bare)


@dataclass(frozen=True)
class Polygons(Marker):
    """The attractor's convex hull, sent through the maps a finite number of times and filled.

    A piece is drawn once it is `depth` maps deep, or under `size` canvas pixels wide and high.
    """

    name = "polygons"
    size: float = 0.0
    depth: int = 1000

    @property
    def radius(self) -> float:
        return 1.0

    def coverage(self, attractor: Attractor, grid: Grid, rng: np.random.Generator) -> np.ndarray:
        corners = outline(attractor.maps, attractor.probabilities, attractor.warm_up)
        pieces = self.pieces(attractor.maps, corners[::2], grid.side)
        pool, area = _uniform_in(
            corners, 1 << (15 if len(pieces) > TUNING.few_polygons else 18), rng
        )
        areas = area * np.abs(np.linalg.det(pieces[:, :, :2])) + 1e-12
        samples, side = 4 if grid.thorough else 2, grid.side >> min(grid.level, 1)
        points = TUNING.hits_a_sample * min(areas.sum(), 8) * (samples * side / 2) ** 2
        jobs = allocate(Pieces(pieces, areas / areas.sum()), pool, int(points) + 1, rng, False)
        return cover(jobs, side, samples)

    def pieces(self, maps: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
        """The compositions (K, 2, 3) that send the hull's `corners` (M, 2) onto the polygons."""
        done, large, whole = [], np.eye(3)[None, :2], squared(maps)
        for _ in range(self.depth):
            reach = (large[:, :, :2].reshape(-1, 2) @ corners.T).reshape(len(large), 2, -1)
            small = np.ptp(reach, axis=2).max(axis=1) * side / 2 < self.size
            done.append(large[small])
            large = large[~small]
            if not 0 < len(large) * len(maps) < TUNING.most_polygons - sum(map(len, done)):
                break
            large = np.tensordot(large, whole, (2, 1)).transpose(0, 2, 1, 3).reshape(-1, 2, 3)
        return np.concatenate([*done, large])


def _chaos_game(attractor: Attractor, points: int, rng: np.random.Generator) -> list[Job]:
    """A short orbit sent through many compositions, which is quicker and evener than a long one."""
    maps, probabilities, warm_up, _ = attractor
    pool = orbit(maps, probabilities, int(np.clip(points / 64, 1 << 12, 1 << 18)), rng, warm_up)
    pieces = all_pieces(maps, probabilities, min(1 / 400, 0.5 * pool.shape[1] / max(points, 1)))
    return allocate(pieces, pool, points, rng, make_up=False)


def _uniform_in(
    corners: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Float32 points (2, count) spread evenly over a convex polygon (M, 2), and its area."""
    centre = corners.mean(axis=0)
    first, second = corners - centre, np.roll(corners, -1, axis=0) - centre
    areas = np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2 + 1e-15
    # A Kronecker sequence: any stretch of it is even, so few points fill a piece.
    u, v = (np.arange(count) * np.array([[0.7548776662], [0.5698402910]]) + rng.random()) % 1
    edges = np.r_[0, np.cumsum(areas) / areas.sum()]
    k = np.minimum(np.searchsorted(edges, u, "right") - 1, len(areas) - 1)
    along = (u - edges[k]) / (edges[k + 1] - edges[k] + 1e-15)
    points = centre[:, None] + np.sqrt(v) * (first[k].T * (1 - along) + second[k].T * along)
    return points.astype(np.float32, order="C"), float(areas.sum())


def _disc(radius: float) -> np.ndarray:
    """Float32 (K, K): how much of each pixel a disc about the middle one covers."""
    steps = np.arange(-int(radius + 0.499), int(radius + 0.499) + 1)
    return np.clip(max(radius, 0.5) + 0.5 - np.hypot(steps, steps[:, None]), 0, 1).astype("f4")


def _counts(jobs: list[Job], side: int) -> np.ndarray:
    """Float32 (side + 2, side + 2): the points in each cell, inside a rim for those out of view."""

    def count(own: list[Job]) -> np.ndarray:
        cells = np.zeros((side + 2, side + 2), np.float32)
        for job in own:
            job().plot(cells, side)
        return cells

    cells, *others = in_threads(count, [jobs[first::2] for first in range(min(2, len(jobs)))])
    for other in others:
        cells += other
    return cells


@kernel
def _convolve(cells: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The inside of `cells`, without its rim, convolved with symmetric `taps` (K, K)."""
    side, reach = len(cells) - 2, len(taps) // 2
    result = np.zeros((side, side), np.float32)
    for row in range(side):
        for other in range(max(0, row - reach), min(side, row + reach + 1)):
            for shift in range(-reach, reach + 1):
                tap = taps[other - row + reach, shift + reach]
                out = result[row, max(0, -shift) : side - max(0, shift)]
                source = cells[other + 1, 1 + max(0, shift) :]
                for i in range(len(out) if tap else 0):
                    out[i] += tap * source[i]
    return result
