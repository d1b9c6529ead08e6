"""The exact splat, a tile at a time, so that the supersampled picture never exists in full.

A tile multiplies transmittances, which needs no logarithm, and a Gaussian is the product of a row
and a column, which needs no exponential for each sample.
"""

import numpy as np

from fractal_lab.compiled import in_threads, inline, kernel, spans
from fractal_lab.ops.cpu.lanes import LANES, if_less, load, repeated, store, total
from fractal_lab.ops.reference import ALPHA_CAP, REACH, splat_width

_TILE_SAMPLES = 240
_FAINTEST = float(np.exp(-(REACH**2) / 2))
"""A splat's alpha where it is cut."""
_DARKEST = 1e-25
"""A floor under the transmittance that keeps it clear of slow subnormal numbers."""
_OPAQUE = 1e-20
"""The transmittance under which a sample passes no gradient."""
_PARTS = 16
"""The parts into which the tiles are divided among the threads."""
_SQUARINGS = 4
_SERIES = 1 / np.cumprod(np.arange(1.0, 12.0))[::-1].copy()
"""The Taylor coefficients of the exponential function, the highest first and without the 1."""


def splat(points: np.ndarray, size: int, sigma: float, supersample: int) -> np.ndarray:
    """Draw each point as a Gaussian, and blend them.

    Args:
        points: Shape (P, 2). The picture spans [-1, 1] squared, with y up.
        size: The side of the picture, in pixels.
        sigma: The standard deviation of a point's Gaussian, in samples.
        supersample: The samples along each side of a pixel.

    Returns:
        Each pixel's coverage (size, size), in [0, 1].
    """
    pixels = _tile_pixels(size, supersample)
    _, centres, firsts = _sort_into_tiles(points, size, pixels, supersample, REACH * sigma)
    width = splat_width(sigma)
    image = np.zeros((size, size), points.dtype)

    def draw(tiles: np.ndarray) -> None:
        _splat_kernel(centres, firsts, pixels, supersample, sigma, width, tiles, image)

    in_threads(draw, _busy_tiles(firsts))
    return image


def splat_backward(
    grad: np.ndarray, points: np.ndarray, sigma: float, supersample: int
) -> np.ndarray:
    """Carry a gradient back from the coverage to the points.

    Args:
        grad: The loss's gradient in the picture, (size, size).
        points: The points (P, 2) that were drawn.
        sigma: The standard deviation of a point's Gaussian, in samples.
        supersample: The samples along each side of a pixel.

    Returns:
        The gradient in the points, (P, 2).
    """
    size = len(grad)
    pixels = _tile_pixels(size, supersample)
    owners, centres, firsts = _sort_into_tiles(points, size, pixels, supersample, REACH * sigma)
    width = splat_width(sigma)
    grad_centres = np.empty_like(centres)

    def gather(tiles: np.ndarray) -> None:
        _splat_backward_kernel(
            centres, firsts, pixels, supersample, sigma, width, tiles, grad, grad_centres
        )

    in_threads(gather, _busy_tiles(firsts))
    return _sum_over_tiles(grad_centres, owners, len(points), size * supersample / 2)


def _tile_pixels(size: int, supersample: int) -> int:
    """Return the side of a tile, in pixels."""
    return min(max(1, _TILE_SAMPLES // supersample), size)


def _busy_tiles(firsts: np.ndarray) -> list[np.ndarray]:
    """Return the numbers of the tiles that any point touches, in parts for the threads."""
    busy = np.flatnonzero(np.diff(firsts))
    return [busy[part] for part in spans(len(busy), _PARTS)]


@kernel
def _splat_kernel(
    centres: np.ndarray,
    firsts: np.ndarray,
    pixels: int,
    supersample: int,
    sigma: float,
    width: int,
    tiles: np.ndarray,
    image: np.ndarray,
) -> None:
    """Fill these `tiles` of the `image`, each `pixels` a side, with their coverage."""
    real = image.dtype.type
    rim = width + 1
    side = pixels * supersample
    line = np.empty(side + LANES, real)
    for tile in tiles:
        light, _ = _transmittance(centres[firsts[tile] : firsts[tile + 1]], sigma, width, side)
        part = _tile_of(image, tile, pixels)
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
def _splat_backward_kernel(
    centres: np.ndarray,
    firsts: np.ndarray,
    pixels: int,
    supersample: int,
    sigma: float,
    width: int,
    tiles: np.ndarray,
    grad: np.ndarray,
    grad_centres: np.ndarray,
) -> None:
    """Fill `grad_centres` (E, 2) for the entries of these `tiles`, each of which is drawn anew."""
    for tile in tiles:
        entries = slice(firsts[tile], firsts[tile + 1])
        light, steps = _transmittance(centres[entries], sigma, width, pixels * supersample)
        _to_depth_gradient(light, width + 1, supersample, _tile_of(grad, tile, pixels))
        _centre_gradients(centres[entries], sigma, width, steps, light, grad_centres[entries])


@inline
def _tile_of(picture: np.ndarray, tile: int, pixels: int) -> np.ndarray:
    """Return a view of one tile of a square `picture`. Tiles are numbered in reading order."""
    row, column = divmod(tile, -(-len(picture) // pixels))
    return picture[row * pixels : (row + 1) * pixels, column * pixels : (column + 1) * pixels]


@kernel
def _sort_into_tiles(
    points: np.ndarray, size: int, pixels: int, supersample: int, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each point an entry in every tile that it touches, by a counting sort.

    Returns:
        Each entry's point (E,), its column and row in its tile in samples (E, 2), and the first
        entry of each tile, followed by E.
    """
    real = points.dtype.type
    across = -(-size // pixels)
    side = pixels * supersample
    half = real(size * supersample / 2)
    middle = real(size * supersample / 2 - 0.5)
    end = across * side + reach
    per_side = 1 / side
    firsts = np.zeros(across * across + 2, np.int64)
    owners = np.empty(0, np.int64)
    centres = np.empty((0, 2), real)
    for filling in (False, True):  # the first pass only counts
        for i in range(len(points)):
            u = middle + half * points[i, 0]
            v = middle - half * points[i, 1]
            if not (-reach <= u < end and -reach <= v < end):
                continue
            left = max(int((u - reach) * per_side), 0)
            right = min(int((u + reach) * per_side), across - 1)
            top = max(int((v - reach) * per_side), 0)
            bottom = min(int((v + reach) * per_side), across - 1)
            for row in range(top, bottom + 1):
                for column in range(left, right + 1):
                    tile = row * across + column
                    if filling:
                        entry = firsts[tile + 1]
                        owners[entry] = i
                        centres[entry, 0] = u - column * side
                        centres[entry, 1] = v - row * side
                    firsts[tile + (1 if filling else 2)] += 1
        if not filling:
            firsts = np.cumsum(firsts)
            owners = np.empty(firsts[-1], np.int64)
            centres = np.empty((firsts[-1], 2), real)
    return owners, centres, firsts[:-1]


@kernel
def _sum_over_tiles(
    grad_centres: np.ndarray, owners: np.ndarray, count: int, half: float
) -> np.ndarray:
    """Add up the entries of each of `count` points, in units of `half` samples and with y up."""
    grad_points = np.zeros((count, 2), grad_centres.dtype)
    for entry, point in enumerate(owners):
        grad_points[point, 0] += half * grad_centres[entry, 0]
        grad_points[point, 1] -= half * grad_centres[entry, 1]
    return grad_points


@inline
def _bell(centre: float, sigma: float, steps: np.ndarray, values: np.ndarray) -> int:
    """Fill `values` with the Gaussian from its first sample on, and return that sample."""
    first = np.ceil(centre - REACH * sigma)
    for block in range(0, len(values), LANES):
        offsets = load(steps, block) + (first - centre)
        power = offsets * offsets * (-0.5 / (sigma * sigma) / 2**_SQUARINGS)
        clamped = if_less(power, -1, -1, power)
        value = repeated(values.dtype.type(0))
        for factor in _SERIES:
            value = (value + factor) * clamped
        for _ in range(_SQUARINGS):  # of 1 + value, without losing the digits of a small one
            value = value * (value + 2)
        store(values, block, value + 1)
    return int(first)


@kernel
def _transmittance(
    centres: np.ndarray, sigma: float, width: int, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Multiply 1 - alpha over the splats of one tile.

    Returns:
        The light that passes each of the tile's samples, inside a rim of `width` + 1, and the
        numbers 0, 1, 2 ... across a splat, filled up to whole lanes.
    """
    real = centres.dtype.type
    rim = width + 1
    steps = np.arange(-(-width // LANES) * LANES).astype(real)
    light = np.ones((side + 2 * rim, side + 2 * rim + LANES), real)
    stride = light.shape[1]
    xs = np.empty_like(steps)
    ys = np.empty_like(steps)
    for point in range(len(centres)):
        left = rim + _bell(centres[point, 0], sigma, steps, xs)
        top = rim + _bell(centres[point, 1], sigma, steps, ys)
        for block in range(0, width, LANES):
            across = load(xs, block)
            for row in range(width):
                place = (top + row) * stride + left + block
                alpha = across * ys[row]
                alpha = if_less(alpha, _FAINTEST, 0, if_less(alpha, ALPHA_CAP, alpha, ALPHA_CAP))
                passed = load(light, place) * (repeated(real(1)) - alpha)
                store(light, place, if_less(repeated(real(_DARKEST)), passed, passed, _DARKEST))
    return light, steps


@kernel
def _to_depth_gradient(light: np.ndarray, rim: int, supersample: int, grad: np.ndarray) -> None:
    """Make `light` the loss's slope in each sample's optical depth, and zero on the rim."""
    stride = light.shape[1]
    line = np.zeros(stride, light.dtype)
    light[:rim] = 0
    light[rim + len(grad) * supersample :] = 0
    for row in range(grad.shape[0]):
        for column in range(grad.shape[1]):
            share = grad[row, column] / supersample**2
            for j in range(rim + column * supersample, rim + (column + 1) * supersample):
                line[np.uint64(j)] = share
        for i in range(rim + row * supersample, rim + (row + 1) * supersample):
            for block in range(0, stride - LANES, LANES):
                place = i * stride + block
                passed = load(light, place)
                store(light, place, if_less(passed, _OPAQUE, 0, passed) * load(line, block))


@kernel
def _centre_gradients(
    centres: np.ndarray,
    sigma: float,
    width: int,
    steps: np.ndarray,
    grad_depth: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the loss's slope as each of a tile's `centres` moves right and down."""
    real = grad_depth.dtype.type
    rim = width + 1
    stride = grad_depth.shape[1]
    xs = np.empty_like(steps)
    ys = np.empty_like(steps)
    for point in range(len(centres)):
        u = centres[point, 0]
        v = centres[point, 1]
        right = down = real(0)
        left = _bell(u, sigma, steps, xs)
        top = _bell(v, sigma, steps, ys)
        for block in range(0, width, LANES):
            across = load(xs, block)
            sums = sums_by_dy = repeated(real(0))
            for row in range(width):
                alpha = across * ys[row]
                # An alpha that is cut or capped has no slope.
                alpha = if_less(alpha, _FAINTEST, 0, if_less(alpha, ALPHA_CAP, alpha, 0))
                weight = load(grad_depth, (rim + top + row) * stride + rim + left + block)
                term = weight * alpha / (repeated(real(1)) - alpha)
                sums = sums + term
                sums_by_dy = sums_by_dy + term * (steps[row] + (real(top) - v))
            right += total(sums * (load(steps, block) + (real(left) - u)))
            down += total(sums_by_dy)
        out[point, 0] = right / sigma**2
        out[point, 1] = down / sigma**2
