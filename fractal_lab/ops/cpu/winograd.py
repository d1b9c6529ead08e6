"""Convolutions with fixed weights, by Winograd's minimal filtering (Lavin and Gray, 2016).

A tile of 4 x 4 results takes 36 products in place of 144 for a 3 x 3 filter, and 64 in place of 400
for a 5 x 5 one. Pictures are float32 (H, W, C), with channels in multiples of `LANES`.
"""

import numpy as np

from fractal_lab.compiled import in_threads, inline, kernel, spans
from fractal_lab.ops.cpu.lanes import LANES, load, repeated, store

_TILE = 4
_POINTS = (0.0, 1.0, -1.0, 0.5, -2.0, 2.0, -0.5)
"""Where the polynomials are evaluated, beside infinity. Small points keep the rounding small."""
_TILES_AT_ONCE = 128
"""Enough to be worth a pass through the weights, and few enough to stay in the cache."""


class Filters:
    """A convolution with a stride of 1, whose weights are transformed once for all pictures.

    Args:
        weights: Shape (outputs, inputs, K, K), as `conv2d` takes them. K is at most 5.
        padding: The pixels of zeros that are added at each edge of a picture.

    Attributes:
        outputs: The number of channels in a result.
        width: K, the side of a filter in pixels.
    """

    def __init__(self, weights: np.ndarray, padding: int) -> None:
        self.outputs, inputs, _, self.width = weights.shape
        self.padding, span = padding, _TILE + self.width - 1
        self._input_matrix = np.linalg.inv(_powers(span, span)).T.astype(np.float32, order="C")
        self._output_matrix = _powers(span, _TILE).T.astype(np.float32, order="C")
        powers = _powers(span, self.width)
        blocks = weights.reshape(-1, LANES, inputs, self.width**2).transpose(3, 0, 2, 1)
        self._weights = np.tensordot(np.kron(powers, powers), blocks, 1).astype(np.float32)

    def __call__(self, picture: np.ndarray) -> np.ndarray:
        """Return what `conv2d` gives for a `picture` (H, W, inputs), channels last and no bias."""
        height, width = (each + 2 * self.padding - self.width + 1 for each in picture.shape[:2])
        result = np.empty((height, width, self.outputs), np.float32)
        across, picture = -(-width // _TILE), np.ascontiguousarray(picture)
        count, planes = across * -(-height // _TILE), len(self._weights)

        def convolve(tiles: slice) -> None:
            # An odd number of rows, or all planes would compete for the same lines of the cache.
            rows = -(-(tiles.stop - tiles.start) // 4) * 4 + 1
            spectra = np.empty((planes, rows, picture.shape[2]), np.float32)
            products = np.empty((planes, rows, self.outputs), np.float32)
            spectra[:, tiles.stop - tiles.start :] = 0
            _to_spectra(
                picture, self._input_matrix, self.padding, tiles.start, tiles.stop, across, spectra
            )
            in_threads(
                lambda part: _multiply(spectra[part], self._weights[part], products[part]),
                spans(planes, 2),
            )
            _from_products(products, self._output_matrix, tiles.start, tiles.stop, across, result)

        in_threads(convolve, spans(count, -(-count // _TILES_AT_ONCE)))
        return result


def _powers(points: int, terms: int) -> np.ndarray:
    """Return the matrix (points, terms) that evaluates a polynomial, given its coefficients.

    The last of the points is infinity, where the value is taken to be the last coefficient.
    """
    return np.vstack([np.vander(_POINTS[: points - 1], terms, True), np.eye(terms)[-1]])


@inline
def _transform(matrix: np.ndarray, source: np.ndarray, result: np.ndarray) -> None:
    """Set `result` to the transpose of the product `matrix` @ `source`, whose entries are lanes."""
    for column in range(source.shape[1]):
        for row in range(len(matrix)):
            value = repeated(np.float32(0))
            for k in range(matrix.shape[1]):
                value = (
                    value + load(source, (k * source.shape[1] + column) * LANES) * matrix[row, k]
                )
            store(result, (column * len(matrix) + row) * LANES, value)


@kernel
def _to_spectra(
    picture: np.ndarray,
    matrix: np.ndarray,
    padding: int,
    first: int,
    end: int,
    across: int,
    out: np.ndarray,
) -> None:
    """Transform the patch of the picture under each tile into its spectrum.

    Args:
        picture: Shape (H, W, C).
        matrix: The transform (span, span), which is applied along both axes of a patch.
        padding: The pixels of zeros beyond each edge of the picture.
        first: The number of the first tile. Tiles are numbered row by row.
        end: The number after that of the last tile.
        across: How many tiles make a row.
        out: Receives the spectra (span², rows, C), a row for each tile.
    """
    (height, width, channels), span = picture.shape, len(matrix)
    patch, half = (
        np.empty((span, span, LANES), np.float32),
        np.empty((span, span, LANES), np.float32),
    )
    for tile in range(end - first):
        top, left = divmod(first + tile, across)
        for block in range(0, channels, LANES):
            for i in range(span):
                for j in range(span):
                    y, x = _TILE * top + i - padding, _TILE * left + j - padding
                    value = repeated(np.float32(0))
                    if 0 <= y < height and 0 <= x < width:
                        value = load(picture, (y * width + x) * channels + block)
                    store(patch, (i * span + j) * LANES, value)
            _transform(matrix, patch, half)
            _transform(matrix, half, patch)
            for k in range(span * span):
                store(out, (k * out.shape[1] + tile) * channels + block, load(patch, k * LANES))


@kernel
def _multiply(spectra: np.ndarray, weights: np.ndarray, products: np.ndarray) -> None:
    """Multiply the spectra by the weights in each plane, four rows at a time.

    BLAS would pack the weights again in every call, which takes longer than a small product.

    Args:
        spectra: Shape (planes, rows, inputs). The rows are a multiple of 4, and one that is unused.
        weights: The transformed filters (planes, outputs / LANES, inputs, LANES).
        products: Receives the result (planes, rows, outputs).
    """
    (planes, rows, inputs), outputs = spectra.shape, products.shape[2]
    for plane in range(planes):
        for block in range(outputs // LANES):
            panel = (plane * weights.shape[1] + block) * inputs * LANES
            for row in range(0, rows - 1, 4):
                first = second = third = fourth = repeated(np.float32(0))
                for k in range(inputs):
                    weight, i = load(weights, panel + k * LANES), np.uint64(row)
                    first = first + weight * spectra[plane, i, k]
                    second = second + weight * spectra[plane, i + np.uint64(1), k]
                    third = third + weight * spectra[plane, i + np.uint64(2), k]
                    fourth = fourth + weight * spectra[plane, i + np.uint64(3), k]
                place = (plane * rows + row) * outputs + block * LANES
                store(products, place, first)
                store(products, place + outputs, second)
                store(products, place + 2 * outputs, third)
                store(products, place + 3 * outputs, fourth)


@kernel
def _from_products(
    products: np.ndarray, matrix: np.ndarray, first: int, end: int, across: int, picture: np.ndarray
) -> None:
    """Transform the products back into tiles of the result.

    Args:
        products: Shape (span², rows, C), with a row for each tile.
        matrix: The transform (4, span), which is applied along both axes.
        first: The number of the first tile. Tiles are numbered row by row.
        end: The number after that of the last tile.
        across: How many tiles make a row.
        picture: The result (H, W, C), which receives as much of each tile as lies within it.
    """
    (height, width, channels), span = picture.shape, matrix.shape[1]
    patch, half = (
        np.empty((span, span, LANES), np.float32),
        np.empty((span, _TILE, LANES), np.float32),
    )
    for tile in range(end - first):
        top, left = divmod(first + tile, across)
        for block in range(0, channels, LANES):
            for k in range(span * span):
                place = (k * products.shape[1] + tile) * channels + block
                store(patch, k * LANES, load(products, place))
            _transform(matrix, patch, half)
            _transform(matrix, half, patch)
            for i in range(min(_TILE, height - _TILE * top)):
                for j in range(min(_TILE, width - _TILE * left)):
                    place = ((_TILE * top + i) * width + _TILE * left + j) * channels + block
                    store(picture, place, load(patch, (i * _TILE + j) * LANES))
