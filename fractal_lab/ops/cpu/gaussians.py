"""The exact splat, a tile at a time, so that the supersampled picture never exists in full.

A tile multiplies transmittances, which needs no logarithm, and a Gaussian is the product of a row
and a column, which needs few exponentials.
"""

import numpy as np

from fractal_lab.compiled import in_threads, kernel
from fractal_lab.ops.reference import ALPHA_CAP, REACH, window

_TILE_SAMPLES = 160
_FAINTEST = float(np.exp(-(REACH**2) / 2))
_DARKEST = 1e-25
"""A floor under the transmittance that keeps it clear of slow subnormal numbers."""


class _Tiles:
    """The points of each tile; one near a border is listed in every tile that it touches."""

    def __init__(self, points: np.ndarray, size: int, sigma: float, supersample: int) -> None:
        self.sigma, self.supersample, self.width = sigma, supersample, window(sigma)
        self.pixels = max(1, _TILE_SAMPLES // supersample)
        self.across = -(-size // self.pixels)
        self.scale = np.array([1, -1], points.dtype) * (size * supersample / 2)
        with np.errstate(over="ignore"):
            self.spots = points * self.scale + (self.scale[0] - 0.5)
        side = self.pixels * supersample
        self.members, self.firsts = _sort(self.spots, self.across, side, REACH * sigma)
        self.busy = np.flatnonzero(np.diff(self.firsts)).tolist()

    def region(self, tile: int) -> tuple[slice, slice]:
        top, left = (self.pixels * place for place in divmod(tile, self.across))
        return slice(top, top + self.pixels), slice(left, left + self.pixels)

    def entries(self, tile: int) -> slice:
        return slice(self.firsts[tile], self.firsts[tile + 1])

    def transmittance(self, tile: int) -> tuple[np.ndarray, np.ndarray]:
        """The tile's samples inside a rim as wide as a splat, and its points' places there."""
        rim, side = self.width + 1, self.pixels * self.supersample
        corner = np.array(divmod(tile, self.across)[::-1]) * side - rim
        spots = self.spots[self.members[self.entries(tile)]] - corner.astype(self.spots.dtype)
        light = np.ones((side + 2 * rim,) * 2, spots.dtype)
        _shade(spots, self.sigma, self.width, light)
        return light, spots


def forward(points: np.ndarray, size: int, sigma: float, supersample: int) -> np.ndarray:
    tiles, image = _Tiles(points, size, sigma, supersample), np.zeros((size, size), points.dtype)

    def draw(tile: int) -> None:
        _pool(tiles.transmittance(tile)[0], tiles.width + 1, supersample, image[tiles.region(tile)])

    in_threads(draw, tiles.busy)
    return image


def backward(grad: np.ndarray, points: np.ndarray, sigma: float, supersample: int) -> np.ndarray:
    tiles = _Tiles(points, len(grad), sigma, supersample)
    pulls = np.empty((len(tiles.members), 2), points.dtype)

    def pull(tile: int) -> None:
        light, spots = tiles.transmittance(tile)
        weights = _weigh(light, tiles.width + 1, supersample, grad[tiles.region(tile)])
        _pull(spots, sigma, tiles.width, weights, pulls[tiles.entries(tile)])

    in_threads(pull, tiles.busy)
    sums = [np.bincount(tiles.members, pulls[:, axis], len(points)) for axis in (0, 1)]
    return (np.stack(sums, axis=1) * tiles.scale).astype(points.dtype)


@kernel
def _sort(spots: np.ndarray, across: int, side: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort: the points tile after tile, and where each tile's begin."""
    firsts, members = np.zeros(across * across + 2, np.int64), np.empty(0, np.int64)
    for filling in (False, True):
        for i in range(len(spots)):
            u, v = spots[i, 0], spots[i, 1]
            if not (-reach <= u < across * side + reach and -reach <= v < across * side + reach):
                continue
            left, right = max(int((u - reach) / side), 0), min(int((u + reach) / side), across - 1)
            top, bottom = max(int((v - reach) / side), 0), min(int((v + reach) / side), across - 1)
            for row in range(top, bottom + 1):
                for tile in range(row * across + left, row * across + right + 1):
                    if filling:
                        members[firsts[tile + 1]] = i
                    firsts[tile + (1 if filling else 2)] += 1
        if not filling:
            firsts = np.cumsum(firsts)
            members = np.empty(firsts[-1], np.int64)
    return members, firsts[:-1]


@kernel
def _bell(centre: float, sigma: float, values: np.ndarray) -> int:
    """Fill `values` with the Gaussian from its first sample on, and return that sample."""
    first = np.ceil(centre - REACH * sigma)
    rate, offset = -0.5 / (sigma * sigma), first - centre
    # Each value is the last one times a ratio, and each ratio the last one times a constant.
    value, ratio = np.exp(rate * offset * offset), np.exp(rate * (2 * offset + 1))
    bend = np.exp(2 * rate)
    for i in range(len(values)):
        values[i] = value
        value, ratio = value * ratio, ratio * bend
    return int(first)


@kernel
def _shade(spots: np.ndarray, sigma: float, width: int, light: np.ndarray) -> None:
    real, flat = light.dtype.type, light.ravel()
    xs, ys = np.empty(width, light.dtype), np.empty(width, light.dtype)
    for point in range(len(spots)):
        left, top = _bell(spots[point, 0], sigma, xs), _bell(spots[point, 1], sigma, ys)
        for row in range(width):
            start, height = np.uint64((top + row) * len(light) + left), ys[row]
            for i in range(width):
                alpha = min(xs[i] * height, real(ALPHA_CAP))
                passed = real(1) - alpha if alpha >= real(_FAINTEST) else real(1)
                place = start + np.uint64(i)
                flat[place] = max(flat[place] * passed, real(_DARKEST))


@kernel
def _pull(
    spots: np.ndarray, sigma: float, width: int, weights: np.ndarray, out: np.ndarray
) -> None:
    real, flat = weights.dtype.type, weights.ravel()
    xs, ys = np.empty(width, weights.dtype), np.empty(width, weights.dtype)
    plain, lowered = np.empty(width, weights.dtype), np.empty(width, weights.dtype)
    for point in range(len(spots)):
        left, top = _bell(spots[point, 0], sigma, xs), _bell(spots[point, 1], sigma, ys)
        plain[:], lowered[:] = 0, 0
        for row in range(width):
            start, height = np.uint64((top + row) * len(weights) + left), ys[row]
            dy = real(top + row - spots[point, 1])
            for i in range(width):
                alpha = xs[i] * height
                live = (alpha >= real(_FAINTEST)) & (alpha < real(ALPHA_CAP))
                alpha = alpha if live else real(0)
                term = flat[start + np.uint64(i)] * alpha / (real(1) - alpha)
                plain[i] += term
                lowered[i] += term * dy
        right = down = 0.0
        for i in range(width):
            right += plain[i] * (left + i - spots[point, 0])
            down += lowered[i]
        out[point, 0], out[point, 1] = right / sigma**2, down / sigma**2


@kernel
def _pool(light: np.ndarray, rim: int, supersample: int, image: np.ndarray) -> None:
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            total = 0.0
            for i in range(rim + row * supersample, rim + (row + 1) * supersample):
                for j in range(rim + column * supersample, rim + (column + 1) * supersample):
                    total += 1 - light[np.uint64(i), np.uint64(j)]
            image[row, column] = total / supersample**2


@kernel
def _weigh(light: np.ndarray, rim: int, supersample: int, grad: np.ndarray) -> np.ndarray:
    """The loss's slope in each sample's optical depth; zero on the rim."""
    weights = np.zeros_like(light)
    for row in range(grad.shape[0]):
        for column in range(grad.shape[1]):
            share = grad[row, column] / supersample**2
            for i in range(rim + row * supersample, rim + (row + 1) * supersample):
                for j in range(rim + column * supersample, rim + (column + 1) * supersample):
                    passed = light[np.uint64(i), np.uint64(j)]
                    weights[np.uint64(i), np.uint64(j)] = share * passed if passed > 1e-20 else 0
    return weights
