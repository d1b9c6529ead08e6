"""The exact splat, a tile at a time, so that the supersampled picture never exists in full.

A tile multiplies transmittances, which needs no logarithm, and a Gaussian is the product of a row
and a column, which needs no exponential for each sample.
"""

import numpy as np

from fractal_lab.compiled import in_threads, inline, kernel, spans
from fractal_lab.ops.cpu.lanes import LANES, if_less, load, repeated, store, total
from fractal_lab.ops.reference import ALPHA_CAP, REACH, window

_TILE_SAMPLES = 240
_FAINTEST = float(np.exp(-(REACH**2) / 2))
_DARKEST = 1e-25
"""A floor under the transmittance that keeps it clear of slow subnormal numbers."""
_SHARES = 16
"""Into which the tiles are divided among the threads."""
_SQUARINGS = 4
_SERIES = 1 / np.cumprod(np.arange(1.0, 12.0))[::-1].copy()
"""Of the exponential function, the highest power first and without the 1."""


def forward(points: np.ndarray, size: int, sigma: float, supersample: int) -> np.ndarray:
    image, pixels = np.zeros((size, size), points.dtype), _tile_pixels(size, supersample)
    _, spots, firsts = _sorted(points, size, pixels, supersample, REACH * sigma)
    tiling = (spots, firsts, pixels, supersample, sigma, window(sigma))
    in_threads(lambda tiles: _draw(*tiling, tiles, image), _shares(firsts))
    return image


def backward(grad: np.ndarray, points: np.ndarray, sigma: float, supersample: int) -> np.ndarray:
    pixels = _tile_pixels(len(grad), supersample)
    members, spots, firsts = _sorted(points, len(grad), pixels, supersample, REACH * sigma)
    tiling, pulls = (spots, firsts, pixels, supersample, sigma, window(sigma)), np.empty_like(spots)
    in_threads(lambda tiles: _pull_on(*tiling, tiles, grad, pulls), _shares(firsts))
    return _gathered(pulls, members, len(points), len(grad) * supersample / 2)


def _tile_pixels(size: int, supersample: int) -> int:
    return min(max(1, _TILE_SAMPLES // supersample), size)


def _shares(firsts: np.ndarray) -> list[np.ndarray]:
    busy = np.flatnonzero(np.diff(firsts))
    return [busy[part] for part in spans(len(busy), _SHARES)]


@kernel
def _sorted(
    points: np.ndarray, size: int, pixels: int, supersample: int, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A counting sort into tiles. A point near a border is listed in every tile that it touches.

    Returns each entry's point (E,), its place in its tile (E, 2), and where each tile's begin.
    """
    real, across, side = points.dtype.type, -(-size // pixels), pixels * supersample
    half, centre = real(size * supersample / 2), real(size * supersample / 2 - 0.5)
    firsts, members = np.zeros(across * across + 2, np.int64), np.empty(0, np.int64)
    spots, end, step = np.empty((0, 2), real), across * side + reach, 1 / side
    for filling in (False, True):
        for i in range(len(points)):
            u, v = centre + half * points[i, 0], centre - half * points[i, 1]
            if not (-reach <= u < end and -reach <= v < end):
                continue
            left, right = max(int((u - reach) * step), 0), min(int((u + reach) * step), across - 1)
            top, bottom = max(int((v - reach) * step), 0), min(int((v + reach) * step), across - 1)
            for row in range(top, bottom + 1):
                for column in range(left, right + 1):
                    tile = row * across + column
                    if filling:
                        entry = firsts[tile + 1]
                        members[entry] = i
                        spots[entry, 0], spots[entry, 1] = u - column * side, v - row * side
                    firsts[tile + (1 if filling else 2)] += 1
        if not filling:
            firsts = np.cumsum(firsts)
            members, spots = np.empty(firsts[-1], np.int64), np.empty((firsts[-1], 2), real)
    return members, spots, firsts[:-1]


@kernel
def _gathered(pulls: np.ndarray, members: np.ndarray, count: int, half: float) -> np.ndarray:
    result = np.zeros((count, 2), pulls.dtype)
    for entry, point in enumerate(members):
        result[point, 0] += half * pulls[entry, 0]
        result[point, 1] -= half * pulls[entry, 1]
    return result


@inline
def _bell(centre: float, sigma: float, steps: np.ndarray, values: np.ndarray) -> int:
    """Fill `values` with the Gaussian from its first sample on, and return that sample."""
    first = np.ceil(centre - REACH * sigma)
    for block in range(0, len(values), LANES):
        offsets = load(steps, block) + (first - centre)
        power = offsets * offsets * (-0.5 / (sigma * sigma) / 2**_SQUARINGS)
        near, value = if_less(power, -1, -1, power), repeated(values.dtype.type(0))
        for factor in _SERIES:
            value = (value + factor) * near
        for _ in range(_SQUARINGS):  # of 1 + value, without losing the digits of a small one
            value = value * (value + 2)
        store(values, block, value + 1)
    return int(first)


@kernel
def _transmittance(
    spots: np.ndarray, sigma: float, width: int, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """A tile's samples inside a rim of `width` + 1, and the steps across a splat in whole lanes."""
    real, rim = spots.dtype.type, width + 1
    steps = np.arange(-(-width // LANES) * LANES).astype(real)
    light = np.ones((side + 2 * rim, side + 2 * rim + LANES), real)
    xs, ys, stride = np.empty_like(steps), np.empty_like(steps), light.shape[1]
    for point in range(len(spots)):
        left = rim + _bell(spots[point, 0], sigma, steps, xs)
        top = rim + _bell(spots[point, 1], sigma, steps, ys)
        for block in range(0, width, LANES):
            across = load(xs, block)
            for row in range(width):
                place, alpha = (top + row) * stride + left + block, across * ys[row]
                alpha = if_less(alpha, _FAINTEST, 0, if_less(alpha, ALPHA_CAP, alpha, ALPHA_CAP))
                passed = load(light, place) * (repeated(real(1)) - alpha)
                store(light, place, if_less(repeated(real(_DARKEST)), passed, passed, _DARKEST))
    return light, steps


@kernel
def _draw(
    spots: np.ndarray,
    firsts: np.ndarray,
    pixels: int,
    supersample: int,
    sigma: float,
    width: int,
    tiles: np.ndarray,
    image: np.ndarray,
) -> None:
    real, rim, side = image.dtype.type, width + 1, pixels * supersample
    line = np.empty(side + LANES, real)
    for tile in tiles:
        light, _ = _transmittance(spots[firsts[tile] : firsts[tile + 1]], sigma, width, side)
        top, left = divmod(tile, -(-len(image) // pixels))
        part = image[top * pixels : (top + 1) * pixels, left * pixels : (left + 1) * pixels]
        for row in range(part.shape[0]):
            for block in range(0, side, LANES):
                covered = repeated(real(0))
                for i in range(rim + row * supersample, rim + (row + 1) * supersample):
                    covered = covered - (load(light, i * light.shape[1] + rim + block) - 1)
                store(line, block, covered)
            for column in range(part.shape[1]):
                value = real(0)
                for j in range(column * supersample, (column + 1) * supersample):
                    value += line[np.uint64(j)]
                part[row, column] = value / supersample**2


@kernel
def _pull_on(
    spots: np.ndarray,
    firsts: np.ndarray,
    pixels: int,
    supersample: int,
    sigma: float,
    width: int,
    tiles: np.ndarray,
    grad: np.ndarray,
    pulls: np.ndarray,
) -> None:
    for tile in tiles:
        entries = slice(firsts[tile], firsts[tile + 1])
        light, steps = _transmittance(spots[entries], sigma, width, pixels * supersample)
        top, left = divmod(tile, -(-len(grad) // pixels))
        part = grad[top * pixels : (top + 1) * pixels, left * pixels : (left + 1) * pixels]
        _weigh(light, width + 1, supersample, part)
        _pull(spots[entries], sigma, width, steps, light, pulls[entries])


@kernel
def _weigh(light: np.ndarray, rim: int, supersample: int, grad: np.ndarray) -> None:
    """Make `light` the loss's slope in each sample's optical depth, and zero on the rim."""
    line, stride = np.zeros(light.shape[1], light.dtype), light.shape[1]
    light[:rim], light[rim + len(grad) * supersample :] = 0, 0
    for row in range(grad.shape[0]):
        for column in range(grad.shape[1]):
            share = grad[row, column] / supersample**2
            for j in range(rim + column * supersample, rim + (column + 1) * supersample):
                line[np.uint64(j)] = share
        for i in range(rim + row * supersample, rim + (row + 1) * supersample):
            for block in range(0, stride - LANES, LANES):
                passed = load(light, i * stride + block)
                store(
                    light, i * stride + block, if_less(passed, 1e-20, 0, passed) * load(line, block)
                )


@kernel
def _pull(
    spots: np.ndarray,
    sigma: float,
    width: int,
    steps: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    real, rim, stride = weights.dtype.type, width + 1, weights.shape[1]
    xs, ys = np.empty_like(steps), np.empty_like(steps)
    for point in range(len(spots)):
        u, v, right, down = spots[point, 0], spots[point, 1], real(0), real(0)
        left, top = _bell(u, sigma, steps, xs), _bell(v, sigma, steps, ys)
        for block in range(0, width, LANES):
            across, plain, lowered = load(xs, block), repeated(real(0)), repeated(real(0))
            for row in range(width):
                alpha = across * ys[row]
                alpha = if_less(alpha, _FAINTEST, 0, if_less(alpha, ALPHA_CAP, alpha, 0))
                weight = load(weights, (rim + top + row) * stride + rim + left + block)
                term = weight * alpha / (repeated(real(1)) - alpha)
                plain, lowered = plain + term, lowered + term * (steps[row] + (real(top) - v))
            right += total(plain * (load(steps, block) + (real(left) - u)))
            down += total(lowered)
        out[point, 0], out[point, 1] = right / sigma**2, down / sigma**2
