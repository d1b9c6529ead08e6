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
"""The pieces, the runs and the pool that `bin_runs` takes."""


def shrink_to_fit(
    maps: np.ndarray, size: int, points: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Scale a system's offsets until it fits the window, as in section 3.2 of Graham's thesis.

    While a run leaves the window, the offsets are divided by its largest coordinate and a new run
    is made.

    Args:
        maps: Shape (N, 2, 3), each as probable as the others.
        size: The pixels along a side of the picture.
        points: The length of a run.
        rng: The source of randomness.

    Returns:
        The scaled maps, and the picture of the run that fitted, as booleans (size, size).
    """
    maps = maps.copy()
    while True:
        run = _run(maps, points, draw_seed(rng))
        reach = _reach(*run)
        if not reach > 1 + _SLACK:  # NaN also ends the loop
            return maps, _dots(run, size)
        maps[:, :, 2] /= reach


def scatter(maps: np.ndarray, size: int, points: int, rng: np.random.Generator) -> np.ndarray:
    """Draw an affine attractor where it lies, even if that is partly outside the window.

    Args:
        maps: Shape (N, 2, 3), each as probable as the others.
        size: The pixels along a side.
        points: How many dots to draw.
        rng: The source of randomness.

    Returns:
        Booleans (size, size).
    """
    return _dots(_run(np.ascontiguousarray(maps), points, draw_seed(rng)), size)


def dots_of(system: PlaneSystem, size: int, points: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a nonaffine or a piecewise attractor.

    Args:
        system: It is placed as `draw` places it.
        size: The pixels along a side.
        points: How many dots to draw.
        rng: The source of randomness.

    Returns:
        Booleans (size, size).
    """
    view = system.placement
    canvas = np.zeros((size + 2, size + 2), bool)
    onto = np.array([[size / 2, 0, size / 2 + 1], [0, -size / 2, size / 2 + 1]])
    for done in range(0, points, _CHUNK):
        orbit, _ = system.play(min(_CHUNK, points - done), draw_seed(rng))
        bin_orbit((orbit * view[0, 0] + view[:, 2:]).astype(np.float32), onto, canvas)
    return canvas[1:-1, 1:-1].copy()


def _dots(run: _Run, size: int) -> np.ndarray:
    """Return the picture of a `run`, as booleans (size, size)."""
    canvas = np.zeros((size + 2, size + 2), bool)
    half = size / 2 * (1 - 4 * _SLACK)
    bin_runs(*run, np.array([[half, 0, size / 2 + 1], [0, -half, size / 2 + 1]]), canvas)
    return canvas[1:-1, 1:-1].copy()


@kernel
def _run(maps: np.ndarray, points: int, seed: np.uint32) -> _Run:
    """Plan so many `points` of the attractor, with all `maps` equally probable."""
    evenly = np.full(len(maps), 1 / len(maps))
    pool = short_orbit(maps, evenly, _DISCARDED, max(256, points // 16), seed)
    pieces, shares = split_evenly(maps, evenly, 0.5 * pool.shape[1] / points)
    return pieces, allocate_runs(shares, points, pool.shape[1], np.uint32(~seed)), pool


@kernel
def _reach(pieces: np.ndarray, runs: np.ndarray, pool: np.ndarray) -> float:
    """Return the largest absolute coordinate of any point of a run."""
    real = np.float32
    reaches = np.zeros(runs[:, 2].max(), np.float32)
    for run in range(len(runs)):
        k = runs[run, 0]
        first = np.uint64(runs[run, 1])
        a = real(pieces[k, 0, 0])
        b = real(pieces[k, 0, 1])
        e = real(pieces[k, 0, 2])
        c = real(pieces[k, 1, 0])
        d = real(pieces[k, 1, 1])
        f = real(pieces[k, 1, 2])
        for i in range(runs[run, 2]):
            x, y = pool[0, first + np.uint64(i)], pool[1, first + np.uint64(i)]
            reaches[i] = max(reaches[i], max(abs(a * x + b * y + e), abs(c * x + d * y + f)))
    return float(reaches.max())
