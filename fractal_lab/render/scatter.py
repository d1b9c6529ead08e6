"""Graham's two-tone pictures: one dot a point, in the fixed window [-1, 1] squared."""

import numpy as np

from fractal_lab.compiled import draw_seed, kernel
from fractal_lab.render.binning import allocate_runs, bin_orbit, bin_runs, short_orbit
from fractal_lab.render.pieces import split_evenly
from fractal_lab.systems.program import PlaneSystem

_DISCARDED = 100
_CHUNK = 1 << 17
_SLACK = 1e-6
"""A point at 1 but for rounding is inside."""

_Run = tuple[np.ndarray, np.ndarray, np.ndarray]


def shrink_to_fit(
    maps: np.ndarray, size: int, points: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The maps (N, 2, 3) with their offsets scaled as in section 3.2, and their picture.

    While a run of `points` leaves the window, the offsets are divided by its largest coordinate and
    a new run is made. The picture, booleans (size, size), is that of the run that fitted.
    """
    maps = maps.copy()
    while (reach := _reach(*(run := _run(maps, points, draw_seed(rng))))) > 1 + _SLACK:
        maps[:, :, 2] /= reach
    return maps, _dots(run, size)


def scatter(maps: np.ndarray, size: int, points: int, rng: np.random.Generator) -> np.ndarray:
    """Booleans (size, size): `points` of the attractor of `maps` (N, 2, 3), which may overflow."""
    return _dots(_run(np.ascontiguousarray(maps), points, draw_seed(rng)), size)


def dots_of(system: PlaneSystem, size: int, points: int, rng: np.random.Generator) -> np.ndarray:
    """Booleans (size, size): `points` of a system of any other kind, placed as `draw` places it."""
    view, canvas = system.placement, np.zeros((size + 2, size + 2), bool)
    onto = np.array([[size / 2, 0, size / 2 + 1], [0, -size / 2, size / 2 + 1]])
    for done in range(0, points, _CHUNK):
        orbit = system.play(min(_CHUNK, points - done), draw_seed(rng))[0]
        bin_orbit((orbit * view[0, 0] + view[:, 2:]).astype(np.float32), onto, canvas)
    return canvas[1:-1, 1:-1].copy()


def _dots(run: _Run, size: int) -> np.ndarray:
    canvas, half = np.zeros((size + 2, size + 2), bool), size / 2 * (1 - 4 * _SLACK)
    bin_runs(*run, np.array([[half, 0, size / 2 + 1], [0, -half, size / 2 + 1]]), canvas)
    return canvas[1:-1, 1:-1].copy()


@kernel
def _run(maps: np.ndarray, points: int, seed: np.uint32) -> _Run:
    evenly = np.full(len(maps), 1 / len(maps))
    pool = short_orbit(maps, evenly, _DISCARDED, max(256, points // 16), seed)
    pieces, shares = split_evenly(maps, evenly, 0.5 * pool.shape[1] / points)
    return pieces, allocate_runs(shares, points, pool.shape[1], np.uint32(~seed)), pool


@kernel
def _reach(pieces: np.ndarray, runs: np.ndarray, pool: np.ndarray) -> float:
    """The largest coordinate of any point."""
    real, reaches = np.float32, np.zeros(runs[:, 2].max(), np.float32)
    for run in range(len(runs)):
        k, first = runs[run, 0], np.uint64(runs[run, 1])
        a, b, e = real(pieces[k, 0, 0]), real(pieces[k, 0, 1]), real(pieces[k, 0, 2])
        c, d, f = real(pieces[k, 1, 0]), real(pieces[k, 1, 1]), real(pieces[k, 1, 2])
        for i in range(runs[run, 2]):
            x, y = pool[0, first + np.uint64(i)], pool[1, first + np.uint64(i)]
            reaches[i] = max(reaches[i], max(abs(a * x + b * y + e), abs(c * x + d * y + f)))
    return float(reaches.max())
